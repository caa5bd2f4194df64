"""The exercise boundary, from what the solver's strategy advises along a line of prices."""

from collections.abc import Iterator
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Scalar

from jaxhedge.hedging.solution import Solution
from jaxhedge.model.legs.underlyings import Scenarios
from jaxhedge.model.numbers import replaced
from jaxhedge.numerics.compilation import compiled
from jaxhedge.numerics.linalg import matmul
from jaxhedge.pricing.pricer import Pricer
from jaxhedge.pricing.results import ExercisePoint
from jaxhedge.problem.legs import only_leg
from jaxhedge.problem.problem import Problem
from jaxhedge.solvers.base import Solver
from jaxhedge.solvers.strategy import Moment, Strategy

_TIMES, _POINTS = 50, 10
# In deviations at the end of each period. It keeps clear of a grid's edges.
_LINE = np.linspace(-3.5, 3.5, 1401)


def exercise_boundary(pricer: Pricer, position: Solution) -> list[ExercisePoint] | None:
    """Where each leg's exercise pays, at some evenly spread times at which it does anywhere."""
    if not (pricer.problem.schedule.has_exercise and pricer.solver.has_strategy):
        return None
    weights, cutoff = pricer.objective.weights(position.sign, position.alpha), position.cutoff
    arguments = weights, pricer.objective.plan(weights, cutoff), np.float64(cutoff)
    legs = {key: leg for key, leg in pricer.deal.keyed_legs if leg.exercise_from is not None}
    terms = [
        replaced(x, exercise_from=None, maturity=pricer.deal.maturity_of(x)) for x in legs.values()
    ]
    twins = np.array([[bool(eqx.tree_equal(x, y)) for x in terms] for y in terms])
    advice = compiled(_advice)(pricer.solver, pricer.problem, *arguments, twins)
    return [x for key, own in zip(legs, advice, strict=True) for x in _points(key, *own)]


def _points(key: str, times: Any, levels: Any, pays: Any) -> Iterator[ExercisePoint]:
    rows = np.flatnonzero(pays.any(axis=1))
    chosen = np.unique(np.linspace(0, len(rows) - 1, _POINTS).round().astype(int))
    for row in rows[chosen] if len(rows) else ():
        # Tranches of different sizes may take turns, so only the widest range is given.
        starts, ends = (
            np.flatnonzero(np.diff(pays[row], prepend=False, append=False)).reshape(-1, 2).T
        )
        widest = np.argmax(ends - starts)
        above, below = (
            float(levels[row, i - 1 : i + 1].mean()) if 0 < i < len(_LINE) else None
            for i in (starts[widest], ends[widest])
        )
        yield ExercisePoint(time=float(times[row]), above=above, below=below, leg=key)


def _advice(
    solver: Solver, problem: Problem, weights: Array, plan: Any, cutoff: Scalar, twins: Array
) -> list[tuple[Array, Array, Array]]:
    """For each leg: times, levels of its underlying, and whether to exercise it at those.

    `twins` says which legs differ only in when they vest.
    """
    strategy = solver.strategy(problem, weights, plan, cutoff, jnp.array(0))
    return [_along_line(problem, strategy, i, twins[i]) for i in range(len(twins))]


def _along_line(
    problem: Problem, strategy: Strategy, right: int, twins: Array
) -> tuple[Array, Array, Array]:
    """As one leg's underlying rises, with all legs held, and other assets where then expected."""
    leg, place, members = only_leg(problem.legs.exercisable[right])
    first = jnp.append(0, problem.dates)[problem.schedule.vesting[right] + 1]
    times = first + (problem.leg_maturity[place] - first) * (np.arange(_TIMES) + 1e-3) / _TIMES
    if problem.marginal.drops is not None:
        # A call is exercised only at the last moment before a dividend, which is one of the dates.
        times = jnp.sort(jnp.append(times, problem.dates[:-1]))
    is_alive = jnp.ones((len(problem.schedule.vesting), len(_LINE)), bool)

    def at(time: Scalar) -> tuple[Array, Array]:
        date = (problem.dates <= time).sum()
        loadings = (
            problem.frame.loadings * jnp.sqrt(problem.marginal.clock(problem.dates[date]))[:, None]
        )

        def levels(x: Float[Array, "axes points"]) -> Float[Array, " points"]:
            own = members[leg.own]
            prices = problem.marginal.price(time, matmul(loadings[own], x), own)
            return leg.underlying.level(Scenarios(prices))

        direction = jax.grad(lambda x: levels(x)[0])(jnp.zeros((len(loadings), 1)))
        line = direction * jax.lax.rsqrt((direction**2).sum() + 1e-30) * _LINE[None, :]
        when = problem.events and jnp.tile(problem.events.so_far(), len(_LINE))
        now = Moment(time, date, matmul(loadings, line), None, is_alive, when)
        # It is all the same which of two vested twins goes first, so they go in their order.
        alike = twins & (jnp.array(problem.schedule.vesting) < date)
        gone = (strategy.advise(now, None).exercises & alike[:, None]).sum(axis=0)
        return levels(line), alike[right] & (gone > alike[:right].sum())

    return times, *jax.lax.map(at, times)
