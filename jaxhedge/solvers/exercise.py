"""Early exercise on the grid, by the holder, who keeps every other leg afterwards.

Two values run back together: of the position with the leg, and of the rest alone. At each step the
first is raised to the second plus the leg's payoff, where that is more. Trying only at `n` times
costs about `1/n`, so runs of `n`, `2n` and `4n` are extrapolated.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Scalar

from jaxhedge.model.underlyings import Scenarios
from jaxhedge.solvers.base import ExerciseGains
from jaxhedge.solvers.interpolation import interpolate
from jaxhedge.solvers.linalg import matmul
from jaxhedge.solvers.payments import payment
from jaxhedge.solvers.problem import Problem
from jaxhedge.solvers.sweeps import Grid, Period, stepper
from jaxhedge.solvers.turning import carry_back, own_axes

# Someone who can exercise at any time waits this many deviations of a step longer than someone who
# can only at the steps: Broadie, Glasserman and Kou's -ζ(1/2) / √(2π).
CONTINUITY = 0.5826

# Each run is cut into blocks of `steps` steps, so that one loop serves all three.
_BLOCKS = np.array([1, 2, 4])
_RUN, _PLACE = np.repeat(np.arange(3), _BLOCKS), np.concatenate([np.arange(n) for n in _BLOCKS])
# The line on which the boundary is sought, in deviations. It keeps clear of the grid's edges.
_LINE = np.linspace(-3.5, 3.5, 281)


class Right:
    """The leg that may be exercised, apart from the rest of a position."""

    def __init__(self, problem: Problem, weights: Array, ceiling: Array | None) -> None:
        self.place, self.vesting = problem.timeline.exercise or (0, 0)
        self.weights, self.ceiling, self.expiry = weights, ceiling, problem.schedule[self.place]
        (self.group,) = (group for group in problem.groups if self.place in group.places)
        self.rest = problem.replace(groups=tuple(x for x in problem.groups if x is not self.group))
        self.alone = problem.replace(groups=(self.group,))

    def is_open(self, date: Any) -> Any:
        """In the period up to that date."""
        return (self.vesting < date) & (date <= self.expiry)

    def pays(self, period: Period, time: Scalar, nodes: list[Array]) -> Array:
        then = self.alone.replace(leg_maturity=self.alone.leg_maturity.at[self.place].set(time))
        then = then.with_loadings(period.loadings, time)
        return payment(then, self.weights, self.ceiling, self.expiry, nodes, None)

    def pays_at(self, prices: Float[Array, "assets *points"]) -> Array:
        """In money of the day."""
        leg = jax.tree.map(lambda leaf: leaf[0], self.group.legs)
        held = self.weights[self.place] * self.alone.quantity[self.place]
        return held * leg.pays(Scenarios(prices[np.array(self.group.members[0])]), held)

    def due(self, period: Period, grid: Grid) -> Array:
        """What is paid at the period's end: with the leg, and without it."""
        end, where = self.alone.dates[period.date], (grid.nodes(grid.spacing), grid.spacing)
        others, own = (
            payment(
                x.with_loadings(period.loadings, end),
                self.weights,
                self.ceiling,
                period.date,
                *where,
            )
            for x in (self.rest, self.alone)
        )
        return jnp.stack([others + own, others])


def solve(
    problem: Problem,
    weights: Float[Array, " legs"],
    ceiling: Float[Array, " assets"] | None,
    grid: Grid,
    steps: int,
    is_traced: bool,
) -> tuple[Float[Array, " 2"], ExerciseGains | None]:
    """Today's value, one error away and at its best; and if asked, the finest run's gains."""
    turns, nodes = problem.turns is not False, grid.nodes(grid.spacing)
    periods, spot = own_axes(problem, turns=turns), problem.spot
    problem, point = problem.spots_as_point(periods.loadings[0], ridge=1e-6)
    right = Right(problem, weights, ceiling)

    @jax.checkpoint
    def period_back(later: Array, period: Period) -> tuple[Array, Any]:
        end, length = problem.dates[period.date], jnp.diff(problem.dates, prepend=0)[period.date]
        runs, is_open = later + right.due(period, grid)[None], right.is_open(period.date)

        @jax.checkpoint
        def block(runs: Array, item: tuple[Array, Array]) -> tuple[Array, Any]:
            run, first = item
            count = steps * jnp.array(_BLOCKS.tolist())[run]
            diffuse = stepper(problem, grid, period._replace(length=period.length / count))

            @jax.checkpoint
            def step(C: Array, done: Array) -> tuple[Array, Any]:
                alive, without = jax.vmap(diffuse)(C)
                # Today's own decision comes after the extrapolation.
                is_today = (period.date == 0) & (done == count)
                time = jnp.where(is_today, end, end - length * done / count)
                pays, may = right.pays(period, time, nodes), is_open & ~is_today
                gain = without + pays - alive
                alive += jnp.where(may & (gain > 0), gain, 0)
                trace = (
                    _along_line(right.alone, grid, period, time, gain, may, count)
                    if is_traced
                    else None
                )
                return jnp.stack([alive, without]), trace

            C, trace = jax.lax.scan(step, runs[run], first * steps + jnp.arange(1, steps + 1))
            return runs.at[run].set(C), trace

        runs, trace = jax.lax.scan(block, runs, (_RUN.copy(), _PLACE.copy()))
        origin = jnp.where(period.date == 0, point, 0)
        carried = carry_back(grid, runs.reshape(-1, *grid.shape), period, origin, turns=turns)
        return carried.reshape(runs.shape), trace

    today, trace = jax.lax.scan(period_back, jnp.zeros((3, 2, *grid.shape)), periods, reverse=True)
    runs = today.reshape(3, 2, -1)[:, :, 0]
    alive, without = (2 * runs[1:] - runs[:-1]).T
    # Where the two extrapolations agree by chance, a share of their size still counts as error.
    apart = jnp.abs(alive[1] - alive[0]) + 0.03 * jnp.abs(alive[1] - runs[2, 0])
    apart *= 3 if right.group.legs.jump() else 1
    alive = jnp.stack([alive[1] + jnp.where(alive[0] < alive[1], -apart, apart), alive[1]])
    if right.vesting < 0:
        without += right.pays_at(spot)
        alive = jnp.where(alive > without, alive, without)
    finest = jax.tree.map(lambda x: x[:, _RUN == 2].reshape(-1, *x.shape[3:]), trace)
    return alive, finest


def _along_line(
    alone: Problem, grid: Grid, period: Period, time: Scalar, gain: Array, may: Array, count: Array
) -> ExerciseGains:
    """The gains as the leg's underlying rises, with the other assets where they are expected."""
    (group,), loadings = alone.groups, period.loadings
    leg = jax.tree.map(lambda leaf: leaf[0], group.legs)
    members = np.array(group.members[0][leg.own])

    def level(x: Float[Array, " axes"]) -> Scalar:
        prices = alone.median(time, members) * jnp.exp(matmul(loadings[members], x))
        return leg.underlying.level(Scenarios(prices))

    direction = jax.grad(level)(jnp.zeros(len(grid.shape)))
    direction *= jax.lax.rsqrt((direction**2).sum() + 1e-30)
    points = direction[:, None] * _LINE[None, :]
    levels = jax.vmap(level, 1)(points)
    gains = interpolate(gain, points / grid.spacing[:, None] - grid.first[:, None])
    gains = jnp.where(may & (leg.payoff(levels) > 0), gains, jnp.minimum(gains, 0))
    step = jnp.sqrt((direction**2 * period.length).sum() / count) / (_LINE[1] - _LINE[0])
    return ExerciseGains(time, levels, gains, step)
