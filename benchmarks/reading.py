"""Fully shuffled reading, against Zarr and a NumPy memmap; and memory as the corpus grows.

    python -m benchmarks.reading

All readers feed the same stock DataLoader, from files that the page cache holds.
"""

import multiprocessing
import shutil
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import psutil
import torch
import zarr
from torch.utils.data import DataLoader, Dataset, RandomSampler

import harmonize
from harmonize.simulate import caps
from harmonize.simulate.study import Lab, write_study
from harmonize.training import CorpusDataset, CorpusStream

from .mosaic import data_folder, mosaic_recipe

BATCH = 64
ROUNDS = 7
ZARR_TRIALS = 256
SUBJECTS = 10


class Indexed(Dataset):
    """What one would write by hand: an array, indexed a trial at a time."""

    def __init__(self, array: Any, y: np.ndarray) -> None:
        self.array, self.y = array, y

    def __len__(self) -> int:
        return len(self.y)

    def __getitem__(self, index: int) -> tuple[torch.Tensor, int]:
        return torch.from_numpy(np.array(self.array[index])), int(self.y[index])


def rate(dataset: Any, n_trials: int) -> float:
    """Trials a second."""
    loader = DataLoader(dataset, BATCH, sampler=RandomSampler(dataset, num_samples=n_trials))
    start = time.perf_counter()
    return sum(len(y) for _, y in loader) / (time.perf_counter() - start)


def speed(folder: Path) -> None:
    store = folder / "mosaic.zarr"
    corpus = harmonize.build(mosaic_recipe(data_folder()), store, staging=folder / "staging")
    np.save(folder / "signal.npy", corpus.read())
    y = corpus.trials["label"].map(corpus.labels.index).to_numpy()
    readers = {
        "CorpusDataset": (CorpusDataset(corpus), len(y)),
        "NumPy memmap": (Indexed(np.load(folder / "signal.npy", mmap_mode="r"), y), len(y)),
        "Zarr, a trial at a time": (Indexed(zarr.open_array(store / "signal"), y), ZARR_TRIALS),
    }
    # The readers take turns, so that a busy moment costs them all alike.
    rates = np.median([[rate(*reader) for reader in readers.values()] for _ in range(ROUNDS)], 0)
    print(f"Real mosaic, {len(corpus)} trials; the median of {ROUNDS} rounds")
    for name, value in zip(readers, rates, strict=True):
        print(f"{name:<26}{value:8.0f} trials/s   CorpusDataset is {rates[0] / value:.2f} times it")


def epoch_memory(store: Path, streaming: bool) -> tuple[float, float]:
    """The greatest resident memory during an epoch, and before the corpus was opened, in MB."""
    process = psutil.Process()
    before = process.memory_info().rss
    corpus = harmonize.open_corpus(store)
    dataset = CorpusStream(corpus, buffer=256) if streaming else CorpusDataset(corpus)
    loader = DataLoader(dataset, BATCH, shuffle=not streaming)
    return max(process.memory_info().rss for _ in loader) / 1e6, before / 1e6


def memory(folder: Path) -> None:
    print("\nSimulated EEG; resident memory of a fresh process during one epoch")
    for subjects in (SUBJECTS, 10 * SUBJECTS):
        study = folder / "study"
        lab = Lab(name="lab", electrodes=caps.PHYSIONET, subjects=subjects, trials=100)
        corpus = harmonize.build(write_study(study, [lab]), study / "c.zarr", staging=study / "s")
        size = 4 * len(corpus) * len(corpus.channels) * len(corpus.times) / 1e6
        for name, streaming in (("CorpusDataset", False), ("CorpusStream", True)):
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
                peak, before = pool.submit(epoch_memory, study / "c.zarr", streaming).result()
            print(
                f"{name:<14}{len(corpus):6} trials, {size:5.0f} MB of signal: "
                f"{peak:.0f} MB, of which imports are {before:.0f}"
            )
        shutil.rmtree(study)


def main() -> None:
    torch.set_num_threads(1)
    with tempfile.TemporaryDirectory() as folder:
        speed(Path(folder))
        memory(Path(folder))


if __name__ == "__main__":
    main()
