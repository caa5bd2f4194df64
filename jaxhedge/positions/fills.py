"""The price at which a claim was traded, checked against its quote and shared among its legs."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxhedge.errors import InputError
from jaxhedge.model.deal import Deal
from jaxhedge.model.legs.credit import CreditLeg
from jaxhedge.model.legs.payoffs import Bond
from jaxhedge.model.numbers import replaced
from jaxhedge.numerics.compilation import full_precision
from jaxhedge.pricing.fair_value import adding_up_to, fair_values, risk_charges
from jaxhedge.pricing.results import Quote
from jaxhedge.resolve.exact import size
from jaxhedge.resolve.hazards import money_at_per_100
from jaxhedge.resolve.resolved import resolve


def costs_per_100(deal: Deal, quotes: Sequence[float]) -> list[float]:
    """The money for each leg of the claim, from its price per 100 of face as a desk quotes it."""
    for key, leg in (x for x, _ in zip(deal.keyed_legs, deal.claim, strict=False)):
        if not isinstance(leg, Bond | CreditLeg):
            raise InputError("--per-100", f"{key} has no face to quote on. Give --price, in money.")
    if len(quotes) != len(deal.claim):
        problem = f"it is given {len(quotes)} times, and the claim has {len(deal.claim)} legs."
        raise InputError("--per-100", f"{problem} Give it once for each, in their order.")
    return [float(money_at_per_100(deal, place, x)) for place, x in enumerate(quotes)]


def leg_costs(
    deal: Deal, quote: Quote, side: str, price: float | None, given: Sequence[float]
) -> list[float]:
    """What each leg of the claim cost: as `given`, or its share of `price`, by default the quote.

    A leg's share of the quote is its fair value less its part of the charge for risk. What the
    price differs from the quote by goes by size.
    """
    lead: Any = quote.sides[side].hedge_only or quote.sides[side]
    shares = _shares(deal, quote, side, lead)

    def shared(total: float) -> list[float]:
        if not total:
            return [0.0] * len(shares)
        return adding_up_to(total, shares, by=shares).tolist()

    for leg, cost, quoted in zip(deal.claim, given, shared(lead.price), strict=False):
        if _is_far(cost, quoted, size(leg)):
            raise InputError(
                "--per-100",
                f"it makes {_rounded(cost)}, and the {side} is {_rounded(quoted)}. Write a price "
                f"as 98.5, and an upfront in points. {_IF_MEANT}",
            )
    if price is not None and _is_far(price, lead.price, quote.notional):
        has_face = all(isinstance(leg, Bond | CreditLeg) for leg in deal.claim)
        other = (
            "For a price per 100 of face, use --per-100."
            if has_face
            else "Multiply a price per unit by the quantity."
        )
        raise InputError(
            "--price",
            f"{price:,.12g} is far from the {side} of {_rounded(lead.price)}. It is the "
            f"money for the whole claim. {other} {_IF_MEANT}",
        )
    return list(given) or shared(lead.price if price is None else price)


def shared_costs(deal: Deal, price: float | None) -> list[float]:
    """What each leg of a claim that has no quote cost: its share of `price`, by its fair value."""
    if not deal.claim:
        if price is not None:
            raise InputError("--price", "there is no claim. Give each leg of the book its paid.")
        return []
    if price is None:
        raise InputError(
            "--price", "give what the claim cost, or 0: with --protect it has no quote."
        )
    shares = np.ones(1)
    if len(deal.claim) > 1:
        with full_precision():
            plain = resolve(replaced(deal, risk_aversion=np.zeros(())).checked())
            shares = np.nan_to_num(fair_values(plain, None, by_leg=True).legs)
    return adding_up_to(price, shares * bool(price), by=shares).tolist()


def _shares(deal: Deal, quote: Quote, side: str, lead: Any) -> np.ndarray:
    if len(deal.claim) == 1 or lead.premiums:
        return np.array([x.premium for x in lead.premiums] if lead.premiums else [lead.price])
    with full_precision(quote.precision):
        fair = np.nan_to_num(fair_values(plain := resolve(deal.checked()), quote, by_leg=True).legs)
        return fair - risk_charges(plain, quote, side, fair.sum() - lead.price, fair)


_IF_MEANT = "If it is right, book at the quote, and correct paid in the file."


def _is_far(price: float, quoted: float, notional: float) -> bool:
    """Whether a price must be in other units than the quote. A claim may be a gift, at 0."""
    gap = abs(price - quoted)
    is_small = 0 < abs(price) < abs(quoted) / 10 and abs(quoted) > 1e-4 * notional
    is_large = abs(price) > 10 * abs(quoted) and gap > 0.05 * notional
    return bool(price) and (is_small or is_large or gap > max(notional / 4, abs(quoted) / 2))


def _rounded(money: float) -> str:
    return f"{float(f'{money:.6g}'):,.12g}"
