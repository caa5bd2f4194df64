"""Where a tensor grid lies: around today's prices, and wherever risk aversion moves the weight."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Scalar

from jaxhedge.errors import InputError
from jaxhedge.model.deal import Deal
from jaxhedge.model.legs.payoffs import Custom
from jaxhedge.numerics.elementary import half_range, is_cpu
from jaxhedge.numerics.linalg import matmul, ridge_inverse
from jaxhedge.problem import aftermath
from jaxhedge.problem.problem import FURTHEST, Problem

# The memory at which a grid is refused, and at which refinement stops.
MAX_BYTES, REFINED_BYTES = 8e9, 3e9

# Edges move in notches, so that a small change in the deal leaves the grid as it is.
_NOTCH = 0.5
_RADII = np.concatenate([np.arange(4), np.arange(4, 12, 0.5), np.geomspace(12, FURTHEST, 12)])
# A grid reaches this many deviations beyond the strike of every proxy.
_PAST_STRIKE = 2.0


class Box(NamedTuple):
    """The edges of each axis, in standard deviations."""

    lower: Float[Array, " axes"]
    upper: Float[Array, " axes"]
    complete: Bool[Array, ""]
    """False if weight lies beyond the reach of any grid."""

    def cube(self) -> "Box":
        """A cube that reaches this box's furthest edge every way, for axes that may turn."""
        edge = jnp.full_like(self.upper, jnp.maximum(-self.lower, self.upper).max())
        return Box(-edge, edge, self.complete)

    def lattice(self, nodes: Sequence[int]) -> tuple[Float[Array, " axes"], Float[Array, " axes"]]:
        """The first node in spacings, and the spacing, of a grid that has a node at 0."""
        last = jnp.asarray(np.array(nodes) - 1.0)
        lower, upper = jax.lax.stop_gradient((self.lower, self.upper))
        spacing = (upper - lower) / last
        return -jnp.clip(jnp.round(-lower / spacing), 2, last - 2), spacing


def require_width(width: float | None) -> None:
    if width is not None and not 2 <= width <= 20:
        raise InputError("width", f"{width} is not allowed. Give 2 to 20 deviations.")


def has_jumps(deal: Deal) -> bool:
    """Whether the deal has a jump, a barrier or a custom payoff, whose error probes understate.

    Such payoffs converge at a lower order.
    """
    return any(leg.jump() or isinstance(leg, Custom) for leg in deal.legs) or bool(deal.watches)


def widening(width: float, excess: float) -> float:
    """What to add to `width` to bring a Gaussian tail well within what is allowed."""
    if not excess > 1 / 3:
        return 0.0
    needed = math.sqrt(width**2 + 2 * math.log(20 * min(excess, 1e9))) - width
    return max(min(_NOTCH * math.ceil(needed / _NOTCH), 2.0, 12 - width), 0.0)


def _scouts(axes: int) -> np.ndarray:
    """Points on rays from the origin, radius varying fastest."""
    if axes == 2:
        angles = np.linspace(0, 2 * np.pi, 24, endpoint=False)
        directions = np.stack([np.cos(angles), np.sin(angles)])
    else:
        drawn = np.random.default_rng(0).standard_normal((axes, 16 * (axes - 1)))
        directions = np.hstack([np.eye(axes), drawn / np.linalg.norm(drawn, axis=0)])
        directions = np.hstack([directions, -directions])
    return (directions[:, :, None] * _RADII).reshape(axes, -1)


def _highest(x: Array, axis: int) -> Array:
    """`x.max(axis)`, which on a CPU goes to a library that is slow on such small arrays."""
    if not is_cpu():
        return x.max(axis)
    return jax.lax.reduce(x, x.dtype.type(-np.inf), lambda a, b: jnp.where(a > b, a, b), (axis,))


def _drifted(problem: Problem) -> tuple[Any, Any]:
    """How far down and up each axis the prices may drift after shocks, and whether axes can follow.

    They cannot if the drift moves a mix of the prices that has no volatility.
    """
    market: Any = problem.marginal.shocked
    if market is None or not market.has_drifting_shocks:
        return (0.0, 0.0), np.True_
    loadings = problem.frame.loadings

    def by(time: Scalar) -> tuple[Array, Array]:
        moves = market.forgone(jnp.diag(market.exposure(time)))
        moves /= jnp.sqrt(problem.marginal.clock(time))[:, None]
        along = matmul(ridge_inverse(loadings), moves)
        missed = jnp.abs(matmul(loadings, along) - moves).sum() - 1e-3 * jnp.abs(moves).sum()
        return jnp.stack([jnp.maximum(sign * along, 0).sum(axis=1) for sign in (-1, 1)]), missed

    reach, missed = jax.vmap(by)(problem.dates)
    return reach.max(axis=0), missed.max() <= 0


def find_box(
    problem: Problem,
    weights: Float[Array, " legs"],
    cutoff: Scalar,
    width: float,
    axes: Float[Array, "assets assets"] | None = None,
) -> Box:
    """Edges that hold every point with at least the weight found `width` deviations out.

    The weight of an outcome `x` is about `exp(-|x|²/2 - g Π(x))`, which can peak far from the
    origin, and more than once. Legs of different dates offset each other only in part, so each date
    is scouted alone as well as in the sum, in each state of the events. A proxy that paid on no
    node would look free to sell, so the box holds their strikes too. It lies along the frame, or
    along the rows of `axes`.
    """
    problem, weights, cutoff = jax.lax.stop_gradient((problem, weights, cutoff))
    scouts = _scouts(len(problem.spot))
    x, radius = jnp.asarray(scouts), np.linalg.norm(scouts, axis=0)
    shocks = matmul(problem.frame.loadings, x)
    parts = jax.nn.one_hot(problem.payment_rows, len(problem.payment_dates)).T
    if len(parts) > 1:
        parts = jnp.vstack([parts, jnp.ones(len(weights))])

    def by_date(problem: Problem) -> Array:
        def moves(place: Array, members: Array) -> Array:
            return shocks[members] * jnp.sqrt(problem.leg_maturity[place])

        return matmul(parts * weights[None, :], problem.payoffs(moves, cutoff, weights))

    if problem.events is None or problem.events.states is None:
        totals = by_date(problem)
    else:
        totals = jax.lax.map(
            lambda x: by_date(aftermath.after(problem, x)), problem.events.states.happened
        )
        totals = totals.reshape(-1, len(radius))

    g = problem.axis_aversion
    score = -g[:, None, None] * totals[None] - jnp.asarray(radius**2 / 2)[None, None, :]
    score -= _highest(score, 2)[:, :, None]
    if not problem.legs.is_bounded:
        # Even with no risk aversion, the mean of a lognormal price comes from its upper tail.
        upside = jnp.maximum(_highest(shocks, 0), 0) * jnp.sqrt(problem.dates[-1])
        lognormal = upside - jnp.asarray(radius**2 / 2)
        score = jnp.maximum(score, (lognormal - lognormal.max() - 1)[None, None, :])
    matters = ~(score < -(width**2) / 2).all(axis=1)
    along = problem.directions[problem.legs.assets].T
    if axes is not None:
        axes, matters = jax.lax.stop_gradient(axes), matters.any(axis=0, keepdims=True)
        x, along = matmul(axes, x), matmul(axes, along)

    def edge(furthest: Array) -> Array:
        return width + _NOTCH * jnp.ceil(jnp.maximum(furthest - width - 0.1, 0) / _NOTCH)

    drifted, is_followed = _drifted(problem)
    lower, upper = (
        edge(jnp.where(matters, sign * x, 0).max(axis=1) + further)
        for sign, further in zip((-1, 1), drifted, strict=True)
    )
    escapes = (matters & (radius > 0.99 * _RADII[-1])[None, :]).any() | ~is_followed
    # Today's value is within |x|²/2 of the lowest at any x, in units of 1/g. While that fits in the
    # range of exp, the nodes that underflow carry no weight.
    depth = (jnp.maximum(lower, upper) ** 2).sum() / 2
    strikes = along * (problem.strikes * problem.legs.is_proxy)[None, :]
    return Box(
        -jnp.maximum(lower, edge(_PAST_STRIKE - strikes.min(axis=1))),
        jnp.maximum(upper, edge(_PAST_STRIKE + strikes.max(axis=1))),
        ~escapes & (depth < 2 * half_range(x.dtype) - 15),
    )
