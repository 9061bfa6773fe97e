"""Give new recordings the treatment that a model's corpus had, in memory."""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import yaml
from pydantic import ValidationError

from ..electrodes import in_order
from ..errors import HarmonizeError, listing
from ..pipeline.first_pass import Staged
from ..pipeline.fitting import fit_space, prepare_domains
from ..pipeline.trials import Summary, cut_trials
from ..recipe import Settings
from ..recipe.reading import explain
from ..recipe.source import Source
from ..sources import formats, patterns
from ..sources.bids import find_bids
from ..sources.channels import roles
from ..sources.contents import Contents
from ..sources.events import Carriers, carriers, find_cues, is_interruption, sample_at
from ..sources.files import FileInput, reading
from ..sources.recording import Cue
from ..sources.settle import settle
from ..spatial.alignment import scatter, without_rounding
from ..spatial.graph import fit_graph
from ..spatial.types import Graph
from ..store.space import Space
from ..tasks import Runner
from ..temporal.cutter import design_cutter
from .model_file import Header

TOGETHER = " + "
"""Joins the markers that fall on one sample, and so start one trial."""
_IN_BIDS = re.compile(
    r"/sub-([^/]+)/(?:ses-[^/]+/)?eeg/sub-[^/]+_eeg\.(?:edf|bdf|vhdr|set|fif|gdf)$"
)
_NOT_FOR_READING = (
    *("name", "files", "moabb", "bids", "mne", "options", "events"),
    *("subjects", "sessions", "runs", "tasks", "license", "citation"),
)


@dataclass(frozen=True, kw_only=True, eq=False)
class CutFile:
    """A file's trials at its own electrodes. The summary's labels are its markers, as written."""

    summary: Summary
    trials: np.ndarray


def parse_keys(texts: Mapping[str, str]) -> dict[str, Any]:
    """Recipe keys from the command line: a value in brackets or braces is YAML, any other text."""
    keys: dict[str, Any] = dict(texts)
    for key, text in texts.items():
        if text[:1] + text[-1:] in ("[]", "{}"):
            try:
                # This loader builds only lists, mappings and text, so "01" stays "01".
                keys[key] = yaml.load(text, yaml.BaseLoader)
            except (yaml.YAMLError, RecursionError):
                raise HarmonizeError(
                    f"The value of '{key}', {text[:80]}, is neither a list such as [Fp1, Fp2] nor "
                    "a mapping such as {EEG1: C3}."
                ) from None
    return keys


def reading_keys(keys: Mapping[str, Any], markers: Sequence[str]) -> Source:
    """A source that reads files with these recipe keys, and gives the markers no meaning."""
    if refused := [key for key in keys if key in _NOT_FOR_READING]:
        hint = "Use --event instead." if "events" in refused else "Leave it out."
        raise HarmonizeError(f"The key {listing(refused)} does not say how to read a file. {hint}")
    events = dict.fromkeys(markers or ["any"], "trial")
    try:
        source = Source.model_validate({**keys, "name": "new", "files": "-", "events": events})
    except ValidationError as error:
        raise HarmonizeError(explain(error, "A key for reading")) from None
    return source.anchored(Path.cwd())


def cut_file(path: Path, source: Source, markers: Sequence[str], settings: Settings) -> CutFile:
    """Cut a trial at each of the markers; at every marker of the file if none is named."""
    if not path.exists():
        raise HarmonizeError(f"There is no recording at {path}. Check the name.")
    who = {"name": str(path), "subject": "0", "session": "0", "run": "0"}
    with reading(str(path), path):
        contents = _input(path, source, who).contents()
        # The cues' samples follow once the electrodes, and so the rate, are settled.
        recording = settle(contents, source, **who, cues=())
        triggers = roles(contents.channels, source).triggers
        found, notes = carriers(contents, triggers, source.events_from)
        if markers:
            cues, absent = find_cues(
                found, {m: m for m in markers}, recording.sfreq, contents.clock
            )
            notes += absent
        else:
            cues = _every_marker(found, contents, recording.sfreq)
    recording = replace(recording, cues=_one_a_sample(cues), notes=(*recording.notes, *notes))
    summary, trials = cut_trials(recording, settings)
    return CutFile(summary=summary, trials=trials)


def _input(path: Path, source: Source, who: Mapping[str, str]) -> FileInput:
    """A file, with its sidecars if it lies in a BIDS tree."""
    plain = FileInput(**who, path=path, source=source, options="", table=None)
    whole = Path(os.path.abspath(path))  # noqa: PTH100 (a data set's files may be links)
    inside = _IN_BIDS.search(whole.as_posix())
    if source.events_table:
        stem = str(whole).removesuffix(formats.extension(path.name))
        return replace(plain, table=patterns.fill(source.events_table, {"file": stem}))
    if inside:
        root = whole.parents[inside[0].count("/") - 1]
        inputs, _ = find_bids(source.model_copy(update={"subjects": (inside[1],)}), root)
        if own := [item for item in inputs if item.path == whole]:
            return own[0]
    return plain


def _every_marker(found: Carriers, contents: Contents, sfreq: float) -> list[Cue]:
    cues = [
        Cue(sample_at(event.onset, sfreq, contents.clock), str(event.text), event.onset)
        for events in found.values()
        for event in events
        if not is_interruption(str(event.text))
    ]
    if not cues:
        raise HarmonizeError(
            "it has no markers at which to cut trials. Name the channel that holds them with "
            "--read events_from=NAME, or a table of them with --read events_table=FILE."
        )
    return cues


def _one_a_sample(cues: Sequence[Cue]) -> tuple[Cue, ...]:
    together: dict[tuple[int, float], list[Cue]] = {}
    for cue in cues:
        # Cues in gaps share one sample outside the signal, and differ only in their onsets.
        together.setdefault((cue.sample, cue.onset if cue.sample < 0 else 0), []).append(cue)
    return tuple(
        replace(same[0], label=TOGETHER.join(dict.fromkeys(cue.label for cue in same)))
        for same in together.values()
    )


def harmonize_domain(
    files: Sequence[CutFile], header: Header, graph: Graph
) -> tuple[np.ndarray, Space]:
    """Files that share their electrodes, as one domain: (trial, channel, time), and its space."""
    settings, runner = header.settings, Runner(workers=1, progress=False)
    staged = [Staged(source="", key="", number=0, summary=file.summary) for file in files]
    (prepared,) = prepare_domains([staged], settings, runner)
    electrodes = in_order([*graph.electrodes, *prepared.cap])
    if electrodes != graph.electrodes or settings.interpolation == "finetuned":
        own = [prepared.domain] if settings.interpolation == "finetuned" else []
        graph = fit_graph(settings.interpolation, own, electrodes, start=graph)
    space = fit_space([prepared], graph, header.layout.channels, settings)
    x = prepared.matrix.astype(np.float32) @ np.concatenate([file.trials for file in files])
    recorded = space.recorded[0]
    if header.band or header.window:
        window = header.window or settings.window
        cutter = design_cutter(settings.sfreq, settings.sfreq, header.band, window)
        cue = -round(settings.window[0] * settings.sfreq)
        x = np.array([cutter(trial, cue) for trial in x], np.float32)
        covariance = np.zeros_like(space.covariance)
        covariance[0][np.ix_(recorded, recorded)] = without_rounding(scatter(x) / len(x))
        space = replace(space, covariance=covariance).aligned(settings.align)
    matrix = space.alignment[0] @ space.interpolation[0][:, recorded]
    return matrix.astype(np.float32) @ x, space
