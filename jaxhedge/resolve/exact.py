"""The values of plain legs without risk aversion, which need no solver.

A plain leg is a bond or a swap, a payoff of straight pieces on one asset's price on one day, or a
forward on a mean or a basket. Its value is its discounted mean once the indices earn the rate.
"""

from typing import Any

import numpy as np

from jaxhedge.model.legs.credit import CreditLeg
from jaxhedge.model.legs.underlyings import Basket, Single
from jaxhedge.resolve.resolved import ResolvedDeal
from jaxhedge.resolve.shocks import MOST_SHOCKS, shock_outcomes, times_of_shock
from jaxhedge.resolve.smiles import prices_at
from jaxhedge.resolve.survival import Obligor
from jaxhedge.resolve.vols import lognormal_mean, mean_from_calls

# Errors as shares of a leg's size: of a formula, and of the lattices for a barrier or a smile.
_ROUNDING, _LATTICE = 1e-11, 1e-5
# A quote counts as the model's value if it is within this share of its half spread. The mid of a
# swap's two upfronts is that far from the upfront at its mid spread, to which a hazard is fitted.
_NEAR_MID = 0.05


def exact_value(deal: ResolvedDeal, place: int) -> tuple[float, float]:
    """The value of one of `deal.legs`, and its error. Both are NaN unless the leg is plain."""
    leg: Any = deal.legs[place]
    market, time = deal.market, float(deal.maturity_of(leg))
    asset = market.asset(leg.assets[0])
    if len(market.shocks_on([asset.name])) > MOST_SHOCKS:
        return np.nan, np.nan
    if isinstance(leg, CreditLeg):
        unit = Obligor.of(deal, leg.obligor).survival().value(leg, deal.coupon_times(place))
        is_rough = asset.default_barrier is not None
    else:
        unit, is_rough = market.discount(time) * _mean(deal, leg, time), asset.has_smile
    error = (_LATTICE if is_rough else _ROUNDING) * size(leg)
    return float(leg.quantity * unit), error if np.isfinite(unit) else np.nan


def _mean(deal: ResolvedDeal, leg: Any, time: float) -> float:
    market, name, underlying = deal.market, leg.assets[0], leg.underlying
    is_straight = not (leg.kinks() or leg.jump()) and isinstance(underlying, Single | Basket)
    if is_straight and set(leg.clauses) <= {"fixings"}:
        times = np.array([time]) if leg.fixings is None else leg.fixings
        forwards = np.array([market.forward(x, times) for x in underlying.assets])
        return float(leg.payoff(np.array(underlying.at(forwards).mean())))
    if leg.clauses or not isinstance(underlying, Single):
        return np.nan
    asset, forward = market.asset(name), market.forward(name, time)
    if not asset.has_smile:
        dynamics = market.dynamics([name])
        chances, jumps = shock_outcomes(dynamics, name, time)
        deviation = max(float(dynamics.mean_vol(np.array(time))[0]) * time**0.5, 1e-100)  # pyright: ignore[reportArgumentType]
        # The times that stand for each shock's must lie close, compared with the deviation.
        if dynamics.forgone_deviations(time) > times_of_shock(dynamics) / 10:
            return np.nan
        return float(chances @ lognormal_mean(leg, forward * np.exp(jumps), deviation))

    def call(strike: Any) -> Any:
        scaled = np.array([max(strike / forward, 1e-12)])
        return forward * prices_at(asset, np.float64(time), scaled)[0] + max(forward - strike, 0)

    return np.nan if leg.jump() else float(mean_from_calls(leg, forward, call))


def size(leg: Any) -> float:
    """A rough size of a leg in money, from its face or its strike."""
    terms = getattr(leg, "terms", leg)
    unit = 1.0 if terms.jump() else getattr(terms, "face", getattr(terms, "strike", 1.0))
    return float(abs(leg.quantity * unit))


def misfit_of_mids(deal: ResolvedDeal) -> float | None:
    """If the model values each proxy at its mid, the largest gap as a share of a proxy's size.

    That is so where the quotes gave the volatilities and hazards. It is None if a proxy is valued
    otherwise, or is not plain. One that a smile was fitted to may lie anywhere in its spread.
    """
    worst = 0.0
    for place, proxy in enumerate(deal.proxies, len(deal.claim + deal.book)):
        (bid, ask), scale = proxy.quotes, size(proxy.leg)
        gap = abs(exact_value(deal, place)[0] - (bid + ask) / 2)
        if not gap <= (1 if proxy.on_smile else _NEAR_MID) * (ask - bid) / 2 + 1e-8 * scale:
            return None
        worst = max(worst, 0.0 if proxy.on_smile or not scale else float(gap / scale))
    return worst
