"""The best trade in whole lots, by outer approximation (Duran and Grossmann).

A convex risk lies above its tangents. An integer program finds the trade that the tangents so far
make least, and that trade adds its own, until none can be better than the best one seen.
"""

from typing import Any

import numpy as np
from scipy import optimize

from jaxhedge.protection.measures import Measure, Terms, Vector

# The share of the risk by which a better trade may be missed. Sampling moves the risk by more.
_GAP = 2e-4
_MOST_ROUNDS, _MOST_NODES = 60, 500
# With more proxies than this, only some are tried: those that would be traded if there were no
# lots, and so many of the others that move most like one of them.
FEW_PROXIES, _NEIGHBOURS = 16, 6
# How far from that trade the search goes: in lots, and else in the units of the measure.
_REACH = 3
_SOLVER_TOLERANCE = 1e-6


def in_whole_lots(measure: Measure, terms: Terms, unrounded: Vector) -> Vector:
    """The best trade in whole lots near the `unrounded` one, within the limits and the budget."""
    has_lot = terms.lot > 0
    if not has_lot.any():
        return unrounded
    unit = np.where(has_lot, terms.lot, 1)
    reach = _REACH * unit * _is_tried(measure, unrounded)
    lower, upper = np.clip([unrounded - reach, unrounded + reach], terms.lower, terms.upper)
    least, most, cost, premium = terms._replace(lower=lower, upper=upper).tickets
    # The variables are the tickets that may be written, in lots, and then the risk.
    is_open = most > 1e-9
    signed = np.hstack([np.diag(unit), -np.diag(unit)])[:, is_open]
    size, is_whole = np.tile(unit, 2)[is_open], np.tile(has_lot, 2)[is_open]
    least, most = least[is_open] / size, most[is_open] / size
    least = np.where(is_whole, np.ceil(least - 1e-9), least)
    most = np.where(is_whole, np.floor(most + 1e-9), most)
    rows = [np.append(premium[is_open] * size, 0)]
    ends: Any = [terms.budget]

    def tried(alpha: Vector) -> float:
        """The risk of this trade, whose tangent becomes a row of the program."""
        risk, by_alpha, by_cost = measure.at(alpha, paid := terms.cost(alpha))
        rows.append(np.append(by_alpha @ signed + by_cost * cost[is_open] * size, -1))
        ends.append(by_alpha @ alpha + by_cost * paid - risk)
        return risk

    chosen, floor = 0 * unrounded, tried(unrounded)
    best = tried(chosen)
    for move in np.diag(reach / _REACH)[reach > 0]:
        tried(unrounded + move)
        tried(unrounded - move)
    for _ in range(_MOST_ROUNDS):
        found = optimize.milp(
            np.append(np.zeros(len(size)), 1),
            integrality=np.append(is_whole, False),
            bounds=(np.append(least, floor), np.append(most, np.inf)),
            constraints=optimize.LinearConstraint(np.array(rows), ub=ends),
            options={"node_limit": _MOST_NODES, "mip_rel_gap": _GAP},
        )
        if found.x is None:
            break
        alpha = signed @ np.where(is_whole, found.x[:-1].round(), found.x[:-1])
        if (excess := terms.premium(alpha) - terms.budget) > 1e-12:
            # The solver allows itself a millionth of the book's deviation, which is real money.
            ends[0] -= max(excess, _SOLVER_TOLERANCE)
            continue
        if (risk := tried(alpha)) < best:
            chosen, best = alpha, risk
        if best - found.fun <= _GAP * best + 1e-7:
            break
    if has_lot.all():
        return chosen
    lower, upper = (np.where(has_lot, chosen, x) for x in (terms.lower, terms.upper))
    return np.where(has_lot, chosen, measure.least(terms._replace(lower=lower, upper=upper)))


def _is_tried(measure: Measure, unrounded: Vector) -> np.ndarray:
    is_tried = (abs(unrounded) > 1e-7) | (len(unrounded) <= FEW_PROXIES)
    if is_tried.any() and not is_tried.all():
        likeness = abs(measure.gains @ measure.gains[is_tried].T).max(axis=1)
        is_tried[np.argsort(np.where(is_tried, 0, -likeness))[:_NEIGHBOURS]] = True
    return is_tried
