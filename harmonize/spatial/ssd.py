"""Spatio-spectral decomposition (Nikulin, Nolte and Curio, 2011).

``mne.decoding.SSD`` needs all trials at once and a rank that it can estimate in volts. This one
takes batches, and its patterns and filters always give the whole signal back.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy import linalg, signal

BAND = (8.0, 13.0)
FLANKS = (5.0, 16.0)
"""The outer edges of the two flanking bands, in Hz."""
# Below this share of the strongest direction's power, a direction is float32 rounding.
_RANK_TOLERANCE = 1e-10


@dataclass(frozen=True, kw_only=True, eq=False)
class Decomposition:
    """Components by falling ``ratios``; as many as the data have dimensions."""

    filters: np.ndarray
    """(electrode, component); ``filters.T @ x`` has unit power in the band."""
    patterns: np.ndarray
    """(electrode, component) in the data's unit; ``patterns @ filters.T @ x`` is ``x``."""
    ratios: np.ndarray
    """(component,) power in the band over power in its flanks."""


def band_covariances(batches: Iterable[np.ndarray], sfreq: float) -> tuple[np.ndarray, np.ndarray]:
    """The (electrode, electrode) covariances in the band and in its flanks.

    Each batch is (trial, electrode, time).
    """
    inside, outside, samples = np.zeros(()), np.zeros(()), 0
    for batch in batches:
        trials = np.asarray(batch, dtype=float)
        narrow = band_pass(trials, BAND, sfreq)
        flanks = band_pass(trials, FLANKS, sfreq) - narrow
        inside = inside + (narrow @ narrow.mT).sum(axis=0)
        outside = outside + (flanks @ flanks.mT).sum(axis=0)
        samples += trials.shape[0] * trials.shape[2]
    return inside / samples, outside / samples


def ssd(inside: np.ndarray, outside: np.ndarray) -> Decomposition:
    """Solve ``inside @ w = ratio * outside @ w`` within the span of ``inside``."""
    powers, directions = linalg.eigh(inside)
    real = powers > _RANK_TOLERANCE * powers[-1]
    powers, directions = powers[real], directions[:, real]
    whitener = directions / np.sqrt(powers)
    inverse_ratios, rotation = np.linalg.eigh(whitener.T @ outside @ whitener)
    return Decomposition(
        filters=whitener @ rotation,
        patterns=(directions * np.sqrt(powers)) @ rotation,
        ratios=1 / np.maximum(inverse_ratios, np.finfo(float).eps),
    )


def band_pass(trials: np.ndarray, band: tuple[float, float], sfreq: float) -> np.ndarray:
    """Zero-phase Butterworth filter of order 4 each way, along the last axis of short trials."""
    sections = signal.butter(4, band, "bandpass", fs=sfreq, output="sos")
    return signal.sosfiltfilt(sections, trials, padlen=min(trials.shape[-1] - 1, round(sfreq)))
