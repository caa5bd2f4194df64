"""Taking the mid quotes as fair, so that proxies are traded only to hedge.

The best trade at the mid quotes, with neither claim nor book, is a pure bet. Kept in the payoff as
a belief that is never traded, it makes the model value each proxy at its mid. Among all changes of
probability that do so, it is the one of least relative entropy.
"""

from typing import Any, NamedTuple

import numpy as np

from jaxhedge.errors import Status
from jaxhedge.hedging.objective import Objective
from jaxhedge.hedging.solution import Solution
from jaxhedge.hedging.solve import best_hedge

# Where no belief gives the mids, each proxy's value may lie a share `d` of its half spread away,
# for so much entropy times `-log(1 - d²)`. A larger weight would gain little, and would put spikes
# into the density between neighbouring strikes.
_WEIGHT = 0.05


class Belief(NamedTuple):
    solution: Solution
    is_compromise: Any
    """Whether the mids allow arbitrage, so that it only comes near them, inside the spreads."""


def pure_bet(objective: Objective, is_compromise: Any) -> Objective:
    """The objective whose best trade is the belief."""
    quotes, share = objective.quotes.unlimited(), 1.0 * is_compromise
    softness = share * _WEIGHT / objective.problem.risk_aversion
    quotes = quotes._replace(
        half_spread=(is_compromise | quotes.on_smile) * quotes.half_spread, softness=softness
    )
    return objective.replace(quotes=quotes, book=np.zeros(()), belief=0 * objective.belief)


def find_belief(objective: Objective, near: Belief | None = None) -> Belief:
    """`near` is the belief of a similar problem, if one is known."""
    driver, has_spreads = objective.driver, (objective.quotes.half_spread > 0).any()
    xp, nothing = driver.xp, objective.constant(np.zeros(len(objective.belief)))
    is_close = np.False_ if near is None else near.solution.status == Status.OK
    start = nothing if near is None else xp.where(is_close, near.solution.alpha, 0)
    first = is_close & (near is not None and near.is_compromise)
    is_blurred = objective.solver.blurs_strikes(objective.frozen().problem)

    def attempt(last: tuple[Belief, Any]) -> tuple[Belief, Any]:
        is_compromise = last[1] > 0
        is_warm = is_close & (is_compromise == first)
        bet = pure_bet(objective, is_compromise)
        found = best_hedge(bet, 0.0, xp.where(is_warm, start, 0), is_close=is_warm)
        is_done = (found.status == Status.OK) | is_compromise | ~has_spreads
        # Such a failure may be the grid's and not the quotes', so it calls for a finer grid.
        is_done |= (found.status == Status.NOT_CONVERGED) & is_blurred
        return Belief(found, is_compromise), xp.where(is_done, 2, 1)

    blank = Belief(Solution.blank(0.0, nothing), np.False_)
    return driver.while_loop(lambda last: last[1] < 2, attempt, (blank, xp.where(first, 1, 0)))[0]
