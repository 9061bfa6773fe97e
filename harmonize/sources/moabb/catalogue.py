"""What MOABB says of its data sets.

Importing MOABB takes seconds, so ``catalogue.json`` keeps its answers for the default options.
``python -m harmonize.sources.moabb.catalogue`` writes that file again.
"""

import inspect
import json
import re
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

from ...errors import HarmonizeError, suggestion
from .isolation import isolated

_TABLE = Path(__file__).with_name("catalogue.json")


@dataclass(frozen=True, kw_only=True)
class Entry:
    """One data set, as constructed with some options."""

    name: str
    subjects: tuple[int, ...]
    sessions: int
    channels: int | None
    sfreq: float | None
    labels: tuple[str, ...]
    interval: tuple[float, float]
    """Seconds from MOABB's marker to the start and the end of the task."""
    license: str | None
    doi: str | None
    citation: str | None


def entries() -> dict[str, Entry]:
    """Every data set of MOABB's imagery paradigm, motor or not, with its default options."""
    return _table() or ask_moabb()


def describe(name: str, options: Mapping[str, Any]) -> Entry:
    """One data set with the given options; ``name`` is as ``resolve_name`` gives it."""
    if not options and name in _table():
        return _table()[name]
    with isolated():
        return _entry(construct(name, options))


def resolve_name(text: str) -> str:
    """The class that a user means: case does not matter, and BNCI2014-001 is BNCI2014_001."""
    wanted = _folded(text)
    for name in _table():
        if _folded(name) == wanted:
            return name
    with isolated():
        from moabb.datasets import dataset_dict

        for name, kind in dataset_dict.items():
            if _folded(name) == wanted:
                return str(kind.__name__)
    raise HarmonizeError(
        f"MOABB has no data set '{text}'. {suggestion(text, entries())} "
        "`harmonize datasets` lists them."
    )


def construct(name: str, options: Mapping[str, Any]) -> Any:
    """MOABB's object for a data set. Call it within ``isolated``."""
    from moabb.datasets import dataset_dict

    kind = dataset_dict[name]
    defaults = {
        key: parameter.default
        for key, parameter in inspect.signature(kind).parameters.items()
        if parameter.kind is not parameter.VAR_KEYWORD
    }
    for key, value in options.items():
        if key not in defaults:
            raise HarmonizeError(f"{name} has no option '{key}'. {suggestion(key, defaults)}")
        # To MOABB the text "no" is true, which for `accept` would accept a licence.
        if isinstance(defaults[key], bool) and not isinstance(value, bool):
            raise HarmonizeError(f"{name}: option '{key}' is {value!r}. Write true or false.")
    try:
        dataset = kind(**options)
    except (TypeError, ValueError, KeyError, NotImplementedError) as error:
        raise HarmonizeError(
            f"MOABB refuses {name} with the options {dict(options)}: {error}. Correct 'options'."
        ) from error
    if dataset.paradigm != "imagery":
        raise HarmonizeError(
            f"{name} is not a motor data set: its paradigm is {dataset.paradigm}. "
            "`harmonize datasets` lists those that are."
        )
    return dataset


def ask_moabb() -> dict[str, Entry]:
    """What ``catalogue.json`` should hold for the installed MOABB."""
    with isolated():
        from moabb.datasets.utils import dataset_search

        found = [item for item in dataset_search("imagery") if hasattr(item, "METADATA")]
        return {entry.name: entry for entry in sorted(map(_entry, found), key=lambda e: e.name)}


def spdx(text: str | None) -> str | None:
    """One spelling for each licence: "CC BY 4.0" is CC-BY-4.0, and "CC0" is CC0-1.0."""
    if not text:
        return None
    joined = re.sub(r"\s+", "-", text.strip())
    return "CC0-1.0" if joined == "CC0" else joined


def _entry(dataset: Any) -> Entry:
    metadata = getattr(dataset, "METADATA", None)
    documentation = metadata and metadata.documentation
    doi = dataset.doi or (documentation and documentation.doi)
    return Entry(
        name=type(dataset).__name__,
        subjects=tuple(map(int, dataset.subject_list)),
        sessions=int(dataset.n_sessions),
        channels=metadata and metadata.acquisition.channel_types.get("eeg"),
        sfreq=metadata and float(metadata.acquisition.sampling_rate),
        labels=tuple(dataset.event_id),
        interval=(float(dataset.interval[0]), float(dataset.interval[1])),
        license=spdx(documentation and documentation.license),
        doi=doi,
        citation=documentation and _citation(documentation, doi),
    )


def _citation(documentation: Any, doi: str | None) -> str | None:
    authors = list(documentation.investigators or ())
    who = f"{authors[0]} et al." if len(authors) > 3 else ", ".join(authors)
    when = f" ({documentation.publication_year})" if who and documentation.publication_year else ""
    return ", ".join(filter(None, [who + when, doi and f"doi:{doi}"])) or None


def _folded(name: str) -> str:
    return re.sub(r"[\s_-]", "", name).casefold()


@cache
def _table() -> dict[str, Entry]:
    """The kept answers; none if they are those of another version of MOABB."""
    table = json.loads(_TABLE.read_text("utf-8"))
    if table["moabb"] != version("moabb"):
        return {}
    entries = {}
    for row in table["datasets"]:
        fields: dict[str, Any] = {k: tuple(v) if isinstance(v, list) else v for k, v in row.items()}
        entries[row["name"]] = Entry(**fields)
    return entries


if __name__ == "__main__":
    _rows = ",\n".join(json.dumps(asdict(entry)) for entry in ask_moabb().values())
    _TABLE.write_text(f'{{"moabb": "{version("moabb")}", "datasets": [\n{_rows}\n]}}\n', "utf-8")
