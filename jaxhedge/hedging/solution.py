"""What is known of one position's value, and the prices that three such values make."""

import functools
from typing import Any, NamedTuple

import numpy as np

from jaxhedge.errors import Status
from jaxhedge.numerics.drivers import array_module
from jaxhedge.problem.tails import CUTOFF
from jaxhedge.solvers.base import Bounds, Solver


class Solution(NamedTuple):
    """A position's value `V_s` at one hedge, with its errors, in the arrays of either driver."""

    sign: Any
    alpha: Any
    status: Any
    cutoff: Any = CUTOFF
    """The ceiling under which the position is valued."""
    search_cutoff: Any = CUTOFF
    """The ceiling under which the hedge is best: above `cutoff` if the tail limits the hedge."""
    tail: Any = 0.0
    """What the value gains as the ceiling rises."""
    gap: Any = 0.0
    """The most that a better hedge could add."""
    hessian: Any = None
    """The negated Hessian of the value in the hedge, as the search's local model had it."""
    is_searched: Any = np.False_
    """Whether the hedge was found by a search, and not given."""
    search_solves: Any = 0
    other_solves: Any = 0
    """The number of solves outside the search: for the tail's test, the value and its error."""
    value: Any = np.nan
    errors: dict[str, Any] | None = None
    """The errors that a finer solver would reduce, by source. None until the position is valued."""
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
    """The best hedge without lots, if `alpha` was sought in whole lots."""
    rounding_cost: Any = None
    """How much more the `unrounded` hedge is worth than `alpha`."""

    @classmethod
    def blank(cls, alpha: Any, *, has_lots: bool = False) -> "Solution":
        """A placeholder for a solution, with the fields that a traced loop will fill in."""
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
        """This solution with `part` of its trade, which brought `cash`, held only as a belief."""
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
    """The value of the book alone, with no claim and no trade in the proxies."""

    @property
    def price(self) -> Any:
        return self.claimed.sign * (self.claimed.value - self.without.value) + 0.0

    @property
    def gross_price(self) -> Any:
        return self.claimed.sign * (self.claimed.value - self.book.value) + 0.0

    @property
    def error(self) -> Any:
        """An error estimate that covers both `price` and `gross_price`."""
        claimed, *others = self
        numerical = claimed.numerical_error + _largest(*(x.numerical_error for x in others))
        return _largest(numerical, *(abs(claimed.tail - x.tail) for x in others))

    @property
    def status(self) -> Any:
        """The first failure among the three values, or `OK`, however large the error."""
        return first_failure(self.without.status, self.book.status, self.claimed.status)


def _largest(*numbers: Any) -> Any:
    return functools.reduce(array_module(numbers).maximum, numbers)


def first_failure(*statuses: Any) -> Any:
    """The first status that is not `OK`, or else `OK`. Pass causes before their effects."""
    xp, found = array_module(statuses), statuses[-1]
    for status in statuses[-2::-1]:
        found = xp.where(status == Status.OK, found, status)
    return found
