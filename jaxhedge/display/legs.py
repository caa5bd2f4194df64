"""Legs and strips of legs in plain words."""

import collections
import datetime
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from jaxhedge.display.numbers import span
from jaxhedge.errors import listing
from jaxhedge.model.curves import values_of
from jaxhedge.model.dates import whole_day
from jaxhedge.model.deal import Deal
from jaxhedge.model.legs.payoffs import LEG_TYPES
from jaxhedge.model.legs.underlyings import Basket, BestOf, WorstOf

# Fewer legs than this read as well one by one.
_SHORTEST_STRIP = 3


def leg_words(deal: Deal, leg: Any, as_of: datetime.date | None) -> str:
    """Such as "2 × put on jet, strike 2.4, due in 6 months"."""
    due = float(deal.maturity_of(leg))
    day = whole_day(as_of, due)
    return ", ".join(
        [*_payoff([leg]), f"due on {day}" if day else f"due in {span(due)}", *_clauses(leg)]
    )


def leg_lines(deal: Deal, legs: Sequence[Any]) -> list[str]:
    """These legs of a deal in words, with one line for each strip."""
    return [strip_words(deal, [legs[i] for i in places]) for places in strips(deal, legs)]


def strips(deal: Deal, legs: Sequence[Any]) -> list[list[int]]:
    """The places of these legs, in groups: each is a strip, or else one leg.

    The legs of a strip are due on different dates, and may differ in size and in strike.
    """

    def kind(leg: Any) -> Any:
        return (
            _kind(leg),
            _underlying(leg.underlying),
            leg.is_average,
            *_fixed_terms(leg),
            *_clauses(leg),
            bool(leg.quantity > 0),
        )

    def grouped(places: Iterable[int], keys: Sequence[Callable[[Any], Any]]) -> list[list[int]]:
        if not keys:
            return [[i] for i in places]
        groups, found = collections.defaultdict(list), []
        for i in places:
            groups[keys[0](legs[i])].append(i)
        for group in groups.values():
            dates = {float(deal.maturity_of(legs[i])) for i in group}
            is_strip = len(dates) == len(group) >= _SHORTEST_STRIP
            found += [group] if is_strip else grouped(group, keys[1:])
        return found

    return sorted(grouped(range(len(legs)), [kind, lambda leg: float(getattr(leg, "strike", 0))]))


def strip_words(deal: Deal, legs: Sequence[Any]) -> str:
    """One of the groups of `strips` in words."""
    if len(legs) == 1:
        return leg_words(deal, legs[0], deal.as_of)
    times = [float(deal.maturity_of(leg)) for leg in legs]
    first, last = (moment(x, deal.as_of) for x in (min(times), max(times)))
    each = ", ".join([*_payoff(legs), *_clauses(legs[0])])
    return f"A strip of {len(legs)}, due from {first} to {last}, each {each}"


def moment(time: float, as_of: datetime.date | None) -> str:
    """A time as it was given: a date if it falls on a whole day, and else years."""
    return str(whole_day(as_of, time) or f"{time:.6g} year{'s' * (time != 1)}")


def _kind(leg: Any) -> str:
    terms = getattr(leg, "terms", leg)
    return next((name for name, x in LEG_TYPES.items() if x is type(terms)), "custom payoff")


def _payoff(legs: Sequence[Any]) -> list[str]:
    """What legs of one kind pay, with the range of each figure in which they differ."""
    kind, terms = _kind(legs[0]), [getattr(leg, "terms", leg) for leg in legs]
    quantity = _range(leg.quantity for leg in legs)
    words = [f"{quantity} × {kind.replace('_', ' ')} on {_underlying(legs[0].underlying)}"]
    if hasattr(terms[0], "strike"):
        words.append(f"{'face' if kind == 'bond' else 'strike'} {_range(x.strike for x in terms)}")
    words += _fixed_terms(legs[0])
    past, to_come = (
        [0 if (x := getattr(leg, key)) is None else len(x) for leg in legs]
        for key in ("past_times", "fixings")
    )
    if any(counts := np.add(past, to_come)):
        words.append(
            f"on the mean of {_range(counts)} fixings" + f" ({sum(past)} past)" * any(past)
        )
    return words


def _fixed_terms(leg: Any) -> list[str]:
    """The terms of a payoff that all the legs of a strip share."""
    words = []
    if _kind(leg) in ("coupon_bond", "cds"):
        words.append(f"face {_figure(leg.face)}")
        words.append(f"coupon {100 * leg.coupon:.6g}% paid every {span(1 / leg.frequency)}")
        words.append(
            f"by {leg.day_count}" + f" on the calendar {leg.calendar}" * bool(leg.calendar)
        )
        words.append(f"recovery {100 * leg.recovery:.6g}%")
    if (cap := getattr(getattr(leg, "terms", leg), "cap", None)) is not None:
        words.append(f"capped at {_figure(cap)}")
    return words


def _clauses(leg: Any) -> list[str]:
    words = []
    if leg.exercise_from is not None:
        start = float(leg.exercise_from)
        words.append(f"exercisable {f'after {span(start)}' if start else 'at any time'}")
    if barrier := leg.barrier:
        how = f"every {span(barrier.every)}" if barrier.every else "all the time"
        how += f", first in {span(barrier.first_watch)}" if barrier.first_watch else ""
        sides = (f"{'below' if x.sign > 0 else 'above'} {_figure(x.level)}" for x in barrier.sides)
        kind = "in" if leg.knock_in else "out"
        words.append(f"knocked {kind} {' or '.join(sides)}, watched {how}")
    if (theirs := leg.counterparty) is not None:
        terms = (
            f"recovery {100 * theirs.recovery:.6g}%"
            if theirs.debt is None
            else f"debt {_figure(theirs.debt)}"
        )
        words.append(f"owed by {theirs.asset}, which may default ({terms})")
    return words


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


def _range(values: Iterable[Any]) -> str:
    ordered = sorted(map(float, values), key=abs)
    return " to ".join(dict.fromkeys(map(_figure, (ordered[0], ordered[-1]))))
