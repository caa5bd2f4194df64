"""Today's index hedge of a position, by a difference for each index."""

from typing import NamedTuple

import numpy as np

from jaxhedge.hedging.objective import Objective
from jaxhedge.hedging.solution import Solution
from jaxhedge.pricing.pricer import Pricer

# A sampled solver's probes are fresh paths. With three estimates, this many standard errors of
# their mean cover the noise as three of a known variance would.
_PATH_PROBES, _STUDENT = (0, 1, 2), 6.0


class IndexHedge(NamedTuple):
    cash: np.ndarray
    error: np.ndarray | None
    """Of a sampled solver's. A grid's is as accurate as its price."""


def index_hedge(pricer: Pricer, position: Solution, *beliefs: Solution) -> IndexHedge:
    """Against the risk of `position`, less what is due to a belief, which nobody holds."""
    exposures = _exposures(pricer, pricer.objective, position)
    for belief in beliefs:
        alone = pricer.objective.replace(book=np.zeros(()), belief=0 * belief.alpha)
        exposures = exposures - _exposures(pricer, alone, belief)
    cash = np.asarray(pricer.market.index_hedge(exposures))  # pyright: ignore[reportArgumentType]
    error = _STUDENT * cash.std(axis=0, ddof=1) / len(cash) ** 0.5 if len(cash) > 1 else None
    return IndexHedge(cash.mean(axis=0), error)


def _exposures(pricer: Pricer, objective: Objective, position: Solution) -> np.ndarray:
    """`aᵀ∇C`, once for each set of paths. A gradient would take longer to compile."""
    problem, columns = objective.problem, pricer.market.index_covariance.T
    weights, is_sampled = objective.weights(position.sign, position.alpha), pricer.solver.is_sampled
    probes = _PATH_PROBES if is_sampled else (0,)
    if not len(columns) or not weights.any():
        return np.zeros((len(probes), len(columns)))
    plan, root_time = objective.plan(weights, position.cutoff), np.sqrt(problem.dates[-1])
    # The search's cheaper solver will do, unless the final one needed a plan of its own.
    solver = pricer.solver.for_search() if plan is None else pricer.solver

    def value(deviations: np.ndarray, probe: int) -> float:
        spot = problem.spot * np.exp(deviations / root_time, dtype=problem.spot.dtype)
        moved = objective.replace(solver=solver, problem=problem.with_spot(spot))
        return float(moved.evaluate(weights, plan, position.cutoff, probe).value)

    # Sampled jumps need a step that many paths cross, and float32 one above its rounding.
    if is_sampled or problem.spot.dtype != np.float64:
        changes = [[value(0.05 * a, i) - value(-0.05 * a, i) for a in columns] for i in probes]
        return np.array(changes) * root_time / 0.1
    here = value(0 * columns[0], 0)
    return np.array([[value(1e-6 * a, 0) - here for a in columns]]) * root_time / 1e-6
