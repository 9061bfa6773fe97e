"""A corpus in a few lines."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from itertools import compress
from typing import Any

from ..errors import listing
from .corpus import Corpus
from .manifest import Manifest

Flagged = tuple[str, str, Sequence[str]]
"""A domain's source, subject and noisy electrodes."""


def remarks(manifest: Manifest, noisy: Iterable[Flagged]) -> list[str]:
    """Everything that was dropped, skipped, flagged or repaired, a line for each kind."""
    lines = [(source.name, note) for source in manifest.sources for note in source.notes]
    lines += [(one.source, f"Skipped {one.name}: {one.reason}") for one in manifest.skipped]
    for (source, reason), n in Counter((t.source, t.reason) for t in manifest.dropped).items():
        lines.append((source, f"Dropped {n} trial{'s' * (n > 1)}: {reason}."))
    left_out: dict[str, Counter[str]] = defaultdict(Counter)
    electrodes: dict[tuple[str, str], dict[str, None]] = defaultdict(dict)
    for one in manifest.recordings:
        left_out[one.source].update(one.unselected)
        for name, why in one.missing.items():
            electrodes[one.source, f"Counted as missing ({why})"][f"{name} of {one.subject}"] = None
    treatment = "interpolated" if manifest.recipe.bad_channels == "repair" else "flagged and kept"
    for source, subject, names in noisy:
        for name in names:
            electrodes[source, f"Noisy, {treatment}"][f"{name} of {subject}"] = None
    lines += [
        (source, f"{what}: {listing(names)}.") for (source, what), names in electrodes.items()
    ]
    for source, counts in left_out.items():
        if counts:
            cues = listing(f"{n} {label}" for label, n in counts.items())
            lines.append((source, f"Left out by `labels`: {cues}."))
    order = {source.name: index for index, source in enumerate(manifest.sources)}
    lines.sort(key=lambda line: order.get(line[0], len(order)))
    return [f"{source}: {text}" for source, text in lines]


def summarize(corpus: Corpus) -> dict[str, Any]:
    """What ``harmonize info`` tells of a stored corpus, as plain JSON values."""
    store, manifest = corpus._store, corpus._manifest
    sources, subjects = store.owners
    noisy = [tuple(compress(store.electrodes, row)) for row in corpus._per_domain("noisy")]

    def coverage(name: str) -> dict[str, Any]:
        measured = corpus.measured[sources == name]
        made_up = corpus.expected_r2[sources == name][~measured]
        return {
            "measured": list(compress(corpus.channels, measured.any(axis=0))),
            "expected_r2": float(made_up.mean()) if made_up.size else None,
        }

    return {
        "format_version": manifest.format_version,
        "fingerprint": manifest.fingerprint,
        "n_trials": len(corpus),
        "n_subjects": sum(source.n_subjects for source in manifest.sources),
        "n_domains": store.n_domains,
        "channels": list(corpus.channels),
        "n_times": len(corpus.times),
        "units": corpus.units,
        "labels": list(corpus.labels),
        "bytes": sum(spec.shape[0] * spec.row_bytes for spec in store.root.arrays.values()),
        "settings": manifest.recipe.model_dump(mode="json", exclude={"sources"}),
        "sources": [
            source.model_dump(mode="json") | coverage(source.name) for source in manifest.sources
        ],
        "dropped": [trial.model_dump() for trial in manifest.dropped],
        "skipped": [one.model_dump() for one in manifest.skipped],
        "export": manifest.export and manifest.export.model_dump(),
        "remarks": remarks(manifest, zip(sources, subjects, noisy, strict=True)),
    }
