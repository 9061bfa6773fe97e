"""Write a corpus's arrays to a destination: the signal chunk by chunk, then all the rest."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..electrodes import positions
from ..temporal.windows import time_axis
from .arrays import CHUNK_BYTES, INT16_FILL, ArraySpec, checksum, raw_bytes, row_bytes
from .corpus import signal_units
from .destination import Destination, Sink
from .fingerprint import fingerprint
from .manifest import Manifest, SourceEntry
from .root import Root
from .schema import COLUMNS, VARIABLES, attributes
from .space import PER_DOMAIN, Space

_MIN_TRIALS, _MAX_TRIALS = 32, 1024  # in a chunk, unless that would pass CHUNK_BYTES


@dataclass(frozen=True)
class WrittenChunk:
    """The checksums of one chunk of the signal, and of its trials."""

    checksum: str
    trials: np.ndarray


def signal_spec(
    destination: Destination,
    shape: tuple[int, int, int],
    *,
    align: str,
    compressed: bool = False,
    scale: float | None = None,
) -> ArraySpec:
    """The layout of a new signal; with ``scale``, as int16 in steps of that size."""
    data_type = "float32" if scale is None else "int16"
    fitting = max(CHUNK_BYTES // row_bytes(shape, data_type), 1)
    described: dict[str, Any] = attributes("signal")
    described |= {"units": signal_units(align), "coordinates": " ".join(COLUMNS)}
    if scale is not None:
        described |= {"scale_factor": scale, "_FillValue": INT16_FILL}
    return ArraySpec(
        name="signal",
        dimensions=VARIABLES["signal"].dimensions,
        shape=shape,
        data_type=data_type,
        rows=min(fitting, _MAX_TRIALS, max(shape[0], _MIN_TRIALS)),
        separator=destination.separator("signal"),
        compressed=compressed,
        attributes=described,
    )


def write_chunk(
    sink: Sink, spec: ArraySpec, index: int, trials: np.ndarray, *, durable: bool = False
) -> WrittenChunk:
    """Write one chunk of the signal, given its trials in the stored type."""
    data = spec.encode(trials)
    sink.put(spec.key(index), data, durable=durable)
    sums = np.array([checksum(raw_bytes(trial)) for trial in trials], np.uint64)
    return WrittenChunk(f"{checksum(data):016x}", sums)


def finish(
    destination: Destination,
    *,
    signal: ArraySpec,
    chunks: Sequence[WrittenChunk],
    columns: Mapping[str, np.ndarray],
    signature: np.ndarray,
    space: Space,
    manifest: Manifest,
) -> None:
    """Write everything but the signal, and hand the destination the root to commit."""
    graph, recipe = space.graph, manifest.recipe
    arrays = {
        "channel": np.array(space.channels, object),
        "time": time_axis(recipe.window, recipe.sfreq),
        **columns,
        "checksum": np.concatenate([chunk.trials for chunk in chunks]),
        "signature": signature,
        "position": positions(space.channels),
        "measured": space.measured,
        "electrode": np.array(space.electrodes, object),
        **{name: getattr(space, name) for name in PER_DOMAIN},
        "graph": graph.weights,
        "priors": graph.priors,
        "tuned_source": np.array(list(graph.source_weights), object),
        "tuned_graph": np.array(list(graph.source_weights.values())),
    }
    specs, sums = {"signal": signal}, {"signal": [chunk.checksum for chunk in chunks]}
    for name, values in arrays.items():
        if len(values):
            specs[name], sums[name] = _write_array(destination, name, values, signal.compressed)
    counted = {
        "fingerprint": fingerprint(arrays, signal.attributes.get("scale_factor")),
        "sources": _counted(manifest, columns),
    }
    destination.root = Root(manifest.model_copy(update=counted), specs, sums)


def _write_array(
    destination: Destination, name: str, values: np.ndarray, compressed: bool
) -> tuple[ArraySpec, list[str]]:
    variable = VARIABLES[name]
    n_chunks = -(-len(values) * row_bytes(values.shape, variable.data_type) // CHUNK_BYTES)
    spec = ArraySpec(
        name=name,
        dimensions=variable.dimensions,
        shape=values.shape,
        data_type=variable.data_type,
        rows=-(-len(values) // n_chunks),
        separator=destination.separator(name),
        compressed=compressed and variable.data_type != "string",
        attributes=attributes(name),
    )
    sums = []
    for index in range(spec.n_chunks):
        data = spec.encode(values[index * spec.rows : (index + 1) * spec.rows])
        destination.sink.put(spec.key(index), data, durable=destination.previous is not None)
        sums.append(f"{checksum(data):016x}")
    return spec, sums


def _counted(manifest: Manifest, columns: Mapping[str, np.ndarray]) -> tuple[SourceEntry, ...]:
    trials = Counter(zip(columns["source"], columns["label"], strict=True))
    subjects = Counter(
        source for source, _ in set(zip(columns["source"], columns["subject"], strict=True))
    )
    return tuple(
        entry.model_copy(
            update={
                "n_subjects": subjects[entry.name],
                "trials": {
                    label: trials[entry.name, label]
                    for label in manifest.labels
                    if trials[entry.name, label]
                },
            }
        )
        for entry in manifest.sources
    )
