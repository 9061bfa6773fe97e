"""MNE's Raw and Epochs objects as contents and recordings."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..errors import HarmonizeError
from ..recipe.source import Source
from .contents import ANNOTATIONS, Channel, Contents, Event, Kind, naming, read_rows
from .recording import Cue, Recording
from .settle import settle
from .units import MICROVOLTS

_KINDS: dict[str, Kind] = {"eeg": "eeg", "stim": "trigger"}
_BLOCK_VALUES = 2_000_000


def from_raw(
    raw: Any,
    source: Source,
    *,
    name: str,
    subject: str,
    session: str,
    run: str,
    cues: Iterable[Cue] | None = None,
    breaks: Iterable[int] = (),
    notes: Iterable[str] = (),
) -> Recording:
    """Settle an ``mne.io.Raw``, which is left as it is.

    The samples of ``cues`` and ``breaks`` count from the Raw's first sample, not from
    ``first_samp``. Without ``cues``, the source's event map finds them.
    """
    with naming(name):
        contents = replace(
            raw_contents(raw),
            breaks=tuple(sample / raw.info["sfreq"] for sample in breaks),
            notes=tuple(notes),
        )
        return settle(
            contents, source, name=name, subject=subject, session=session, run=run, cues=cues
        )


def raw_contents(raw: Any, *, unit: str = "V") -> Contents:
    """The contents of a Raw. ``unit`` is what MNE took the file's numbers to be in."""
    to_file = MICROVOLTS["V"] / MICROVOLTS[unit]

    def read(indices: Sequence[int], factors: np.ndarray) -> np.ndarray:
        # MNE gives float64, so a whole recording at once would triple the memory.
        signal = np.empty((len(indices), raw.n_times), np.float32)
        step = max(1, _BLOCK_VALUES // len(raw.ch_names))
        for start in range(0, raw.n_times, step):
            block = raw.get_data(
                list(indices), start, min(start + step, raw.n_times), verbose="error"
            )
            with np.errstate(over="ignore", invalid="ignore"):
                np.multiply(block, factors[:, None] * to_file, out=signal[:, start : start + step])
        return signal

    marks = raw.annotations
    onsets = (marks.onset - raw.first_time).tolist()
    events = list(map(Event, onsets, map(str, marks.description), marks.duration.tolist()))
    return Contents(
        channels=_channels(raw, unit),
        read=read,
        codes=lambda index: raw.get_data([index], verbose="error")[0],
        events={ANNOTATIONS: events},
        positions=partial(_positions, raw.info),
    )


def epochs_contents(epochs: Any, *, unit: str = "V") -> Contents:
    """The contents of an Epochs object. Each epoch's event stands at its time zero."""
    data = epochs.get_data(copy=False, verbose="error")
    names = {code: str(name) for name, code in epochs.event_id.items()}
    codes = epochs.events[:, 2].tolist()
    # A trigger channel would repeat the events, and add those that merely fall inside an epoch.
    channels = tuple(
        channel._replace(kind="other", name=f"{channel.name} (unused)")
        if channel.kind == "trigger"
        else channel
        for channel in _channels(epochs, unit)
    )
    joined = join_epochs(data, channels, float(epochs.tmin))
    metadata = {} if epochs.metadata is None else dict(epochs.metadata.items())
    to_file = MICROVOLTS["V"] / MICROVOLTS[unit]
    return replace(
        joined,
        read=lambda indices, factors: joined.read(indices, factors * to_file),
        events={
            "event_id": list(map(Event, joined.epochs, (names.get(c, c) for c in codes))),
            "codes": list(map(Event, joined.epochs, codes)),
        },
        spare_events={
            str(name): list(map(Event, joined.epochs, map(str, column)))
            for name, column in metadata.items()
        },
        positions=partial(_positions, epochs.info),
    )


def join_epochs(data: np.ndarray, channels: tuple[Channel, ...], start: float) -> Contents:
    """(epoch, channel, sample) data end to end. ``start`` is each epoch's first time, in s."""
    count, _, length = data.shape
    if not count:
        raise HarmonizeError("it holds no epochs. Leave it out.")
    sfreq = channels[0].sfreq
    starts = np.arange(count) * length

    def read(indices: Sequence[int], factors: np.ndarray) -> np.ndarray:
        signal = np.empty((len(indices), count * length), np.float32)
        for first, epoch in zip(starts, data, strict=True):
            signal[:, first : first + length] = read_rows(epoch)(indices, factors)
        return signal

    return Contents(
        channels=channels,
        read=read,
        breaks=tuple((starts[1:] / sfreq).tolist()),
        epochs=tuple(((starts - round(start * sfreq)) / sfreq).tolist()),
        notes=("Epochs are filtered one by one, so their first and last moments are less exact.",),
    )


def _channels(instance: Any, unit: str) -> tuple[Channel, ...]:
    sfreq, bads = float(instance.info["sfreq"]), set(instance.info["bads"])
    return tuple(
        Channel(str(name), sfreq, unit, _KINDS.get(kind, "other"), name in bads)
        for name, kind in zip(instance.ch_names, instance.get_channel_types(), strict=True)
    )


def _positions(info: Any) -> dict[str, np.ndarray]:
    located = {channel["ch_name"]: channel["loc"][:3] for channel in info["chs"]}
    return {name: xyz for name, xyz in located.items() if np.isfinite(xyz).all() and xyz.any()}
