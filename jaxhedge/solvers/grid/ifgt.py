"""The Improved Fast Gauss Transform on scattered points, as a tool of its own."""

import math

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int, Scalar

from jaxhedge.errors import InputError
from jaxhedge.model.numbers import as_leaf, require
from jaxhedge.numerics.drivers import is_traced
from jaxhedge.numerics.ifgt import order_for, series_terms, truncation_bound

_MAX_TERMS, _MAX_CLUSTERS = 20_000, 2000
# Numbers in the largest array of a chunk of points.
_CHUNK = 200_000


class IFGT(eqx.Module):
    """The sums `Σ_i weights_i exp(-|target - source_i|² / bandwidth²)`, in any dimension.

    Building it clusters the sources and picks the order, so it takes plain numbers. Calling it is
    pure, and differentiable in weights and targets. Beyond rounding, no sum errs by more than
    `bound × Σ|weights|`, and `bound` is within `tolerance`. Points are rows; on a line, a vector
    will do.

    >>> transform = IFGT(np.linspace(-5, 5, 10_001), 0.5, tolerance=1e-6)
    >>> transform(np.full(10_001, 1e-3), [0.0]).round(4)  # √π / 2
    Array([0.8862], dtype=float64)
    """

    offsets: Float[Array, "sources dimensions"]
    """Each source's offset from the centre of its cluster, in bandwidths."""
    cluster: Int[np.ndarray, " sources"]
    centres: Float[np.ndarray, "clusters dimensions"]
    bandwidth: Scalar
    order: int = eqx.field(static=True)
    neighbours: int = eqx.field(static=True)
    """How many of the nearest clusters can reach a target."""
    bound: float = eqx.field(static=True)

    def __init__(self, sources: ArrayLike, bandwidth: float, *, tolerance: float = 1e-6) -> None:
        if is_traced([sources, bandwidth, tolerance]):
            raise InputError("sources", "they cannot be traced. Build the IFGT outside jit.")
        points = as_leaf("sources", sources, np.shape(sources))
        if points.ndim not in (1, 2) or not points.size or not np.isfinite(points).all():
            raise InputError("sources", "expected finite points. Give one row for each.")
        self.bandwidth = as_leaf("bandwidth", bandwidth)
        require("bandwidth", bandwidth, lambda x: x > 0, "A bandwidth is above 0.")
        require("tolerance", tolerance, lambda x: 0 < x < 1, "Give a number between 0 and 1.")
        points = points.reshape(len(points), -1) / self.bandwidth
        centres, cluster, radius, self.order = _clusters(points, tolerance)
        self.offsets, self.cluster = points - centres[cluster], cluster
        self.centres = centres * self.bandwidth
        # Clusters further away than `reach` add less than the tolerance, and any two that are
        # nearer lie within twice that of each other.
        reach = radius + math.sqrt(-math.log(tolerance))
        self.neighbours = max(int((_distances(centres, c) <= 2 * reach).sum()) for c in centres)
        skipped = tolerance if self.neighbours < len(centres) else 0.0
        self.bound = max(truncation_bound(radius, self.order), skipped)

    def __call__(self, weights: ArrayLike, targets: ArrayLike) -> Float[Array, " targets"]:
        weights, targets = jnp.asarray(weights, float), jnp.asarray(targets, float)
        (sources, dimensions), centres = self.offsets.shape, jnp.asarray(self.centres)
        targets = targets[:, None] if targets.ndim == dimensions == 1 else targets
        if weights.shape != (sources,):
            raise InputError("weights", f"the shape is {weights.shape}. Give {sources} numbers.")
        if targets.shape[1:] != (dimensions,):
            raise InputError("targets", f"the shape is {targets.shape}. Give rows of {dimensions}.")
        terms = math.comb(self.order - 1 + dimensions, dimensions)

        def add(moments: Array, chunk: tuple[Array, ...]) -> tuple[Array, None]:
            cluster, weights, offsets = chunk
            return moments.at[cluster].add(
                weights[:, None] * series_terms(offsets, self.order)
            ), None

        size = min(max(_CHUNK // (terms * dimensions), 1), sources)
        chunks = tuple(
            jnp.pad(x, [(0, -sources % size)] + [(0, 0)] * (x.ndim - 1)).reshape(
                -1, size, *x.shape[1:]
            )
            for x in (self.cluster, weights, self.offsets)
        )
        moments = jax.lax.scan(add, jnp.zeros((len(centres), terms)), chunks)[0]

        def at(target: Array) -> Scalar:
            offsets, near = (target[None, :] - centres) / self.bandwidth, slice(None)
            if self.neighbours < len(centres):
                near = jax.lax.top_k(-(offsets**2).sum(axis=1), self.neighbours)[1]
            return (moments[near] * series_terms(offsets[near], self.order)).sum()

        size = max(_CHUNK // (terms * dimensions * self.neighbours), 1)
        return jax.lax.map(at, targets, batch_size=size)


def _distances(points: np.ndarray, centre: np.ndarray) -> np.ndarray:
    return np.sqrt(((points - centre) ** 2).sum(axis=1))


def _clusters(points: np.ndarray, tolerance: float) -> tuple[np.ndarray, np.ndarray, float, int]:
    """Centres, each point's cluster, the largest radius and the order, at the least work a point.

    Each new centre is the point farthest from those so far, which is Gonzalez's rule.
    """
    dimensions, centres = points.shape[1], [(points.min(axis=0) + points.max(axis=0)) / 2]
    cluster, distance = np.zeros(len(points), int), _distances(points, centres[0])
    least, best = math.inf, None
    while (count := len(centres)) <= min(least, _MAX_CLUSTERS):
        radius = float(distance.max())
        order = order_for(radius, tolerance)
        if order and (terms := math.comb(order - 1 + dimensions, dimensions)) <= _MAX_TERMS:
            reach = 1 + math.sqrt(-math.log(tolerance)) / max(radius, 1e-9)
            work = count + terms * (1 + min(count, (2 * reach) ** min(dimensions, 20)))
            if work < least:
                least, best = work, (np.array(centres), cluster, radius, order)
        centres.append(points[distance.argmax()])
        to_new = _distances(points, centres[-1])
        cluster, distance = (
            np.where(to_new < distance, count, cluster),
            np.minimum(distance, to_new),
        )
    if best is None:
        raise InputError(
            "bandwidth",
            f"it is too narrow for {_MAX_CLUSTERS:,} clusters of these sources. Raise the "
            "tolerance, or sum the Gaussians directly.",
        )
    return best
