"""Prices of options on an asset with a smile, as a trader reads them."""

from typing import Any

import numpy as np

from jaxhedge.hedging.quotes import Quotes
from jaxhedge.hedging.static.replication import replication_bounds
from jaxhedge.model.deal import Deal
from jaxhedge.model.legs.payoffs import Call, Put
from jaxhedge.model.legs.underlyings import Single
from jaxhedge.numerics.black import black, implied_deviation
from jaxhedge.pricing.results import ListedBounds, OptionFigures
from jaxhedge.resolve.resolved import ResolvedDeal
from jaxhedge.resolve.smiles import prices_at


def is_vanilla(deal: ResolvedDeal, leg: Any) -> bool:
    """Whether the leg is a plain call or put on an asset with a smile."""
    is_plain = isinstance(leg, Call | Put) and leg.cap is None and not leg.clauses
    is_plain = is_plain and isinstance(leg.underlying, Single) and leg.quantity and leg.strike
    return bool(is_plain) and deal.market.asset(leg.assets[0]).has_smile


def smile_vols(deal: ResolvedDeal, name: str, time: float, strikes: np.ndarray) -> np.ndarray:
    strikes = strikes / deal.market.forward(name, time)
    prices = prices_at(deal.market.asset(name), np.float64(time), strikes)
    return implied_deviation(strikes, prices) / time**0.5


def smile_values(deal: ResolvedDeal) -> np.ndarray:
    """Each proxy's value without risk aversion, and with no solver's error. NaN unless vanilla."""
    values, alike = np.full(len(deal.proxies), np.nan), {}
    for place, leg in enumerate(x.leg for x in deal.proxies):
        if is_vanilla(deal, leg):
            alike.setdefault((leg.assets[0], float(deal.maturity_of(leg))), {})[place] = leg
    for (name, time), legs in alike.items():
        strikes, sizes, intrinsic = _in_forwards(deal, list(legs.values()))
        prices = prices_at(deal.market.asset(name), np.float64(time), strikes)
        values[list(legs)] = sizes * (prices + intrinsic)
    return values


def _in_forwards(deal: ResolvedDeal, legs: list[Any]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The strikes, money a unit and intrinsic values of vanilla legs on one asset and date."""
    time = float(deal.maturity_of(legs[0]))
    level = deal.market.forward(legs[0].assets[0], time)
    strikes, sizes = np.array([(x.strike / level, x.quantity * level) for x in legs]).T
    signs = np.array([1 if isinstance(x, Call) else -1 for x in legs])
    return strikes, sizes * deal.market.discount(time), np.maximum(signs * (1 - strikes), 0)


def implied_vols(deal: ResolvedDeal, legs: list[Any], prices: np.ndarray) -> np.ndarray:
    """Black's volatilities, or NaN, at these prices for whole legs on one asset and date."""
    strikes, sizes, intrinsic = _in_forwards(deal, legs)
    return implied_deviation(strikes, prices / sizes - intrinsic) / deal.maturity_of(legs[0]) ** 0.5


def option_figures(deal: ResolvedDeal, price: float) -> OptionFigures | None:
    leg: Any = deal.claim[0]
    if len(deal.claim) > 1 or not is_vanilla(deal, leg):
        return None
    vol = float(implied_vols(deal, [leg], np.array([price]))[0])
    return OptionFigures(
        per_unit=float(price / leg.quantity), implied_vol=vol if np.isfinite(vol) else None
    )


def listed_bounds(deal: ResolvedDeal) -> ListedBounds | None:
    has_smile = deal.market.asset(deal.claim[0].assets[0]).has_smile
    found = replication_bounds(deal) if has_smile else None
    return found and ListedBounds(lower=found[0], upper=found[1])


def is_fair_on_smile(deal: ResolvedDeal, quotes: Quotes) -> bool:
    """Whether all the proxies are a chain's, and its smiles value each inside its spread.

    None is then worth trading without a claim.
    """
    if not (deal.proxies and quotes.on_smile.all()):
        return False
    return bool((abs(smile_values(deal) - quotes.mid) <= quotes.half_spread).all())


def smile_misfit(deal: Deal, plain: ResolvedDeal) -> float:
    """How far the claim may be off because a fitted smile misses its given volatilities.

    Each kink counts as an option, with the miss of the strikes around it. `plain` is `deal`,
    resolved. A chain's smile is left out, since its quotes only ask it to lie inside their spreads.
    """
    total, on_chains = 0.0, {x.leg.assets[0] for x in deal.proxies if x.on_smile}
    for leg in (x for x in plain.claim if isinstance(x.underlying, Single) and x.kinks()):
        asset, time = deal.market.asset(name := leg.assets[0]), plain.maturity_of(leg)
        if name in on_chains or not getattr(asset, "smile", None):
            continue
        fitted = plain.market.asset(name)
        nearest = int(abs(fitted.shapes.times - time).argmin())
        smile, expiry = asset.smile[nearest], fitted.shapes.times[nearest]
        strikes = smile.strikes / (forward := plain.market.forward(name, expiry))
        given = black(strikes, smile.vols * expiry**0.5)
        misses = forward * abs(prices_at(fitted, expiry, strikes) - given)
        each = (abs(bend) * np.interp(level, smile.strikes, misses) for level, bend in leg.kinks())
        total += float(abs(leg.quantity) * plain.market.discount(time) * sum(each))
    return total
