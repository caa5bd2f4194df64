"""Early exercise on the grid, by the holder, who keeps every other leg afterwards.

Each leg's exercise is an event that happens at most once, so `k` such legs give `2^k` states. At
each step, a state that still holds a leg is raised to the state without it plus the leg's payoff,
where that is more. Doing so for one leg after another finds the best set to exercise together.
Trying only at `n` times costs about `1/n`, so runs of `n`, `2n` and `4n` steps go through
Richardson extrapolation.
"""

import itertools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Scalar

from jaxhedge.model.dividends import EVE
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
    """Whether to exercise one leg, at one step."""

    gain: Float[Array, "holdings states *nodes"]
    """What exercising now would add, in each state that holds the leg."""
    pays: Float[Array, "states *nodes"]
    is_open: Bool[Array, ""]
    """Whether the leg has vested and has not expired."""


def split(C: Array, right: int) -> tuple[Array, Array]:
    """The rows of `C` that still hold this leg, and those in which it has been exercised.

    The first axis counts in binary which legs have been exercised, the first leg in its last digit.
    """
    pairs = C.reshape(-1, 2, 2**right, *C.shape[1:])
    return pairs[:, 0].reshape(-1, *C.shape[1:]), pairs[:, 1].reshape(-1, *C.shape[1:])


def joined(held: Array, gone: Array, right: int) -> Array:
    """The inverse of `split`."""
    halves = [x.reshape(-1, 2**right, *x.shape[1:]) for x in (held, gone)]
    return jnp.stack(halves, axis=1).reshape(-1, *held.shape[1:])


class Exercise:
    """The states of the other events, once for each set of legs that may have been exercised."""

    def __init__(self, problem: Problem, weights: Array, grid: Grid) -> None:
        self.problem, self.weights, self.grid = problem, weights, grid
        self.groups, self.others = problem.legs.exercisable, transitions_of(problem, weights, grid)
        self.rights = range(len(self.groups))
        self.states = 2 ** len(self.groups) * self.others.states

    def pays(self, right: int, period: Period, time: Scalar) -> Float[Array, "states *nodes"]:
        """What one leg pays if it is exercised at `time`, in each state of the other events."""
        group, nodes = self.groups[right], self.grid.nodes(self.grid.spacing)

        def paid(then: Problem) -> Array:
            then = _only(then, right).due_at(group.places[0], group.members[0], time)
            then = then.with_loadings(period.loadings, time)
            return payment(then, self.weights, None, self._expiry(right), nodes, None)

        return self.others.in_each_state(paid, self.problem)

    def due(self, paid: Paid, problem: Problem, period: Period) -> Array:
        total = self.others.due(lambda x: paid(_only(x, None)), problem, period)[None]
        for right in self.rights:
            alone = self.others.in_each_state(lambda x, i=right: paid(_only(x, i)), problem)
            total = jnp.concatenate([total + alone[None], total])
        return total.reshape(-1, *self.grid.shape)

    def on_date(self, C: Array, period: Period) -> Array:
        return jax.vmap(lambda x: self.others.on_date(x, period))(self._apart(C)).reshape(C.shape)

    def step(
        self, C: Array, diffuse: Callable, period: Period, step: GridStep
    ) -> tuple[Array, list[Decision]]:
        """Today's own decisions are left out: they come after the extrapolation."""
        C = jax.vmap(lambda x: self.others.step(x, diffuse, period, step)[0])(self._apart(C))
        time, decisions = jnp.maximum(step.start, 1e-6 * self.problem.dates[period.date]), []
        # A dividend drops within a period of next to no length, and is taken at its start or never.
        dates = self.problem.dates
        is_instant = (jnp.diff(dates, prepend=0) < 2 * EVE * dates)[period.date]
        may_decide, is_today = step.is_first | ~is_instant, step.is_first & (period.date == 0)
        for right, vesting in enumerate(self.problem.schedule.vesting):
            is_open = (vesting < period.date) & (period.date <= self._expiry(right))
            is_open &= may_decide
            (held, gone), pays = split(C, right), self.pays(right, period, time)
            gain = gone + pays[None] - held
            raised = jax.vmap(_positive_part, (0, None))(gain, pays)
            C = joined(held + jnp.where(is_open & ~is_today, raised, 0), gone, right)
            decisions.append(Decision(gain, pays, is_open))
        return C.reshape(-1, *self.grid.shape), decisions

    def _expiry(self, right: int) -> Array:
        return self.problem.schedule.due[self.groups[right].places[0]]

    def _apart(self, C: Array) -> Float[Array, "holdings states *nodes"]:
        return C.reshape(-1, self.others.states, *self.grid.shape)


def _only(problem: Problem, right: int | None) -> Problem:
    """The problem with one of the legs that may be exercised early; or with all the others."""
    others = tuple(x for x in problem.legs.groups if x.legs.exercise_from is None)
    groups = others if right is None else (problem.legs.exercisable[right],)
    return problem.replace(legs=replaced(problem.legs, groups=groups))


def solve(
    problem: Problem, weights: Float[Array, " legs"], cutoff: Scalar, grid: Grid, steps: int
) -> Float[Array, " 2"]:
    """Today's value: first moved by its error from the steps, and then at its best."""
    periods, at_spots, events = own_axes(problem), problem, problem.events
    problem, today = problem.spots_as_point(periods.loadings[0], ridge=1e-6)
    exercise, blocks = Exercise(problem, weights, grid), Blocks.even(steps)
    position = WeightedLegs(problem, weights, cutoff, exercise)
    distance = jnp.linalg.norm(tensor_points(grid.nodes(grid.spacing)), axis=0)
    state = 0 if events is None else events.state(events.past)

    def least_gains(_: Array, decisions: list[Decision], step: GridStep) -> Array:
        """Within reach of today's prices. Steps widen the exercise region by under a deviation."""
        is_near = distance < 1.5 * jnp.sqrt(step.variance.max()) + grid.spacing.max()
        gains = jnp.stack([x.gain[:, state].reshape(len(x.gain), -1) for x in decisions])
        return jnp.where(is_near[None, None], jax.lax.stop_gradient(gains), jnp.inf).min(axis=2)

    advance = stepwise(position, grid, blocks, least_gains)
    C, gains = backward(position, grid, periods, advance, blocks.runs)

    C = C.reshape(blocks.runs, -1, exercise.others.states, *grid.shape)
    runs, shared = exercise.others.today(C, member(periods, 0), today, blocks)
    has_jumps = any(x.legs.jump() for x in exercise.groups) or (events and events.groups)
    values = jax.vmap(_extrapolated, (1, None))(runs, 3.0 if has_jumps else 1.0)
    if events is None:
        # With every leg exercised, nothing is left that errs at first order in the steps.
        values = values.at[-1, 0].set(values[-1, 1])
    origin, past = jnp.zeros((len(problem.spot), 1)), events and events.so_far()
    payoffs = at_spots.exercise_payoffs(weights, 0.0, origin, past)[:, 0]
    is_raised = jnp.zeros(values.shape, bool)
    for right, vesting in enumerate(problem.schedule.vesting):
        (held, gone), (was_raised, others) = split(values, right), split(is_raised, right)
        # Deep in the region of exercise, the extrapolated value of waiting is too high.
        is_sure = (gains[0, -1, -1, right, :, None] > 0) & ~was_raised
        now = gone + payoffs[right]
        exercises = (vesting < 0) & (is_sure | (now >= held))
        values = joined(jnp.where(exercises, now, held), gone, right)
        is_raised = joined(was_raised | exercises, others, right)
    missed = shared + sum(
        _between_steps(exercise, i, periods, 4 * steps, values[0, 1] - values[2**i, 1], state)
        for i in exercise.rights
    )
    return values[0].at[0].add(jnp.where(values[0, 0] < values[0, 1], -missed, missed))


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
    """Zero, with this `slope` in `x`. A first derivative then never computes the slope."""
    return jnp.zeros_like(x)


_ramp.defjvps(None, lambda change, _, slope, x: slope * change)


def _between_steps(
    exercise: Exercise, right: int, periods: Period, steps: int, worth: Scalar, state: Any
) -> Scalar:
    """What exercise within the first step may add to the leg's `worth`, unseen by any run.

    Let the payoff `p` have the slope `s`, and let its drift take `c` from it per unit of variance.
    The right is then like a perpetual one, worth `ℓ exp(p/ℓ - 1)` while `p < ℓ = s² / 2c`, and all
    of that is earned within a variance of `(s / c)²`. Where this is less than a step, as at a very
    low volatility, all three runs miss it alike, and so agree.
    """
    problem, periods, worth = jax.lax.stop_gradient((exercise.problem, periods, worth))
    grid, first = exercise.grid, problem.schedule.vesting[right] + 1
    exercise = Exercise(problem, jax.lax.stop_gradient(exercise.weights), grid)
    period = member(periods, first)
    start, end = jnp.append(0, problem.dates)[first], problem.dates[first]
    dt, variance = (end - start) / steps, period.length.mean() / steps
    pays, later = (exercise.pays(right, period, start + x * dt)[state] for x in (1e-4, 1e-2))
    slopes = jnp.array(jnp.gradient(pays, *grid.spacing)).reshape(len(grid.shape), -1)
    points, slope = tensor_points(grid.nodes(grid.spacing)), jnp.linalg.norm(slopes, axis=0)
    cost = (pays - later).ravel() / (0.0099 * variance)
    is_near = jnp.linalg.norm(points, axis=0) < 2.5 * grid.spacing.max() + 2 * jnp.sqrt(variance)
    is_fast = is_near & (slope > 0) & (cost * jnp.sqrt(variance) > 0.4 * slope)
    reach = slope**2 / (2 * jnp.where(is_fast, cost, 1))
    now = pays.ravel() - (slopes * points).sum(axis=0)
    perpetual = reach * jnp.exp(jnp.minimum(now / jnp.where(is_fast, reach, 1), 1) - 1)
    return 1.5 * jnp.where(is_fast, jnp.maximum(perpetual - worth, 0), 0).max()
