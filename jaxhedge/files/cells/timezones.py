"""The day of a price at its own market, where the file counts time from somewhere else."""

import datetime
import zoneinfo
from typing import NamedTuple

import numpy as np

from jaxhedge.files.options import Context
from jaxhedge.files.wording import fault, option


class Dates(NamedTuple):
    days: np.ndarray
    """NaT where a cell is no date."""
    seconds: np.ndarray
    """Since midnight."""
    counting: str | None
    """How the cells count time, if they are bare numbers."""
    is_utc: bool


def in_zone(dates: Dates, name: str | None) -> Dates:
    """Times in UTC as the clocks of that zone show them. Any others are local already."""
    try:
        zone = None if name is None else zoneinfo.ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise fault(f"{name!r} is no time zone. Name one such as Europe/London.") from None
    if zone and dates.is_utc:
        for i in np.flatnonzero(~np.isnat(dates.days)):
            stamp = 86400 * dates.days[i].astype(int) + dates.seconds[i]
            local = datetime.datetime.fromtimestamp(stamp, zone)
            dates.days[i] = local.date()
            dates.seconds[i] = 3600 * local.hour + 60 * local.minute + stamp % 60
    return dates


def local_days(dates: Dates, rows: np.ndarray, context: Context) -> Dates:
    """Markets trade from Monday to Friday, so a week that is a day off shows a foreign clock."""
    days, hours = dates.days[rows], dates.seconds / 3600
    is_off = np.sum(~np.is_busday(days)) > 1
    slip = 1 if context.is_1904 else -1
    if is_off and dates.counting == "serial" and np.is_busday(days + slip).all():
        problem = "the days are counts that miss Monday to Friday, as when 1900 and 1904 are mixed"
        raise fault(f"{problem}. Format them as dates in the workbook that they came from.")
    # With daylight saving, a fixed local time is now before midnight in UTC and now after it.
    is_near = (hours[rows] < 2) | (hours[rows] >= 22)
    is_astride = dates.is_utc and is_near.mean() > 0.9 and np.ptp(hours[rows][is_near]) > 12
    if context.options.timezone or not (is_off or is_astride) or not hours[rows].any():
        return dates
    late, early = (hours >= 15).astype(int), ((hours < 6) & dates.is_utc).astype(int)
    fitting = [x for x in (late, -early) if x[rows].any() and np.is_busday(days + x[rows]).all()]
    remedy = f"Name the market's time zone, as in {option('timezone', 'Australia/Sydney')}"
    if len(fitting) == 1 and (dates.is_utc or late[rows].all()):
        context.notes.append(
            "The times seem to be in UTC, and the dates were moved by a day where that makes them "
            f"Monday to Friday. {remedy}, to be sure."
        )
        shift = fitting[0]
        return dates._replace(days=dates.days + shift, seconds=dates.seconds - 86400 * shift)
    is_late_week = (hours[rows] >= 10).all() and not np.is_busday(days, weekmask="Fri").any()
    if is_astride or (dates.is_utc and is_late_week):
        raise fault(f"the times are in UTC, and may be another day locally. {remedy}.")
    return dates
