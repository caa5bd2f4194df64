"""Shocks and barriers on the grid. Each moves value from one state of the deal to another.

A credit leg is paid all at once: at its default, or else at the horizon. In money of today, the
timing makes no difference.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Scalar

from jaxhedge.model.legs.underlyings import Blur, Gap
from jaxhedge.numerics import cole_hopf
from jaxhedge.numerics.drivers import member
from jaxhedge.numerics.elementary import pointwise, reciprocal_root
from jaxhedge.numerics.linalg import matmul
from jaxhedge.problem import aftermath
from jaxhedge.problem.payments import aversion_across, tensor_points
from jaxhedge.problem.problem import Problem
from jaxhedge.problem.smoothing import grid_variance, jump_excess, kink_excess
from jaxhedge.problem.ties import needed_looks, without_idle_jumps
from jaxhedge.solvers.grid.strang import continuous
from jaxhedge.solvers.grid.strang.axes import at_point, own_axes
from jaxhedge.solvers.grid.strang.backward import (
    Blocks,
    GridStep,
    Paid,
    WeightedLegs,
    backward,
    stepwise,
)
from jaxhedge.solvers.grid.strang.sweeps import Grid, Period

Values = Float[Array, "states *nodes"]
Runs = Float[Array, "runs holdings states *nodes"]
"""Values by run, by the set of legs that have been exercised, and by state."""


class Today(NamedTuple):
    values: Float[Array, "runs holdings"]
    error: Any = 0.0
    """The error that all the runs share."""


class Transitions:
    def __init__(self, problem: Problem, weights: Array, grid: Grid) -> None:
        self.problem, self.weights, self.grid = problem, weights, grid
        self.events: Any = problem.events
        self.happened, self.following = self.events.states
        self.states = len(self.happened)
        self.is_alive = ~(self.happened[:, None, :] & self.events.defaults[None]).any(axis=2)
        self.is_looked_at: Any = needed_looks(problem)

    def in_each_state(self, function: Callable[[Problem], Array], problem: Problem) -> Values:
        return jax.vmap(lambda x: function(aftermath.given(problem, x)))(self.happened)

    def due(self, paid: Paid, problem: Problem, period: Period) -> Values:
        total = jnp.zeros((self.states, *self.grid.shape))
        if not all(group.is_credit for group in problem.legs.groups):
            total = self.in_each_state(paid, without_idle_jumps(problem))
        survivors = aftermath.credit(problem, jnp.full(1, jnp.inf))[:, 0] * self.weights
        is_last = period.date == len(problem.dates) - 1
        return total + self._spread(is_last * jnp.where(self.is_alive, survivors[None], 0).sum(1))

    def on_date(self, C: Values, period: Period) -> Values:
        return self._watch(C, period, None)

    def step(
        self, C: Values, diffuse: Callable, period: Period, step: GridStep
    ) -> tuple[Values, None]:
        strike = functools.partial(self._strike, step) if self.events.shocks else None
        return diffuse(self._watch(C, period, step), strike), None

    def today(self, C: Runs, period: Period, point: Float[Array, " axes"], blocks: Blocks) -> Today:
        """The value in the state that the past events have led to, with what their defaults pay.

        `period` is the first, whose values `C` are, and `point` is today's place on its grid.
        """
        events, grid, state = self.events, self.grid, self.events.state(self.events.past)
        paid = aftermath.credit(self.problem, jnp.zeros(1))[:, 0] * self.weights
        has_defaulted = (events.defaults & events.past[None, :]).any(axis=1)

        def in_state(state: Array) -> Array:
            is_there = jax.nn.one_hot(state, self.states, dtype=C.dtype)
            return (C * self._spread(is_there)[None, None]).sum(axis=2)

        def correction(underlying: Any, place: Array, members: Array, is_continuous: bool) -> Any:
            if not is_continuous:
                return jnp.zeros(C.shape[:2]), jnp.zeros(C.shape[1])
            crossed = events.state(jnp.asarray(events.past).at[events.shocks + place].set(True))
            terms = self.problem, (underlying, place, members), grid, period, point
            loss = in_state(state) - in_state(crossed)
            return continuous.near_correction(*terms, loss, float(blocks.length[0]))

        values = at_point(grid, in_state(state), point) + (has_defaulted * paid).sum()
        if not events.has_continuous:
            return Today(values)
        changes, errors = events.each_barrier(correction)
        return Today(values + changes.sum(axis=0), errors.sum(axis=0).max())

    def _spread(self, by_state: Float[Array, " states"]) -> Values:
        return by_state.reshape(-1, *[1] * len(self.grid.shape))

    def gain(self, C: Values, event: Any, paid: Float[Array, " legs"]) -> Values:
        """What the event adds in each state, if each credit leg has then `paid` this much."""
        ends = self.is_alive & self.events.defaults[:, event][None, :]
        moves = jax.nn.one_hot(self.following[event], self.states) - jnp.eye(self.states)
        change = matmul(moves, C.reshape(self.states, -1)).reshape(C.shape)
        return change + self._spread(jnp.where(ends, paid[None, :], 0).sum(axis=1))

    def _strike(self, step: GridStep, C: Values) -> Values:
        """The values after this step's shocks, which all come midway, so in no order."""
        problem, market, (start, end, _, _) = self.problem, self.problem.marginal.shocked, step
        chances = -jnp.expm1(market.exposure(start) - market.exposure(end))  # pyright: ignore[reportOptionalMemberAccess]
        paid = aftermath.credit(problem, (start + end)[None] / 2)[:, 0] * self.weights

        def strike(C: Values, event: Array) -> tuple[Values, None]:
            gain = self.gain(C, event, paid)
            return C + cole_hopf.gamble(chances[event], gain, problem.risk_aversion), None

        return jax.lax.scan(strike, C, jnp.arange(len(chances)))[0]

    def _watch(self, C: Values, period: Period, step: GridStep | None) -> Values:
        """The values with the continuous barriers applied at the end of this `step`.

        If `step` is None, the barriers that are watched on the period's date apply instead.
        """
        time = step.end if step else self.problem.dates[period.date]
        for group in self.events.groups:
            if group.is_continuous == (step is not None):
                paid = aftermath.credit(self.problem, time[None])[:, 0] * self.weights

                def watch(C: Values, row: tuple, paid: Array = paid) -> tuple[Values, None]:
                    gain = self.gain(C, self.events.shocks + row[1], paid)
                    return C + self._crossed(gain, period, time, step, *row), None

                C = jax.lax.scan(watch, C, (group.underlying, group.places, group.members))[0]
        return C

    def _crossed(
        self, gain: Values, period: Period, time: Scalar, step: GridStep | None, *barrier: Any
    ) -> Values:
        """What the barrier adds to the values: `gain` at nodes beyond it, with a smooth edge."""
        problem, grid, (underlying, place, members) = self.problem, self.grid, barrier
        level, sign = self.events.levels[place], self.events.signs[place]
        nodes, half, loadings = (
            grid.nodes(grid.spacing),
            len(grid.shape) // 2,
            period.loadings[members],
        )
        moves = (
            matmul(loadings[:, :half], tensor_points(nodes[:half])),
            matmul(loadings[:, half:], tensor_points(nodes[half:])),
        )

        def in_state(happened: Array) -> tuple[Array, ...]:
            spot = problem.spot * jnp.exp(problem.marginal.jumps(happened))
            snapshot = problem.marginal.with_spot(spot).at(time, members)
            prices = snapshot.on_grid(*moves, None)
            blur = Blur(
                loadings,
                lambda x: grid_variance(x * grid.spacing),
                snapshot.median,
                kink_excess,
                kink_excess,
                snapshot.steepness,
            )
            if step:
                blur = blur._replace(square=lambda x, v=step.variance: (v * x**2).sum())
            gap = underlying.gap(prices, level, blur)
            beyond = -sign * gap.difference
            parts = beyond, gap.square, aversion_across(problem, underlying, level, blur)
            return tuple(jnp.broadcast_to(x, beyond.shape).reshape(grid.shape) for x in parts)

        beyond, square, aversion = jax.vmap(in_state)(self.happened)
        if step is None:
            return _beyond(self.is_looked_at[place, period.date] * gain, beyond, square, aversion)
        approach = functools.partial(continuous.approach, problem, barrier, period, step)
        chance = continuous.chance_of_crossing(
            beyond * reciprocal_root(square), self._spread(jax.vmap(approach)(self.happened))
        )
        return cole_hopf.gamble(chance, gain, aversion)


@pointwise
def _beyond(gain: Array, distance: Array, square: Array, aversion: Array) -> Array:
    """`gain` where the `distance` is above 0. The step is smoothed as a digital's is."""
    return gain * ((distance > 0) + jump_excess(Gap(distance, square, 1.0), aversion * gain))  # pyright: ignore[reportArgumentType]


class NoTransitions:
    """The one state of a deal without shocks or barriers."""

    states = 1

    def __init__(self, grid: Grid) -> None:
        self.grid = grid

    def in_each_state(self, function: Callable[[Problem], Array], problem: Problem) -> Values:
        return function(problem)[None]

    def due(self, paid: Paid, problem: Problem, period: Period) -> Values:
        return paid(problem)[None]

    def on_date(self, C: Values, period: Period) -> Values:
        return C

    def step(
        self, C: Values, diffuse: Callable, period: Period, step: GridStep
    ) -> tuple[Values, None]:
        return diffuse(C), None

    def today(self, C: Runs, period: Period, point: Float[Array, " axes"], blocks: Blocks) -> Today:
        return Today(at_point(self.grid, C[:, :, 0], point))


def transitions_of(problem: Problem, weights: Array, grid: Grid) -> Transitions | NoTransitions:
    return NoTransitions(grid) if problem.events is None else Transitions(problem, weights, grid)


def solve(
    problem: Problem, weights: Float[Array, " legs"], cutoff: Scalar, grid: Grid, steps: int
) -> Float[Array, " 2"]:
    """Today's value by Richardson extrapolation: first moved by its step error, then as it is."""
    periods = own_axes(problem)
    problem, today = problem.spots_as_point(periods.loadings[0], ridge=1e-6)
    transitions = Transitions(problem, weights, grid)
    position = WeightedLegs(problem, weights, cutoff, transitions)
    is_continuous = transitions.events.has_continuous
    blocks = Blocks.even(steps) if is_continuous else Blocks.graded(steps, 2 * steps)
    advance = stepwise(position, grid, blocks)
    C = backward(position, grid, periods, advance, blocks.runs)[0]
    values, shared = transitions.today(C[:, None], member(periods, 0), today, blocks)
    runs = values[:, 0]
    if is_continuous:
        # The errors go as 1/n and as n^(-3/2). Where the second is small by chance, a share of the
        # first still counts.
        cruder, finer = 2 * runs[1:] - runs[:-1]
        best = finer + (finer - cruder) / (2**1.5 - 1)
        error = jnp.abs(best - finer) + 0.01 * jnp.abs(best - runs[2]) + shared
        return jnp.stack([best + jnp.where(finer < best, -error, error), best])
    best = runs[1] + (runs[1] - runs[0]) / 3
    # One step and two are too few for the error to be of second order yet.
    return jnp.stack([best + (3 if steps == 1 else 1) * (runs[1] - best), best])
