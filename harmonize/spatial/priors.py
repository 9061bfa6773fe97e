"""Summing up any number of domains in a bounded number of clean, normalised covariances."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..electrodes import indices
from .covariances import spread, unshared
from .kernels import rough_kernel
from .noise import noisy_electrodes
from .types import Domain

MAX_PRIORS = 24
_MAX_CAPS = 12
_DOMAINS_A_PRIOR = 3
# A domain with this share of a cap's electrodes counts as that cap, less some bad ones.
_NEARLY_ALL = 0.85
_FLOOR = 1e-6


@dataclass(frozen=True, kw_only=True, eq=False)
class Cap:
    """A set of electrodes, and the domains that have them all or nearly all."""

    electrodes: tuple[str, ...]
    domains: list[Domain]


def group_by_cap(domains: Sequence[Domain]) -> list[Cap]:
    """At most a dozen caps, each the one that adds most electrodes to those before."""
    by_electrodes: dict[tuple[str, ...], list[Domain]] = {}
    for domain in domains:
        if len(domain.electrodes) > 1 and spread(domain.covariance) > 0:
            by_electrodes.setdefault(domain.electrodes, []).append(domain)
    left = {electrodes: frozenset(electrodes) for electrodes in by_electrodes}
    caps: list[Cap] = []
    seen: set[str] = set()
    while left and len(caps) < _MAX_CAPS:
        cap = max(left, key=lambda e: (len(left[e] - seen), len(e), len(by_electrodes[e])))
        whole = left[cap]
        alike = [e for e in left if len(e) >= _NEARLY_ALL * len(cap) and left[e] <= whole]
        caps.append(Cap(electrodes=cap, domains=[d for e in alike for d in by_electrodes[e]]))
        seen |= whole
        for electrodes in alike:
            del left[electrodes]
    return caps


def evenly(domains: Sequence[Domain], limit: int) -> list[Domain]:
    """At most ``limit`` domains, from first to last."""
    count = min(limit, len(domains))
    return [domains[index * len(domains) // count] for index in range(count)]


def clean_covariances(domains: Sequence[Domain], cap: tuple[str, ...]) -> np.ndarray:
    """(domain, electrode, electrode) at a cap, each with a spread of 1.

    Noisy and absent electrodes are filled in from their neighbours, with the usual own noise.
    """
    n, kernel = len(cap), rough_kernel(cap)
    cleaned = np.empty((len(domains), n, n))
    for row, (domain, noisy) in enumerate(zip(domains, noisy_electrodes(domains), strict=True)):
        good = indices(domain.electrodes, cap)[~noisy]
        covariance = domain.covariance[np.ix_(~noisy, ~noisy)]
        covariance = covariance / (spread(covariance) or 1)
        if len(good) < n:
            shifted = kernel[good] + 1e3  # weights that sum to one, whatever the reference
            matrix = np.linalg.solve(shifted[:, good], shifted).T
            own = np.median(unshared(covariance, _FLOOR)) * ~np.isin(np.arange(n), good)
            covariance = matrix @ covariance @ matrix.T + 2 * np.diag(own)
        cleaned[row] = covariance / (spread(covariance) or 1) + _FLOOR * np.eye(n)
    return cleaned


def summarise(
    domains: Sequence[Domain], electrodes: tuple[str, ...], earlier: np.ndarray
) -> np.ndarray:
    """(prior, electrode, electrode), zero where a prior's cap has no electrode.

    ``earlier`` priors, of the same shape, are kept as far as there is room.
    """
    n = len(electrodes)
    caps = group_by_cap(domains)
    old: dict[bytes, list[np.ndarray]] = {}
    for prior in earlier:
        old.setdefault((prior.diagonal() > 0).tobytes(), []).append(prior)
    supply = [len(group) for group in old.values()] + [len(cap.domains) for cap in caps]
    sizes = [np.count_nonzero(group[0].diagonal()) for group in old.values()]
    counts = _allot(supply, sizes + [len(cap.electrodes) for cap in caps])
    priors = []
    for group, count in zip(old.values(), counts, strict=False):
        if count:
            priors += [part.mean(axis=0) for part in np.array_split(np.array(group), count)]
    for cap, count in zip(caps, counts[len(old) :], strict=True):
        if not count:
            continue
        own = indices(cap.electrodes, electrodes)
        cleaned = clean_covariances(evenly(cap.domains, _DOMAINS_A_PRIOR * count), cap.electrodes)
        for part in np.array_split(cleaned, count):
            prior = np.zeros((n, n))
            mean = part.mean(axis=0)
            prior[np.ix_(own, own)] = (mean + mean.T) / 2
            priors.append(prior)
    return np.reshape(priors, (-1, n, n))


def _allot(supply: list[int], sizes: list[int]) -> list[int]:
    """Share out the priors: one to each cap, then in proportion to its number of electrodes."""
    counts = [0] * len(supply)
    for _ in range(min(MAX_PRIORS, sum(supply))):
        open_caps = (i for i in range(len(supply)) if counts[i] < supply[i])
        counts[max(open_caps, key=lambda i: (counts[i] == 0, sizes[i] / (counts[i] + 1)))] += 1
    return counts
