"""A hedge as it is reported: without the trades that are smaller than its own error."""

import numpy as np

from jaxhedge.hedging.hedge_error import payoff_error
from jaxhedge.hedging.solution import Solution
from jaxhedge.pricing.pricer import Pricer

# A trade above this share of the notional held always stays. It may cover a far tail, of which the
# Hessian knows little.
_LARGEST = 1e-3


def without_noise(pricer: Pricer, alpha: np.ndarray, *positions: Solution) -> np.ndarray:
    """The trade `alpha` with 0 for its smallest parts, while together they are within its error.

    It is the hedge of one of the `positions`, or the difference of two. Whole lots stay, and so
    does a hedge that was given.
    """
    objective, hessian = pricer.objective, positions[0].hessian
    if pricer.fixed is not None or hessian is None or not hessian.any():
        return alpha
    error = sum(payoff_error(x, objective) for x in positions)
    notional, lot = objective.scales.notional, objective.quotes.lot
    is_small = (
        abs(alpha) * notional[objective.proxies]
        <= _LARGEST * notional[: objective.first_proxy].sum()
    )
    rows = np.flatnonzero(is_small & (alpha != 0) & (lot is None or lot == 0))
    noise = np.zeros(len(alpha))
    for row in sorted(rows, key=lambda i: alpha[i] ** 2 * hessian[i, i]):
        noise[row] = alpha[row]
        if not noise @ hessian @ noise <= error**2:
            noise[row] = 0
            break
    return alpha - noise
