"""A continuous barrier on a grid, which can look at it only once a step.

At each look it is crossed with a chance that is logistic in the distance, since a sharp edge would
need a grid three times as fine. That is right from a few deviations of a step away. Nearer than
that, today's value is interpolated between the barrier itself and points further out.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Scalar

from jaxhedge.numerics.elementary import exp, polynomial
from jaxhedge.numerics.linalg import matmul
from jaxhedge.problem.crossings import margin
from jaxhedge.problem.problem import Problem
from jaxhedge.solvers.grid.strang.axes import at_point
from jaxhedge.solvers.grid.strang.backward import GridStep
from jaxhedge.solvers.grid.strang.sweeps import Grid, Period

# The logistic's scale, in deviations of a step.
_SOFTNESS = 0.35
# The logistic stands nearer than the barrier by a ratio of these polynomials in a step's drift `θ`
# towards it, all in deviations of a step. A steady stream of paths then loses as many to the looks
# as to a continuous watch. The ratio is fitted to that condition, and tends to `1 / 2θ`.
_NEARER = (0.19978, 0.22237, -0.03544, 0.03263), (1, 0.36332, 0.35428, -0.05976, 0.06526)
# The looks distort the value within so many deviations of a step. The points that stand in for it
# lie at these multiples of that distance, which is at most so many deviations of the grid.
_LAYER, _POINTS, _WIDEST = 3.5, np.array([1.0, 1.4, 1.8, 2.2]), 1.2
# A higher exponent is shifted down to this, so that float32 holds its power.
_HIGHEST_POWER = 60.0


def chance_of_crossing(beyond: Array, approach: Array) -> Array:
    """The chance that a look trips a barrier, at a node so many deviations of a step `beyond` it.

    The step's drift has brought the node that many deviations nearer, as `approach` gives.
    """
    above, below = (polynomial(np.array(x), jnp.clip(approach, 0, 1e4)) for x in _NEARER)
    odds = jnp.clip((beyond + above / below) / _SOFTNESS, -80, 80)
    return jnp.where(odds > -40, 1 / (1 + exp(-odds)), 0)


def approach(
    problem: Problem, barrier: Any, period: Period, step: GridStep, happened: Bool[Array, " events"]
) -> Scalar:
    """How many of its deviations a step's drift takes the prices towards a barrier."""
    unit = period.loadings * jnp.sqrt(step.variance)[None, :]
    when = jnp.where(happened, step.start, jnp.inf)[:, None]
    (before, variance), (after, _) = (
        margin(problem, barrier, time, problem.marginal.aftereffect(when, time), unit)
        for time in (step.start, step.end)
    )
    return ((before - after) * jax.lax.rsqrt(variance + 1e-30))[0]


def near_correction(
    problem: Problem,
    barrier: Any,
    grid: Grid,
    period: Period,
    today: Float[Array, " axes"],
    loss: Float[Array, "runs holdings *nodes"],
    step: float,
) -> tuple[Float[Array, "runs holdings"], Float[Array, " holdings"]]:
    """What to add to the values at `today`, if that is too near a barrier; and the error of that.

    `loss` is what crossing it would cost, which is 0 on the barrier and smooth on its safe side.
    `step` is the share of the first `period` between two looks of the coarsest run. All runs use
    the same points, so that their errors still extrapolate.
    """
    past: Any = problem.events and problem.events.past
    jumps = problem.marginal.jumps(past)[:, None]
    whole = GridStep(jnp.zeros(()), problem.dates[0], period.length, True)
    drift = jax.lax.stop_gradient(jnp.clip(approach(problem, barrier, period, whole, past), -2, 2))

    def usual(distance: Array) -> Array:
        """The shape that the drift gives the loss beside the barrier: about `exp(2θd) - 1`."""
        return distance * jnp.exp(drift * distance) * (1 + (drift * distance) ** 2 / 6)

    def distance_at(point: Array) -> Scalar:
        moves = matmul(period.loadings, point[:, None]) + jumps
        return margin(problem, barrier, 0.0, moves, period.loadings)[0][0]

    slope = jax.lax.stop_gradient(jax.grad(distance_at)(today))
    steepness = jnp.sqrt((slope**2).sum() + 1e-30)
    layer, away = min(_LAYER * step**0.5, _WIDEST), slope / steepness
    distance = distance_at(today) / steepness
    is_near = (distance > 0) & (distance < layer)
    distance = jnp.where(is_near, distance, 0)
    # One step of Newton's method allows for a barrier that is curved on the grid.
    distance += jnp.where(is_near, distance_at(today - distance * away) / steepness, 0)

    points = layer * _POINTS
    moves = jnp.append(points - distance, 0)
    values = jax.vmap(lambda x: at_point(grid, loss, today + x * away))(moves)
    # It is the Cole-Hopf transform of the loss that is smooth, at any risk aversion.
    g = jax.lax.stop_gradient(jnp.maximum((problem.axis_aversion * away**2).sum(), 1e-15))
    shift = jax.lax.stop_gradient(jnp.maximum((-g * values[:-1]).max(axis=0) - _HIGHEST_POWER, 0))
    lifted = jnp.expm1(-g * values[:-1] - shift[None])

    def through(count: int) -> Array:
        """The loss today, by Lagrange's polynomial through the first so many points."""
        nodes, is_other = points[:count], ~np.eye(count, dtype=bool)
        gaps = jnp.where(is_other, nodes[:, None] - nodes[None, :], 1)
        weights = jnp.where(is_other, (distance - nodes)[None, :] / gaps, 1).prod(axis=1)
        mean = jnp.tensordot(
            weights * usual(distance) / usual(nodes), lifted[:count], 1, precision="highest"
        )
        return -(shift + jnp.log1p(jnp.maximum(mean, 1e-6 - 1))) / g

    best, cruder = through(len(_POINTS)), through(len(_POINTS) - 1)
    return jnp.where(is_near, best - values[-1], 0), jnp.where(is_near, abs(best - cruder)[-1], 0)
