"""Credit as it is quoted: the money that a quote means, and the hazard curve that quotes imply."""

import functools
from typing import Any

import numpy as np
from jaxtyping import Scalar

from jaxhedge.errors import InputError
from jaxhedge.model.curves import Curve
from jaxhedge.model.deal import Deal
from jaxhedge.model.events import MAX_INTENSITY
from jaxhedge.model.legs.credit import CDS, CouponBond
from jaxhedge.model.legs.periods import Times
from jaxhedge.model.numbers import replaced, stack
from jaxhedge.model.proxy import Proxy
from jaxhedge.numerics.drivers import array_module, is_traced
from jaxhedge.numerics.roots import root_between
from jaxhedge.resolve.survival import Obligor, Survival

# A fitted hazard from here up to 0 is a rounded 0.
_LOWEST = -1e-6


def in_money(deal: Deal, proxy: Proxy) -> Proxy:
    if proxy.quoted_as == "money":
        return proxy
    quotes = {
        field: _money(deal, proxy, field)
        for field in ("price", "bid", "ask")
        if getattr(proxy, field) is not None
    }
    return replaced(proxy, quoted_as="money", **quotes)


def is_par_spread(proxy: Proxy) -> bool:
    """Whether the proxy is quoted as a par spread, which needs the hazard to become money."""
    return proxy.quoted_as == "par_spread"


def money_at_per_100(deal: Deal, place: int, quote: Any) -> Scalar:
    """What one of `deal.legs` costs at a price per 100 of face. A coupon bond's is clean."""
    leg: Any = deal.legs[place]
    accrued = leg.accrued(deal.coupon_times(place)) if isinstance(leg, CouponBond) else 0
    return leg.quantity * (leg.face * quote / 100 + accrued)


def _money(deal: Deal, proxy: Proxy, field: str) -> Scalar:
    leg: Any = proxy.leg
    quote, form, market = getattr(proxy, field), proxy.quoted_as, deal.market
    place = len(deal.claim + deal.book) + deal.proxy_names.index(proxy.name)
    if form == "per_100":
        return money_at_per_100(deal, place, quote)
    if not isinstance(leg, CouponBond | CDS):
        maturity = deal.maturity_of(leg)
        riskless = market.discount(maturity) if form == "spread" else 1
        risky = array_module(quote, maturity).exp(-quote * maturity)
        return leg.quantity * leg.face * riskless * risky
    times = deal.coupon_times(place)
    if isinstance(leg, CouponBond):
        if form == "yield":
            return leg.quantity * leg.at_yield(times, quote)
        return leg.quantity * leg.at_spread(times, market.discount, quote)
    is_par = is_par_spread(proxy)
    survival = Obligor.of(deal, leg.obligor).survival() if is_par else Survival.riskless(market)
    money = upfront(survival, leg, times, quote)
    if not is_traced(money) and not np.isfinite(money):
        raise InputError(
            f"proxies.{proxy.name}.{field}",
            f"no chance of default gives a spread of {quote:g} at a recovery of "
            f"{leg.recovery:g}. Check both, or give the upfront in money.",
        )
    return leg.quantity * money


def upfront(survival: Survival, leg: CDS, times: Times, spread: Scalar) -> Scalar:
    """One unit's upfront, with the hazard moved in parallel until `spread` is the par spread.

    From `Survival.riskless`, the hazard is flat, and this is ISDA's conversion of a quoted spread.
    """

    def mismatch(shift: Any) -> Scalar:
        return survival.shifted(shift).value(replaced(leg, coupon=spread), times)

    shift = root_between(mismatch, *shifts(survival, times), (survival, leg, times, spread))
    return survival.shifted(shift).value(leg, times)


def shifts(survival: Survival, times: Times) -> tuple[Any, float]:
    """The bracket for a parallel shift of the hazard, from below where default has no chance."""
    xp = array_module(survival, times)
    alive = xp.maximum(1 - survival.chance(times[-1:])[0], 1e-12)
    return xp.minimum(xp.log(alive) / times[-1], 0) * 1.5 - 0.01, MAX_INTENSITY


def fitted_hazard(deal: Deal, asset: Any) -> Curve:
    """The step curve at which the mids of `asset.hazard_from` are fair, times any multiple.

    Each quote, from the shortest on, sets the step that ends at its maturity.
    """
    places = deal.hazard_sources(asset)
    legs: Any = [deal.legs[place] for place in places]
    proxies = [deal.proxies[place - len(deal.claim + deal.book)] for place in places]
    ends, values = stack([deal.maturity_of(leg) for leg in legs]), []
    obligor, blank = Obligor.of(deal, legs[0].obligor), Curve([(1, 0)])

    def curve(values: list) -> Curve:
        return replaced(blank, times=ends[: len(values)], values=stack(values))

    def excess(leg: Any, times: Times, mid: Any, hazard: Any) -> Scalar:
        survival = obligor.with_hazard(curve([*values, hazard])).survival()
        return leg.quantity * survival.value(leg, times) - mid

    for place, leg, proxy in zip(places, legs, proxies, strict=True):
        mid = sum(proxy.quotes) / 2
        if is_par_spread(proxy):
            leg, mid = replaced(leg, coupon=mid), 0.0

        mismatch = functools.partial(excess, leg, deal.coupon_times(place), mid)
        hazard = root_between(mismatch, _LOWEST, MAX_INTENSITY, (obligor, proxies, ends))
        if not is_traced(hazard) and np.isnan(hazard):
            is_too_safe = bool(abs(mismatch(_LOWEST)) < abs(mismatch(MAX_INTENSITY)))
            raise _no_fit(asset, proxy, is_too_safe=is_too_safe, is_first=not values)
        values.append(array_module(hazard).where(hazard < 0, 0, hazard))
    multiple = 1 if asset.hazard_multiple is None else asset.hazard_multiple
    return curve([multiple * x for x in values])


def _no_fit(asset: Any, proxy: Proxy, *, is_too_safe: bool, is_first: bool) -> InputError:
    key, unit = f"assets.{asset.name}.hazard_from", "" if is_par_spread(proxy) else " in money"
    quote = f"{sum(proxy.quotes) / 2:.6g}{unit}"
    if not is_too_safe:
        return InputError(
            key,
            f"no hazard up to {MAX_INTENSITY:g} makes {proxy.name} worth its quote of {quote}. "
            "Check the quote, its quoted_as and its recovery.",
        )
    before = "" if is_first else "the shorter quotes and "
    return InputError(
        key,
        f"at {quote}, {proxy.name} needs a negative hazard: it is quoted as safer than {before}any "
        f"shocks and barrier on {proxy.leg.obligor} already make it. Check the quote, leave it "
        "out, or make those milder.",
    )
