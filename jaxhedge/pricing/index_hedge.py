"""Today's index hedge of a position, by a difference for each index."""

from typing import Any, NamedTuple

import numpy as np

from jaxhedge.hedging.objective import Objective
from jaxhedge.hedging.solution import Solution
from jaxhedge.pricing.pricer import Pricer
from jaxhedge.problem.withheld import has_formula

# A sampled solver's probes are fresh paths. With three estimates, this many standard errors of
# their mean cover the noise about as three of a known variance would.
_STUDENT = 6.0


class IndexHedge(NamedTuple):
    cash: np.ndarray
    error: np.ndarray | None
    """Where values are not smooth in the spots. Else the hedge is as accurate as the price."""


def index_hedge(pricer: Pricer, position: Solution, *beliefs: Solution) -> IndexHedge:
    """Against the risk of `position`, less what is due to a belief, which nobody holds."""
    exposures = _exposures(pricer, pricer.objective, position)
    for belief in beliefs:
        alone = pricer.objective.replace(book=np.zeros(()), belief=0 * belief.alpha)
        exposures = exposures - _exposures(pricer, alone, belief)
    cash = np.asarray(pricer.market.index_hedge(exposures))  # pyright: ignore[reportArgumentType]
    error = _STUDENT * cash.std(axis=0, ddof=1) / len(cash) ** 0.5 if len(cash) > 1 else None
    return IndexHedge(cash.mean(axis=0), error)


def _probes(pricer: Pricer) -> list[int]:
    """Paths, and a payoff that is not smoothed, make noise that other paths or nodes reveal."""
    if pricer.solver.is_sampled:
        return [0, 1, 2]
    codes = [x.code for x in pricer.solver.probes(pricer.deal) if x.source == "nodes"]
    return [0, *codes[:2]] if has_formula(pricer.problem) else [0]


def _exposures(pricer: Pricer, objective: Objective, position: Solution) -> np.ndarray:
    """`aᵀ∇C`, once for each probe. A gradient would take longer to compile."""
    problem, columns = objective.problem, pricer.market.index_covariance.T
    weights, probes = objective.weights(position.sign, position.alpha), _probes(pricer)
    if not len(columns) or not weights.any():
        return np.zeros((len(probes), len(columns)))
    plan, root_time = objective.plan(weights, position.cutoff), np.sqrt(problem.dates[-1])
    # The search's cheaper solver will do, unless the final one needed a plan of its own.
    solver = pricer.solver.for_search() if plan is None else pricer.solver

    def value(deviations: Any, probe: int) -> float:
        spot = problem.spot * np.exp(deviations / root_time, dtype=problem.spot.dtype)
        moved = objective.replace(solver=solver, problem=problem.with_spot(spot))
        return float(moved.evaluate(weights, plan, position.cutoff, probe).value)

    # A jump needs a step that many paths or nodes cross, and float32 one above its rounding.
    if len(probes) > 1 or problem.spot.dtype != np.float64:
        changes = [[value(0.05 * a, i) - value(-0.05 * a, i) for a in columns] for i in probes]
        return np.array(changes) * root_time / 0.1
    here = value(0 * columns[0], 0)
    return np.array([[value(1e-6 * a, 0) - here for a in columns]]) * root_time / 1e-6
