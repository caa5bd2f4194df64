"""The value of the legs that are held: as one book, and each leg's fair value and charge."""

import dataclasses
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from jaxhedge.errors import InputError
from jaxhedge.model.deal import Deal
from jaxhedge.positions.results import Mark
from jaxhedge.pricing.fair_value import fair_values, risk_charges
from jaxhedge.pricing.quote import quote_for, with_fair_value
from jaxhedge.resolve.resolved import ResolvedDeal, resolve
from jaxhedge.solvers.choice import solver_for

_OF_SIDE = "status", "error", "alpha", "index_hedge", "index_hedge_error", "index_units", "message"


class Valued(NamedTuple):
    mark: Mark
    """With no cash, profit or `legs` yet."""
    deal: ResolvedDeal
    """With the book as its claim."""
    fair_values: np.ndarray
    risk_charges: np.ndarray
    """Both have a number for each leg of the book, or NaN."""


def value_book(deal: Deal, options: Mapping[str, Any]) -> Valued:
    """Value a deal's book with the best further trade. `options` are those of `quote`."""
    # Without risk aversion no trade is best, and none is needed.
    alpha, bet = (None, deal.bet) if deal.risk_aversion else ({}, True)
    names = deal.leg_names[len(deal.claim) :]
    held = deal.replace(claim=deal.book, book=(), paid=None, bet=bet, leg_names=names)
    plain = resolve(held.checked())
    try:
        solver_for(plain, options["solver"])
    except InputError as error:
        if options["solver"] is not None:
            raise
        return _leg_by_leg(plain, error)
    whole = quote_for(held, is_book=True, has_fair_value=False, side="bid", alpha=alpha, **options)
    fair = fair_values(plain, whole, by_leg=True)
    whole = with_fair_value(whole, fair)
    quote, bet_alpha = whole.leading, whole.bet_alpha("bid")
    side, charge, charges = quote.sides["bid"], None, np.full(len(plain.claim), np.nan)
    value = side.gross_price
    if fair.total is not None and value is not None:
        # Without risk aversion the two are one figure, and the fair value may be exact.
        value = value if deal.risk_aversion else fair.total
        charges = risk_charges(plain, quote, "bid", charge := fair.total - value, fair.legs)
    mark = Mark(
        **{name: getattr(side, name) for name in (*_OF_SIDE, "rounding_cost")},
        value=value,
        fair_value=fair.total,
        fair_value_error=quote.fair_value_error,
        risk_charge=charge,
        spots=_spots(plain),
        bet=quote.bet and bool(deal.proxies),
        bet_alpha=bet_alpha,
        value_with_bet=whole.sides["bid"].gross_price if bet_alpha else None,
        warnings=quote.warnings,
        quote=quote,
    )
    return Valued(mark, plain, fair.legs, charges)


def _leg_by_leg(deal: ResolvedDeal, refusal: InputError) -> Valued:
    """A book that no solver takes whole still has fair values, and those are its value at γ = 0."""
    fair = fair_values(deal, None, by_leg=True)
    error = None if fair.total is None else fair.error
    why = f"No solver takes the book whole ({str(refusal).replace('claim', 'book', 1)})"
    mark = Mark(
        status="declined", fair_value=fair.total, fair_value_error=error, spots=_spots(deal)
    )
    if deal.risk_aversion or fair.total is None:
        mark = dataclasses.replace(mark, message=f"{why}, so it has only fair values.")
        return Valued(mark, deal, fair.legs, np.nan * fair.legs)
    figures: Any = {"value": fair.total, "error": error, "risk_charge": 0.0, "status": "ok"}
    mark = dataclasses.replace(mark, **figures, warnings=[f"{why}, so it has no index hedge."])
    return Valued(mark, deal, fair.legs, 0 * fair.legs)


def _spots(deal: ResolvedDeal) -> dict[str, float]:
    assets: Any = deal.market.assets
    return {x.name: 0.0 if x.defaulted else float(x.spot) for x in assets if x.has_price}
