"""Prices in a credit desk's terms: yields, spreads, the chance of default, and the CVA."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxhedge.hedging.objective import side_sign
from jaxhedge.model.curves import integral
from jaxhedge.model.deal import Deal
from jaxhedge.model.legs import Leg
from jaxhedge.model.numbers import replaced
from jaxhedge.model.payoffs import Bond, DigitalCall
from jaxhedge.model.underlyings import Single
from jaxhedge.pricing.results import BondFigures, Quote


def bond_figures(deal: Deal, legs: Sequence[Leg], price: float) -> BondFigures | None:
    """If the legs are bonds and perhaps coupons, which are digital calls, all of them bought."""
    bonds = [leg for leg in legs if isinstance(leg, Bond)]
    if not bonds or not all(isinstance(leg, Bond | DigitalCall) for leg in legs):
        return None
    promised = np.array(
        [leg.quantity * (leg.strike if isinstance(leg, Bond) else 1) for leg in legs]
    )
    if not all(leg.quantity > 0 for leg in legs) or not (promised > 0).all():
        return None
    times = np.array([deal.maturity_of(leg) for leg in legs])
    return BondFigures(
        per_100=float(100 * price / sum(bond.quantity * bond.strike for bond in bonds)),
        yield_to_maturity=_internal_rate(promised, times, price),
        spread=_internal_rate(promised * deal.market.discount(times), times, price),
        default_probability=_default_probability(deal, bonds[0]) if len(bonds) == 1 else None,
    )


def proxy_bonds(deal: Deal) -> dict[str, BondFigures]:
    figures = {x.name: bond_figures(deal, [x.leg], sum(x.quotes) / 2) for x in deal.proxies}
    return {name: found for name, found in figures.items() if found}


def _internal_rate(flows: np.ndarray, times: np.ndarray, price: float) -> float | None:
    """The log of the flows' value is convex in the rate, so Newton's method cannot fail."""
    if not price > 0:
        return None
    rate = 0.0
    for _ in range(50):
        logs = np.log(flows / price) - rate * times
        excess = np.logaddexp.reduce(logs)
        rate += excess / (np.exp(logs - excess) @ times)
        if abs(excess) < 1e-14:
            break
    return float(rate)


def _default_probability(deal: Deal, bond: Bond) -> float | None:
    if not isinstance(bond.underlying, Single) or bond.clauses:
        return None
    market, time = deal.market.dynamics(bond.assets), deal.maturity_of(bond)
    growth = integral(market.starts, market.drift() - market.vol**2 / 2, time)[0]
    deviation = max(float(market.mean_vol(time)[0] * time**0.5), 1e-100)
    return math.erfc((math.log(market.spot[0] / bond.strike) + growth) / deviation / 2**0.5) / 2


def without_default(deal: Deal) -> Deal:
    """The claim's counterparties owe next to nothing. That keeps the shape, so nothing compiles."""
    assets: Any = {asset.name: asset for asset in deal.market.assets}

    def sure(leg: Leg) -> Leg:
        if leg.counterparty is None:
            return leg
        debt = np.array(1e-15 * assets[leg.counterparty.asset].spot)
        return replaced(leg, counterparty=replaced(leg.counterparty, debt=debt))

    return replaced(deal, claim=tuple(map(sure, deal.claim)))


def with_cva(risky: Quote, sure: Quote) -> Quote:
    """`risky`, with what default costs each side that both have priced."""
    sides, warnings = {}, list(risky.warnings)
    for name, side in risky.sides.items():
        if side.price is None:
            continue
        if (other := sure.sides[name]).price is None:
            warnings.append(f"The {name} has no CVA, since it has no price without default.")
            continue
        sides[name] = dataclasses.replace(
            side,
            price_without_default=other.price,
            cva=side_sign(name) * (other.price - side.price) + 0.0,
            cva_error=(side.error or 0) + (other.error or 0),
        )
    return dataclasses.replace(risky, warnings=warnings, **sides)
