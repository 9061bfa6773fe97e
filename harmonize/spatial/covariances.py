"""Small facts about covariances, most of them blind to the reference. Leading axes are stacks."""

import numpy as np


def diagonal(matrices: np.ndarray) -> np.ndarray:
    """(..., n, n) -> (..., n)."""
    return matrices.diagonal(axis1=-2, axis2=-1)


def centred(covariance: np.ndarray) -> np.ndarray:
    """The covariance under the average reference."""
    half = covariance - covariance.mean(axis=-1, keepdims=True)
    return half - half.mean(axis=-2, keepdims=True)


def spread(covariance: np.ndarray) -> np.ndarray:
    """(...) the mean variance under the average reference."""
    return diagonal(covariance).mean(axis=-1) - covariance.mean(axis=(-2, -1))


def rereferenced(covariance: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The covariance of x - weights @ x, for (electrode,) weights that sum to one."""
    shared = covariance @ weights
    power = (shared @ weights)[..., None, None]
    return covariance - shared[..., :, None] - shared[..., None, :] + power


def unshared(covariance: np.ndarray, ridge: float) -> np.ndarray:
    """(..., electrode) the variance left by the best mix of the others whose weights sum to one.

    It needs two electrodes or more, and is never below ``ridge``. Variances should be near 1.
    """
    n = covariance.shape[-1]
    precision = np.linalg.inv(centred(covariance) + 1 / n + ridge * np.eye(n))
    return 1 / (diagonal(precision) - 1 / (n * (1 + ridge)))
