"""One matrix for each domain, from its electrodes to a montage."""

from collections.abc import Sequence

import numpy as np

from ..electrodes import indices
from .geometry import distances
from .harmonic import harmonic_matrix
from .spherical import field_matrix, spline_matrix
from .types import Domain, Graph, Interpolation


def interpolations(
    method: str, graph: Graph, domains: Sequence[Domain], montage: tuple[str, ...]
) -> list[Interpolation]:
    """Interpolate each domain to ``montage``."""
    n = len(graph.electrodes)
    model = np.exp(-distances(graph.electrodes) / 0.2) + graph.priors.sum(axis=0)
    rows = indices(montage, graph.electrodes)
    results = []
    for domain in domains:
        measured = indices(domain.electrodes, graph.electrodes)
        if method == "adaptive":
            matrix = np.linalg.solve(model[np.ix_(measured, measured)], model[measured]).T
        elif method == "zero":
            matrix = np.zeros((n, len(measured)))
        elif method in ("spline", "field"):
            matrix = (spline_matrix if method == "spline" else field_matrix)(
                graph.electrodes, measured
            )
        else:
            matrix = harmonic_matrix(graph.weights, measured)
        matrix[measured] = np.eye(len(measured))
        error = np.eye(n)
        error[:, measured] -= matrix
        r2 = 1 - ((error @ model) * error).sum(axis=1) / model.diagonal()
        results.append(Interpolation(matrix=matrix[rows], expected_r2=r2[rows]))
    return results
