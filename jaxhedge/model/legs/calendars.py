"""The days on which a market is open, from the `holidays` library."""

import datetime
import functools
from typing import Any

from jaxhedge.errors import InputError, suggestion
from jaxhedge.model.dates import Day, weekdays


def business_days(first: Day, last: Day, calendar: str | None) -> list[Day]:
    """Each day from `first` to `last`, both included, on which the calendar's market is open.

    With no calendar, that is each weekday.
    """
    if calendar is None or (name := calendar.strip().upper()) == "WEEKENDS":
        return weekdays(first, last)
    known = _holidays(name)
    if first.year < known.start_year or last.year > known.end_year:
        raise InputError(
            "calendar",
            f"{calendar!r} is known from {known.start_year} to {known.end_year}, and not from "
            f"{first} to {last}. List the days instead.",
        )
    days = (first + datetime.timedelta(i) for i in range((last - first).days + 1))
    return [day for day in days if known.is_working_day(day)]


@functools.cache
def _holidays(name: str) -> Any:
    """Those of a market, such as NYSE; of a country, such as US; or of its part, as GB-ENG."""
    import holidays

    if name in (markets := holidays.list_supported_financial()):
        return holidays.financial_holidays(name)
    country, _, part = name.partition("-")
    try:
        return holidays.country_holidays(country, subdiv=part or None)
    except NotImplementedError:
        raise InputError(
            "calendar",
            f"{name!r} is unknown. {suggestion(name, markets)} The usual ones are NYSE, LSE, IFEU "
            "for ICE Futures Europe, and ECB for TARGET; or a country's code, such as US. For "
            "no holidays, give weekends.",
        ) from None
