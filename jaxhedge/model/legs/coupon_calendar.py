"""A credit leg's coupons by the calendar: their days, their interest, and when a trade settles."""

import dataclasses
import datetime
import functools
import itertools
from typing import Any, NamedTuple

import numpy as np

from jaxhedge.errors import InputError
from jaxhedge.model.dates import (
    Day,
    coupon_days,
    is_month_end,
    months_later,
    years_between,
)
from jaxhedge.model.legs.calendars import business_days
from jaxhedge.model.legs.day_counts import rolled, share_a_day, year_fraction
from jaxhedge.model.legs.periods import Periods, pace_of

_DAY = datetime.timedelta(1)
# No market is closed for longer than this.
_LONGEST_CLOSURE = 14 * _DAY
# A listed period between two others is regular if its days were only moved off holidays.
_MOST_MOVED = 5 * _DAY


class Coupon(NamedTuple):
    start: Day
    end: Day
    paid_on: Day
    regular: tuple[Day, ...]
    """The ends of the regular periods by which actual/actual counts, until after `paid_on`."""


@dataclasses.dataclass(frozen=True, kw_only=True)
class CouponCalendar:
    """The terms of a bond or a swap that decide its days."""

    is_swap: bool
    maturity: Day
    frequency: int
    day_count: str
    issued: Day | None
    listed: tuple[Day, ...] | None
    """The days of the coupons before the maturity, if they are not counted back from it."""
    settlement_days: int
    calendar: str | None

    def settlement(self, traded: Day) -> Day:
        """The day on which a trade is paid for. A bond's is before its maturity."""
        day = traded
        if count := self.settlement_days:
            day = self._open_days(traded + _DAY, traded + 2 * count * _DAY)[count - 1]
        return day if self.is_swap else min(max(day, self.issued or day), self.maturity - _DAY)

    def handover(self, traded: Day) -> Day:
        """The first day whose interest is the buyer's: a bond's settlement, or a swap's step-in."""
        return traded + _DAY if self.is_swap else self.settlement(traded)

    def coupons(self, traded: Day) -> list[Coupon]:
        """The coupons that go with a trade of this day, which is before the maturity."""
        days, handover = self._boundaries(traded), self.handover(traded)
        return [
            Coupon(start, end, self._payment_day(end), self._regular(days, place))
            for place, (start, end) in enumerate(itertools.pairwise(days))
            if end > handover or end == self.maturity
        ]

    def interest(self, coupon: Coupon) -> float:
        """The years of interest that a coupon pays. A swap's last counts the day of maturity."""
        is_extended = self.is_swap and coupon.end == self.maturity
        return self._years(coupon, coupon.end + is_extended * _DAY)

    def accrued(self, traded: Day) -> float:
        """The years of interest that the first coupon pays for the time before this trade."""
        return self._years(self.coupons(traded)[0], self.handover(traded))

    def periods(self, today: Day) -> Periods:
        coupons, settlement = self.coupons(today), self.settlement(today)
        times, paid = (years_between(today, [x[i] for x in coupons]) for i in (1, 2))
        pace = pace_of(self.day_count) * self.is_swap
        since = [settlement, *(x.paid_on for x in coupons)]
        steps = [
            self._years(x, x.paid_on) - self._years(x, day)
            for x, day in zip(coupons, since, strict=False)
        ]
        fields: dict[str, Any] = {
            "times": times,
            "delays": paid - times,
            "fixed": [*map(self.interest, coupons)] - pace * np.diff(times, prepend=0),
            "yield_years": np.cumsum(steps),
            "pace": pace,
            "accrued": self._years(coupons[0], self.handover(today)),
            "settlement": years_between(today, settlement),
            "step_in": years_between(today, today + self.is_swap * _DAY),
        }
        return Periods(**{name: np.array(x, float) for name, x in fields.items()})  # pyright: ignore[reportArgumentType]

    @property
    def _months(self) -> int:
        return 12 // self.frequency

    @functools.cached_property
    def _keeps_month_ends(self) -> bool:
        """Whether the coupons fall on the last days of months, and not on one day of the month."""
        if not self.listed or self.listed == (self.issued,):
            return is_month_end(self.maturity)
        # The first day may be that of the issue, and the maturity may end a short or long period.
        days = [x for x in (self.listed if self.issued else self.listed[1:]) if x != self.issued]
        days = days or [*self.listed]
        is_regular = rolled(days[-1], self._months, keeps_month_ends=False) == self.maturity
        return all(map(is_month_end, days + [self.maturity] * is_regular))

    def _years(self, coupon: Coupon, until: Day) -> float:
        last = max(until, coupon.start)
        return year_fraction(self.day_count, coupon.start, last, coupon.regular, self.frequency)

    def _open_days(self, first: Day, last: Day) -> list[Day]:
        """The business days from `first` to `last`, and at least one more."""
        return business_days(first, last + _LONGEST_CLOSURE, self.calendar)

    def _payment_day(self, due: Day) -> Day:
        """A swap pays on the next business day, and so does a bond that names its calendar."""
        return self._open_days(due, due)[0] if self.is_swap or self.calendar else due

    def _boundaries(self, traded: Day) -> list[Day]:
        """The days that part the periods, from one that is past or the issue, to the maturity."""
        if self.listed is None:
            days = coupon_days(traded - _LONGEST_CLOSURE, self.maturity, self._months)
        else:
            days = list(self.listed)
        if self.is_swap:
            moved = {self._payment_day(x) for x in days}
            days = sorted(x for x in moved if x < self.maturity) or days[:1]
        if self.issued and (self.listed or self.issued >= days[0]):
            days = [self.issued, *(x for x in days if x > self.issued)]
        return [*days, self.maturity]

    def _regular(self, days: list[Day], place: int) -> tuple[Day, ...]:
        """The regular periods that cover one period, and one more after it.

        For a short or long last period they run forward from its start, and else back from its end.
        """
        start, end = days[place : place + 2]
        is_forward = bool(self.listed) and end == self.maturity and start != self.issued

        def roll(day: Day, periods: int) -> Day:
            return rolled(day, periods * self._months, keeps_month_ends=self._keeps_month_ends)

        if self.listed and 0 < place < len(days) - 2:
            is_whole = abs(months_later(start, self._months) - end) <= _MOST_MOVED
        else:
            others = days[1:-1] if self.listed else days[-1:]
            is_in_month = roll(start, 1).replace(day=1) == end.replace(day=1)
            is_whole = is_in_month and share_a_day([start, end, *others])
        if is_whole:
            regular = [start, end]
        elif is_forward:
            regular = [start]
            while regular[-1] < end:
                regular.append(roll(start, len(regular)))
        else:
            regular = [end]
            while regular[0] > start:
                regular.insert(0, roll(end, -len(regular)))
        after = roll(regular[-1], 1)
        own = (x for x in days[place + 2 : place + 3] if abs(x - after) <= _MOST_MOVED)
        return (*regular, next(own, after))

    def check(self, today: Day) -> None:
        """Refuse days that are out of order, or that leave the current period without a start."""
        for key, day in (("issued", self.issued), ("coupon_times", max(self.listed or [Day.min]))):
            if day and day >= self.maturity:
                problem = f"{day} is not before the maturity, {self.maturity}."
                raise InputError(key, f"{problem} Give only earlier days.")
        for before, after in itertools.pairwise(self.listed or ()):
            if after <= before:
                remedy = "List the days in increasing order, each once."
                raise InputError("coupon_times", f"{after} follows {before}. {remedy}")
        if self.listed and self.issued is None and self.listed[0] > today:
            other = "" if self.is_swap else ", or give the day on which it was issued"
            problem = f"the first, {self.listed[0]}, is after as_of."
            raise InputError("coupon_times", f"{problem} Start with the last coupon{other}.")
        last = self.listed[-1] if self.listed and self.issued else self.maturity
        if self.maturity > months_later(last, 2 * self._months) + _MOST_MOVED:
            problem = f"the last, {last}, is over two periods before the maturity."
            raise InputError("coupon_times", f"{problem} List every coupon until then.")
