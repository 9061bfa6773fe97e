"""Finding electrodes whose signal no other electrode shares."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from .geometry import distances
from .types import Domain

_FEWEST = 4  # among fewer electrodes there is no majority to compare with
_TIMES_USUAL = 8.0
_OWN_SHARE = 0.3
_RIDGE = 1e-6


def noisy_electrodes(domains: Sequence[Domain]) -> list[np.ndarray]:
    """For each domain, (electrode,) true where noisy. A domain is judged on its own data only."""
    return [_noisy(domain) for domain in domains]


def _noisy(domain: Domain) -> np.ndarray:
    n = len(domain.electrodes)
    covariance = domain.covariance
    if n < _FEWEST:
        return np.zeros(n, dtype=bool)
    power = covariance.diagonal()
    differences = power[:, None] + power - 2 * covariance
    # An electrode's power against a typical other one; an average would spread the noise about.
    spread = np.median(differences, axis=1)
    usual = np.median(spread)
    if usual <= 0:
        return np.zeros(n, dtype=bool)
    own = _unshared(-differences / (2 * usual)) * usual
    surprise = own / _isolation(domain.electrodes)
    return (
        (surprise > _TIMES_USUAL * np.median(surprise))
        & (own > _OWN_SHARE * spread)
        & (own > usual)
    )


def _unshared(covariance: np.ndarray) -> np.ndarray:
    """(electrode,) the variance left by the best mix of the others whose weights sum to one.

    Such a mix is blind to the reference.
    """
    n = len(covariance)
    centred = covariance - covariance.mean(axis=0)
    centred -= centred.mean(axis=1, keepdims=True)
    precision = np.linalg.inv(centred + 1 / n + _RIDGE * np.eye(n))
    return 1 / (precision.diagonal() - 1 / (n * (1 + _RIDGE)))


@lru_cache(maxsize=64)
def _isolation(electrodes: tuple[str, ...]) -> np.ndarray:
    """What ``_unshared`` would be, up to a factor, if differences grew with distance alone."""
    return _unshared(-distances(electrodes))
