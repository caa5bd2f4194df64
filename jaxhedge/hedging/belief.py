"""Taking the mid quotes as fair, so that proxies are traded only to hedge.

The best trade at the mid quotes, with neither claim nor book, is a pure bet. Kept in the payoff as
a belief that is never traded, it makes the model value each proxy at its mid. Among all changes of
probability that do so, it is the one of least relative entropy.
"""

from typing import Any, NamedTuple

import numpy as np

from jaxhedge.hedging.objective import Objective
from jaxhedge.hedging.solution import Solution

# Where no belief gives the mids, each proxy's value may lie a share `d` of its half spread away,
# for so much entropy times `-log(1 - d²)`. A larger weight would gain little, and would put spikes
# into the density between neighbouring strikes.
_WEIGHT = 0.05


class Belief(NamedTuple):
    solution: Solution
    is_compromise: Any = np.False_
    """Whether the belief values the proxies only inside their spreads, as none gives the mids."""


def pure_bet(objective: Objective, is_compromise: Any) -> Objective:
    """The objective whose best trade is the belief."""
    quotes, share = objective.quotes.unlimited(), 1.0 * is_compromise
    # Without risk aversion there is no belief, and any softness serves.
    aversion = objective.problem.risk_aversion
    softness = share * _WEIGHT / (aversion + (aversion == 0))
    quotes = quotes._replace(
        half_spread=(is_compromise | quotes.on_smile) * quotes.half_spread, rounding=softness
    )
    return objective.replace(quotes=quotes, book=np.zeros(()), belief=0 * objective.belief)
