"""One source of a recipe: where its recordings are and how to read them."""

from pathlib import Path, PurePath
from typing import Any, Self

from pydantic import Field, model_validator

from .fields import Label, StrictModel, Text, Texts

_LOCATIONS = ("moabb", "files", "bids")


class Source(StrictModel):
    """A MOABB data set, a set of files or a BIDS tree."""

    name: Text
    """The source's name in the corpus."""
    moabb: Text | None = None
    """The name of a MOABB data set."""
    files: Text | None = None
    """A path pattern with {subject}, {session}, {run}, * and **, relative to the recipe."""
    bids: Text | None = None
    """The root of a BIDS tree, relative to the recipe."""
    subjects: Texts | None = None
    """Keep only these subjects; 4 matches "04"."""
    sessions: Texts | None = None
    """Keep only these sessions."""
    runs: Texts | None = None
    """Keep only these runs."""
    events: dict[Text, Label] | dict[Text, dict[Text, Label]] | None = None
    """Annotation text or trigger code -> label; or runs ("4, 8") -> such a map."""
    channels: Texts | None = None
    """Keep only these electrodes."""
    rename: dict[Text, Text] = Field(default_factory=dict)
    """Name in the file -> 10-05 name."""
    bads: Texts = ()
    """Electrodes to treat as missing in every recording."""
    unit: Text | None = None
    """The unit of the numbers in the files, when they do not say or say wrong."""
    options: dict[str, Any] = Field(default_factory=dict)
    """Arguments for the MOABB data set's constructor."""
    license: Text | None = None
    """The data's licence, such as CC-BY-4.0."""
    citation: Text | None = None
    """How to credit the people who recorded the data."""

    @model_validator(mode="after")
    def _check_location(self) -> Self:
        given = [key for key in _LOCATIONS if getattr(self, key) is not None]
        if len(given) != 1:
            raise ValueError(f"give exactly one of {', '.join(_LOCATIONS)}, not {len(given)}.")
        if self.files and not self.events:
            raise ValueError("files need 'events', such as {T1: left_hand, T2: right_hand}.")
        return self

    def portable(self) -> dict[str, Any]:
        """The source as the manifest keeps it: plain JSON, with no absolute path."""
        kept = self.model_dump(mode="json", exclude_defaults=True)
        for key in ("files", "bids"):
            if key in kept and Path(kept[key]).expanduser().is_absolute():
                kept[key] = PurePath(kept[key]).name
        return kept
