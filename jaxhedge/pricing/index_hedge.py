"""Today's index hedge of a position: from the solver's own deltas, or by differences."""

import itertools
from typing import NamedTuple

import numpy as np

from jaxhedge.hedging.objective import Objective
from jaxhedge.hedging.solution import Solution
from jaxhedge.numerics.threads import side_by_side
from jaxhedge.pricing.pricer import Pricer
from jaxhedge.problem.withheld import has_formula


class IndexHedge(NamedTuple):
    cash: np.ndarray
    error: np.ndarray | None
    """Where values are not smooth in the spots. Else the hedge is as accurate as the price."""


def index_hedge(pricer: Pricer, position: Solution, *beliefs: Solution) -> IndexHedge:
    """Against the risk of `position`, less what is due to a belief, which nobody holds."""
    alone = pricer.objective.replace(book=np.zeros(()), belief=pricer.nothing)
    held = [(pricer.objective, position), *((alone, belief) for belief in beliefs)]
    has_deltas = all(x.deltas is not None for _, x in held) and not has_formula(pricer.problem)
    if has_deltas:
        parts = [x.deltas @ pricer.market.index_covariance for _, x in held]
    else:
        parts = side_by_side(lambda x: _differences(pricer, *x), held)
    cash = np.asarray(pricer.market.index_hedge(parts[0] - sum(parts[1:])))  # pyright: ignore[reportArgumentType]
    # A spread from few estimates is itself uncertain, as in Student's distribution.
    factor = 6.0 if len(cash) < 8 else 4.0
    error = factor * cash.std(axis=0, ddof=1) / len(cash) ** 0.5 if len(cash) > 1 else None
    return IndexHedge(cash.mean(axis=0), error)


def _probes(pricer: Pricer) -> list[int]:
    """Paths, and a payoff that is not smoothed, make noise that other paths or nodes reveal."""
    if pricer.solver.is_sampled:
        return [0, 1, 2]
    codes = [x.code for x in pricer.solver.probes(pricer.deal) if x.source == "nodes"]
    return [0, *codes[:2]] if has_formula(pricer.problem) else [0]


def _differences(pricer: Pricer, objective: Objective, position: Solution) -> np.ndarray:
    """`aᵀ∇C`, once for each probe. A gradient would take longer to compile."""
    problem, columns = objective.problem, pricer.market.index_covariance.T
    weights, probes = objective.weights(position.sign, position.alpha), _probes(pricer)
    if not columns.any() or not weights.any():
        return np.zeros((len(probes), len(columns)))
    plan, root_time = objective.plan(weights, position.cutoff), np.sqrt(problem.dates[-1])
    # The search's cheaper solver will do, unless the final one needed a plan of its own.
    solver = pricer.solver.for_search() if plan is None else pricer.solver

    def value(move: tuple[float, int, np.ndarray]) -> float:
        step, probe, column = move
        spot = problem.spot * np.exp(step * column / root_time, dtype=problem.spot.dtype)
        moved = objective.replace(solver=solver, problem=problem.with_spot(spot))
        return float(moved.evaluate(weights, plan, position.cutoff, probe).value)

    def values(*steps: float) -> np.ndarray:
        found = side_by_side(value, itertools.product(steps, probes, columns))
        return np.reshape(found, (len(steps), len(probes), len(columns)))

    # A jump needs a step that many paths or nodes cross, and float32 one above its rounding.
    if len(probes) > 1 or problem.spot.dtype != np.float64:
        return np.subtract(*values(0.05, -0.05)) * root_time / 0.1
    valued_by, level = position.solved or (None, np.nan)
    moved, here = (values(1e-6)[0], level) if valued_by == solver else values(1e-6, 0)
    return (moved - here) * root_time / 1e-6
