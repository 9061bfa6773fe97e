"""A corpus as the labelled arrays of xarray and MNE."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from ..electrodes import MNE_MONTAGE, positions
from .schema import COLUMNS, VARIABLES, attributes

if TYPE_CHECKING:
    import mne
    import xarray as xr

    from .corpus import Corpus


def lazy_dataset(corpus: "Corpus") -> "xr.Dataset":
    """The signal and the matrices are read only when their values are asked for."""
    import xarray as xr

    graph = corpus._view.space.graph if corpus._view else corpus._store.graph
    n, c, e = len(corpus._stored_domains), len(corpus.channels), len(graph.electrodes)
    arrays: dict[str, Any] = {
        "signal": _lazy(
            corpus.read, (len(corpus), c, len(corpus.times)), np.float32, corpus._store.signal.rows
        ),
        "channel": np.array(corpus.channels, object),
        "time": corpus.times,
        **corpus._columns,
        "position": positions(corpus.channels),
        "electrode": np.array(graph.electrodes, object),
        "graph": graph.weights,
    }
    for name in ("measured", "expected_r2", "rank", "cap", "recorded", "noisy"):
        arrays[name] = corpus._per_domain(name)
    for name, shape in {"covariance": (e, e), "interpolation": (c, e), "alignment": (c, c)}.items():
        arrays[name] = _lazy(_DomainRows(corpus, name), (n, *shape), np.float64, n)
    dataset = xr.Dataset(
        {name: (VARIABLES[name].dimensions, a, attributes(name)) for name, a in arrays.items()},
        attrs={"sfreq": corpus.sfreq, "labels": list(corpus.labels)},
    ).set_coords(COLUMNS)
    dataset["signal"].attrs["units"] = corpus.units
    return dataset


def _lazy(read: Callable[[Any], np.ndarray], shape: tuple[int, ...], dtype: type, rows: int) -> Any:
    import dask.array

    return dask.array.from_array(
        _Sliceable(read, shape, dtype),
        chunks=(rows, *shape[1:]),
        name=False,
        fancy=False,
        meta=np.empty((0,) * len(shape), dtype),
    )


class _DomainRows:
    def __init__(self, corpus: "Corpus", name: str) -> None:
        self.corpus, self.name = corpus, name

    def __call__(self, rows: Any) -> np.ndarray:
        return self.corpus._per_domain(self.name)[rows]


class _Sliceable:
    """Gives a function of rows the little of an array's interface that Dask needs."""

    def __init__(self, read: Callable[[Any], np.ndarray], shape: tuple[int, ...], dtype: type):
        self.read, self.shape, self.dtype, self.ndim = read, shape, np.dtype(dtype), len(shape)

    def __getitem__(self, key: Any) -> np.ndarray:
        rows, *rest = key if isinstance(key, tuple) else (key,)
        if isinstance(rows, slice):
            return self.read(rows)[:, *rest]
        return self.read([rows])[0, *rest]


def to_epochs(corpus: "Corpus") -> "mne.EpochsArray":
    """Unaligned trials as Epochs in volts. An event's code is its class index plus one."""
    import mne

    volts = np.empty((len(corpus), len(corpus.channels), len(corpus.times)))
    for block in corpus._blocks():
        volts[block] = corpus.read(block)
    volts *= 1e-6
    info = mne.create_info(list(corpus.channels), corpus.sfreq, "eeg").set_montage(MNE_MONTAGE)
    if band := corpus._options.band or corpus._manifest.recipe.band:
        with info._unlock():  # MNE has no public way to declare a filter that was applied elsewhere
            info["highpass"], info["lowpass"] = band
    labels = corpus._columns["label"]
    codes = {name: code for code, name in enumerate(corpus.labels, 1) if name in set(labels)}
    events = np.zeros((len(corpus), 3), int)
    events[:, 0] = np.arange(len(corpus)) * len(corpus.times)
    events[:, 2] = [codes[label] for label in labels]
    return mne.EpochsArray(
        volts, info, events, corpus.times[0], codes, metadata=corpus.trials, verbose="error"
    )
