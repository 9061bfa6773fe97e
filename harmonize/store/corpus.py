"""A corpus, or a selection or view of one."""

import hashlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import HarmonizeError
from ..temporal.windows import time_axis
from .fingerprint import fingerprint
from .location import PathLike, location_at
from .manifest import Manifest
from .montage import Montage
from .reader import Store
from .selection import Values, matching, trial_indices
from .space import Space
from .view import Mixing, View, ViewOptions, apply_cutter, fit_view, narrowed, remix
from .view_options import checked_settings, view_channels

if TYPE_CHECKING:
    import mne
    import pandas as pd
    import xarray as xr


def open_corpus(store: PathLike, *, cache: PathLike | None = None) -> "Corpus":
    """Open a corpus in a folder, in a .zip or at a URL, without reading its signal.

    ``cache`` names a local folder that keeps what is fetched from a URL.
    """
    stored = Store(location_at(store, cache=cache))
    # The checksums are read now, so that these trials stay readable if the corpus is appended to.
    domain_index, rows = stored.columns["domain_index"], np.arange(len(stored.checksums))
    return Corpus(stored, rows, domain_index, np.arange(stored.n_domains), stored.manifest.labels)


@dataclass(frozen=True, eq=False, repr=False)
class Corpus:
    """Trials at one rate and montage. Get one from ``open_corpus`` or ``build``.

    Selections and views are corpora too. None holds samples: they are read when asked for.
    """

    _store: Store
    _rows: np.ndarray  # the stored trial behind each trial
    _domain_index: np.ndarray  # of each trial
    _stored_domains: np.ndarray  # the stored domain behind each domain
    _labels: tuple[str, ...]
    _view: View | None = None

    def __len__(self) -> int:
        return len(self._rows)

    def __repr__(self) -> str:
        return (
            f"<Corpus {self._store.location.name}: {len(self)} trials x {len(self.channels)} "
            f"channels x {len(self.times)} samples at {self.sfreq:g} Hz, {self.units}>"
        )

    @property
    def labels(self) -> tuple[str, ...]:
        """The classes; a label's position is its class index. Only selecting labels changes it."""
        return self._labels

    @property
    def channels(self) -> tuple[str, ...]:
        """The montage, as 10-05 names in one fixed order."""
        return self._options.channels

    @property
    def sfreq(self) -> float:
        """The sampling rate, in Hz."""
        return self._manifest.recipe.sfreq

    @property
    def times(self) -> np.ndarray:
        """Seconds from the cue."""
        return time_axis(self._options.window or self._manifest.recipe.window, self.sfreq)

    @property
    def units(self) -> str:
        """The unit of the signal: uV, or 1 if it is aligned."""
        return signal_units(self._options.align)

    @property
    def trials(self) -> "pd.DataFrame":
        """Each trial's source, subject, session, run, label, onset and domain_index."""
        import pandas as pd

        return pd.DataFrame(self._columns)

    @cached_property
    def measured(self) -> np.ndarray:
        """(domain, channel): true where recorded, false where interpolated."""
        return self._per_domain("measured")

    @cached_property
    def expected_r2(self) -> np.ndarray:
        """(domain, channel): the share of the true signal that is expected; 1 where measured."""
        return self._per_domain("expected_r2")

    @property
    def manifest(self) -> dict[str, Any]:
        """The provenance of the stored corpus, as schemas/manifest.schema.json describes it."""
        return self._manifest.model_dump(mode="json")

    @cached_property
    def fingerprint(self) -> str:
        """A hash of these trials, to cite. A selection has the fingerprint of its export."""
        described = {"channel": np.array(self.channels), "time": self.times, **self._columns}
        digest = fingerprint(
            described | {"checksum": self._store.checksums[self._rows]},
            self._store.signal.attributes.get("scale_factor"),
        )
        if self._view is None:
            return digest
        viewed = f"{digest}{self._options.band}".encode() + self._view.matrices.tobytes()
        return hashlib.sha256(viewed).hexdigest()

    @property
    def data(self) -> "xr.Dataset":
        """The corpus as a lazy xarray Dataset."""
        from .labelled import lazy_dataset

        return lazy_dataset(self)

    def read(self, trials: Any = slice(None)) -> np.ndarray:
        """(trial, channel, time) float32 for indices in any order, a slice or a mask."""
        chosen = trial_indices(trials, len(self))
        stored = self._store.trials(self._rows[chosen])
        if self._view is None:
            return stored
        out = np.empty((len(chosen), len(self.channels), stored.shape[2]), np.float32)
        for position, domain in enumerate(self._domain_index[chosen]):
            np.matmul(self._view.matrices[domain], stored[position], out=out[position])
        return apply_cutter(self._manifest.recipe, self._options.cutter(self._store), out)

    def select(
        self,
        *,
        source: Values | None = None,
        subject: Values | None = None,
        session: Values | None = None,
        run: Values | None = None,
        label: Values | None = None,
        trials: Any = None,
    ) -> "Corpus":
        """The trials that meet every condition, with their values unchanged.

        Each condition is a value or a list. 4 matches "04", and "lab/4" is subject 4 of the source
        lab alone. ``trials`` is a mask, a slice or indices, whose order is kept.
        """
        chosen = trial_indices(slice(None) if trials is None else trials, len(self))
        labels = self._labels
        asked = {"source": source, "subject": subject, "session": session, "run": run}
        for name, wanted in (asked | {"label": label}).items():
            if wanted is not None:
                mask = matching(self._columns, name, wanted)
                chosen = chosen[mask[chosen]]
                if name == "label":
                    labels = tuple(filter(set(self._columns[name][mask]).__contains__, labels))
        if not len(chosen):
            raise HarmonizeError("No trial meets all the conditions. Loosen one of them.")
        domains, index = np.unique(self._domain_index[chosen], return_inverse=True)
        view = self._view and self._view.take(domains)
        rows = self._rows[chosen]
        return Corpus(self._store, rows, index, self._stored_domains[domains], labels, view)

    def view(
        self,
        *,
        montage: Montage | None = None,
        align: str | None = None,
        interpolation: str | None = None,
        band: Sequence[float] | None = None,
        window: Sequence[float] | None = None,
        min_r2: float | None = None,
        fit_on: Any = None,
    ) -> "Corpus":
        """The same trials under other settings, aligned afresh. What is not given stays.

        ``band`` and ``window`` narrow the stored ones; the trials are then read once, to align
        them. ``min_r2`` keeps the channels that reach that expected R² in every domain.
        ``fit_on`` (a mask or indices) names the only trials from which the graph, interpolation
        and alignment may be fitted.
        """
        changes = checked_settings(
            self._store, align=align, interpolation=interpolation, band=band, window=window
        )
        if montage is not None:
            changes["channels"] = view_channels(self._store, montage, self._stored_domains)
        changes = {k: v for k, v in changes.items() if v != getattr(self._options, k)}
        if fit_on is not None:
            changes["fit_rows"] = np.unique(self._rows[trial_indices(fit_on, len(self))])
        viewed = self._viewed(changes) if changes else self
        if min_r2 is None:
            return viewed
        worst = viewed.expected_r2.min(axis=0)
        if not (worst >= min_r2).any():
            raise HarmonizeError(
                f"No channel has an expected R² of {min_r2:g} in every domain. "
                f"The best reaches {worst.max():.2f}: lower min_r2."
            )
        return viewed.view(montage=np.array(viewed.channels)[worst >= min_r2].tolist())

    def to_mne(self) -> "mne.EpochsArray":
        """The trials in memory as MNE Epochs: in volts, so unaligned, with montage and metadata."""
        from .labelled import to_epochs

        return to_epochs(self.view(align="none"))

    @property
    def _manifest(self) -> Manifest:
        return self._store.manifest

    @cached_property
    def _options(self) -> ViewOptions:
        """The channels, align, interpolation, and any band and window beyond the stored ones."""
        if self._view:
            return self._view.options
        recipe = self._manifest.recipe
        return ViewOptions(
            channels=self._store.channels, align=recipe.align, interpolation=recipe.interpolation
        )

    @cached_property
    def _columns(self) -> dict[str, np.ndarray]:
        columns = {name: values[self._rows] for name, values in self._store.columns.items()}
        return columns | {"domain_index": self._domain_index.astype(np.int32)}

    @cached_property
    def _space(self) -> Space:
        return self._view.space if self._view else self._store.space(self._stored_domains)

    def _per_domain(self, name: str) -> np.ndarray:
        """One per-domain array, without loading the others."""
        if self._view:
            return np.asarray(getattr(self._view.space, name))
        return self._store.array(name, self._stored_domains)

    def _covariance(self) -> np.ndarray:
        """(domain, channel, channel): the mean covariance of the fitted trials, as delivered."""
        space = self._space
        return space.alignment @ space.channel_covariance() @ space.alignment.mT

    def _blocks(self) -> Iterator[np.ndarray]:
        """The trials' indices, in groups that each lie in one stored chunk."""
        order = np.argsort(self._rows, kind="stable")
        chunks = self._rows[order] // self._store.signal.rows
        yield from np.split(order, np.flatnonzero(np.diff(chunks)) + 1)

    def _viewed(self, changes: dict[str, Any]) -> "Corpus":
        options = replace(self._options, **changes)
        is_within = set(options.channels) <= set(self.channels)
        if self._view and is_within and set(changes) <= {"align", "channels"}:
            return replace(self, _view=narrowed(self._view, options))
        view = fit_view(self._store, self._rows, self._stored_domains, options)
        if self._view and any(self._view.mixings):
            view = remix(view, self._view.mixings)
        return replace(self, _view=view)

    def _as_recorded(self) -> "Corpus":
        """These trials in microvolts at the stored montage, band and window."""
        plain = replace(self, _view=None)
        return plain.view(align="none")

    def _remixed(self, copies: Sequence[Sequence[Mixing]]) -> "Corpus":
        """These trials, followed by one imaginary copy of them for each entry of ``copies``.

        An entry gives each domain (electrodes, matrix), which acts on its re-referenced microvolts
        at those recorded electrodes. A copy keeps the real trial's description and interpolation,
        and lies in a domain of its own with its own alignment. Later views keep the mixing.
        """
        view = self._view or fit_view(self._store, self._rows, self._stored_domains, self._options)
        if any(view.mixings):
            raise HarmonizeError("The corpus is augmented already. Augment the real trials once.")
        n, times = len(self._stored_domains), len(copies) + 1
        mixings = (*[None] * n, *(mixing for copy in copies for mixing in copy))
        return replace(
            self,
            _rows=np.tile(self._rows, times),
            _domain_index=np.concatenate([self._domain_index + n * copy for copy in range(times)]),
            _stored_domains=np.tile(self._stored_domains, times),
            _view=remix(view.take(np.tile(np.arange(n), times)), mixings),
        )


def signal_units(align: str) -> str:
    """The ``units`` attribute of a signal."""
    return "uV" if align == "none" else "1"
