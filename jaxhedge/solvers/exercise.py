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
from jaxhedge.solvers.sweeps import Grid, Period, Sweeps, axis_groups, couple, make_kernels, sweep
from jaxhedge.solvers.turning import carry_back, own_axes

# Each run is cut into blocks of `steps` steps, so that one loop serves all three.
_BLOCKS = np.array([1, 2, 4])
_RUN, _PLACE = np.repeat(np.arange(3), _BLOCKS), np.concatenate([np.arange(n) for n in _BLOCKS])
# The line on which the boundary is sought, in deviations. It keeps clear of the grid's edges.
_LINE = np.linspace(-3.5, 3.5, 281)


def solve(
    problem: Problem,
    weights: Float[Array, " legs"],
    ceiling: Float[Array, " assets"] | None,
    grid: Grid,
    steps: int,
    is_traced: bool,
) -> tuple[Float[Array, " 2"], ExerciseGains | None]:
    """Today's value, one error away and at its best; and if asked, the finest run's gains."""
    place, vesting = problem.timeline.exercise or (0, 0)
    expiry, turns = problem.schedule[place], problem.turns is not False
    periods, spot = own_axes(problem, turns=turns), problem.spot
    problem, point = _spots_as_a_point(problem, periods.loadings[0])
    (group,) = (group for group in problem.groups if place in group.places)
    rest = problem.replace(groups=tuple(x for x in problem.groups if x is not group))
    alone, nodes = problem.replace(groups=(group,)), grid.nodes(grid.spacing)

    def exercised(period: Period, time: Scalar, nodes: list[Array]) -> Array:
        then = alone.replace(leg_maturity=alone.leg_maturity.at[place].set(time))
        return payment(
            then.with_loadings(period.loadings, time), weights, ceiling, expiry, nodes, None
        )

    @jax.checkpoint
    def period_back(later: Array, period: Period) -> tuple[Array, Any]:
        end, length = problem.dates[period.date], jnp.diff(problem.dates, prepend=0)[period.date]
        others, own = (
            payment(
                x.with_loadings(period.loadings, end),
                weights,
                ceiling,
                period.date,
                nodes,
                grid.spacing,
            )
            for x in (rest, alone)
        )
        runs = later + jnp.stack([others + own, others])[None]
        is_open = (vesting < period.date) & (period.date <= expiry)

        @jax.checkpoint
        def block(runs: Array, item: tuple[Array, Array]) -> tuple[Array, Any]:
            run, first = item
            count = steps * jnp.array(_BLOCKS.tolist())[run]
            diffuse = _stepper(problem, grid, period._replace(length=period.length / count))

            @jax.checkpoint
            def step(C: Array, done: Array) -> tuple[Array, Any]:
                alive, without = jax.vmap(diffuse)(C)
                # Today's own decision comes after the extrapolation.
                is_today = (period.date == 0) & (done == count)
                time = jnp.where(is_today, end, end - length * done / count)
                pays, may = exercised(period, time, nodes), is_open & ~is_today
                gain = without + pays - alive
                alive += jnp.where(may & (gain > 0), gain, 0)
                trace = (
                    _along_line(alone, grid, period, time, gain, may, count) if is_traced else None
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
    apart *= 3 if group.legs.jump() else 1
    alive = jnp.stack([alive[1] + jnp.where(alive[0] < alive[1], -apart, apart), alive[1]])
    if vesting < 0:
        leg = jax.tree.map(lambda leaf: leaf[0], group.legs)
        held, spots = (
            weights[place] * problem.quantity[place],
            spot[np.array(group.members[0])],
        )
        without += held * leg.pays(Scenarios(spots), held)
        alive = jnp.where(alive > without, alive, without)
    finest = jax.tree.map(lambda x: x[:, _RUN == 2].reshape(-1, *x.shape[3:]), trace)
    return alive, finest


def _stepper(problem: Problem, grid: Grid, period: Period) -> Any:
    """One whole Strang step over `period`."""
    *outer, inner = axis_groups(len(grid.shape), len(problem.frame.spanned))
    axes = np.arange(len(grid.shape))
    sweeps = Sweeps(axes, np.where(axes < inner[0], 0.5, 1), axes < 0)
    kernels = make_kernels(grid, period, sweeps, max(grid.shape))

    def diffuse(C: Array) -> Array:
        span = jnp.ptp(C)
        for group in (*outer, inner, *reversed(outer)):
            C = sweep(problem, span, C, kernels, {k: (k, grid.shape[k]) for k in group})
        return couple(problem, grid, C, period.length)

    return diffuse


def _spots_as_a_point(problem: Problem, loadings: Array) -> tuple[Problem, Float[Array, " axes"]]:
    """The same problem, where a change in the spots moves today's point on a grid that stays put.

    Were the grid to move with them, second derivatives would miss the kinks at the boundary.
    """
    held = jax.lax.stop_gradient(problem.spot)
    move, gram = jnp.log(problem.spot / held), matmul(loadings.T, loadings)
    ridge = (1e-6 * jnp.trace(gram) + 1e-12) * jnp.eye(len(gram))
    point = jnp.linalg.solve(gram + ridge, matmul(loadings.T, move))
    return problem.replace(spot=held * jnp.exp(move - matmul(loadings, point))), point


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
