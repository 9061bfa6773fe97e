"""The label vocabulary: MOABB's words, with their synonyms folded in."""

import re
from collections.abc import Iterable

STANDARD_LABELS = ("left_hand", "right_hand", "feet", "hands", "tongue", "rest")
_SYNONYMS = {"both_hands": "hands", "both_hand": "hands", "both_feet": "feet"}


def canonical_label(text: str) -> str:
    """The vocabulary's spelling of a label. A word outside the vocabulary stays as it is."""
    folded = re.sub(r"[\s_-]+", "_", text.strip()).casefold()
    folded = _SYNONYMS.get(folded, folded)
    return folded if folded in STANDARD_LABELS else text.strip()


def label_order(labels: Iterable[str]) -> tuple[str, ...]:
    """Distinct labels: the standard ones first, the others alphabetically."""
    found = set(labels)
    standard = [label for label in STANDARD_LABELS if label in found]
    return (*standard, *sorted(found - set(standard)))
