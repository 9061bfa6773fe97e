"""The script that harmonize replaces: MNE to read, filter, cut, resample and interpolate, and
pyRiemann to align. It uses two processes, computes each cap's spline matrix once, and saves one
array for each subject, which is cheaper than a Zarr store.

python -m benchmarks.baseline JOBS.json OUTPUT_FOLDER
"""

import json
import multiprocessing
import sys
from functools import cache
from pathlib import Path
from typing import Any

import mne
import numpy as np
from pyriemann.estimation import Covariances
from pyriemann.preprocessing import Whitening
from threadpoolctl import threadpool_limits

MONTAGE = mne.channels.make_standard_montage("colin27_1005")
SPELLING = {name.lower(): name for name in MONTAGE.ch_names}
SFREQ, BAND, SECONDS = 160, (2, 40), 3


def trials_of(path: str, events: dict[str, str], channels: list[str] | None) -> mne.Epochs:
    raw = mne.io.read_raw(path)
    raw.rename_channels(lambda name: SPELLING[name.rstrip(".").lower()])
    raw.pick(channels).load_data()
    raw.filter(*BAND, method="iir")
    codes = {text: index for index, text in enumerate(events, 1)}
    cues, _ = mne.events_from_annotations(raw, codes)
    last = SECONDS - 1 / raw.info["sfreq"]
    epochs = mne.Epochs(raw, cues, tmin=0, tmax=last, baseline=None, preload=True)
    if raw.info["sfreq"] == SFREQ:
        return epochs
    # Padding by half a second keeps the ratio exact; the default would shift the samples.
    return epochs.resample(SFREQ, npad=round(raw.info["sfreq"] / 2))


@cache
def spline_matrix(cap: tuple[str, ...], union: tuple[str, ...]) -> np.ndarray:
    info = mne.create_info(list(union), SFREQ, "eeg").set_montage(MONTAGE)
    info["bads"] = [name for name in union if name not in cap]
    picks = np.eye(len(union))[:, [union.index(name) for name in cap]]
    return mne.EvokedArray(picks, info).interpolate_bads().data if info["bads"] else picks


def process(job: dict[str, Any], union: tuple[str, ...], output: Path) -> None:
    runs = [trials_of(path, job["events"], job["channels"]) for path in job["files"]]
    x = np.concatenate([run.get_data(units="uV") for run in runs])
    # Interpolation adds no rank, so whiten in a basis of the span and map back.
    basis, mixing = np.linalg.qr(spline_matrix(tuple(runs[0].ch_names), union))
    covariances = mixing @ Covariances(assume_centered=True).transform(x) @ mixing.T
    whitening = Whitening(metric="euclid").fit(covariances).filters_
    np.savez(
        output / f"{job['name']}.npz",
        signal=(basis @ whitening @ mixing @ x).astype(np.float32),
        label=np.concatenate([run.events[:, 2] for run in runs]),
    )


def main() -> None:
    work, output = json.loads(Path(sys.argv[1]).read_text()), Path(sys.argv[2])
    output.mkdir(parents=True)
    mne.set_log_level("error")
    tasks = [(job, tuple(work["union"]), output) for job in work["jobs"]]
    with threadpool_limits(1), multiprocessing.get_context("fork").Pool(2) as pool:
        pool.starmap(process, tasks, chunksize=1)


if __name__ == "__main__":
    main()
