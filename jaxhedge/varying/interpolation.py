"""Figures between the points at which they are known, with an estimate of their error."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

# Fewer points cannot show whether the figures are smooth. With more, noise would be magnified.
FEWEST_NODES, _MOST_NODES = 5, 8


def interpolated(
    x: Float[np.ndarray, " nodes"], figures: Float[np.ndarray, "nodes figures"], at: float
) -> tuple[Float[np.ndarray, " figures"], Float[np.ndarray, " figures"]]:
    """The figures at a point among the nodes `x`, and their errors.

    Newton's form of the polynomial adds one term for each node, nearest first. Where the figures
    are smooth the terms shrink, and the last one exceeds what is left. But it may vanish by
    accident, and a caller who adds nodes until the error is small waits for just that. So the one
    before it counts too, and both have a wide margin.
    """
    nearest = np.argsort(abs(x - at), kind="stable")[:_MOST_NODES]
    x, differences = x[nearest], figures[nearest]
    terms, product = [differences[0]], 1.0
    for order in range(1, len(x)):
        differences = np.diff(differences, axis=0) / (x[order:] - x[:-order])[:, None]
        product *= at - x[order - 1]
        terms.append(product * differences[0])
    return np.sum(terms, axis=0), 6 * abs(terms[-1]) + 1.5 * abs(terms[-2])


def by_distance(wanted: Sequence[float], nodes: Sequence[float]) -> list[float]:
    """The wanted points, from the one that would make the best next node by Leja's rule."""
    distances = np.log(abs(np.subtract.outer(wanted, nodes))).sum(axis=1)
    return [wanted[i] for i in np.argsort(-distances, kind="stable")]
