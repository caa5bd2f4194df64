"""The exercise boundary, from what the solver's strategy advises along a line of prices."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Scalar

from jaxhedge.hedging.solution import Solution
from jaxhedge.model.legs.underlyings import Scenarios
from jaxhedge.numerics.compilation import compiled
from jaxhedge.numerics.linalg import matmul
from jaxhedge.pricing.pricer import Pricer
from jaxhedge.pricing.results import ExercisePoint
from jaxhedge.problem.legs import only_leg
from jaxhedge.problem.problem import Problem
from jaxhedge.solvers.base import Solver
from jaxhedge.solvers.strategy import Moment

_TIMES, _POINTS = 50, 10
# In deviations at the end of each period. It keeps clear of a grid's edges.
_LINE = np.linspace(-3.5, 3.5, 1401)


def exercise_boundary(pricer: Pricer, position: Solution) -> list[ExercisePoint] | None:
    """Where exercise pays, at some evenly spread times among those at which it does anywhere."""
    if not (pricer.problem.schedule.has_exercise and pricer.solver.has_strategy):
        return None
    weights, cutoff = pricer.objective.weights(position.sign, position.alpha), position.cutoff
    arguments = weights, pricer.objective.plan(weights, cutoff), np.float64(cutoff)
    times, levels, pays = compiled(_advice)(pricer.solver, pricer.problem, *arguments)
    rows = np.flatnonzero(pays.any(axis=1))
    chosen = np.unique(np.linspace(0, len(rows) - 1, _POINTS).round().astype(int))

    def edge(row: int, inside: int, outward: int) -> float | None:
        if not 0 <= inside + outward < len(_LINE):
            return None
        return float(levels[row, inside] + levels[row, inside + outward]) / 2

    return [
        ExercisePoint(
            time=float(times[row]),
            above=edge(row, np.flatnonzero(pays[row])[0], -1),
            below=edge(row, np.flatnonzero(pays[row])[-1], 1),
        )
        for row in (rows[chosen] if len(rows) else ())
    ]


def _advice(
    solver: Solver, problem: Problem, weights: Array, plan: Any, cutoff: Scalar
) -> tuple[Array, Array, Array]:
    """As the leg's underlying rises, with the other assets where they are then expected."""
    strategy = solver.strategy(problem, weights, plan, cutoff, jnp.array(0))
    leg, place, members = only_leg(problem.legs.exercisable)
    first = jnp.append(0, problem.dates)[problem.schedule.vesting + 1]
    times = first + (problem.leg_maturity[place] - first) * (np.arange(_TIMES) + 1e-3) / _TIMES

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
        now = Moment(time, date, matmul(loadings, line), None, jnp.ones(len(_LINE), bool), when)
        return levels(line), strategy.advise(now, None).exercises

    return times, *jax.lax.map(at, times)
