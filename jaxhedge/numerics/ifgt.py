"""The Improved Fast Gauss Transform of Yang, Duraiswami and Gumerov.

With `x` and `y` measured from a cluster's centre in bandwidths, the Gaussian `exp(-|y - x|²)` is
`exp(-|x|²) exp(-|y|²) exp(2 x·y)`. The Taylor series of the last factor parts sources from targets.
Cut off after an even power it is positive for every real argument, so the orders here are odd, and
positive weights have a positive transform.
"""

import itertools
import math
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int, Scalar

from jaxhedge.errors import InputError
from jaxhedge.model.numbers import as_leaf, require
from jaxhedge.numerics.drivers import is_traced

_MAX_ORDER, _MAX_TERMS, _MAX_CLUSTERS = 99, 20_000, 2000
# Numbers in the largest array of a chunk of points.
_CHUNK = 200_000


def truncation_bound(radius: float, order: int) -> float:
    """The most that a unit weight within `radius` bandwidths of its centre errs by, anywhere."""
    if radius == 0:
        return 0.0
    worst = (radius + math.sqrt(radius**2 + 2 * order)) / 2
    exponent = order * math.log(2 * radius * worst) - math.lgamma(order + 1)
    return math.exp(min(exponent - (worst - radius) ** 2, 0))


def order_for(radius: float, tolerance: float) -> int | None:
    """The lowest odd number of powers that meets the tolerance, if a reasonable one does."""
    orders = range(1, _MAX_ORDER + 1, 2)
    return next((p for p in orders if truncation_bound(radius, p) <= tolerance), None)


def _terms(x: Float[Array, "*points dimensions"], order: int) -> Float[Array, "*points terms"]:
    """`φ(x)`, such that `φ(x)·φ(y)` is the truncated Gaussian. Lower degrees come first."""
    x = jnp.clip(x, -30, 30)[..., None]
    ratios = np.sqrt(2 / np.arange(1, order)).reshape(*[1] * (x.ndim - 1), -1)
    powers = jnp.cumprod(jnp.concatenate([jnp.exp(-(x**2)), x * jnp.asarray(ratios)], -1), -1)
    if (dimensions := x.shape[-2]) == 1:
        return powers[..., 0, :]
    monomials = [
        np.bincount(np.array(factors, int), minlength=dimensions)
        for degree in range(order)
        for factors in itertools.combinations_with_replacement(range(dimensions), degree)
    ]
    return powers[..., np.arange(dimensions), np.array(monomials)].prod(axis=-1)


class Series(NamedTuple):
    """A Gaussian kernel on a line of nodes, as two thin factors."""

    gather: Float[Array, "*sweeps clusters size order"]
    spread: Float[Array, "*sweeps n clusters order"]

    def block(self, rows: int, columns: int) -> "Series":
        clusters = -(-columns // self.gather.shape[1])
        return Series(self.gather[:clusters], self.spread[:rows, :clusters])

    def apply(self, lines: Float[Array, "a m b"]) -> Float[Array, "a n b"]:
        (clusters, size, _), (before, nodes, after) = self.gather.shape, lines.shape
        padded = jnp.pad(lines, ((0, 0), (0, clusters * size - nodes), (0, 0)))
        grouped = padded.reshape(before, clusters, size, after)
        moments = jnp.einsum("ksp,aksb->akpb", self.gather, grouped, precision="highest")
        return jnp.einsum("nkp,akpb->anb", self.spread, moments, precision="highest")


class LinePlan(NamedTuple):
    """Clusters of `size` neighbouring nodes, and the number of powers."""

    size: int
    order: int

    def series(
        self,
        targets: Float[Array, "*sweeps n"],
        sharpness: Float[Array, "*sweeps"],
        used: Bool[Array, "*sweeps m"],
        dropped: Scalar | float = 0,
    ) -> Series:
        """Weights `exp(-sharpness (target - j)²)` on the used nodes `j`, scaled to sum to 1.

        `dropped` leaves out that many of the highest powers, to measure the truncation.
        """
        *sweeps, nodes = used.shape
        clusters, middle = -(-nodes // self.size), (self.size - 1) / 2
        used = jnp.pad(used, [(0, 0)] * len(sweeps) + [(0, clusters * self.size - nodes)])
        root = jnp.sqrt(sharpness)[..., None, None, None]

        def last_but_one(x: np.ndarray) -> Array:
            return jnp.asarray(x.reshape(*[1] * (len(sweeps) + 1), -1, 1))

        gather = _terms(root * last_but_one(np.arange(self.size) - middle), self.order)
        gather *= used.reshape(*sweeps, clusters, self.size, 1)
        gather *= last_but_one(np.arange(self.order)).mT < self.order - dropped
        centres = last_but_one(np.arange(clusters) * self.size + middle)
        spread = _terms(root * (targets[..., None, None] - centres), self.order)
        total = (spread * gather.sum(axis=-2)[..., None, :, :]).sum(axis=(-2, -1), keepdims=True)
        return Series(gather, spread / total)


def plan_line(nodes: int, sharpness: float, tolerance: float) -> LinePlan:
    """The cheapest plan that meets the tolerance on any kernel no sharper than this.

    Clusters of one node would be the matrix transform, so two is the least.
    """
    plans = [
        LinePlan(size, order)
        for size in np.unique(np.geomspace(2, nodes, 40).round().astype(int)).tolist()
        if (order := order_for((size - 1) / 2 * sharpness**0.5, tolerance))
    ]
    return min(
        plans,
        key=lambda plan: plan.order * (1 + math.ceil(nodes / plan.size)),
        default=LinePlan(2, _MAX_ORDER),
    )


class IFGT(eqx.Module):
    """Sums `Σ_i weights_i exp(-|target - source_i|² / bandwidth²)`, in any number of dimensions.

    Building it clusters the sources and picks the order, so it takes plain numbers. Calling it is
    pure, and differentiable in weights and targets. Beyond rounding, no sum errs by more than
    `bound × Σ|weights|`, and `bound` is within `tolerance`. Points are rows; on a line, a vector
    will do.

    >>> transform = IFGT(np.linspace(-5, 5, 10_001), 0.5, tolerance=1e-6)
    >>> transform(np.full(10_001, 1e-3), [0.0]).round(4)  # √π / 2
    Array([0.8862], dtype=float64)
    """

    offsets: Float[Array, "sources dimensions"]
    """Of each source from its centre, in bandwidths."""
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
            return moments.at[cluster].add(weights[:, None] * _terms(offsets, self.order)), None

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
            return (moments[near] * _terms(offsets[near], self.order)).sum()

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
