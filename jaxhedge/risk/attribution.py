"""Where a price comes from: a walk from the Black-Scholes value, and other sizes of hedge."""

import dataclasses

import numpy as np

from jaxhedge.hedging.objective import side_sign
from jaxhedge.hedging.solution import Parts
from jaxhedge.model.numbers import replaced
from jaxhedge.pricing.pricer import estimate
from jaxhedge.pricing.results import PriceEstimate
from jaxhedge.risk.ladders import ScaledPrices
from jaxhedge.risk.quoted import Quoted

_SHARES = (0.0, 0.25, 0.5, 0.75, 1.0, 1.25, 1.5, 2.0)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Walk:
    """The price at each stage from Black-Scholes to the quote, or a status where there is none."""

    black_scholes: PriceEstimate
    """The price with no risk aversion, and with any given drift replaced by the rate."""
    drift: PriceEstimate
    """The price with no risk aversion, at the deal's drifts less the premium that indices pay."""
    unhedged: PriceEstimate
    """The price with risk aversion, and with no hedge."""
    index: PriceEstimate
    quotes: PriceEstimate
    """The price with the index hedge, and with the mid quotes taken as fair if there is no bet."""
    proxies: PriceEstimate
    """The price with the quote's trade in the proxies too, done at mid prices."""
    spreads: PriceEstimate
    """The quoted price, in which that trade also pays the proxies' spreads."""


def walks(case: Quoted) -> dict[str, Walk]:
    case.progress("walking from Black-Scholes to the quote")
    hedged, nothing = case.pricer.under(None), case.pricer.nothing
    market, problem = hedged.market, hedged.problem.neutral()
    is_given = np.array(market.drift_source)[None, :] == "given"
    at_rate = np.where(
        is_given, market.rate[:, None] - market.vol**2 / 2, problem.marginal.log_drift
    )
    marginal = replaced(problem.marginal, log_drift=at_rate)
    pricers = [
        hedged.with_problem(problem.replace(marginal=marginal)),
        hedged.with_problem(problem),
    ]
    pricers += [hedged.on(trades_index=False), hedged, case.pricer]
    books = [pricer.value(0, nothing) for pricer in pricers]

    def walk(side: str) -> Walk:
        sign, quote, cost = side_sign(side), case.sides[side], hedged.objective.quotes.cost
        stages = [
            estimate(Parts(pricer.value(sign, nothing), book, book))
            for pricer, book in zip(pricers, books, strict=True)
        ]
        paid = float(cost(case.alpha(side)) - cost(case.alpha_without_claim))
        stages += [
            PriceEstimate("ok", (quote.price or 0) + sign * x, quote.error) for x in (paid, 0)
        ]
        return Walk(**dict(zip([x.name for x in dataclasses.fields(Walk)], stages, strict=True)))

    return {side: walk(side) for side in case.sides}


def against_hedge(case: Quoted) -> list[ScaledPrices]:
    """The price with multiples of the hedge for the claim, within its limits, if there is one."""
    if not case.sides or not any(
        np.any(case.alpha(x) - case.alpha_without_claim) for x in case.sides
    ):
        return []
    case.progress("pricing other sizes of the hedge")
    pricer, base = case.for_prices, case.alpha_without_claim
    without = pricer.value(0, base)

    def at_share(side: str, share: float) -> PriceEstimate:
        alpha = pricer.objective.quotes.clip(base + share * (case.alpha(side) - base))
        return estimate(Parts(pricer.value(side_sign(side), np.asarray(alpha)), without, without))

    return [ScaledPrices(x, {side: at_share(side, x) for side in case.sides}) for x in _SHARES]
