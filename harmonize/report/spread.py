"""How far apart domains lie, before and after alignment."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, kw_only=True, eq=False)
class Spread:
    """Trials described by the log power of their channels."""

    points: np.ndarray
    """(trial, 2) on the first two principal components, in dB per channel."""
    between_sources: float
    """The share of the trials' variance that is due to their source."""
    between_domains: float
    """The further share that is due to their domain within the source."""


def spread(power: np.ndarray, domains: np.ndarray, sources: np.ndarray) -> Spread:
    """From (trial, channel) power in dB, and each trial's domain and source."""
    centred = power.astype(float) - power.mean(axis=0, dtype=float)
    total = float(np.sum(centred**2)) or 1.0
    axes = np.linalg.eigh(centred.T @ centred)[1][:, ::-1][:, :2]
    axes = axes * np.where(axes.sum(axis=0) < 0, -1, 1)
    points = np.zeros((len(power), 2))
    points[:, : axes.shape[1]] = centred @ axes / np.sqrt(power.shape[1])
    by_source, by_domain = (_explained(centred, groups) / total for groups in (sources, domains))
    return Spread(
        points=points,
        between_sources=by_source,
        between_domains=max(by_domain - by_source, 0.0),
    )


def group_means(values: np.ndarray, groups: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean row of each group, in the order of ``np.unique``, and each group's size."""
    _, index, counts = np.unique(groups, return_inverse=True, return_counts=True)
    sums = np.zeros((len(counts), values.shape[1]))
    np.add.at(sums, index, values)
    return sums / counts[:, None], counts


def _explained(centred: np.ndarray, groups: np.ndarray) -> float:
    """The sum of squares between groups, less what chance alone would give (omega squared)."""
    means, counts = group_means(centred, groups)
    between = counts @ np.sum(means**2, axis=1)
    within = (np.sum(centred**2) - between) / max(len(centred) - len(counts), 1)
    return max(float(between - (len(counts) - 1) * within), 0.0)
