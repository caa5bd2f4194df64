"""Which of a chain's days, expiries and types of option matter to a deal."""

import datetime
from collections.abc import Mapping, Sequence

import numpy as np

from jaxhedge.chains.screen import Columns
from jaxhedge.errors import InputError, listing, suggestion
from jaxhedge.model.dates import DAYS_A_YEAR

Day = np.datetime64
OPTION_TYPES = ("call", "put")

# A time within half a day of an expiry is that expiry.
_HALF_DAY = 0.5 / DAYS_A_YEAR


def chain_day(chain: Columns, as_of: datetime.date | None) -> datetime.date:
    days = np.unique(chain["quote_date"][~np.isnat(chain["quote_date"])]).astype("datetime64[D]")
    if as_of is None and not len(days):
        raise InputError(
            "as_of", "the chain does not say when it was quoted. Give the day, as in 2026-03-31."
        )
    if as_of is not None and len(days) and np.datetime64(as_of) not in days:
        raise InputError(
            "as_of",
            f"it is {as_of}, but the chain was quoted on {listing(map(str, days))}. Change as_of, "
            "leave it out, or download that day's chain.",
        )
    return as_of or days[-1].item()


def option_types(types: Sequence[str] | str | None) -> tuple[str, ...]:
    """The types of option that are to become proxies, which by default are both."""
    if types is None:
        return OPTION_TYPES
    given = list(types) if np.iterable(types) and not isinstance(types, str) else [types]
    if not given:
        problem = 'the list is empty. Give ["put"] or ["call"], or leave it out for both.'
        raise InputError("types", problem)
    for word in (x for x in given if str(x).casefold() not in OPTION_TYPES):
        hint = suggestion(str(word), OPTION_TYPES)
        raise InputError("types", f"{word!r} is no type of listed option. {hint}")
    return tuple(x for x in OPTION_TYPES if x in {str(word).casefold() for word in given})


def is_on_day(time: float, maturity: float) -> bool:
    return abs(time - maturity) <= _HALF_DAY


def that_matter(years: Mapping[Day, float], times: Sequence[float]) -> list[Day]:
    """For each time its own expiry, or else the one before and the one after."""
    days, listed, chosen = list(years), np.array(list(years.values())), set()
    for time in times:
        later = int(np.searchsorted(listed, time - _HALF_DAY))
        is_listed = later < len(days) and is_on_day(time, listed[later])
        chosen.update(days[later if is_listed else max(later - 1, 0) : later + 1])
    return sorted(chosen)
