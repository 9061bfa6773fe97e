"""Which trials a selection means. A value that matches nothing is an error, not an empty set."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from ..errors import HarmonizeError, suggestion
from ..identifiers import identifier
from ..labels import canonical_label

Values = str | int | Iterable[str | int]


def matching(columns: Mapping[str, np.ndarray], name: str, wanted: Values) -> np.ndarray:
    """The mask of trials whose column ``name`` has one of the wanted values."""
    values = [wanted] if isinstance(wanted, str) or not isinstance(wanted, Iterable) else wanted
    pairs = list(zip(columns["source"], columns[name], strict=True))
    distinct = dict.fromkeys(pairs)
    found = set()
    for text in map(str, values):
        hits = [pair for pair in distinct if _means(text, name, *pair)]
        if not hits:
            raise HarmonizeError(
                f"No trial has the {name} '{text}'. {suggestion(text, (v for _, v in distinct))}"
            )
        found.update(hits)
    return np.array([pair in found for pair in pairs])


def _means(text: str, name: str, source: str, value: str) -> bool:
    if name == "source":
        return text == value
    if name == "label":
        return canonical_label(text) == value
    spellings = {text, text.removeprefix(f"{source}/")} if name == "subject" else {text}
    return identifier(value) in map(identifier, spellings)


def trial_indices(chosen: Any, n: int) -> np.ndarray:
    """A mask, slice or indices over ``n`` trials, as non-negative indices."""
    if isinstance(chosen, slice):
        return np.arange(*chosen.indices(n))
    array = np.atleast_1d(np.asarray(chosen))
    if array.dtype == bool:
        if array.shape != (n,):
            raise HarmonizeError(
                f"A mask needs one entry for each of {n} trials, not {array.shape}."
            )
        return np.flatnonzero(array)
    if array.size == 0:
        return np.empty(0, np.intp)
    if array.ndim != 1 or array.dtype.kind not in "iu":
        raise HarmonizeError(f"Choose trials by whole numbers or a mask, not {array.dtype} values.")
    if array.min() < -n or array.max() >= n:
        raise IndexError(f"Trials {array.min()} to {array.max()} are not all among the {n} trials.")
    return array.astype(np.intp) % n
