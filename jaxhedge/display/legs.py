"""A leg in plain words."""

from typing import Any

import numpy as np

from jaxhedge.display.numbers import span
from jaxhedge.errors import listing
from jaxhedge.model.deal import Deal
from jaxhedge.model.payoffs import LEG_TYPES
from jaxhedge.model.underlyings import Basket, BestOf, WorstOf


def leg_words(deal: Deal, leg: Any) -> str:
    """Such as "2 × put on jet, strike 2.4, in 6 months"."""
    kind = next((name for name, x in LEG_TYPES.items() if x is type(leg)), "custom payoff")
    words = [f"{_figure(leg.quantity)} × {kind.replace('_', ' ')} on {_underlying(leg.underlying)}"]
    if hasattr(leg, "strike"):
        words.append(f"{'face' if kind == 'bond' else 'strike'} {_figure(leg.strike)}")
    if getattr(leg, "cap", None) is not None:
        words.append(f"capped at {_figure(leg.cap)}")
    if leg.fixings is not None:
        words.append(f"on the mean of {len(leg.fixings)} fixings")
    words.append(f"due in {span(float(deal.maturity_of(leg)))}")
    if leg.exercise_from is not None:
        start = float(leg.exercise_from)
        words.append(f"exercisable {f'after {span(start)}' if start else 'at any time'}")
    if leg.counterparty is not None:
        words.append(f"owed by {leg.counterparty.asset}, which may default")
    return ", ".join(words)


def _underlying(underlying: Any) -> str:
    if isinstance(underlying, Basket):
        terms = zip(np.asarray(underlying.weights), underlying.assets, strict=True)
        return " + ".join(f"{_figure(x)} {name}" for x, name in terms).replace("+ -", "- ")
    rank = {BestOf: "the best of ", WorstOf: "the worst of "}.get(type(underlying), "")
    return rank + listing(underlying.assets)


def _figure(value: Any) -> str:
    return f"{float(value):,.10g}"
