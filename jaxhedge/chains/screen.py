"""Which of a chain's quotes are sound, and those of one expiry."""

import datetime

import numpy as np

from jaxhedge.chains.readings import ExpiryQuotes
from jaxhedge.chains.roots import Columns
from jaxhedge.errors import InputError, listing
from jaxhedge.files.wording import option
from jaxhedge.model.dates import DAYS_A_YEAR, years_between
from jaxhedge.model.numbers import MAX_YEARS


def screen(chain: Columns, as_of: datetime.date | None) -> tuple[np.datetime64, np.ndarray]:
    """The day of the quotes, and for each row the reason to leave it out, or an empty string."""
    dated = chain["quote_date"][~np.isnat(chain["quote_date"])]
    if as_of is None and not len(dated):
        raise InputError(
            "as_of", "the chain does not say when it was quoted. Give the day, as in 2026-03-31."
        )
    today = np.datetime64(as_of or dated.max(), "D")
    bid, ask, expiry = chain["bid"], chain["ask"], chain["expiry"]
    has_choice = len(days := np.unique(dated)) > 1
    if has_choice and today not in days:
        raise InputError("as_of", f"no quote is of {today}. Choose from {listing(map(str, days))}.")
    if np.isnat(expiry).all():
        remedy = f"Give it with {option('expiry', 'YYYY-MM-DD')}."
        raise InputError("expiry", f"the chain names no day of expiry. {remedy}")
    reasons = {
        "quoted on another day": has_choice & (chain["quote_date"] != today),
        "no expiry": np.isnat(expiry) | (expiry > today + int(DAYS_A_YEAR * MAX_YEARS)),
        "expired": expiry <= today,
        "no strike": ~(chain["strike"] > 0),
        "zero bid": ~(bid > 0),
        "no ask": ~(ask > 0),
        "crossed": bid > ask,
    }
    found = np.select(list(reasons.values()), list(reasons), "").astype(object)
    found[_repeats(chain, np.flatnonzero(found == ""))] = "quoted twice"
    return today, found


def _repeats(chain: Columns, rows: np.ndarray) -> list[int]:
    """The rows that repeat an earlier option. Many with other quotes are another chain's."""
    first, repeats, clashes = {}, [], []
    for row in rows.tolist():
        terms = chain["expiry"][row], chain["type"][row], chain["strike"][row]
        if (earlier := first.setdefault(terms, row)) != row:
            repeats.append(row)
            if any(chain[side][earlier] != chain[side][row] for side in ("bid", "ask")):
                clashes.append("the {} {} at {:g}".format(*terms))
    if len(clashes) > len(rows) / 10:
        raise InputError(
            "chain",
            f"{len(clashes):,} options repeat with other quotes, first {clashes[0]}. Keep one time "
            "of day and one underlying, or tell them apart in columns headed Date and Root.",
        )
    return repeats


def series_of(chain: Columns, day: np.datetime64, today: np.datetime64) -> ExpiryQuotes:
    options = {key: x[chain["expiry"] == day] for key, x in chain.items()}
    levels = options["underlying"][options["underlying"] > 0]
    if len(levels) and levels.max() > 1.2 * levels.min():
        raise InputError(
            "chain",
            f"the underlying is at both {levels.min():g} and {levels.max():g} for the expiry "
            f"{day}. Keep one underlying, or name each in a column headed Root.",
        )
    levels = levels if len(levels) else chain["underlying"][chain["underlying"] > 0]
    level = float(np.median(levels)) if len(levels) else None
    return ExpiryQuotes(options, years_between(today, day), level)
