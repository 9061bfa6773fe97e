"""Copy a corpus, or a selection of it, to hand on."""

import logging
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..errors import HarmonizeError
from ..spatial.types import Graph
from ..tasks import running
from .arrays import ArraySpec
from .corpus import Corpus, open_corpus
from .destination import Sink, writing_to
from .licenses import forbids_derivatives, license_warnings
from .location import PathLike
from .manifest import ExportEntry, Manifest
from .writer import DomainWriter, WrittenChunk, WrittenDomains, finish, signal_spec, write_chunk

log = logging.getLogger("harmonize")
_INT16_PEAK = 2**15 - 1


def export(
    corpus: Corpus | PathLike,
    destination: PathLike,
    *,
    compress: bool = False,
    int16: bool = False,
    allow_no_derivatives: bool = False,
    overwrite: bool = False,
    workers: int | None = None,
    progress: bool = True,
) -> Corpus:
    """Copy a corpus or a selection to a folder, a .zip or a URL, with a data card.

    ``compress`` is lossless. ``int16`` halves the size; the manifest and the card state the error.
    A source whose licence forbids derivatives needs ``allow_no_derivatives``. Nothing of subjects
    outside a selection is copied.
    """
    chosen = corpus if isinstance(corpus, Corpus) else open_corpus(corpus)
    if chosen._view is not None:
        raise HarmonizeError(
            "A view cannot be exported. Export the selection and take the view on the copy, or "
            "build a corpus with the view's settings."
        )
    if len(np.unique(chosen._rows)) < len(chosen):
        raise HarmonizeError("The selection holds a trial twice. Select each trial once.")
    manifest = _manifest_of(chosen)
    barred = [source for source in manifest.sources if forbids_derivatives(source)]
    if barred and not allow_no_derivatives:
        raise HarmonizeError(
            f"{' '.join(license_warnings(barred))} Select the other sources or, if the copy is "
            "for yourself or you have permission, add --allow-no-derivatives."
        )
    with (
        writing_to(destination, "overwrite" if overwrite else "create") as target,
        running(workers=workers, progress=progress) as runner,
    ):
        # An int16 corpus stays int16 at its own scale, so that it is not rounded twice.
        scale = chosen._store.signal.attributes.get("scale_factor")
        error = chosen._manifest.export.max_error if chosen._manifest.export else 0.0
        if int16 and scale is None:
            peaks = runner.run("Scaling", [partial(_peak, chosen, b) for b in chosen._blocks()])
            scale = float(np.float32(max(*peaks, 1e-30) / _INT16_PEAK))
            error = 0.51 * scale  # half a step, and float32's rounding on the way there and back
        shape = len(chosen), len(chosen.channels), len(chosen.times)
        align = manifest.recipe.align
        signal = signal_spec(target, shape, align=align, compressed=compress, scale=scale)
        copy = partial(_copy_chunk, chosen, target.sink, signal)
        writer = DomainWriter.at(
            target,
            len(chosen._stored_domains),
            chosen.channels,
            _graph_of(chosen),
            compressed=compress,
        )
        domains = [partial(_copy_domains, chosen, writer, *c) for c in enumerate(writer.chunks())]
        entry = ExportEntry(parent=chosen._manifest.fingerprint, max_error=error)
        finish(
            target,
            signal=signal,
            chunks=runner.run("Copying trials", [partial(copy, i) for i in range(signal.n_chunks)]),
            columns=chosen._columns,
            signature=chosen._store.array("signature", chosen._rows),
            domain_writer=writer,
            domains=runner.run("Copying matrices", domains),
            manifest=manifest.model_copy(update={"export": entry}),
        )
    for warning in license_warnings(manifest.sources):
        log.warning("%s", warning)
    return open_corpus(destination)


def _peak(corpus: Corpus, block: np.ndarray) -> float:
    return float(np.abs(corpus.read(block)).max())


def _copy_chunk(corpus: Corpus, sink: Sink, spec: ArraySpec, index: int) -> WrittenChunk:
    trials = corpus._store.stored_trials(corpus._rows[spec.rows_of(index)])
    if trials.dtype != spec.dtype:
        trials = np.rint(trials / np.float32(spec.attributes["scale_factor"])).astype(spec.dtype)
    return write_chunk(sink, spec, index, trials)


def _copy_domains(corpus: Corpus, writer: DomainWriter, index: int, rows: range) -> WrittenDomains:
    return writer.write(index, corpus._store.space(corpus._stored_domains[rows]))


def _graph_of(corpus: Corpus) -> Graph:
    """The priors sum up domains' covariances, so they are made anew from the domains that stay."""
    old = corpus._store.graph
    if len(corpus._stored_domains) == corpus._store.n_domains:
        return old
    from ..spatial.graph import fit_graph

    space = corpus._space
    bare = Graph(electrodes=old.electrodes, weights=old.weights, priors=old.priors[:0])
    priors = fit_graph("adaptive", space.domains(), old.electrodes, start=bare).priors
    tuned = {name: w for name, w in old.source_weights.items() if name in set(space.source)}
    return replace(old, priors=priors, source_weights=tuned)


def _manifest_of(corpus: Corpus) -> Manifest:
    """The manifest with no word of the sources, subjects and runs that are not selected."""
    manifest, columns = corpus._manifest, corpus._columns
    if len(corpus) == corpus._store.signal.shape[0]:
        return manifest
    keys = ("source", "subject", "session", "run")
    runs = set(zip(*(columns[key] for key in keys), strict=True))
    subjects = dict.fromkeys(zip(columns["source"], columns["subject"], strict=True))
    names = dict.fromkeys(source for source, _ in subjects)

    def is_kept(entry: Any) -> bool:
        return tuple(getattr(entry, key) for key in keys) in runs

    recipe = manifest.recipe
    changes: dict[str, Any] = {
        "sources": tuple(
            _source_of(name, recipe.sources, [s for source, s in subjects if source == name])
            for name in names
        ),
        "labels": recipe.labels if corpus.labels == manifest.labels else corpus.labels,
    }
    if recipe.montage not in ("union", "intersection", *names):
        changes["montage"] = corpus.channels
    return manifest.model_copy(
        update={
            "recipe": recipe.model_copy(update=changes),
            "labels": corpus.labels,
            "sources": tuple(source for source in manifest.sources if source.name in names),
            "recordings": tuple(filter(is_kept, manifest.recordings)),
            "dropped": tuple(
                t for t in manifest.dropped if is_kept(t) and t.label in corpus.labels
            ),
            # The reason for skipping a duplicate names the other recording.
            "skipped": tuple(
                one.model_copy(update={"reason": "see the corpus that this was exported from"})
                for one in manifest.skipped
                if (one.source, one.subject) in subjects
            ),
        }
    )


def _source_of(
    name: str, sources: tuple[dict[str, Any], ...], subjects: list[str]
) -> dict[str, Any]:
    """A source's recipe entry for some of its subjects."""
    entries = [entry for entry in sources if entry["name"] == name]
    # After an append, one entry's paths may name a subject who is not selected.
    shared = {k: v for k, v in entries[0].items() if all(e.get(k) == v for e in entries)}
    return shared | {"subjects": subjects}
