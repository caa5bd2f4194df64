"""The warnings of a quote, in words."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxhedge.hedging.solution import Parts
from jaxhedge.hedging.static.arbitrage import Arbitrage
from jaxhedge.model.curves import values_of
from jaxhedge.model.deal import Deal
from jaxhedge.pricing.figures.rare_outcomes import RARE, rare_outcomes
from jaxhedge.pricing.pricer import Pricer
from jaxhedge.pricing.results import Side
from jaxhedge.pricing.unbounded import rising
from jaxhedge.pricing.wording import day_words, trade_words
from jaxhedge.problem.tails import CUTOFF, FAR_CUTOFF

_HIGH_VOL = 1.5


def input_warnings(deal: Deal) -> list[str]:
    members: Any = deal.market.assets + deal.market.indices
    vols = {
        member.name: np.max(values_of(member.vol)) for member in members if member.vol is not None
    }
    return [
        f"{name} has a volatility of {100 * vol:.4g}%. If {vol:g}% was meant, write {vol / 100:g}."
        for name, vol in vols.items()
        if vol > _HIGH_VOL
    ]


def intensity_warnings(deal: Deal) -> list[str]:
    """Of those that the deal gives: a fitted one may well be that high."""
    given = (x for x in deal.market.shocks_on(deal.market.asset_names) if x.intensity is not None)
    return [
        f"{deal.market.key_of(x)} is {most:g}, which is {100 * most:.4g}% a year. If {most:g}% was "
        f"meant, write {most / 100:g}."
        for x in given
        if (most := np.min(values_of(x.intensity))) >= 1
    ]


def bet_warnings(
    pricer: Pricer, sides: Mapping[str, Side], found: Mapping[str, tuple[Pricer, Parts]]
) -> list[str]:
    """That a side has no price without the bet; or that its trade is mostly that bet."""
    if lacking := [name for name, side in sides.items() if side.hedge_only is None]:
        lacking = ["book"] if pricer.is_book else lacking
        return [
            f"The {' and the '.join(lacking)} could not be priced without the bet on the proxies' "
            "quotes, so the whole trade is shown. Set bet = false in the deal to see why."
        ]
    _, without, book = (parts := next(iter(found.values()))[1])
    if pricer.belief or not without.is_searched or without.value - book.value <= pricer.tolerance:
        return []
    hedges = [np.array([*x.hedge_only.alpha.values()]) for x in sides.values() if x.hedge_only]
    bet, hessian = parts.claimed.alpha - hedges[0], without.hessian
    slight = pricer.problem.risk_aversion * pricer.objective.scales.claim_deviation**2 / 100
    if bet @ hessian @ bet <= max(slight, *(x @ hessian @ x for x in hedges)):
        return []
    mids, values = pricer.objective.quotes.mid, pricer.model_prices
    worst = int(np.argmax((mids - values) * bet))
    return [
        "The whole proxy trade is mostly a bet on quotes that differ from the model: "
        f"{pricer.deal.proxies[worst].name} is quoted at {mids[worst]:.5g} and modelled at about "
        f"{values[worst]:.5g}. Use the price and trade without the bet, as bet = false gives them."
    ]


def tail_warnings(pricer: Pricer, side: str, parts: Parts) -> list[str]:
    if not pricer.deal.risk_aversion:
        return []
    warnings, others = [], "The position without the claim"
    own = "The book" if pricer.is_book else f"The {side}"
    # A belief is not held, so only what is traded can lose.
    traded = pricer.objective.replace(belief=pricer.nothing)
    for subject, part in zip((own, others, others), parts, strict=True):
        if not (assets := rising(pricer, traded.weights(part.sign, part.alpha))):
            continue
        if part.is_tail_limited:
            warnings.append(
                f"{subject} has a smaller short position in {assets} than would look best if "
                f"prices never rose beyond {CUTOFF:g} standard deviations. It is kept to a size "
                "that is safe further out too."
            )
        else:
            far = part.cutoff + FAR_CUTOFF - CUTOFF
            warnings.append(
                f"{subject} loses without limit if {assets} rises. That loss is cut off at "
                f"{part.cutoff:g} standard deviations; at {far:g} the price is the same, within "
                "the tolerance."
            )
    return warnings


def rare_warnings(pricer: Pricer, side: str, parts: Parts) -> list[str]:
    """That the rarest outcomes make most of a side's charge for risk, and where they lie."""
    if (found := rare_outcomes(pricer, parts)) is None:
        return []
    assets = pricer.deal.market.asset_names
    where = [f"{x} has {'defaulted' if x in assets else 'struck'}" for x in found.shocks]
    if level := found.level:
        price = f"{level.price:,.0f}" if level.price >= 100 else f"{level.price:.3g}"
        when = day_words(pricer.deal.as_of, level.time)
        where.append(f"{level.asset} is {'above' if level.is_above else 'below'} {price} {when}")
    subject = "book" if pricer.is_book else side
    those = f": those in which {' and '.join(where)}" if where else ""
    return [
        f"Outcomes rarer than 1 in {1 / RARE:,.0f} make about {found.share:.0%} of the {subject}'s "
        f"charge for risk{those}. No data can check the model there, and a far cap or a small "
        "change in risk_aversion moves the price a great deal. `jaxhedge protect` finds a hedge "
        "that rests on neither."
    ]


def tolerated_arbitrage(found: Arbitrage) -> str:
    return (
        f"The quotes allow a profit with no risk ({trade_words(found.alpha)}). Only the limits or "
        "the given hedge keep it finite: check the quotes."
    )


def fell_back(tolerance: float) -> str:
    return (
        f"The grid could not reach its tolerance of {tolerance:.2g}, so Monte Carlo priced the "
        "deal. To start there, use --solver mc."
    )
