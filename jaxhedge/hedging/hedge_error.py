"""How far a best hedge could be off, from what the probes do to the proxies' marginal prices."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from jaxhedge.hedging.objective import Objective
from jaxhedge.hedging.solution import Solution
from jaxhedge.solvers.base import Probe, errors_by_source

# Options that nearly repeat each other leave each position open, so it is the hedge's payoff that
# must settle: to this share of its own standard deviation, or of the claim's if that is more.
PAYOFF_TOLERANCE = 0.01
# No probe shows an error below this share, which is what the solvers' regularization leaves.
_ROUNDING = 1e-6

Shifts = list[tuple[Probe, Float[np.ndarray, " proxies"]]]


def hedge_shifts(objective: Objective, best: Solution, probes: Sequence[Probe]) -> Shifts:
    """The hedge's shifts: the Newton step that the search left, then the one each probe causes."""
    quotes, alpha = objective.quotes, best.alpha
    free, kink = quotes.is_free(alpha), quotes.half_spread * alpha
    radius = np.hypot(quotes.softness, kink) + np.finfo(float).tiny ** 0.25
    left = quotes.mid - best.marginals[0] - quotes.half_spread * kink / (quotes.softness + radius)
    bend = quotes.half_spread**2 * quotes.softness / (radius * (quotes.softness + radius))
    hessian = (best.hessian + np.diag(bend))[np.ix_(free, free)]
    unit = 1 / np.sqrt(np.diagonal(hessian) + np.finfo(float).tiny ** 0.5)
    inverse = (
        unit[:, None] * np.linalg.pinv(unit[:, None] * hessian * unit, 1e-9, hermitian=True) * unit
    )
    shifts = np.zeros_like(best.marginals, float)
    shifts[:, free] = np.vstack([left, best.marginals[0] - best.marginals[1:]])[:, free] @ inverse
    return list(zip([Probe("search", 1.0, 0), *probes], shifts, strict=True))


def with_hedge_errors(solution: Solution, objective: Objective, shifts: Shifts) -> Solution:
    """The solution, with the error in its hedge's payoff and the value that this error hides."""
    hessian, size = solution.hessian, _size(solution, objective)
    probes = [probe._replace(factor=min(probe.factor, 1)) for probe, _ in shifts[1:]]
    squares = np.array([abs(x @ hessian @ x) for _, x in shifts[1:]])
    ratios = errors_by_source(probes, np.sqrt(squares / size) / PAYOFF_TOLERANCE)
    return _plus(solution, errors_by_source(probes, squares / 2))._replace(hedge_errors=ratios)


def payoff_error(solution: Solution, objective: Objective) -> float:
    """How far its search and its solver may leave a best hedge off, in its Hessian's norm."""
    if solution.hedge_errors is None:
        return 0.0
    share = PAYOFF_TOLERANCE * sum(solution.hedge_errors.values()) + _ROUNDING
    return float(np.sqrt(2 * abs(solution.gap)) + share * np.sqrt(_size(solution, objective)))


def _size(solution: Solution, objective: Objective) -> float:
    """The square of the hedge in the norm of its Hessian, or that of the claim if it is more."""
    alpha, claim = solution.alpha, objective.scales.claim_deviation
    # The Hessian is the covariance that the indices leave, times the risk aversion.
    size = max(alpha @ solution.hessian @ alpha, objective.problem.risk_aversion * claim**2)
    # A hedge so slight that all of it is worth less than the tolerance need not settle.
    return max(size, objective.scales.tolerance)


def with_effect_of(solution: Solution, slope: np.ndarray, shifts: Shifts) -> Solution:
    """The solution, plus the errors that the hedge's shifts cause in a value with this `slope`."""
    probes, changes = zip(*((probe, slope @ shift) for probe, shift in shifts), strict=True)
    return _plus(solution, errors_by_source(probes, changes))


def _plus(solution: Solution, more: dict[str, float]) -> Solution:
    errors = solution.errors or {}
    return solution._replace(errors={x: errors.get(x, 0) + more.get(x, 0) for x in errors | more})
