"""What is known of one position's value, and the prices that three such values make."""

import functools
from typing import Any, NamedTuple

import numpy as np

from jaxhedge.errors import Status
from jaxhedge.numerics.drivers import array_module
from jaxhedge.problem.tails import CUTOFF
from jaxhedge.solvers.base import Bounds, Solver


class Solution(NamedTuple):
    """`V_s` at one hedge. Its numbers are those of either driver."""

    sign: Any
    alpha: Any
    status: Any
    cutoff: Any = CUTOFF
    """The ceiling under which it is valued."""
    search_cutoff: Any = CUTOFF
    """The ceiling under which the hedge is best. If it is higher, the tail limits the hedge."""
    tail: Any = 0.0
    """What the value gains as the ceiling rises."""
    gap: Any = 0.0
    """The most that a better hedge could add."""
    hessian: Any = None
    """Of the value in the hedge, negated, as the search saw it."""
    is_searched: Any = np.False_
    """False if the hedge was given."""
    search_solves: Any = 0
    other_solves: Any = 0
    """For the test of the tail, the value and its error."""
    value: Any = np.nan
    errors: dict[str, Any] | None = None
    """By source, what a finer solver would reduce. None until the position is valued."""
    floor: Any = 0.0
    """The error that no finer solver would reduce: rounding, and mostly the gap."""
    bounds: Bounds | None = None
    marginals: Any = None
    """In a checked function: the proxies' marginal prices, then the same under each probe."""
    deltas: Any = None
    """In a checked function, any estimates that the solver gave of the slopes in the log-spots."""
    solved: tuple[Solver, Any] | None = None
    """In a checked function: the solver that valued it, and the value before the proxies' cash."""
    exposure: Any = None
    """In a quote: estimates of what the index hedge must offset, each a row over the indices."""
    hedge_errors: dict[str, Any] | None = None
    """In a quote: by source, how far the hedge may be off, as a multiple of what is allowed."""
    unrounded: Any = None
    """If `alpha` was sought in whole lots: the best hedge among all amounts."""
    rounding_cost: Any = None
    """How much more that one is worth."""

    @classmethod
    def blank(cls, alpha: Any, *, has_lots: bool = False) -> "Solution":
        """One that is not known yet, with the fields that a traced loop will fill in."""
        xp, zero = array_module(alpha), np.zeros(())
        lots = {"unrounded": alpha, "rounding_cost": zero} if has_lots else {}
        return cls(zero, alpha, np.int32(Status.NOT_CONVERGED), hessian=xp.diag(0 * alpha), **lots)

    @property
    def numerical_error(self) -> Any:
        return sum((self.errors or {}).values()) + self.floor

    @property
    def error(self) -> Any:
        return _largest(self.numerical_error, abs(self.tail))

    @property
    def is_tail_limited(self) -> Any:
        return self.search_cutoff > self.cutoff

    @property
    def caution(self) -> Any:
        """The lowest ceiling for the search of a position that is to be compared with this one.

        A hedge that its tail limits gives up some of a bet. Unless both give up the same, that
        would pass for part of the claim's price.
        """
        xp = array_module(self.search_cutoff)
        return xp.where(
            self.is_tail_limited & (self.status == Status.OK), self.search_cutoff, CUTOFF
        )

    def untraded(self, part: Any, cash: Any) -> "Solution":
        """The same payoff, where `part` of the trade, which brought `cash`, is only a belief."""
        bounds = self.bounds and self.bounds.plus(-cash)
        return self._replace(
            alpha=self.alpha - part, value=self.value - cash, bounds=bounds, is_searched=np.False_
        )


class Parts(NamedTuple):
    """The three values that a side's prices are differences of."""

    claimed: Solution
    without: Solution
    """The best that can be done without the claim."""
    book: Solution
    """Trading nothing."""

    @property
    def price(self) -> Any:
        return self.claimed.sign * (self.claimed.value - self.without.value) + 0.0

    @property
    def gross_price(self) -> Any:
        return self.claimed.sign * (self.claimed.value - self.book.value) + 0.0

    @property
    def error(self) -> Any:
        """Of both prices."""
        claimed, *others = self
        numerical = claimed.numerical_error + _largest(*(x.numerical_error for x in others))
        return _largest(numerical, *(abs(claimed.tail - x.tail) for x in others))

    @property
    def status(self) -> Any:
        """Whether there is a price at all, whatever its error."""
        return first_failure(self.without.status, self.book.status, self.claimed.status)


def _largest(*numbers: Any) -> Any:
    return functools.reduce(array_module(numbers).maximum, numbers)


def first_failure(*statuses: Any) -> Any:
    """The first that is not `OK`: put causes before their effects."""
    xp, found = array_module(statuses), statuses[-1]
    for status in statuses[-2::-1]:
        found = xp.where(status == Status.OK, found, status)
    return found
