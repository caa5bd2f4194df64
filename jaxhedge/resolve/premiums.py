"""From an option's premium on the screen to the money that a European one costs today.

A margined premium is paid at expiry, and so is discounted. An American one loses what the right to
exercise early adds to it, on a lognormal price. That is taken at the option's volatility in the
model, or if the quotes rule that out, at the nearest one that they allow.
"""

import functools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxhedge.errors import InputError
from jaxhedge.model.assets import MAX_VOL
from jaxhedge.model.curves import integral
from jaxhedge.model.deal import Deal
from jaxhedge.model.legs.payoffs import Call
from jaxhedge.model.numbers import replaced, stack
from jaxhedge.model.proxy import Proxy
from jaxhedge.model.rules import breaks
from jaxhedge.numerics import american
from jaxhedge.numerics.american import Carry, Options
from jaxhedge.numerics.black import black
from jaxhedge.numerics.drivers import array_module, scan, without_derivative
from jaxhedge.resolve.smiles import prices_at

# The lattices' nodes to a deviation: to find the volatility, and for the premium there.
_ROUGH, _FINE = 3, 12
# The search for a volatility starts here, and halves the range of its log so many times.
_LEAST_VOL, _HALVINGS = 1e-3, 11
# The premium is taken as linear in the volatility within this share of it.
_BUMP = 0.01
# A quote within this share of the strike of what exercise pays today has no time value.
_NO_TIME_VALUE = 1e-4
# The fine lattices are right to this share of the strike.
_LATTICE_ERROR = 1e-5


def with_european_quotes(deal: Deal) -> Deal:
    """The deal with the quotes of margined and American proxies as those of plain ones.

    On an asset whose volatility is still to be implied, only the proxy that gives it is converted.
    """
    if not any(x.margined or x.exercise == "american" for x in deal.proxies):
        return deal
    proxies = {x.name: _paid_today(deal, x) if x.margined else x for x in deal.proxies}
    assets: Any = deal.market.assets
    for asset in assets:
        due = [
            x
            for x in proxies.values()
            if x.exercise == "american" and x.leg.assets == (asset.name,)
            if asset.vol_from in (None, x.name)
        ]
        for proxy, premium in zip(due, _premiums(deal, asset, due) if due else (), strict=True):
            proxies[proxy.name] = _requoted(proxy, 1.0, premium)
    return replaced(deal, proxies=tuple(proxies.values()))


def ticket_prices(deal: Deal, resolved: Deal, early_exercise: Mapping[str, float]) -> np.ndarray:
    """A row for each proxy, with the money that a sale brings and that a purchase costs.

    Those are the premiums on the screen. A chain's proxies are European, and `early_exercise` has
    what the listed options cost more.
    """
    pairs = zip(deal.proxies, resolved.proxies, strict=True)
    quotes = np.array([(x if x.quoted_as == "money" else y).quotes for x, y in pairs], float)
    more = np.array([early_exercise.get(name, 0.0) for name in deal.proxy_names])
    return quotes.reshape(-1, 2) + more[:, None]


def _paid_today(deal: Deal, proxy: Proxy) -> Proxy:
    """Exercise gains nothing on a margined option, since no money is tied up in it."""
    return _requoted(proxy, deal.market.discount(deal.maturity_of(proxy.leg)), 0.0)


def _requoted(proxy: Proxy, factor: Any, premium: Any) -> Proxy:
    xp, given = array_module(proxy, factor, premium), ("price", "bid", "ask")
    quotes = {
        field: xp.asarray(factor * quote - premium)
        for field in given
        if (quote := getattr(proxy, field)) is not None
    }
    return replaced(proxy, exercise="european", margined=False, **quotes)


def _premiums(deal: Deal, asset: Any, proxies: Sequence[Proxy]) -> Options:
    """What early exercise adds to each of these proxies on one asset, in money."""
    legs: Any = [x.leg for x in proxies]
    sign = np.array([1.0 if isinstance(x, Call) else -1.0 for x in legs])
    strike, size = stack([x.strike for x in legs]), stack([x.quantity for x in legs])
    maturity = stack([deal.maturity_of(x) for x in legs])
    xp = array_module(deal.market, proxies, maturity)
    quotes = xp.sort(xp.stack([stack(x.quotes) / x.leg.quantity for x in proxies]), axis=1).T
    for proxy, unit, kind, level in zip(proxies, quotes.T, sign, strike, strict=True):
        _require_time_value(asset, proxy, unit, xp.maximum(kind * (asset.spot - level), 0))

    carries = {x: _carries(deal, asset, maturity, x) for x in (_ROUGH, _FINE)}
    if asset.vol_from:
        quotes, in_model = xp.stack([quotes.mean(axis=0)] * 2), None
    else:
        in_model = _model_values(asset, deal, carries[_ROUGH][0], sign, strike, maturity)
    terms = sign, strike, maturity, quotes, in_model
    deviation = without_derivative(_nearest_deviation, carries[_ROUGH], *terms)

    bumped = deviation[None] * np.array([[1 - _BUMP], [1 + _BUMP]])
    premiums = american.premium(carries[_FINE], sign, strike, bumped)
    values = american.european(carries[_FINE][0], sign, strike, bumped)
    # What is left of the way to the wanted volatility, as a share of that between the two bumps.
    rise, more = xp.maximum(values[1] - values[0], 1e-9 * strike), premiums[1] - premiums[0]
    slope = xp.maximum(rise + more, rise / 20)
    lowest, highest = (quotes - (values + premiums)[:1]) / slope[None]
    way = lowest
    if in_model is not None:
        slack = _LATTICE_ERROR * strike / slope
        way = xp.clip((in_model - values[0]) / rise, lowest - slack, highest + slack)
    return size * xp.maximum(premiums[0] + more * xp.clip(way, -10, 10), 0)


def _require_time_value(asset: Any, proxy: Proxy, quotes: Any, exercised: Any) -> None:
    leg: Any = proxy.leg
    slack = _NO_TIME_VALUE * leg.strike
    if breaks(lambda x, y: x >= y, quotes[1] + slack, exercised):
        raise InputError(
            f"proxies.{proxy.name}.{'ask' if proxy.price is None else 'price'}",
            f"{quotes[1]:.6g} a unit is less than the {exercised:.6g} that exercise pays today. "
            "Check the quote and the spot, or remove exercise if the option is European.",
        )
    if asset.vol_from and breaks(lambda x, y: (x > y) | (y == 0), quotes.mean() - slack, exercised):
        raise InputError(
            f"assets.{asset.name}.vol_from",
            f"{proxy.name} is quoted at the {exercised:.6g} a unit that exercise pays today, as at "
            "any low volatility. Name an option nearer the money, or give vol.",
        )


def _carries(deal: Deal, asset: Any, maturity: Options, nodes: int) -> tuple[Carry, ...]:
    """What exercise exchanges at the steps of both lattices, for options of these maturities."""
    market = deal.market.with_asset(asset.name, vol=np.ones(())) if asset.vol_from else deal.market
    dynamics, xp = market.dynamics([asset.name], ()), array_module(market, maturity)
    variance = functools.partial(integral, dynamics.starts, dynamics.variance[:, 0])
    knots = xp.append(dynamics.starts, dynamics.starts[-1] + maturity.max())
    paid = asset.dividends
    ex_times, cash = (np.zeros(0), np.zeros(0)) if paid is None else (paid.times, paid.values)

    def carry(clock: np.ndarray, nodes: int) -> Carry:
        total = variance(maturity)[None]
        times = xp.interp(clock[:-1, None] * total, variance(knots), knots)
        times = american.with_ex_times(xp.concatenate([times, maturity[None]]), ex_times)
        discount = dynamics.discount(times)
        to_come = american.to_come(times, ex_times, cash * dynamics.discount(ex_times))
        share = discount * dynamics.forward(times)
        return Carry(variance(times) / total, share, to_come, discount, nodes)

    return tuple(carry(*x) for x in american.lattices(nodes))


def _model_values(
    asset: Any, deal: Deal, carry: Carry, sign: Options, strike: Options, maturity: Options
) -> Options:
    """The European options' values on the asset's own volatility or smile."""
    xp, prepaid = array_module(asset, carry, strike), carry.share[-1]
    scaled = strike * carry.discount[-1] / prepaid
    if asset.has_smile:
        pairs = zip(maturity, scaled[:, None], strict=True)
        prices = xp.concatenate([prices_at(asset, time, x) for time, x in pairs])
    else:
        dynamics = deal.market.dynamics([asset.name], ())
        prices = black(scaled, integral(dynamics.starts, dynamics.variance[:, 0], maturity) ** 0.5)
    return prepaid * (prices + xp.maximum(sign * (1 - scaled), 0))


def _nearest_deviation(
    carries: tuple[Carry, ...],
    sign: Options,
    strike: Options,
    maturity: Options,
    quotes: Any,
    in_model: Options | None,
) -> Options:
    """Roughly, the deviation nearest to the model's at which each option is inside its quotes."""
    xp = array_module(carries, strike, quotes, in_model)
    exercised = sign * (carries[0].share[0] - strike)
    slack = xp.where(exercised > 0, _NO_TIME_VALUE * strike, 0)

    def halve(low: Any, widths: tuple) -> tuple[Any, Any]:
        deviation = xp.exp(low + widths[0])
        value = american.european(carries[0], sign, strike, deviation)
        with_premium = value + american.premium(carries, sign, strike, deviation)
        is_low = with_premium < quotes[0] - slack
        if in_model is not None:
            is_low |= (value < in_model) & (with_premium < quotes[1] + slack)
        low = low + widths[0] * is_low
        return low, low

    widths = np.log(MAX_VOL / _LEAST_VOL) / 2 ** np.arange(1, _HALVINGS + 1)
    least = xp.log(_LEAST_VOL * maturity**0.5) + 0 * (exercised + quotes[0])
    least += 0 if in_model is None else 0 * in_model
    return xp.exp(scan(halve, least, (widths,))[-1] + widths[-1] / 2)
