"""The Improved Fast Gauss Transform of Yang, Duraiswami and Gumerov.

With `x` and `y` measured from a cluster's centre in bandwidths, the Gaussian `exp(-|y - x|²)` is
`exp(-|x|²) exp(-|y|²) exp(2 x·y)`. The Taylor series of the last factor parts sources from targets.
Cut off after an even power it is positive for every real argument, so the orders here are odd, and
positive weights have a positive transform.
"""

import itertools
import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Scalar

_MAX_ORDER = 99


def truncation_bound(radius: float, order: int) -> float:
    """The largest truncation error of a unit weight within `radius` bandwidths of its centre."""
    if radius == 0:
        return 0.0
    worst = (radius + math.sqrt(radius**2 + 2 * order)) / 2
    exponent = order * math.log(2 * radius * worst) - math.lgamma(order + 1)
    return math.exp(min(exponent - (worst - radius) ** 2, 0))


def order_for(radius: float, tolerance: float) -> int | None:
    """The lowest odd number of powers that meets the tolerance, if a reasonable one does."""
    orders = range(1, _MAX_ORDER + 1, 2)
    return next((p for p in orders if truncation_bound(radius, p) <= tolerance), None)


def series_terms(
    x: Float[Array, "*points dimensions"], order: int
) -> Float[Array, "*points terms"]:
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


class ThinKernel(NamedTuple):
    """A Gaussian kernel on a line of nodes, as two thin factors."""

    gather: Float[Array, "*sweeps clusters size order"]
    spread: Float[Array, "*sweeps n clusters order"]

    def block(self, rows: int, columns: int) -> "ThinKernel":
        clusters = -(-columns // self.gather.shape[1])
        return ThinKernel(self.gather[:clusters], self.spread[:rows, :clusters])

    def apply(self, lines: Float[Array, "a m b"]) -> Float[Array, "a n b"]:
        (clusters, size, _), (before, nodes, after) = self.gather.shape, lines.shape
        padded = jnp.pad(lines, ((0, 0), (0, clusters * size - nodes), (0, 0)))
        grouped = padded.reshape(before, clusters, size, after)
        moments = jnp.einsum("ksp,aksb->akpb", self.gather, grouped, precision="highest")
        return jnp.einsum("nkp,akpb->anb", self.spread, moments, precision="highest")


class LinePlan(NamedTuple):
    """An IFGT's plan for one line: clusters of `size` neighbouring nodes, and `order` powers."""

    size: int
    order: int

    def series(
        self,
        targets: Float[Array, "*sweeps n"],
        sharpness: Float[Array, "*sweeps"],
        used: Bool[Array, "*sweeps m"],
        dropped: Scalar | float = 0,
    ) -> ThinKernel:
        """Weights `exp(-sharpness (target - j)²)` on the used nodes `j`, scaled to sum to 1.

        `dropped` leaves out that many of the highest powers, to measure the truncation.
        """
        *sweeps, nodes = used.shape
        clusters, middle = -(-nodes // self.size), (self.size - 1) / 2
        used = jnp.pad(used, [(0, 0)] * len(sweeps) + [(0, clusters * self.size - nodes)])
        root = jnp.sqrt(sharpness)[..., None, None, None]

        def last_but_one(x: np.ndarray) -> Array:
            return jnp.asarray(x.reshape(*[1] * (len(sweeps) + 1), -1, 1))

        gather = series_terms(root * last_but_one(np.arange(self.size) - middle), self.order)
        gather *= used.reshape(*sweeps, clusters, self.size, 1)
        gather *= last_but_one(np.arange(self.order)).mT < self.order - dropped
        centres = last_but_one(np.arange(clusters) * self.size + middle)
        spread = series_terms(root * (targets[..., None, None] - centres), self.order)
        total = (spread * gather.sum(axis=-2)[..., None, :, :]).sum(axis=(-2, -1), keepdims=True)
        return ThinKernel(gather, spread / total)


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
