"""Re-referencing: a weighted sum of the electrodes is subtracted from each."""

import numpy as np

from ..electrodes import in_order
from .graph import fit_graph
from .interpolation import interpolations
from .types import Domain


def reference_weights(reference: str, domain: Domain) -> np.ndarray:
    """(electrode,) weights of the reference, which is keep, average or an electrode.

    A reference electrode that the domain lacks is estimated on the spatial graph.
    """
    n = len(domain.electrodes)
    if reference == "keep":
        weights = np.zeros(n)
    elif reference == "average":
        weights = np.full(n, 1 / n)
    elif reference in domain.electrodes:
        weights = np.eye(n)[domain.electrodes.index(reference)]
    else:
        graph = fit_graph("spatial", [domain], in_order([*domain.electrodes, reference]))
        weights = interpolations("spatial", graph, [domain], (reference,))[0].matrix[0]
    return weights
