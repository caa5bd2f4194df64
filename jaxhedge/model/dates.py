"""Dates: the day count, steps by the calendar, weekdays, and times as seen from a later day.

A deal's times are years of 365 days from its `as_of`, which is actual/365.
"""

import calendar
import dataclasses
import datetime
import math
from typing import Any

import numpy as np

from jaxhedge.errors import InputError
from jaxhedge.model.numbers import MAX_YEARS

DAYS_A_YEAR = 365

Day = datetime.date


def iso_date(key: str, value: object) -> Day:
    """The day of a date, a time stamp, or text such as 2027-03-19."""
    try:
        return datetime.datetime.fromisoformat(str(value).strip()).date()
    except ValueError:
        raise InputError(key, f"{str(value)!r} is not a date. Write it as 2027-03-19.") from None


def years_between(first: Any, last: Any) -> Any:
    """The years from one day to another. Either may be a date, or NumPy's dates."""
    days = np.asarray(last, "M8[D]") - np.asarray(first, "M8[D]")
    years = days / np.timedelta64(DAYS_A_YEAR, "D")
    return years if np.ndim(years) else float(years)


def nearest_days(time: float) -> int:
    """The whole number of days nearest to so many years. Half a day rounds down."""
    return math.ceil(DAYS_A_YEAR * min(max(time, -MAX_YEARS), 2 * MAX_YEARS) - 0.5 - 1e-6)


def day_after(start: Day, time: float) -> Day:
    """The day nearest to so many years after `start`."""
    return start + datetime.timedelta(nearest_days(time))


def whole_day(start: Day | None, time: float) -> Day | None:
    """The day that is exactly so many years after `start`, or None if there is none."""
    return day_after(start, time) if start and round(DAYS_A_YEAR * time, 6).is_integer() else None


def is_month_end(day: Day) -> bool:
    return day.day == calendar.monthrange(day.year, day.month)[1]


def months_later(day: Day, months: int) -> Day:
    """The same day of a later month, where a month's last day stays a last day."""
    year, month = divmod(12 * day.year + day.month - 1 + months, 12)
    if year > datetime.MAXYEAR:
        raise InputError("repeat", f"it goes beyond the year {datetime.MAXYEAR}. Shorten it.")
    last = calendar.monthrange(year, month + 1)[1]
    return Day(year, month + 1, last if is_month_end(day) else min(day.day, last))


def coupon_days(today: Day, maturity: Day, months: int) -> list[Day]:
    """The coupons' days before the maturity, counted back from it to the last that is past."""
    days = [months_later(maturity, -months)]
    while days[-1] > today:
        days.append(months_later(maturity, -months * (len(days) + 1)))
    return days[::-1]


def count_weekdays(first: Any, last: Any) -> Any:
    """How many weekdays lie from `first` to `last`, both included."""
    return np.busday_count(np.asarray(first, "M8[D]"), np.asarray(last, "M8[D]") + 1)


def weekdays(first: Day, last: Day) -> list[Day]:
    """Each weekday from `first` to `last`, both included."""
    days = np.arange(np.datetime64(first), np.datetime64(last) + 1)
    return days[np.is_busday(days)].tolist()


@dataclasses.dataclass(frozen=True)
class Clock:
    """Times in years from `start`, seen from so many `days` later. Each falls on its nearest day.

    A deal with no `as_of` has no `start`, and can be seen only from its own day.
    """

    start: Day | None
    days: int = 0
    favours_today: bool = False
    """Whether a time less than a day from today falls on today, when no other day has prices."""

    @classmethod
    def between(cls, start: Day | None, today: Day | None, favours_today: bool = False) -> "Clock":
        return cls(start, (today - start).days if start and today else 0, favours_today)

    @property
    def elapsed(self) -> float:
        """The years from the start to today."""
        return self.days / DAYS_A_YEAR

    @property
    def today(self) -> Any:
        return self.start and self.start + datetime.timedelta(self.days)

    def day(self, time: float) -> Day:
        if self.start is None:
            raise InputError("as_of", "this key is missing, and past prices go by date. Add it.")
        return self.start + datetime.timedelta(self._count(time))

    def is_past(self, time: float) -> bool:
        """Whether this time is today or earlier."""
        return time <= 0 or (self.days > 0 and self._count(time) <= self.days)

    def is_today(self, time: float) -> bool:
        return self._count(time) == self.days if self.days else time == 0

    def from_today(self, time: float) -> float:
        return 0.0 if self.is_today(time) else time - self.elapsed

    def first_to_come(self, first: float, every: float) -> float:
        """The first of the times `first`, `first + every`, ... that is not past."""
        # Up to a day on either side of today, the rounding to days decides.
        count = max(math.floor((self.elapsed - first) / every), 0)
        later = first + every * (count + np.arange(math.ceil(1 / DAYS_A_YEAR / every) + 3))
        return next(time for time in later.tolist() if not self.is_past(time))

    def _count(self, time: float) -> int:
        is_near = abs(DAYS_A_YEAR * time - self.days) < 1 - 1e-6
        return self.days if self.favours_today and self.days and is_near else nearest_days(time)
