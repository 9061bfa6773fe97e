"""Write a simulated run as each kind of file that labs keep."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

_PER_MICROVOLT = {"uV": 1.0, "mV": 1e-3, "nV": 1e3, "V": 1e-6}


@dataclass(frozen=True, kw_only=True, eq=False)
class Run:
    """What goes into one file."""

    signal: np.ndarray
    """(channel, sample) µV, a whole number of seconds long."""
    names: Sequence[str]
    sfreq: float
    events: Sequence[tuple[int, str]]
    """(sample, code), the code as a recipe's ``events`` would spell it."""
    unit: str = "uV"
    """The unit to write in, where the format lets one choose."""


def write_edf(path: Path, run: Run) -> None:
    """EDF+, with the events as annotations."""
    import edfio

    edfio.Edf(
        _edf_signals(edfio.EdfSignal, run),
        annotations=[edfio.EdfAnnotation(at / run.sfreq, None, code) for at, code in run.events],
    ).write(path)


def write_bdf(path: Path, run: Run) -> None:
    """BDF, with the events as numbers on a Status channel, as BioSemi writes them."""
    import edfio

    full = (-(2**23), 2**23 - 1)
    status = edfio.BdfSignal(
        _triggers(run), run.sfreq, label="Status", physical_range=full, digital_range=full
    )
    edfio.Bdf([*_edf_signals(edfio.BdfSignal, run), status]).write(path)


def write_brainvision(path: Path, run: Run) -> None:
    """BrainVision, with codes such as "Stimulus/S  1" as markers."""
    import pybv

    pybv.write_brainvision(
        data=run.signal * 1e-6,
        sfreq=run.sfreq,
        ch_names=list(run.names),
        fname_base=path.stem,
        folder_out=path.parent,
        events=np.array([(at, int(code.rpartition("S")[2])) for at, code in run.events]),
        unit="µV",
        overwrite=True,
    )


def write_fif(path: Path, run: Run) -> None:
    """MNE's FIF, in volts, with the events as numbers on a trigger channel."""
    import mne

    types = [*("eog" if "EOG" in name else "eeg" for name in run.names), "stim"]
    info = mne.create_info([*run.names, "STI 014"], run.sfreq, types, verbose="error")
    raw = mne.io.RawArray(np.vstack([run.signal * 1e-6, _triggers(run)]), info, verbose="error")
    raw.save(path, overwrite=True, verbose="error")


def write_eeglab(path: Path, run: Run) -> None:
    """An EEGLAB set, with the events in its table."""
    from eeglabio.raw import export_set

    onsets = np.array([at / run.sfreq for at, _ in run.events])
    annotations = [[code for _, code in run.events], onsets, np.zeros(len(onsets))]
    export_set(str(path), run.signal * 1e-6, run.sfreq, list(run.names), annotations=annotations)


WRITERS: dict[str, Callable[[Path, Run], None]] = {
    "edf": write_edf,
    "bdf": write_bdf,
    "vhdr": write_brainvision,
    "fif": write_fif,
    "set": write_eeglab,
}


def _edf_signals(kind: Any, run: Run) -> list[Any]:
    scaled = run.signal.astype(float) * _PER_MICROVOLT[run.unit]
    return [
        kind(samples, run.sfreq, label=name, physical_dimension=run.unit)
        for name, samples in zip(run.names, scaled, strict=True)
    ]


def _triggers(run: Run) -> np.ndarray:
    """(sample,) pulses of a tenth of a second."""
    channel = np.zeros(run.signal.shape[1])
    for at, code in run.events:
        channel[at : at + round(run.sfreq / 10)] = int(code)
    return channel
