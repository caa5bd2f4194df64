"""A credit leg's coupon periods as arrays, which is all that pricing needs of its conventions."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Array, Float, Scalar

from jaxhedge.model.dates import DAYS_A_YEAR
from jaxhedge.numerics.drivers import array_module

# Periods of whole months differ from equal parts of a year by less than this.
_UNEVEN = 2.5 / DAYS_A_YEAR

Times = Float[Array, " coupons"]
"""When a leg's coupons are due. The last is its maturity, which may be repeated."""


class Periods(NamedTuple):
    """The periods whose coupons go with a trade of today.

    Interest is in years of the day count, so that the face and the coupon turn it into money. Each
    period pays its `fixed` interest, plus `pace` times the years from today or the coupon before.
    """

    times: Times
    """When each period ends."""
    delays: Times
    """The years from each of those times to the business day of its payment."""
    fixed: Times
    yield_years: Times
    """The years of the day count from the settlement to each payment."""
    pace: Scalar
    """The interest that a default leaves owing for each year since the last coupon."""
    accrued: Scalar
    """The interest that belongs to the time before the trade."""
    settlement: Scalar
    """The time at which the price is paid."""
    step_in: Scalar
    """The years from today to the day from which a swap's buyer owes its coupon."""

    def interest(self, times: Times) -> Times:
        """What each period pays, if they end at these times."""
        return self.fixed + self.pace * array_module(self, times).diff(times, prepend=0)

    def owed(self, times: Times, default: Float[Array, " n"]) -> Float[Array, " n"]:
        """The interest that is owed at each of these defaults, none of them after the maturity.

        ISDA's model counts the day of a default, and takes the default to come at noon.
        """
        xp = array_module(self, times, default)
        last = xp.where(times[:, None] < default[None, :], times[:, None], 0).max(axis=0)
        day = self.pace * self.step_in
        before = xp.where(default > times[0], day, self.accrued)
        return self.pace * (default - last) + before + day / 2

    def padded(self, count: int) -> "Periods":
        """The periods, filled up to `count` with ones that end at the maturity and pay nothing."""
        xp, rows = array_module(self), np.arange(count)
        last = np.minimum(rows, len(self.times) - 1)
        repeated = {x: getattr(self, x)[last] for x in ("times", "delays", "yield_years")}
        return self._replace(**repeated, fixed=xp.where(rows == last, self.fixed[last], 0))


def pace_of(day_count: str) -> float:
    """The interest that this day count gives for a year of 365 days."""
    return DAYS_A_YEAR / 360 if day_count == "actual/360" else 1.0


def swap_periods(times: Times, day_count: str) -> Periods:
    """The periods of a swap whose times are in years. Its coupon accrues from today."""
    none: Any = np.zeros(len(times))
    pace, zero = np.array(pace_of(day_count)), np.zeros(())
    return Periods(times, none, none, none, pace, zero, zero, zero)  # pyright: ignore[reportArgumentType]


def bond_periods(
    times: Times, start: Scalar, issued: Scalar | None, frequency: int, day_count: str
) -> Periods:
    """The periods of a bond whose times are in years, of which the first begins at `start`.

    Unless the day count is one of days, a period pays a whole coupon if it could be one of whole
    months. One that begins with the issue pays for its exact length.
    """
    xp = array_module(times, start, issued)
    lengths = xp.diff(xp.append(start, times))
    interest, settlement = pace_of(day_count) * lengths, xp.zeros(())
    is_whole = abs(lengths - 1 / frequency) < _UNEVEN
    if issued is not None:
        is_whole &= (np.arange(len(times)) > 0) | (start > issued)
        settlement = xp.where(issued > 0, issued, 0.0)
    if day_count in ("30/360", "actual/actual"):
        interest = xp.where(is_whole, 1 / frequency, interest)
    accrued = interest[0] * xp.where(start < 0, -start, 0.0) / lengths[0]
    none, zero = np.zeros(len(times)), np.zeros(())
    fields: Any = times, none, interest, xp.cumsum(interest) - accrued, zero, accrued
    return Periods(*fields, settlement=settlement, step_in=zero)  # pyright: ignore[reportArgumentType]
