"""A leg in plain words."""

import datetime
from typing import Any

import numpy as np

from jaxhedge.display.numbers import span
from jaxhedge.errors import listing
from jaxhedge.model.curves import values_of
from jaxhedge.model.dates import DAYS_A_YEAR
from jaxhedge.model.deal import Deal
from jaxhedge.model.legs.payoffs import LEG_TYPES
from jaxhedge.model.legs.underlyings import Basket, BestOf, WorstOf


def leg_words(deal: Deal, leg: Any, as_of: datetime.date | None) -> str:
    """Such as "2 × put on jet, strike 2.4, due in 6 months"."""
    terms = getattr(leg, "terms", leg)
    kind = next((name for name, x in LEG_TYPES.items() if x is type(terms)), "custom payoff")
    words = [f"{_figure(leg.quantity)} × {kind.replace('_', ' ')} on {_underlying(leg.underlying)}"]
    if hasattr(terms, "strike"):
        words.append(f"{'face' if kind == 'bond' else 'strike'} {_figure(terms.strike)}")
    if kind in ("coupon_bond", "cds"):
        words.append(f"face {_figure(leg.face)}")
        words.append(f"coupon {100 * leg.coupon:.4g}% paid every {span(1 / leg.frequency)}")
        words.append(
            f"by {leg.day_count}" + f" on the calendar {leg.calendar}" * bool(leg.calendar)
        )
        words.append(f"recovery {100 * leg.recovery:.4g}%")
    if getattr(terms, "cap", None) is not None:
        words.append(f"capped at {_figure(terms.cap)}")
    past, to_come = (0 if x is None else len(x) for x in (leg.past_times, leg.fixings))
    if past + to_come:
        words.append(f"on the mean of {past + to_come} fixings" + f" ({past} past)" * bool(past))
    days = round(DAYS_A_YEAR * (due := float(deal.maturity_of(leg))), 6)
    if as_of and days.is_integer():
        words.append(f"due on {as_of + datetime.timedelta(days)}")
    else:
        words.append(f"due in {span(due)}")
    if leg.exercise_from is not None:
        start = float(leg.exercise_from)
        words.append(f"exercisable {f'after {span(start)}' if start else 'at any time'}")
    if barrier := leg.barrier:
        how = f"every {span(barrier.every)}" if barrier.every else "all the time"
        sides = (f"{'below' if x.sign > 0 else 'above'} {_figure(x.level)}" for x in barrier.sides)
        kind = "in" if leg.knock_in else "out"
        words.append(f"knocked {kind} {' or '.join(sides)}, watched {how}")
    if leg.counterparty is not None:
        words.append(f"owed by {leg.counterparty.asset}, which may default")
    return ", ".join(words)


def event_words(deal: Deal) -> list[tuple[str, str]]:
    """Each shock, hazard and default barrier of a resolved deal: its name, and its terms."""
    rows = []
    for shock in deal.shocks:
        values = np.atleast_1d(values_of(shock.intensity))
        often = f"{' then '.join(f'{x:.2%}' for x in values)} a year"
        sizes = (
            f"{name} {'defaults' if name in shock.defaults else f'{size:+.1%}'}"
            for name, size in zip(shock.assets, shock.sizes, strict=True)
        )
        rows.append((shock.name, f"{often}: {listing(sizes)}"))
    for watch in (x for x in deal.watches if x.is_default):
        level, every = _figure(watch.barrier.level), span(watch.barrier.every or 0)
        rows.append((watch.name, f"defaults if below {level}, watched every {every}"))
    return rows


def _underlying(underlying: Any) -> str:
    if isinstance(underlying, Basket):
        terms = zip(np.asarray(underlying.weights), underlying.assets, strict=True)
        return " + ".join(f"{_figure(x)} {name}" for x, name in terms).replace("+ -", "- ")
    rank = {BestOf: "the best of ", WorstOf: "the worst of "}.get(type(underlying), "")
    return rank + listing(underlying.assets)


def _figure(value: Any) -> str:
    return f"{float(value):,.10g}"
