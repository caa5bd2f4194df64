"""A shorter hedge, without the trades that add next to nothing."""

from typing import Any

import numpy as np

from jaxhedge.errors import Status
from jaxhedge.hedging.objective import Objective
from jaxhedge.hedging.solution import Solution
from jaxhedge.hedging.solve import Stage, Task, settle

# The share of the tolerance that a shorter hedge may cost.
_BUDGET = 0.25
# And that no trade may cost, where a hedge is neither pruned nor sought on paths.
_SLIGHT = 0.01


def pruned(objective: Objective, best: Solution) -> tuple[Objective, Solution, float]:
    """The objective with only the proxies worth keeping, its best hedge, and the value given up."""
    budget = _BUDGET * objective.scales.tolerance
    if best.status != Status.OK or np.count_nonzero(best.alpha) < 3:
        return objective, best, 0.0
    most = _value(objective, best)
    # The Hessian knows little of the tails, so it may ask for too much at first.
    for share in (0.7, 0.05):
        start, quotes = _shortened(best.alpha, best.hessian, share * budget), objective.quotes
        if np.count_nonzero(start) == np.count_nonzero(best.alpha):
            break
        lower, upper = (np.where(start != 0, x, 0) for x in (quotes.lower, quotes.upper))
        fewer = objective.replace(quotes=quotes._replace(lower=lower, upper=upper))
        found = settle(fewer, Task(Stage.SEARCH, best.sign, start, best.caution, is_close=np.True_))
        is_alike = found.status == Status.OK and found.caution == best.caution
        if is_alike and (cost := most - _value(objective, found)) <= budget:
            found = found._replace(search_solves=best.search_solves + found.search_solves)
            return fewer, found, max(cost + best.gap, 0.0)
    return objective, best, 0.0


def untraded(objective: Objective, best: Solution, believed: Any) -> tuple[Solution, float] | None:
    """The solution with no trade, and the value given up; or None if `best` is worth trading."""
    is_rough = objective.solver.is_sampled or objective.quotes.on_smile.any()
    budget = (_BUDGET if is_rough else _SLIGHT) * objective.scales.tolerance
    if best.status != Status.OK or not best.alpha.any():
        return None
    searched = objective.replace(solver=objective.solver.for_search())
    gain = _value(searched, best) - _value(searched, best._replace(alpha=0 * best.alpha))
    if not gain <= budget:
        return None
    held = settle(objective, Task(Stage.TEST, best.sign, 0 * best.alpha, believed=believed))
    return (held, max(gain + best.gap, 0.0)) if held.status == Status.OK else None


def _value(objective: Objective, found: Solution) -> float:
    weights = objective.weights(found.sign, found.alpha)
    solve = objective.evaluate(weights, objective.plan(weights, found.cutoff), found.cutoff)
    return float(solve.value + objective.quotes.premium(found.alpha))


def _shortened(alpha: np.ndarray, hessian: np.ndarray, budget: float) -> np.ndarray:
    """The hedge less the trades that the others replace most cheaply, while the `budget` lasts."""
    alpha = alpha.copy()
    while len(rows := np.flatnonzero(alpha)) > 1:
        unit = 1 / np.sqrt(np.diagonal(hessian)[rows] + 1e-100)
        scaled = unit[:, None] * hessian[np.ix_(rows, rows)] * unit + 1e-10 * np.eye(len(rows))
        inverse = unit[:, None] * np.linalg.inv(scaled) * unit
        costs = alpha[rows] ** 2 / (2 * np.diagonal(inverse))
        i = costs.argmin()
        if not (budget := budget - costs[i]) >= 0:
            break
        alpha[rows] -= alpha[rows[i]] * inverse[i] / inverse[i, i]
        alpha[rows[i]] = 0
    return alpha
