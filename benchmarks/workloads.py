"""The inputs of the speed benchmarks. Each is written once into a scratch folder."""

import json
import shutil
from collections.abc import Callable
from pathlib import Path
from typing import Any

import edfio
import numpy as np

from harmonize.simulate import caps
from harmonize.simulate.study import Lab, write_study

from .mosaic import data_folder, mosaic_recipe

COPIES = 10


def _once(folder: Path, write: Callable[[], dict[str, Any]]) -> Path:
    """The path of a workload's recipe, which is written last."""
    path = folder / "workload.json"
    if not path.exists():
        folder.mkdir(parents=True, exist_ok=True)
        path.write_text(json.dumps(write()))
    return path


def mosaic(scratch: Path) -> Path:
    """The real mosaic."""
    return _once(scratch / "mosaic", lambda: mosaic_recipe(data_folder()))


def _noisy_edf(source: Path, target: Path, rng: np.random.Generator) -> None:
    edf = edfio.read_edf(source, lazy_load_data=False)
    for signal in edf.signals:
        signal.digital[:] += rng.integers(-5, 6, len(signal.digital), dtype=np.int16)
    target.parent.mkdir(parents=True, exist_ok=True)
    edf.write(target)


def tenfold(scratch: Path) -> Path:
    """Ten copies of the mosaic, each with up to 5 µV of its own noise."""
    folder, data, rng = scratch / "tenfold", data_folder(), np.random.default_rng(0)

    def write() -> dict[str, Any]:
        for copy in range(COPIES):
            for path in sorted(data.glob("physionet64/S*/S*R*.edf")):
                if path.stem[-2:] in ("04", "08", "12"):
                    name = f"S{copy}{path.stem[1:]}.edf"
                    _noisy_edf(path, folder / "physionet64" / name[:5] / name, rng)
            for path in sorted(data.glob("physionet16/sub-*")):
                target = folder / "physionet16" / f"sub-{copy}{path.name[4:]}"
                shutil.copytree(path, target, copy_function=shutil.copyfile, dirs_exist_ok=True)
                for samples in sorted(target.glob("*.eeg")):
                    values = np.fromfile(samples, "<i2")
                    (values + rng.integers(-50, 51, len(values), dtype=np.int16)).tofile(samples)
        recipe = mosaic_recipe(folder)
        for source in recipe["sources"]:
            if real := source.get("subjects"):
                source["subjects"] = [1000 * copy + one for copy in range(COPIES) for one in real]
        return recipe

    return _once(folder, write)


def dense(scratch: Path) -> Path:
    """Simulated EEG of 128 channels at 500 Hz: 27 EDF files of ten minutes, 2.1 GB."""
    folder = scratch / "dense"
    lab = Lab(
        name="dense", electrodes=caps.SCHIRRMEISTER, sfreq=500, subjects=9, runs=3, trials=150
    )

    def write() -> dict[str, Any]:
        write_study(folder, [lab])
        return {"sources": [{"name": lab.name, "files": lab.pattern, "events": lab.events}]}

    return _once(folder, write)


def moabb(scratch: Path) -> Path:
    """Five noisy copies of 3 real PhysionetMI subjects, with MOABB's cache beside the recipe."""
    folder, rng = scratch / "moabb", np.random.default_rng(0)

    def write() -> dict[str, Any]:
        for subject in range(1, 16):
            for run in (4, 6, 8, 10, 12, 14):
                real = f"S{(subject - 1) % 3 + 1:03}"
                source = data_folder() / "physionet64" / real / f"{real}R{run:02}.edf"
                name = f"S{subject:03}/S{subject:03}R{run:02}.edf"
                _noisy_edf(source, folder / "MNE-eegbci-data/files/eegmmidb/1.0.0" / name, rng)
        return {"sources": [{"name": "p", "moabb": "PhysionetMI", "subjects": [*range(1, 16)]}]}

    return _once(folder, write)


def many_domains(scratch: Path, n_domains: int = 2000) -> Path:
    """Simulated subjects with 50 quarter-second trials each, on caps of 64, 22 and 14."""
    from harmonize.simulate.imagery import draw_person, simulate_run
    from harmonize.simulate.writers import WRITERS, Run

    folder, events = scratch / "many", {"1": "left_hand", "2": "right_hand"}
    kinds = {"cap64": caps.PHYSIONET, "cap22": caps.BNCI, "cap14": caps.ZHOU}
    cues = [(160 + 40 * trial, "12"[trial % 2]) for trial in range(50)]

    def write() -> dict[str, Any]:
        for subject in range(n_domains):
            name = list(kinds)[subject % 3]
            person, cap = draw_person(subject), kinds[name]
            signal = simulate_run(person, cap, [], sfreq=160, n_samples=2400, seed=subject)
            (folder / name).mkdir(exist_ok=True)
            run = Run(signal=signal, names=list(cap), sfreq=160, events=cues, unit="uV")
            WRITERS["edf"](folder / name / f"{subject}.edf", run)
        sources = [{"name": k, "files": f"{k}/{{subject}}.edf", "events": events} for k in kinds]
        return {"window": [0, 0.25], "sources": sources}

    return _once(folder, write)
