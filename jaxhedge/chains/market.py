"""Which of a chain's expiries matter, and the rate and forwards that they imply."""

import datetime
from collections.abc import Mapping, Sequence

import numpy as np

from jaxhedge.chains.forwards import STYLES, ExpiryQuotes, exercise_style, parities
from jaxhedge.chains.parity import pairs
from jaxhedge.chains.screen import Columns
from jaxhedge.errors import InputError, listing, suggestion

Day = np.datetime64

# A time within half a day of an expiry is that expiry.
_HALF_DAY = 0.5 / 365
# American parity runs on trees, and so on no more than this many strikes.
_MOST_PAIRS = 24
# What a rate from an expiry a year away may be off by.
_RATE_DRIFT = 0.003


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


def of_other_roots(chain: Columns) -> np.ndarray:
    """Where roots such as SPX and SPXW share an expiry: the rows of all but the most quoted."""
    is_other = np.zeros(len(chain["expiry"]), bool)
    for day in np.unique(chain["expiry"]) if "root" in chain else ():
        if (rows := chain["expiry"] == day).any():
            roots, counts = np.unique(chain["root"][rows], return_counts=True)
            is_other |= rows & (chain["root"] != roots[counts.argmax()])
    return is_other


def that_matter(years: Mapping[Day, float], times: Sequence[float]) -> list[Day]:
    """For each time its own expiry, or else the one before and the one after."""
    days, listed, chosen = list(years), np.array(list(years.values())), set()
    for time in times:
        later = int(np.searchsorted(listed, time - _HALF_DAY))
        is_listed = later < len(days) and listed[later] <= time + _HALF_DAY
        chosen.update(days[later if is_listed else max(later - 1, 0) : later + 1])
    return sorted(chosen)


def style_of(chain: Sequence[ExpiryQuotes], given: str | None, rate: float | None) -> str:
    if given is None:
        try:
            return exercise_style([thinned(series) for series in chain], rate)
        except InputError as error:
            problem = error.problem.rpartition(" Give ")[0]
            raise InputError(error.key, f'{problem} Give "european" or "american".') from None
    if given not in STYLES:
        raise InputError("exercise", f"{given!r} is unknown. {suggestion(str(given), STYLES)}")
    return given


def thinned(series: ExpiryQuotes) -> ExpiryQuotes:
    if len(strikes := pairs(series.options).strike) <= _MOST_PAIRS:
        return series
    chosen = strikes[np.linspace(0, len(strikes) - 1, _MOST_PAIRS).astype(int)]
    rows = np.isin(series.options["strike"], chosen)
    return series._replace(options={key: x[rows] for key, x in series.options.items()})


def implied_rate(chain: Sequence[ExpiryQuotes], style: str, time: float) -> float:
    """That of the expiry that best tells the rate up to `time`. The nearest are tried first."""
    best, least = None, np.inf
    for series in sorted(chain, key=lambda x: abs(x.maturity - time)):
        if (distance := _RATE_DRIFT * abs(series.maturity - time)) >= least:
            break
        found = (series if style == "european" else thinned(series)).parity(None, style)
        if found and found.is_sound and found.rate_error + distance < least:
            best, least = found.rate, found.rate_error + distance
    # That raises the error that says why there is none.
    return parities(list(chain), None, style)[1] if best is None else best
