"""A credit leg's times as its term sheet states them: in years from today, or as dates."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import ArrayLike

from jaxhedge.errors import InputError
from jaxhedge.model.dates import Day, day_after, iso_date, years_between
from jaxhedge.model.numbers import MAX_YEARS, as_leaf
from jaxhedge.model.timeline import require_plain_dates
from jaxhedge.numerics.drivers import is_traced

Time = ArrayLike | Day | str
"""Years from today, or a date."""


class Stated(NamedTuple):
    """The times of one leg. Each is a number of years, a date, or None if it is not given."""

    maturity: Any
    issued: Any
    coupon_times: Any

    def read(self) -> "Stated":
        """The times with dates for their texts and leaves for their numbers."""
        listed = self.coupon_times
        is_list = np.iterable(listed) and not isinstance(listed, str) and [*listed]
        if listed is not None and not is_list:
            problem = f"expected a list of dates or years, not {listed!r}."
            raise InputError("coupon_times", f"{problem} Leave it out for regular coupons.")
        return self._each(read_time)

    def plain(self) -> "Stated":
        """The times with floats for their years. Days of the calendar cannot follow traced ones."""
        require_plain_dates(self)
        return self._each(lambda _, x: x if isinstance(x, Day) else float(x))

    def first_date(self) -> tuple[str, Day] | None:
        """The key and the value of the first time that is a date, if one is."""
        times = [("maturity", self.maturity), ("issued", self.issued)]
        times += [("coupon_times", x) for x in self.coupon_times or ()]
        return next(((key, x) for key, x in times if isinstance(x, Day)), None)

    def as_dates(self, today: Day) -> "Stated":
        """The times as dates. One in years falls on its nearest day."""

        def day_of(key: str, time: Any) -> Day:
            years = years_between(today, time) if isinstance(time, Day) else float(time)
            if not abs(years) <= MAX_YEARS:
                problem = f"{time} is not within {MAX_YEARS:g} years of as_of."
                raise InputError(key, f"{problem} Give a nearer time.")
            return day_after(today, years)

        return self._each(day_of)

    def as_years(self, today: Day) -> "Stated":
        """Times that are all dates, as years from today."""
        return self._each(lambda _, x: np.array(years_between(today, x)))

    def _each(self, change: Callable[[str, Any], Any]) -> "Stated":
        """The times with `change(key, time)` in place of each that is given."""
        maturity, issued, listed = self
        return Stated(
            None if maturity is None else change("maturity", maturity),
            None if issued is None else change("issued", issued),
            None if listed is None else tuple(change("coupon_times", x) for x in listed),
        )


def read_time(key: str, time: Any) -> Any:
    """A date, if this is one or its text; and else a number of years."""
    is_date = isinstance(time, Day | np.datetime64 | str)
    return iso_date(key, time) if is_date else as_leaf(key, time)


def plain_day(number: Any) -> Day | None:
    """The day of this number. A traced or stacked one has none, and nor has a derivative in it."""
    if number is None or is_traced(number) or np.ndim(number) or not number >= 1:
        return None
    return Day.fromordinal(int(number))
