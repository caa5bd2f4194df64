"""Credit legs, which pay by when their asset defaults and not by its price."""

import abc
from collections.abc import Callable, Sequence
from typing import Any, Self

import equinox as eqx
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Scalar

from jaxhedge.errors import InputError
from jaxhedge.model.dates import DAYS_A_YEAR, Day
from jaxhedge.model.legs.base import Leg
from jaxhedge.model.legs.counterparty import require_recovery
from jaxhedge.model.legs.coupon_calendar import CouponCalendar
from jaxhedge.model.legs.day_counts import known_day_count
from jaxhedge.model.legs.periods import Periods, Times, bond_periods, swap_periods
from jaxhedge.model.legs.stated import Stated, Time, plain_day
from jaxhedge.model.legs.underlyings import Single
from jaxhedge.model.numbers import (
    MAX_YEARS,
    SAME_DATE,
    as_leaf,
    is_rising,
    replaced,
    require,
    require_count,
    require_spread,
    stack,
)
from jaxhedge.model.rules import breaks
from jaxhedge.model.timeline import require_plain_dates
from jaxhedge.numerics.drivers import array_module, is_traced

FREQUENCIES = (1, 2, 3, 4, 6, 12)
MAX_SETTLEMENT_DAYS = 30
# The upfront of ISDA's standard contract is paid so many business days after the trade.
_SWAP_SETTLEMENT_DAYS = 3
# The calendar of a bond that counts business days to its settlement, and names none.
_USUAL_CALENDAR = "US"

Discount = Callable[[Any], Any]


class CreditLeg(Leg):
    """A leg with a face value, and coupons until its maturity or its asset's default.

    It goes by the calendar if one of its times is a date, or if it counts business days. That needs
    the deal's `as_of`, and its other times then fall on their nearest days. Otherwise it goes by
    equal parts of a year.
    """

    face: Scalar
    coupon: Scalar
    recovery: Scalar
    frequency: int = eqx.field(static=True)
    day_count: str = eqx.field(static=True)
    settlement_days: int = eqx.field(static=True)
    calendar: str | None = eqx.field(static=True)
    issued: Scalar | None
    coupon_times: Float[Array, " listed"] | None
    stated: Stated | None = eqx.field(static=True, repr=False)
    """The times of a leg that goes by the calendar, until `on` says what day today is."""
    day_number: Scalar | None = eqx.field(repr=False)
    """That day, as a number, so that the legs of all days share their compiled programs."""
    periods: Periods | None = eqx.field(repr=False)
    """The periods as of that day."""

    def _store(
        self,
        asset: str,
        times: Stated,
        *,
        frequency: int,
        day_count: str,
        settlement_days: int,
        calendar: str | None,
        quantity: Any,
        **terms: Any,
    ) -> None:
        if not isinstance(asset, str):
            raise InputError("asset", f"expected the name of one asset, not {asset!r}.")
        if isinstance(frequency, bool) or is_traced(frequency) or frequency not in FREQUENCIES:
            raise InputError(
                "frequency",
                f"{frequency!r} is not allowed. Give coupons a year: 1, 2, 3, 4, 6 or 12.",
            )
        require_count("settlement_days", settlement_days, 0, MAX_SETTLEMENT_DAYS)
        if not isinstance(calendar, str | None):
            raise InputError("calendar", f'expected a name such as "NYSE", not {calendar!r}.')
        self.underlying, self.frequency = Single(asset), int(frequency)
        self.day_count, self.calendar = known_day_count(day_count), calendar
        self.settlement_days, self.day_number, self.periods = int(settlement_days), None, None
        self.face, self.coupon, self.recovery = (as_leaf(*x) for x in terms.items())
        times = times.read()
        self.stated = times.plain() if times.first_date() or settlement_days or calendar else None
        maturity, self.issued, listed = Stated(None, None, None) if self.stated else times
        self.coupon_times = None if listed is None else stack(listed)
        self._store_common(quantity, maturity, {})
        self.check()

    @abc.abstractmethod
    def paid(self, times: Times, discount: Discount, default: Float[Array, " n"]) -> Array:
        """One unit's total payments for each of these times of default, in money of the settlement.

        A default on the day of a coupon comes first. One after the maturity changes nothing.
        """

    @abc.abstractmethod
    def periods_until(self, times: Times) -> Periods:
        """The leg's periods, which end at these times."""

    def on(self, today: Day | None, maturity: Any) -> Self:
        """The leg in a deal with this `as_of`, and with this maturity, in years or as a date.

        One that goes by the calendar gets its periods as of that day, and keeps its dates.
        """
        if self.day_number is not None:
            has_moved = self.as_of not in (None, today)
            return self._dated(today, self._dates()) if today and has_moved else self
        times = self.stated
        if times is None and self.maturity is None and isinstance(maturity, Day):
            times = Stated(None, self.issued, self.coupon_times).plain()
        if times is None:
            return self
        if times.maturity is None:
            times = times._replace(maturity=maturity).plain()
        if today is None:
            raise self._needs_today(times)
        return self._dated(today, times)

    @property
    def as_of(self) -> Day | None:
        """The day from which the times count, if the leg goes by the calendar."""
        return plain_day(self.day_number)

    def coupon_calendar(self, dates: Stated | None = None) -> CouponCalendar:
        """The days of a leg that goes by the calendar. `dates` stand in for its own."""
        maturity, issued, listed = dates or self._dates()
        is_swap = isinstance(self, CDS)
        return CouponCalendar(
            is_swap=is_swap,
            maturity=maturity,
            frequency=self.frequency,
            day_count=self.day_count,
            issued=issued,
            listed=listed,
            settlement_days=_SWAP_SETTLEMENT_DAYS if is_swap else self.settlement_days,
            calendar=self.calendar,
        )

    def _dates(self) -> Stated:
        today: Any = self.as_of
        return Stated(self.maturity, self.issued, self.coupon_times).as_dates(today)

    def _dated(self, today: Day, times: Stated) -> Self:
        dates = times.as_dates(today)
        if dates.maturity <= today:
            problem = f"{dates.maturity} is not after as_of, {today}."
            raise InputError("maturity", f"{problem} Give a later date.")
        (days := self.coupon_calendar(dates)).check(today)
        maturity, issued, listed = dates.as_years(today)
        leg = replaced(
            self,
            maturity=maturity,
            issued=issued,
            coupon_times=listed and stack(listed),
            stated=None,
            day_number=np.array(today.toordinal(), float),
            periods=days.periods(today),
        )
        leg.check()
        return leg

    def _needs_today(self, times: Stated) -> InputError:
        needs = "today's date is needed too. Give the deal an as_of."
        if found := times.first_date():
            return InputError(found[0], f"{found[1]} is a date, so {needs}")
        key = "settlement_days" if self.settlement_days else "calendar"
        return InputError(key, f"{getattr(self, key)!r} goes by business days, so {needs}")

    def earlier_times(self, maturity: Scalar, count: int | None = None) -> Any:
        """The times of the coupons to come before `maturity`. If traced, give their `count`."""
        if self.periods is not None:
            return self.periods.times[:-1]
        if count is None:
            require_plain_dates((self.issued, self.coupon_times))
            count = self._count(maturity)
        if self.coupon_times is not None:
            return self.coupon_times[len(self.coupon_times) - count :]
        return maturity - np.arange(count, 0, -1) / self.frequency

    def _count(self, maturity: Scalar) -> int:
        since = 0.0 if self.issued is None else max(float(self.issued), 0.0)
        if self.coupon_times is None:
            return int(np.ceil((maturity - since) * self.frequency * (1 - SAME_DATE))) - 1
        return int((self.coupon_times[1 if self.issued is None else 0 :] > since).sum())

    def period_start(self, times: Times) -> Any:
        """When the first of the periods that end at these times began, for a leg in years."""
        xp, listed, issued = array_module(self, times), self.coupon_times, self.issued
        if listed is not None:
            return listed[-len(times)] if len(listed) >= len(times) else issued
        start = times[0] - 1 / self.frequency
        return start if issued is None else xp.where(issued > start, issued, start)

    def for_solvers(self, times: Times, count: int) -> Self:
        """The leg with `count` periods in place of its conventions, so that all of a kind stack."""
        blank = dict.fromkeys(("calendar", "issued", "coupon_times", "day_number"))
        blank |= {"frequency": 1, "day_count": "", "settlement_days": 0}
        return replaced(self, **blank, periods=self.periods_until(times).padded(count))

    def printed_fields(self) -> dict[str, Any]:
        fields = super().printed_fields()
        if times := self._dates() if self.as_of else self.stated:
            fields |= {name: x for name, x in times._asdict().items() if x is not None}
        if not self.settlement_days:
            del fields["settlement_days"]
        return fields

    @property
    def obligor(self) -> str:
        return self.underlying.assets[0]

    def payoff(self, level: Array) -> Array:
        return array_module(level).zeros_like(level)

    def unit_notional(self, spots: Float[Array, " members"]) -> Scalar:
        return self.face

    @property
    def bounded(self) -> bool:
        return True

    def check(self) -> None:
        super().check()
        remedy = "A face is above 0. For a short position, give a negative quantity."
        require("face", self.face, lambda x: x > 0, remedy)
        require("coupon", self.coupon, lambda x: x >= 0, "A coupon is 0 or more: 7% is 0.07.")
        require_spread("coupon", self.coupon)
        require_recovery("recovery", self.recovery)
        remedy = f"Give a date, or years from today, at most {MAX_YEARS:g} either way."
        for key in ("issued", "coupon_times"):
            require(key, getattr(self, key), lambda x: abs(x) <= MAX_YEARS, remedy)
        if (times := self.coupon_times) is None:
            return
        if self.issued is None:
            if breaks(_starts_in_the_past, times):
                raise InputError(
                    "coupon_times",
                    f"{times.tolist()} is not allowed. Start with the time of the last coupon, 0 "
                    "or less, and list those to come before the maturity in order.",
                )
        elif breaks(_follows_issue, times, self.issued, 2 / self.frequency):
            raise InputError(
                "coupon_times",
                "they do not follow issued. List the coupons in order, from the last that is past, "
                "or from the first, which is at most two periods after the issue.",
            )


class CouponBond(CreditLeg):
    """A bond that pays a yearly `coupon` on its `face`, and the face at its maturity.

    The coupons' dates are counted back from the maturity, as far as the day that it was `issued`.
    `coupon_times` may list them instead, from the last that is past or from the first. Each period
    pays for its days by the `day_count`: "30/360", "actual/360", "actual/365" or "actual/actual".
    At default it pays `recovery × face` at once, and nothing more.

    Its price is the invoice, which is paid `settlement_days` business days after the trade. A
    `calendar` says which days those are, and moves payments to the next one. With `settlement_days`
    it is by default "US".
    """

    def __init__(
        self,
        asset: str,
        *,
        face: ArrayLike,
        coupon: ArrayLike,
        frequency: int = 2,
        recovery: ArrayLike = 0.4,
        quantity: ArrayLike = 1.0,
        maturity: Time | None = None,
        coupon_times: Sequence[Time] | None = None,
        day_count: str = "actual/actual",
        issued: Time | None = None,
        settlement_days: int = 0,
        calendar: str | None = None,
    ) -> None:
        self._store(
            asset,
            Stated(maturity, issued, coupon_times),
            frequency=frequency,
            day_count=day_count,
            settlement_days=settlement_days,
            calendar=_USUAL_CALENDAR if calendar is None and settlement_days else calendar,
            quantity=quantity,
            face=face,
            coupon=coupon,
            recovery=recovery,
        )

    def periods_until(self, times: Times) -> Periods:
        if self.periods is not None:
            return self.periods
        start = self.period_start(times)
        return bond_periods(times, start, self.issued, self.frequency, self.day_count)

    def paid(self, times: Times, discount: Discount, default: Float[Array, " n"]) -> Array:
        periods = self.periods_until(times)
        xp = array_module(self, times, default, factors := discount(times + periods.delays))
        coupons = self.coupon * periods.fixed * factors
        received = xp.where(times[:, None] < default[None, :], coupons[:, None], 0).sum(axis=0)
        recovered = self.recovery * discount(xp.minimum(default, times[-1]))
        total = received + xp.where(default > times[-1], factors[-1], recovered)
        return self.face * total / discount(periods.settlement)

    def accrued(self, times: Times) -> Scalar:
        """The interest on one unit from its last coupon until the settlement."""
        return self.face * self.coupon * self.periods_until(times).accrued

    def at_yield(self, times: Times, rate: Any) -> Scalar:
        """One unit's invoice at a yield that compounds at the coupon's frequency."""
        years = self.periods_until(times).yield_years
        return (self.flows(times) * (1 + rate / self.frequency) ** (-self.frequency * years)).sum()

    def at_spread(self, times: Times, discount: Discount, spread: Any) -> Scalar:
        """One unit's invoice at a Z-spread, which is added to zero rates at the same frequency."""
        periods = self.periods_until(times)
        xp = array_module(self, times, spread, discount(times))
        days = xp.append(times + periods.delays, periods.settlement)
        # Nothing is discounted for today, at any rate, so any other time's zero rate serves.
        later = xp.where(days > 0, days, 1)
        growth = discount(later) ** (-1 / (self.frequency * later)) + spread / self.frequency
        factors = growth ** (-self.frequency * days)
        return (self.flows(times) * factors[:-1]).sum() / factors[-1]

    def flows(self, times: Times) -> Times:
        """What one unit promises for each of these times, with the face on the last."""
        is_last = np.arange(len(times)) == len(times) - 1
        return self.face * (self.coupon * self.periods_until(times).fixed + is_last)


class CDS(CreditLeg):
    """A credit default swap: protection bought on `face`, for a yearly `coupon`.

    On each date it pays what has accrued. At default it receives `(1 - recovery) × face`, less what
    has accrued since. Its dates are counted back from the maturity, or listed in `coupon_times`.
    Its price is the clean upfront.

    By the calendar it is ISDA's standard contract. Its dates move off weekends and the holidays of
    any `calendar`, and its last period includes the day of maturity. The upfront is paid after
    three business days, less a rebate of the coupon up to and including today. With times in years,
    the coupon accrues from today and the upfront is paid at once.
    """

    def __init__(
        self,
        asset: str,
        *,
        face: ArrayLike,
        coupon: ArrayLike,
        frequency: int = 4,
        recovery: ArrayLike = 0.4,
        quantity: ArrayLike = 1.0,
        maturity: Time | None = None,
        coupon_times: Sequence[Time] | None = None,
        day_count: str = "actual/360",
        calendar: str | None = None,
    ) -> None:
        self._store(
            asset,
            Stated(maturity, None, coupon_times),
            frequency=frequency,
            day_count=day_count,
            settlement_days=0,
            calendar=calendar,
            quantity=quantity,
            face=face,
            coupon=coupon,
            recovery=recovery,
        )

    def periods_until(self, times: Times) -> Periods:
        return swap_periods(times, self.day_count) if self.periods is None else self.periods

    def paid(self, times: Times, discount: Discount, default: Float[Array, " n"]) -> Array:
        periods = self.periods_until(times)
        xp = array_module(self, times, default, factors := discount(times + periods.delays))
        coupons = periods.interest(times) * factors
        premiums = xp.where(times[:, None] < default[None, :], coupons[:, None], 0).sum(axis=0)
        end = xp.where(default > times[-1], times[-1], default)
        settled = discount(end) * (1 - self.recovery - self.coupon * periods.owed(times, end))
        total = xp.where(default > times[-1], 0, settled) - self.coupon * premiums
        return self.face * total / discount(periods.settlement) + self.rebate(times)

    def rebate(self, times: Times) -> Scalar:
        """The part of one unit's first coupon that the seller pays back with the upfront."""
        return self.face * self.coupon * self.periods_until(times).accrued


def _starts_in_the_past(times: Any) -> Any:
    """Whether coupons' times rise from one that falls on today or before."""
    return (times[0] < 1 / DAYS_A_YEAR) & is_rising(times).all()


def _follows_issue(times: Any, issued: Any, longest: Any) -> Any:
    """Whether coupons' times rise from the issue on, and leave out none that is still to come."""
    is_whole = (times[0] <= 0) | (times[0] - issued < longest + 4 / DAYS_A_YEAR)
    return (times[0] >= issued) & is_whole & is_rising(times).all()
