"""The one error that users are meant to see, and the phrases that its messages share."""

import difflib
from collections.abc import Iterable
from importlib import import_module
from types import ModuleType


class HarmonizeError(Exception):
    """A fault in the input. The message names the file, the value and the remedy."""


def listing(values: Iterable[object], limit: int = 12) -> str:
    """Join values for a message, cutting a long list short."""
    items = [str(value) for value in values]
    more = f" and {len(items) - limit} more" if len(items) > limit else ""
    return ", ".join(items[:limit]) + more


def suggestion(value: str, choices: Iterable[str]) -> str:
    """A sentence that offers the closest choice, or lists the choices if none is close."""
    by_folded = {choice.casefold(): choice for choice in choices}
    close = difflib.get_close_matches(value.casefold(), by_folded, n=1)
    if close:
        return f"Did you mean '{by_folded[close[0]]}'?"
    return f"Choose from: {listing(by_folded.values(), 25)}."


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say which extra provides it."""
    try:
        return import_module(module)
    except ModuleNotFoundError as error:
        raise HarmonizeError(
            f"This needs {module}, which is not installed. Install harmonize with its '{extra}' "
            f"extra, or run: pip install {module}"
        ) from error
