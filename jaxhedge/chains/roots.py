"""The roots of a chain: which one serves on each day, and at what hour it settles."""

from collections.abc import Mapping

import numpy as np

from jaxhedge.errors import InputError, listing
from jaxhedge.files.wording import option
from jaxhedge.model.dates import DAYS_A_YEAR

Columns = Mapping[str, np.ndarray]

# Cboe's index options, which are all European. Each of the first settles at the opening in a
# month's third week, and has twins that settle at the close. The VIX's always settle early.
_TWINS = {"SPX": ("SPXW", "SPXPM", "SPXQ"), "NDX": ("NDXP",), "RUT": ("RUTW",), "DJX": ("DJXW",)}
_VIX, _OTHERS = ("VIX", "VIXW"), ("XSP", "XEO", "MRUT")
_EUROPEAN = {*_TWINS, *(x for twins in _TWINS.values() for x in twins), *_VIX, *_OTHERS}
# The hours of the opening and of the close, by the exchange's clock.
_OPENING, _CLOSE = 9.5, 16.0
# An hour before this is an afternoon's, on a clock of twelve.
_EARLIEST = 8.0
_HOURS_A_YEAR = 24 * DAYS_A_YEAR
# Beyond this time to expiry, the hours of a session move a volatility by under 0.25% of itself.
_SHORT = 60 / DAYS_A_YEAR


def root_of(options: Columns) -> str | None:
    """The root of these options, which have only one, if the file names it."""
    return str(options["root"][0]) or None if "root" in options else None


def is_european(options: Columns) -> bool:
    return (root_of(options) or "").upper() in _EUROPEAN


def settles_in_the_morning(options: Columns) -> bool:
    """Whether these options, of one root and one expiry, settle at the opening."""
    root, day = (root_of(options) or "").upper(), options["expiry"][0].item()
    # Before a holiday, the third Friday's options settle on the Thursday.
    is_third_week = 15 <= day.day + 4 - day.weekday() <= 21 and day.weekday() >= 3
    return root in _VIX or (root in _TWINS and is_third_week)


def early(options: Columns, maturity: float) -> float:
    """The years by which these options settle before the close, if their expiry is near."""
    is_early = maturity <= _SHORT and settles_in_the_morning(options)
    return is_early * (_CLOSE - _OPENING) / _HOURS_A_YEAR


def life(options: Columns, maturity: float) -> float:
    """The years from the quotes to their settlement, given those from close to close."""
    hours = options.get("quote_hour", np.zeros(0))
    quoted = np.median(hours[hours > 0]) if maturity <= _SHORT and (hours > 0).any() else _CLOSE
    quoted = np.clip(quoted + 12 * (quoted < _EARLIEST), _OPENING, _CLOSE)
    return float(maturity + (_CLOSE - quoted) / _HOURS_A_YEAR - early(options, maturity))


def of_other_roots(chain: Columns) -> np.ndarray:
    """Where several roots share an expiry, the rows of all but the one that serves.

    That is the most quoted, where one that settles at the close counts double: a deal's dates
    are closes.
    """
    is_other = np.zeros(len(chain["expiry"]), bool)
    for day in np.unique(chain["expiry"]) if "root" in chain else ():
        rows = chain["expiry"] == day
        roots, counts = np.unique(chain["root"][rows], return_counts=True)
        if len(roots) < 2:
            continue
        mornings = [
            settles_in_the_morning({"root": x, "expiry": day[None]}) for x in roots[:, None]
        ]
        scores = np.where(mornings, counts - 0.5, 2 * counts)
        if (scores == scores.max()).sum() > 1:
            raise InputError(
                "root",
                f"{listing(map(repr, roots.tolist()))} are equally quoted for {day}. Choose one, "
                f"as in {option('root', str(roots[-1]))}.",
            )
        is_other |= rows & (chain["root"] != roots[scores.argmax()])
    return is_other


def doubts(chain: Columns, is_other: np.ndarray) -> list[str]:
    """A warning for each root that served in place of another, unless as a morning root's twin."""
    found = []
    for day in np.unique(chain["expiry"][is_other]):
        rows = chain["expiry"] == day
        used, others = (np.unique(chain["root"][rows & x]).tolist() for x in (~is_other, is_other))
        if not all(used[0].upper() in _TWINS.get(x.upper(), ()) for x in others):
            found.append(
                f"Where both are quoted, {used[0]} was used and not {listing(others)}. Choose "
                "with root."
            )
    return found
