"""Where a price comes from: a walk from the Black-Scholes value, and other sizes of hedge."""

import dataclasses

import numpy as np

from jaxhedge.pricing.hedging import side_sign
from jaxhedge.pricing.ladders import Step
from jaxhedge.pricing.refinement import Parts
from jaxhedge.pricing.repricing import Mark
from jaxhedge.risk.quoted import Quoted

_SHARES = (0.0, 0.25, 0.5, 0.75, 1.0, 1.25, 1.5, 2.0)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Walk:
    """The price at each stage. One with no finite price has a status that says so."""

    black_scholes: Mark
    """With no risk aversion, and any given drift replaced by the rate."""
    drift: Mark
    """With the deal's drifts, less the premium that the indices pay for."""
    unhedged: Mark
    """With risk aversion, and no hedge."""
    index: Mark
    proxies: Mark
    """With the quote's proxy trade too, done at mid prices."""
    spreads: Mark
    """The quote."""


def walks(case: Quoted) -> dict[str, Walk]:
    case.progress("walking from Black-Scholes to the quote")
    hedged, nothing = case.valuer, np.zeros(len(case.deal.proxies))
    risk_neutral, drifting = case.repricer.valuer(), case.repricer.valuer()
    market, problem = hedged.market, hedged.problem.neutral()
    is_given = np.array(market.drift_source)[None, :] == "given"
    at_rate = np.where(is_given, market.rate[:, None] - market.vol**2 / 2, problem.log_drift)
    risk_neutral.problem, drifting.problem = problem.replace(log_drift=at_rate), problem
    valuers = [risk_neutral, drifting, case.repricer.valuer(trades_index=False), hedged]
    books = [valuer.hold(0, nothing) for valuer in valuers]

    def walk(side: str) -> Walk:
        sign, quote, cost = side_sign(side), case.sides[side], hedged.terms.frictions.cost
        stages = [
            Mark.of(Parts(valuer.hold(sign, nothing), book, book), sign)
            for valuer, book in zip(valuers, books, strict=True)
        ]
        paid = float(cost(case.alpha(side)) - cost(case.alpha_without_claim))  # pyright: ignore[reportArgumentType]
        stages += [Mark("ok", (quote.price or 0) + sign * x, quote.error) for x in (paid, 0)]
        return Walk(**dict(zip([x.name for x in dataclasses.fields(Walk)], stages, strict=True)))

    return {side: walk(side) for side in case.sides}


def against_hedge(case: Quoted) -> list[Step]:
    """The price with multiples of the hedge for the claim, within its limits, if there is one."""
    if not case.sides or not any(
        np.any(case.alpha(x) - case.alpha_without_claim) for x in case.sides
    ):
        return []
    case.progress("pricing other sizes of the hedge")
    valuer = case.repricer.cheaper().valuer()
    base, terms = case.alpha_without_claim, valuer.terms
    without = valuer.hold(0, base)

    def mark(side: str, share: float) -> Mark:
        alpha = np.clip(base + share * (case.alpha(side) - base), -terms.max_buy, terms.max_sell)
        claimed = valuer.hold(side_sign(side), alpha)
        return Mark.of(Parts(claimed, without, without), side_sign(side))

    return [Step(x, {side: mark(side, x) for side in case.sides}) for x in _SHARES]
