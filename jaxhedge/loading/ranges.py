"""A leg's fixings, one by one, where a deal file gives a range of days."""

from typing import Any

from jaxhedge.errors import InputError
from jaxhedge.files.deal.values import Weekdays
from jaxhedge.model.dates import Day, count_weekdays
from jaxhedge.model.legs.base import MAX_FIXINGS
from jaxhedge.model.legs.calendars import business_days


def fixing_times(fixings: Any) -> list[Any]:
    """The dates or years that a leg's `fixings` list, or the days in their range."""
    if not isinstance(fixings, Weekdays):
        return list(fixings or ())
    first, last, calendar = fixings
    count = max(count_weekdays(first, last), 0)
    # A range that is too long whatever its holidays is not written out.
    days = [] if count > 2 * MAX_FIXINGS else _days_in(fixings)
    if not 0 < len(days) <= MAX_FIXINGS:
        holidays = "" if calendar is None else f", less the holidays of {calendar}"
        raise InputError(
            "fixings",
            f"from {first} to {last} there are {count:,} weekdays{holidays}. Give a range with 1 "
            f"to {MAX_FIXINGS:,}.",
        )
    return days


def _days_in(fixings: Weekdays) -> list[Day]:
    try:
        return business_days(*fixings)
    except InputError as error:
        raise error.within("fixings") from None
