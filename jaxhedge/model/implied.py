"""Inputs that follow from others: firms from equity, volatilities and money from quotes."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import log_ndtr, ndtr
from jaxtyping import Scalar

from jaxhedge.errors import InputError
from jaxhedge.model.assets import MAX_DRIFT, MAX_VOL, Asset, Firm
from jaxhedge.model.curves import Curve, integral
from jaxhedge.model.deal import Deal
from jaxhedge.model.dynamics import Dynamics
from jaxhedge.model.legs import Leg
from jaxhedge.model.numbers import replaced
from jaxhedge.model.proxy import Proxy
from jaxhedge.numerics.compilation import compiled
from jaxhedge.numerics.drivers import array_module, is_traced
from jaxhedge.numerics.roots import first_root

_LEAST_VOL = 1e-4


def resolve(deal: Deal) -> Deal:
    """The same deal with plain assets, and quotes in money. Traced figures that fail become NaN."""
    if any(proxy.quoted_as != "money" for proxy in deal.proxies):
        deal = replaced(deal, proxies=tuple(_in_money(deal, proxy) for proxy in deal.proxies))
    assets = tuple(_plain(deal, asset) for asset in deal.market.assets)
    if all(new is old for new, old in zip(assets, deal.market.assets, strict=True)):
        return deal
    return replaced(deal, market=replaced(deal.market, assets=assets))


def _leaf(value: Any) -> Any:
    return value if is_traced(value) else np.array(value, np.float64)


def _in_money(deal: Deal, proxy: Proxy) -> Proxy:
    if proxy.quoted_as == "money":
        return proxy
    leg: Any = proxy.leg
    face, maturity = leg.quantity * leg.strike, deal.maturity_of(leg)

    def money(quote: Scalar | None) -> Any:
        if quote is None or proxy.quoted_as == "per_100":
            return None if quote is None else face * quote / 100
        riskless = deal.market.discount(maturity) if proxy.quoted_as == "spread" else 1
        return face * riskless * array_module(quote, maturity).exp(-quote * maturity)

    quotes = {field: money(getattr(proxy, field)) for field in ("price", "bid", "ask")}
    return replaced(proxy, quoted_as="money", **quotes)


def _plain(deal: Deal, asset: Asset | Firm) -> Asset:
    if isinstance(asset, Firm):
        return _firm_as_asset(deal, asset)
    if asset.forward is not None:
        if not isinstance(asset.forward, Curve):
            asset = replaced(asset, forward=Curve([(deal.maturity, asset.forward)]))
        growth: Any = asset.own_drift()
        if not is_traced(growth) and (fastest := np.abs(growth.values).max()) >= MAX_DRIFT:
            raise InputError(
                f"assets.{asset.name}.forward",
                f"it moves the price by {fastest:.0%} a year. Give prices in the unit of the spot.",
            )
    if asset.vol_from is not None:
        asset = replaced(asset, vol=_vol_from_quote(deal, asset), vol_from=None)
    return asset


def _firm_as_asset(deal: Deal, firm: Firm) -> Asset:
    owed, root_time = firm.debt * deal.market.discount(deal.maturity), deal.maturity**0.5
    solve = compiled(merton_firm, "little")
    value, deviation = map(_leaf, solve(firm.equity / owed, firm.equity_vol * root_time))
    vol = deviation / root_time
    if not is_traced(vol) and not (np.isfinite(value) and vol >= _LEAST_VOL):
        raise InputError(
            f"assets.{firm.name}.equity",
            f"no firm with a volatility of {_LEAST_VOL:.2%} or more has equity of {firm.equity:g} "
            f"and an equity_vol of {firm.equity_vol:g} against debt of {firm.debt:g}. Give the "
            "value of all the shares, in the same unit as the debt.",
        )
    blank = Asset(firm.name, spot=1, vol=0, drift=firm.drift)
    return replaced(blank, spot=value * owed, vol=vol)


def merton_firm(equity: Scalar, equity_deviation: Scalar) -> tuple[Scalar, Scalar]:
    """The firm's value and `σ√T`, from the equity's. Money is in units of the discounted debt.

    Given `d₂`, Merton's two equations yield both. What is left is the definition of `d₂`.
    """

    def firm(d2: Scalar) -> tuple[Scalar, Scalar]:
        log_held = jnp.logaddexp(jnp.log(equity), log_ndtr(d2, 12))
        deviation = equity_deviation * equity * jnp.exp(-log_held)
        return log_held - log_ndtr(d2 + deviation, 12), deviation

    def mismatch(d2: Scalar) -> Scalar:
        log_value, deviation = firm(d2)
        return log_value - deviation * (d2 + deviation / 2)

    safest = 2 * jnp.log1p(equity) * (1 + 1 / equity) / equity_deviation + 10
    ends = jnp.arcsinh(jnp.array([-equity_deviation - 12, safest]))
    log_value, deviation = firm(first_root(mismatch, jnp.sinh(jnp.linspace(ends[0], ends[1], 32))))
    return jnp.exp(log_value), deviation


def _vol_from_quote(deal: Deal, asset: Asset) -> Scalar:
    proxy = deal.proxies[deal.proxy_names.index(asset.vol_from)]
    alone = tuple(
        replaced(asset, vol=np.zeros(())) if x.name == asset.name else x for x in deal.market.assets
    )
    market, mid = replaced(deal.market, assets=alone).dynamics([asset.name]), sum(proxy.quotes) / 2
    solve = compiled(_implied_vol, "little")
    vol, *ends = map(_leaf, solve(market, proxy.leg, deal.maturity_of(proxy.leg), mid))
    if not is_traced(vol) and not np.isfinite(vol):
        raise InputError(
            f"assets.{asset.name}.vol_from",
            f"no volatility makes {proxy.name} worth its quote of {mid:.6g}; they give from "
            f"{ends[0]:.6g} to {ends[1]:.6g}. Check the quote, the spot and the drift, or give "
            "vol.",
        )
    return vol


def _implied_vol(market: Dynamics, leg: Leg, maturity: Scalar, quote: Scalar) -> tuple[Scalar, ...]:
    """The lowest volatility at which the leg is fair without risk aversion; and its range."""

    def value(vol: Scalar) -> Scalar:
        moved = replaced(market, vol=jnp.full_like(market.vol, vol))
        growth = integral(market.starts, moved.log_drift()[:, 0], maturity) + vol**2 * maturity / 2
        mean = _lognormal_mean(leg, market.spot[0] * jnp.exp(growth), vol * jnp.sqrt(maturity))
        return leg.quantity * market.discount(maturity) * mean

    vols = jnp.asarray(np.geomspace(10 * _LEAST_VOL, MAX_VOL, 200))
    values = jax.vmap(value)(vols)
    is_flat = jnp.ptp(values) <= 1e3 * jnp.finfo(values.dtype).eps * market.spot[0] * abs(
        leg.quantity
    )
    vol = first_root(lambda vol: value(vol) - quote, vols)
    return jnp.where(is_flat, jnp.nan, vol), values.min(), values.max()


def _lognormal_mean(leg: Leg, forward: Scalar, deviation: Scalar) -> Scalar:
    """Black's formula, for a payoff made of straight pieces."""

    def above(strike: Scalar, shift: float) -> Scalar:
        return ndtr(jnp.log(forward / jnp.maximum(strike, 1e-30)) / deviation + shift * deviation)

    lowest, slope = leg.first_piece()
    mean = leg.payoff(lowest) + slope * (forward - lowest)
    for strike, bend in leg.kinks():
        mean += bend * (forward * above(strike, 0.5) - strike * above(strike, -0.5))
    if jump := leg.jump():
        mean += jump[1] * above(jump[0], -0.5)
    return mean
