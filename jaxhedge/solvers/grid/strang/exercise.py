"""Early exercise on the grid, by the holder, who keeps every other leg afterwards.

It is an event with two states: the position with the leg, and the rest alone. At each step the
first is raised to the second plus the leg's payoff, where that is more. Trying only at `n` times
costs about `1/n`, so runs of `n`, `2n` and `4n` steps go through Richardson extrapolation.
"""

import itertools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Scalar

from jaxhedge.model.numbers import replaced
from jaxhedge.numerics.drivers import member
from jaxhedge.numerics.shield import keeping_rule
from jaxhedge.problem.payments import payment, tensor_points
from jaxhedge.problem.problem import Problem
from jaxhedge.solvers.grid.strang.axes import own_axes
from jaxhedge.solvers.grid.strang.backward import (
    Blocks,
    GridStep,
    Paid,
    WeightedLegs,
    backward,
    stepwise,
)
from jaxhedge.solvers.grid.strang.events import transitions_of
from jaxhedge.solvers.grid.strang.sweeps import Grid, Period


class Decision(NamedTuple):
    gain: Float[Array, "states *nodes"]
    """What exercising now would add, in each state of the other events."""
    pays: Float[Array, "states *nodes"]
    is_open: Bool[Array, ""]


class Exercise:
    """The states are those of the other events with the leg, and then again without it."""

    def __init__(self, problem: Problem, weights: Array, grid: Grid) -> None:
        self.group: Any = problem.legs.exercisable
        self.problem, self.weights, self.grid = problem, weights, grid
        self.place, self.others = self.group.places[0], transitions_of(problem, weights, grid)
        self.expiry, self.states = problem.schedule.due[self.place], 2 * self.others.states

    def pays(self, period: Period, time: Scalar) -> Float[Array, "states *nodes"]:
        def paid(then: Problem) -> Array:
            then = _only(then, is_exercisable=True)
            then = then.due_at(self.place, self.group.members[0], time)
            then, nodes = (
                then.with_loadings(period.loadings, time),
                self.grid.nodes(self.grid.spacing),
            )
            return payment(then, self.weights, None, self.expiry, nodes, None)

        return self.others.in_each_state(paid, self.problem)

    def due(self, paid: Paid, problem: Problem, period: Period) -> Array:
        alone = self.others.in_each_state(lambda x: paid(_only(x, is_exercisable=True)), problem)
        rest = self.others.due(lambda x: paid(_only(x, is_exercisable=False)), problem, period)
        return jnp.concatenate([alone + rest, rest])

    def on_date(self, C: Array, period: Period) -> Array:
        return jax.vmap(lambda x: self.others.on_date(x, period))(self._halves(C)).reshape(C.shape)

    def step(
        self, C: Array, diffuse: Callable, period: Period, step: GridStep
    ) -> tuple[Array, Any]:
        """Today's own decision comes after the extrapolation."""
        held, gone = jax.vmap(lambda x: self.others.step(x, diffuse, period, step)[0])(
            self._halves(C)
        )
        is_open = (self.problem.schedule.vesting < period.date) & (period.date <= self.expiry)
        time = jnp.maximum(step.start, 1e-6 * self.problem.dates[period.date])
        gain = gone + (pays := self.pays(period, time)) - held
        held += jnp.where(is_open & ~step.is_today, _positive_part(gain, pays), 0)
        return jnp.concatenate([held, gone]), Decision(gain, pays, is_open)

    def _halves(self, C: Array) -> Array:
        return C.reshape(2, -1, *self.grid.shape)


def _only(problem: Problem, *, is_exercisable: bool) -> Problem:
    groups = (
        x for x in problem.legs.groups if (x.legs.exercise_from is not None) == is_exercisable
    )
    return problem.replace(legs=replaced(problem.legs, groups=tuple(groups)))


def solve(
    problem: Problem, weights: Float[Array, " legs"], cutoff: Scalar, grid: Grid, steps: int
) -> Float[Array, " 2"]:
    """Today's value: first moved by its error from the steps, and then at its best."""
    periods, at_spots, events = own_axes(problem), problem, problem.events
    problem, today = problem.spots_as_point(periods.loadings[0], ridge=1e-6)
    right, blocks = Exercise(problem, weights, grid), Blocks.even(steps)
    position = WeightedLegs(problem, weights, cutoff, right)
    distance = jnp.linalg.norm(tensor_points(grid.nodes(grid.spacing)), axis=0).reshape(grid.shape)
    state = 0 if events is None else events.state(events.past)

    def least_gain(_: Array, decision: Decision, step: GridStep) -> Scalar:
        """Within reach of today's prices. Steps widen the exercise region by under a deviation."""
        is_near = distance < 1.5 * jnp.sqrt(step.variance.max()) + grid.spacing.max()
        return jnp.where(is_near, jax.lax.stop_gradient(decision.gain[state]), jnp.inf).min()

    advance = stepwise(position, grid, blocks, least_gain)
    runs, gains = backward(position, grid, periods, advance, blocks.runs, today)

    held, gone = right.others.today(runs.reshape(blocks.runs, 2, -1)).T
    has_jumps = right.group.legs.jump() or (events is not None and events.groups)
    values, without = (_extrapolated(x, 3.0 if has_jumps else 1.0) for x in (held, gone))
    now = without[1] if events is None else without
    now += at_spots.exercise_payoff(
        weights, 0.0, jnp.zeros((len(problem.spot), 1)), events and events.so_far()
    )[0]
    waits = (problem.schedule.vesting >= 0) | ((values > now) & ~(gains[0, -1, -1] > 0))
    values = jnp.where(waits, values, now)
    missed = _between_steps(right, periods, 4 * steps, values[1] - without[1], state)
    return values.at[0].add(jnp.where(values[0] < values[1], -missed, missed))


def _extrapolated(runs: Float[Array, " 3"], margin: float) -> Float[Array, " 2"]:
    """The limit moved by its error, and the limit."""
    cruder, best = 2 * runs[1:] - runs[:-1]
    # Where the two extrapolations agree by chance, a share of their size still counts as error.
    error = margin * (jnp.abs(best - cruder) + 0.03 * jnp.abs(best - runs[2]))
    return jnp.stack([best + jnp.where(cruder < best, -error, error), best])


@jax.custom_jvp
def _positive_part(gain: Float[Array, "states *nodes"], pays: Array) -> Array:
    return jnp.where(gain > 0, gain, 0)


@_positive_part.defjvp
def _positive_part_jvp(primals: tuple[Array, Array], tangents: tuple) -> tuple[Array, Array]:
    """The slope is a step, whose own derivative is a spike on the boundary between the nodes.

    Without that spike, second derivatives would miss how the boundary moves. Each crossing of 0
    along an axis gives its two nodes their shares, as in Smereka's discrete delta function.
    """
    gain, pays = primals
    fixed, spike = jax.lax.stop_gradient(gain), jnp.zeros_like(gain)
    squares: Any = [jnp.gradient(fixed, axis=k) ** 2 for k in range(1, gain.ndim)]  # pyright: ignore
    for axis, shift in itertools.product(range(1, gain.ndim), (1, -1)):
        other, place = jnp.roll(fixed, shift, axis), jax.lax.broadcasted_iota(int, gain.shape, axis)
        is_inner = (place - shift >= 0) & (place - shift < gain.shape[axis])
        crosses = ((other > 0) != (fixed > 0)) & is_inner & (pays > 0)
        steepness = sum(squares[: axis - 1] + squares[axis:], (other - fixed) ** 2)
        spike += jnp.where(crosses, jnp.abs(other) / jnp.where(crosses, steepness, 1), 0)
    spike = jnp.where(jnp.isfinite(spike), spike, 0)
    slope = (gain > 0) + keeping_rule(_ramp)(spike, gain)
    return jnp.where(gain > 0, gain, 0), slope * tangents[0]


@jax.custom_jvp
def _ramp(slope: Array, x: Array) -> Array:
    """0, with this `slope` in `x`. A first derivative then never computes the slope."""
    return jnp.zeros_like(x)


_ramp.defjvps(None, lambda change, _, slope, x: slope * change)


def _between_steps(
    right: Exercise, periods: Period, steps: int, worth: Scalar, state: Any
) -> Scalar:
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
    pays, later = (right.pays(period, start + share * dt)[state] for share in (1e-4, 1e-2))
    slopes = jnp.array(jnp.gradient(pays, *grid.spacing)).reshape(len(grid.shape), -1)
    points, slope = tensor_points(grid.nodes(grid.spacing)), jnp.linalg.norm(slopes, axis=0)
    cost = (pays - later).ravel() / (0.0099 * variance)
    is_near = jnp.linalg.norm(points, axis=0) < 2.5 * grid.spacing.max() + 2 * jnp.sqrt(variance)
    is_fast = is_near & (slope > 0) & (cost * jnp.sqrt(variance) > 0.4 * slope)
    reach = slope**2 / (2 * jnp.where(is_fast, cost, 1))
    now = pays.ravel() - (slopes * points).sum(axis=0)
    perpetual = reach * jnp.exp(jnp.minimum(now / jnp.where(is_fast, reach, 1), 1) - 1)
    return 1.5 * jnp.where(is_fast, jnp.maximum(perpetual - worth, 0), 0).max()
