"""Early exercise on the grid, by the holder, who keeps every other leg afterwards.

It is an event with two states: the position with the leg, and the rest alone. At each step the
first is raised to the second plus the leg's payoff, where that is more. Trying only at `n` times
costs about `1/n`, so runs of `n`, `2n` and `4n` steps go through Richardson extrapolation.
"""

import itertools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Scalar

from jaxhedge.model.numbers import replaced
from jaxhedge.numerics.drivers import member
from jaxhedge.problem.payments import payment, tensor_points
from jaxhedge.problem.problem import Problem
from jaxhedge.solvers.strang.axes import own_axes
from jaxhedge.solvers.strang.backward import Blocks, Position, backward, stepwise
from jaxhedge.solvers.strang.sweeps import Grid, Period

# Each run is cut into blocks of `steps` steps, so that one loop serves all three.
_BLOCKS = np.array([1, 2, 4])


class Decision(NamedTuple):
    gain: Array
    """What exercising now would add, at each node."""
    pays: Array
    is_open: Bool[Array, ""]


class Exercise:
    def __init__(self, problem: Problem, weights: Array, grid: Grid) -> None:
        self.group: Any = problem.legs.exercisable
        self.problem, self.weights, self.grid = problem, weights, grid
        self.place = self.group.places[0]
        self.expiry = problem.schedule.due[self.place]

    def states(self, problem: Problem) -> tuple[Problem, Problem]:
        rest = tuple(x for x in problem.legs.groups if x.legs.exercise_from is None)
        alone, others = (replaced(problem.legs, groups=x) for x in ((self.group,), rest))
        return problem.replace(legs=alone), problem.replace(legs=others)

    def pays(self, period: Period, time: Scalar) -> Array:
        then = self.states(self.problem)[0]
        then = then.replace(leg_maturity=then.leg_maturity.at[self.place].set(time))
        nodes = self.grid.nodes(self.grid.spacing)
        then = then.with_loadings(period.loadings, time)
        return payment(then, self.weights, None, self.expiry, nodes, None)

    def apply(
        self, C: Array, period: Period, time: Scalar, is_today: Any
    ) -> tuple[Array, Decision]:
        """Today's own decision comes after the extrapolation."""
        is_open = (self.problem.schedule.vesting < period.date) & (period.date <= self.expiry)
        gain = C[1] + (pays := self.pays(period, time)) - C[0]
        alive = C[0] + jnp.where(is_open & ~is_today, _positive_part(gain, pays), 0)
        return jnp.stack([alive, C[1]]), Decision(gain, pays, is_open)


def solve(
    problem: Problem, weights: Float[Array, " legs"], cutoff: Scalar, grid: Grid, steps: int
) -> Float[Array, " 2"]:
    """Today's value: first moved by its error from the steps, and then at its best."""
    periods, at_spots = own_axes(problem), problem
    problem, today = problem.spots_as_point(periods.loadings[0], ridge=1e-6)
    right = Exercise(problem, weights, grid)
    position, counts = Position(problem, weights, cutoff, right), np.repeat(_BLOCKS, _BLOCKS)
    starts = np.concatenate([np.arange(n) / n for n in _BLOCKS])
    blocks = Blocks(np.repeat(np.arange(3), _BLOCKS), 1 / (steps * counts), starts, steps)
    distance = jnp.linalg.norm(tensor_points(grid.nodes(grid.spacing)), axis=0).reshape(grid.shape)

    def least_gain(_: Array, decision: Decision, variance: Array) -> Scalar:
        """Within reach of today's prices. Steps widen the exercise region by under a deviation."""
        is_near = distance < 1.5 * jnp.sqrt(variance.max()) + grid.spacing.max()
        return jnp.where(is_near, jax.lax.stop_gradient(decision.gain), jnp.inf).min()

    advance = stepwise(position, grid, blocks, least_gain)
    runs, gains = backward(position, grid, periods, advance, 3, today)

    (cruder, alive), (_, without) = (2 * runs[1:] - runs[:-1]).T
    # Where the two extrapolations agree by chance, a share of their size still counts as error.
    error = jnp.abs(alive - cruder) + 0.03 * jnp.abs(alive - runs[2, 0])
    error *= 3 if right.group.legs.jump() else 1
    now = without + at_spots.exercise_payoff(weights, 0.0, jnp.zeros((len(problem.spot), 1)))[0]
    values = jnp.stack([alive + jnp.where(cruder < alive, -error, error), alive])
    waits = (problem.schedule.vesting >= 0) | ((values > now) & ~(gains[0, -1, -1] > 0))
    values = jnp.where(waits, values, now)
    missed = _between_steps(right, periods, 4 * steps, values[1] - without)
    return values.at[0].add(jnp.where(values[0] < values[1], -missed, missed))


@jax.custom_jvp
def _positive_part(gain: Array, pays: Array) -> Array:
    return jnp.where(gain > 0, gain, 0)


@_positive_part.defjvp
def _positive_part_jvp(primals: tuple[Array, Array], tangents: tuple) -> tuple[Array, Array]:
    """The slope is a step, whose own derivative is a spike on the boundary between the nodes.

    Without that spike, second derivatives would miss how the boundary moves. Each crossing of 0
    along an axis gives its two nodes their shares, as in Smereka's discrete delta function.
    """
    gain, pays = primals
    fixed, spike = jax.lax.stop_gradient(gain), jnp.zeros_like(gain)
    squares: Any = [jnp.gradient(fixed, axis=k) ** 2 for k in range(gain.ndim)]  # pyright: ignore
    for axis, shift in itertools.product(range(gain.ndim), (1, -1)):
        other, place = jnp.roll(fixed, shift, axis), jax.lax.broadcasted_iota(int, gain.shape, axis)
        is_inner = (place - shift >= 0) & (place - shift < gain.shape[axis])
        crosses = ((other > 0) != (fixed > 0)) & is_inner & (pays > 0)
        steepness = sum(squares[:axis] + squares[axis + 1 :], (other - fixed) ** 2)
        spike += jnp.where(crosses, jnp.abs(other) / jnp.where(crosses, steepness, 1), 0)
    spike = jnp.where(jnp.isfinite(spike), spike, 0)
    return jnp.where(gain > 0, gain, 0), ((gain > 0) + _ramp(spike, gain)) * tangents[0]


@jax.custom_jvp
def _ramp(slope: Array, x: Array) -> Array:
    """0, with this `slope` in `x`. A first derivative then never computes the slope."""
    return jnp.zeros_like(x)


_ramp.defjvps(None, lambda change, _, slope, x: slope * change)


def _between_steps(right: Exercise, periods: Period, steps: int, worth: Scalar) -> Scalar:
    """What exercise within the first step may add to the leg's `worth`, unseen by any run.

    Let the payoff `p` have the slope `s`, and let its drift take `c` from it per unit of variance.
    The right is then like a perpetual one, worth `ℓ exp(p/ℓ - 1)` while `p < ℓ = s² / 2c`, and all
    of that is earned within a variance of `(s / c)²`. Where this is less than a step, as at a very
    low volatility, all three runs miss it alike, and so agree.
    """
    problem, periods, worth = jax.lax.stop_gradient((right.problem, periods, worth))
    grid, first = right.grid, problem.schedule.vesting + 1
    right, period = (
        Exercise(problem, jax.lax.stop_gradient(right.weights), grid),
        member(periods, first),
    )
    start, end = jnp.append(0, problem.dates)[first], problem.dates[first]
    dt, variance = (end - start) / steps, period.length.mean() / steps
    pays, later = (right.pays(period, start + share * dt) for share in (1e-4, 1e-2))
    slopes = jnp.array(jnp.gradient(pays, *grid.spacing)).reshape(len(grid.shape), -1)
    points, slope = tensor_points(grid.nodes(grid.spacing)), jnp.linalg.norm(slopes, axis=0)
    cost = (pays - later).ravel() / (0.0099 * variance)
    is_near = jnp.linalg.norm(points, axis=0) < 2.5 * grid.spacing.max() + 2 * jnp.sqrt(variance)
    is_fast = is_near & (slope > 0) & (cost * jnp.sqrt(variance) > 0.4 * slope)
    reach = slope**2 / (2 * jnp.where(is_fast, cost, 1))
    now = pays.ravel() - (slopes * points).sum(axis=0)
    perpetual = reach * jnp.exp(jnp.minimum(now / jnp.where(is_fast, reach, 1), 1) - 1)
    return 1.5 * jnp.where(is_fast, jnp.maximum(perpetual - worth, 0), 0).max()
