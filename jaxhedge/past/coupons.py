"""The coupons of a bond or a swap on a later day: those that its holder has had, and the rest."""

from typing import Any, NamedTuple

import numpy as np

from jaxhedge.model.dates import Clock, Day, years_between
from jaxhedge.model.legs.credit import CDS, CreditLeg
from jaxhedge.model.numbers import replaced


class Interest(NamedTuple):
    """The interest of a time in which a leg was held, in years of its day count."""

    rebate: float
    """What had accrued before the trade, and is part of the first of the coupons."""
    coupons: list[tuple[Day, float]]
    accrued: float
    """What has accrued since the last of them."""


def interest_since(leg: CreditLeg, clock: Clock, start: float, stop: Day, end: Day) -> Interest:
    """The interest from a trade at the time `start` until the day `stop`.

    No coupon counts from the day `end` on. Others do as soon as a buyer would no longer get them.
    """
    if leg.as_of is None:
        return _in_years(leg, clock, start, stop, end)
    days, traded = leg.coupon_calendar(), clock.day(start)
    coupons = days.coupons(traded)
    left = days.coupons(stop) if stop < days.maturity else []
    had = [x for x in coupons[: len(coupons) - len(left)] if x.end < end]
    # A swap owes all the interest up to a default, even if the day of its coupon never came.
    unpaid = sum(map(days.interest, coupons[len(had) : len(coupons) - len(left)]))
    accrued = unpaid + (days.accrued(stop) if left else 0)
    return Interest(days.accrued(traded), [(x.paid_on, days.interest(x)) for x in had], accrued)


def _in_years(leg: CreditLeg, clock: Clock, start: float, stop: Day, end: Day) -> Interest:
    """The same for a leg whose times are in years. Such a swap accrues from the trade."""
    periods, since, coupons = leg.periods_until(times := _times(leg)), start, []
    for time, fixed in zip(times.tolist(), periods.fixed.tolist(), strict=True):
        if since < time and clock.is_past(time) and (day := clock.day(time)) < end:
            coupons.append((day, fixed + float(periods.pace) * (time - since)))
            since = time
    is_running = isinstance(leg, CDS) and since < times[-1]
    accrued = is_running * float(periods.pace) * (years_between(clock.start, stop) - since)
    return Interest(0.0, coupons, accrued)


def later_leg(leg: CreditLeg, clock: Clock) -> CreditLeg:
    """The leg with its times from the clock's today, which is before its maturity."""
    if leg.as_of is not None:
        return leg.on(clock.today, None)
    times = _times(leg)
    starts = [float(leg.period_start(times)), *times[:-1].tolist()]
    # A time in years falls on its nearest day, so a coupon that is past may lie just after today.
    starts = starts[sum(map(clock.is_past, starts[1:])) :]
    is_first = leg.issued is not None and starts[0] == leg.issued
    return replaced(
        leg,
        maturity=np.array(times[-1] - clock.elapsed),
        coupon_times=np.array(starts) - clock.elapsed,
        issued=np.array(starts[0] - clock.elapsed) if is_first else None,
    )


def _times(leg: Any) -> Any:
    return np.append(leg.earlier_times(leg.maturity), leg.maturity)
