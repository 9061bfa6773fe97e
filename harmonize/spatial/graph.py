"""Fitting the graph of a corpus."""

from collections.abc import Sequence

import numpy as np

from .geometry import spatial_weights
from .types import Domain, Graph


def fit_graph(
    method: str,
    domains: Sequence[Domain],
    electrodes: tuple[str, ...],
    *,
    start: Graph | None = None,
    seed: int = 0,
) -> Graph:
    """Learn from the domains what ``method`` needs, over ``electrodes``."""
    n = len(electrodes)
    priors = [
        d.covariance / d.covariance.diagonal().mean() for d in domains if len(d.electrodes) == n
    ]
    return Graph(
        electrodes=electrodes,
        weights=spatial_weights(electrodes),
        priors=np.array(priors[:16]).reshape(-1, n, n),
    )
