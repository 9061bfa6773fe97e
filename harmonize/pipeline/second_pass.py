"""The second pass: each chunk of the signal is staged trials times their domains' matrices."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..store.arrays import ArraySpec
from ..store.destination import Sink
from ..store.reader import Store
from ..store.writer import WrittenChunk, write_chunk
from ..tasks import Runner
from .first_pass import Staged
from .staging import Staging


@dataclass(frozen=True, eq=False)
class _Piece:
    """The consecutive trials of one recording that fall in one chunk."""

    key: str
    number: int
    start: int
    checksums: np.ndarray
    matrix: np.ndarray


def write_signal(
    recordings: Sequence[tuple[Staged, np.ndarray]],
    spec: ArraySpec,
    *,
    sink: Sink,
    staging: Staging,
    runner: Runner,
    after: Store | None = None,
) -> list[WrittenChunk]:
    """Write the trials of (recording, matrix) pairs in order, one task for each chunk.

    With ``after`` they follow that store's trials, starting in the free end of its last chunk.
    """
    held = after.signal.shape[0] if after else 0
    pieces: dict[int, list[_Piece]] = {}
    row = held
    for staged, matrix in recordings:
        sums, start = staged.summary.checksums, 0
        while start < len(sums):
            part = sums[start : start + spec.rows - row % spec.rows]
            piece = _Piece(staged.key, staged.number, start, part, matrix)
            pieces.setdefault(row // spec.rows, []).append(piece)
            start, row = start + len(part), row + len(part)
    write = partial(_write, spec, sink, staging, after is not None)
    return runner.run(
        "Writing the corpus",
        [
            partial(write, index, parts, after if index * spec.rows < held else None)
            for index, parts in pieces.items()
        ],
    )


def _write(
    spec: ArraySpec,
    sink: Sink,
    staging: Staging,
    durable: bool,
    index: int,
    pieces: Sequence[_Piece],
    after: Store | None,
) -> WrittenChunk:
    rows = spec.rows_of(index)
    out, filled = np.empty((len(rows), *spec.shape[1:]), np.float32), 0
    if after:
        filled = after.signal.shape[0] - rows.start
        out[:filled] = after.trials(np.arange(rows.start, rows.start + filled))
    for piece in pieces:
        staged = np.empty((len(piece.checksums), piece.matrix.shape[1], spec.shape[2]), np.float32)
        staging.read_trials(piece.key, piece.number, piece.start, piece.checksums, staged)
        np.matmul(piece.matrix, staged, out=out[filled : filled + len(staged)])
        filled += len(staged)
    return write_chunk(sink, spec, index, out, durable=durable)
