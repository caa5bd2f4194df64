"""Prices in a credit desk's terms: yields, spreads, the chance of default, and the CVA."""

import dataclasses
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from jaxhedge.hedging.objective import BASIS_POINT, side_sign
from jaxhedge.model.curves import integral
from jaxhedge.model.legs.base import Leg
from jaxhedge.model.legs.credit import CDS, CouponBond, CreditLeg
from jaxhedge.model.legs.payoffs import Bond, DigitalCall
from jaxhedge.model.legs.underlyings import Single
from jaxhedge.model.numbers import replaced
from jaxhedge.numerics.roots import root_between
from jaxhedge.pricing.results import BondFigures, Quote
from jaxhedge.problem.marginals import Marginal
from jaxhedge.resolve.hazards import shifts, upfront
from jaxhedge.resolve.resolved import ResolvedDeal
from jaxhedge.resolve.shocks import shock_outcomes
from jaxhedge.resolve.survival import Obligor, Survival

# The least and the most that money may grow in one coupon's period, as logarithms.
_LOG_GROWTHS = (-0.5, 100.0)


def claim_figures(deal: ResolvedDeal, price: float) -> BondFigures | None:
    return _figures(deal, range(len(deal.claim)), price)


def proxy_bonds(deal: ResolvedDeal) -> dict[str, BondFigures]:
    places = enumerate(deal.proxies, len(deal.claim + deal.book))
    figures = {x.name: _figures(deal, [place], float(sum(x.quotes) / 2)) for place, x in places}
    return {name: found for name, found in figures.items() if found}


def _figures(deal: ResolvedDeal, places: Sequence[int], price: float) -> BondFigures | None:
    every = deal.legs
    leg = (legs := [every[place] for place in places])[0]
    if len(legs) > 1 or not isinstance(leg, CreditLeg):
        return _zero_coupon(deal, legs, price)
    if not (leg.quantity > 0 or (isinstance(leg, CDS) and leg.quantity)):
        return None
    times = deal.coupon_times(places[0])
    years = np.append(np.arange(1, float(times[-1]) - 0.01), times[-1])
    obligor = Obligor.of(deal, leg.obligor)
    chances = obligor.survival(is_real_world=True).chance(years).clip(0, 1).tolist()
    if isinstance(leg, CouponBond):
        figures = _coupon_bond(deal, leg, times, price)
    else:
        figures = _swap(deal, leg, obligor.survival(), times, price)
    return BondFigures(**figures, default_probability=chances[-1], default_by_year=chances)


def _coupon_bond(deal: ResolvedDeal, leg: CouponBond, times: Any, price: float) -> dict[str, Any]:
    unit, accrued, frequency = price / float(leg.quantity), leg.accrued(times), leg.frequency
    rate = _compounded_rate(lambda x: leg.at_yield(times, x), unit, frequency)

    def invoice(spread: float) -> float:
        return float(leg.at_spread(times, deal.market.discount, spread))

    spread = _compounded_rate(invoice, unit, frequency)
    change = None if spread is None else float(leg.quantity) * invoice(spread + BASIS_POINT) - price
    return {
        "convention": "coupon_bond",
        "per_100": float(100 * (unit - accrued) / leg.face),
        "accrued": float(100 * accrued / leg.face),
        "cash": price,
        "yield_to_maturity": rate,
        "spread": spread,
        "per_basis_point": change,
    }


def _swap(deal: ResolvedDeal, leg: Any, own: Survival, times: Any, price: float) -> dict[str, Any]:
    quantity, flat, rebate = float(leg.quantity), Survival.riskless(deal.market), leg.rebate(times)
    spread, change = _par_spread(flat, leg, times, price / quantity), np.nan
    if spread is not None:
        wider: Any = np.array(spread + BASIS_POINT)
        change = quantity * float(upfront(flat, leg, times, wider)) - price
    return {
        "convention": "cds",
        "per_100": float(100 * price / quantity / leg.face),
        "accrued": float(100 * rebate / leg.face),
        "cash": price - quantity * float(rebate),
        "yield_to_maturity": None,
        "spread": spread,
        "par_spread": _par_spread(own, leg, times, price / quantity),
        "per_basis_point": change if np.isfinite(change) else None,
    }


def _zero_coupon(deal: ResolvedDeal, legs: Sequence[Leg], price: float) -> BondFigures | None:
    """The figures of bought `Bond` legs, with any digital calls as coupons; None for other legs."""
    bonds = [leg for leg in legs if isinstance(leg, Bond)]
    if not bonds or not all(isinstance(leg, Bond | DigitalCall) for leg in legs):
        return None
    promised = np.array(
        [leg.quantity * (leg.strike if isinstance(leg, Bond) else 1) for leg in legs]
    )
    if not all(leg.quantity > 0 for leg in legs) or not (promised > 0).all():
        return None
    times = np.array([deal.maturity_of(leg) for leg in legs])
    spread, change = _bond_spread(deal, promised, times, price)
    return BondFigures(
        convention="zero_coupon",
        per_100=float(100 * price / sum(bond.quantity * bond.strike for bond in bonds)),
        accrued=0.0,
        cash=price,
        yield_to_maturity=_internal_rate(promised, times, price),
        spread=spread,
        per_basis_point=change,
        default_probability=_default_probability(deal, bonds[0]) if len(bonds) == 1 else None,
        default_by_year=None,
    )


def _bond_spread(deal: ResolvedDeal, flows: Any, times: Any, price: float) -> tuple[Any, Any]:
    """The flows' Z-spread at this price, and what a basis point more of it adds to the price."""
    flows = flows * deal.market.discount(times)
    if (spread := _internal_rate(flows, times, price)) is None:
        return None, None
    return spread, float(flows @ np.exp(-(spread + BASIS_POINT) * times) - price)


def _par_spread(survival: Survival, leg: Any, times: Any, price: float) -> float | None:
    """The CDS's par spread, with the hazard moved in parallel until its upfront is `price`."""
    shift = root_between(
        lambda x: survival.shifted(x).value(leg, times) - price, *shifts(survival, times), None
    )
    return None if np.isnan(shift) else float(survival.shifted(shift).par_spread(leg, times))


def _compounded_rate(value: Callable[[float], Any], price: float, frequency: int) -> float | None:
    """The rate at this frequency at which `value` is `price`, or None if none in reach is."""

    def rate(log_growth: float) -> float:
        return frequency * math.expm1(log_growth)

    def excess(log_growth: float) -> float:
        """In logarithms the value is nearly straight, so a few steps find the root."""
        return np.log(np.clip(value(rate(log_growth)) / price, 1e-300, 1e300))

    if not price > 0:
        return None
    with np.errstate(all="ignore"):
        found = root_between(excess, *_LOG_GROWTHS, None)
    return None if np.isnan(found) else rate(found)


def _internal_rate(flows: np.ndarray, times: np.ndarray, price: float) -> float | None:
    """The continuously compounded yield of the flows at `price`, or None unless that is above 0.

    The log of the flows' value is convex in the rate, so Newton's method cannot fail.
    """
    if not price > 0:
        return None
    rate, times, flows = 0.0, times[flows > 0], flows[flows > 0]
    for _ in range(50):
        logs = np.log(flows / price) - rate * times
        excess = np.logaddexp.reduce(logs)
        rate += excess / (np.exp(logs - excess) @ times)
        if abs(excess) < 1e-14:
            break
    return float(rate)


def _default_probability(deal: ResolvedDeal, bond: Bond) -> float | None:
    if not isinstance(bond.underlying, Single) or bond.clauses:
        return None
    market, time = deal.market.dynamics(bond.assets), deal.maturity_of(bond)
    growth = integral(market.starts, market.drift() - market.vol**2 / 2, time)[0]
    growth += market.dropped(time, 0)
    deviation = max(float(market.mean_vol(time)[0] * time**0.5), 1e-100)
    chances, jumps = shock_outcomes(market, bond.assets[0], time)
    face = bond.strike
    if market.shapes is not None:
        marginal = Marginal(market, market.mean_vol(time))
        # What a lognormal price would be after the move that leads to the face.
        face = marginal.median(time)[0] * np.exp(marginal.move(time, face[None, None])[0, 0])
    margins = (math.log(market.spot[0] / face) + growth + jumps) / deviation
    return float(chances @ [math.erfc(x / 2**0.5) / 2 for x in margins])


def without_default(deal: ResolvedDeal) -> ResolvedDeal:
    """The deal in which the claim's counterparties always pay in full.

    Their debt becomes next to nothing, or their recovery 1. That keeps the deal's shape, so nothing
    compiles again.
    """
    assets: Any = {asset.name: asset for asset in deal.market.assets}

    def sure(leg: Leg) -> Leg:
        if leg.counterparty is None:
            return leg
        if leg.counterparty.debt is None:
            return replaced(leg, counterparty=replaced(leg.counterparty, recovery=np.ones(())))
        # Even a firm that has defaulted is then worth more.
        share = 1e-15 if deal.event_key is None else 1e-25
        debt = np.array(share * assets[leg.counterparty.asset].spot)
        return replaced(leg, counterparty=replaced(leg.counterparty, debt=debt))

    return replaced(deal, claim=tuple(map(sure, deal.claim)))


def with_cva(risky: Quote, sure: Quote) -> Quote:
    """The `risky` quote, with the CVA of each side that the default-free `sure` one prices too."""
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
    fair = risky.fair and with_cva(risky.fair, sure.leading)
    return dataclasses.replace(risky, warnings=warnings, fair=fair, **sides)
