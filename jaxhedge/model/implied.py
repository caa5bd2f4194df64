"""Inputs that follow from others: firms from equity, and the rest from smiles and quotes."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import log_ndtr, ndtr
from jaxtyping import Scalar

from jaxhedge.errors import InputError
from jaxhedge.model.assets import MAX_DRIFT, MAX_VOL, Asset, CreditTerms, Firm
from jaxhedge.model.begun import with_past_folded
from jaxhedge.model.credit import CreditLeg
from jaxhedge.model.credit_quotes import fitted_hazard, in_money, is_par_spread
from jaxhedge.model.curves import Curve, integral
from jaxhedge.model.deal import Deal
from jaxhedge.model.deal_checks import require_barriers_clear
from jaxhedge.model.dynamics import MOST_EXPOSURE, Dynamics
from jaxhedge.model.implied_smiles import with_borrowed_shapes, with_own_shapes
from jaxhedge.model.legs import Leg
from jaxhedge.model.numbers import replaced
from jaxhedge.model.proxy import Proxy
from jaxhedge.model.rules import breaks
from jaxhedge.model.survival import shock_outcomes
from jaxhedge.numerics.compilation import compiled
from jaxhedge.numerics.drivers import is_traced
from jaxhedge.numerics.roots import first_root

_LEAST_VOL = 1e-4


def resolve(deal: Deal) -> Deal:
    """The same deal with plain assets, quotes in money, and no fixings in the past.

    Traced figures that fail become NaN. A volatility follows from the hazard, unless that is fitted
    beside a barrier, which needs it.
    """
    if not deal.claim:
        raise InputError(
            "claim",
            "there is only a book, and nothing to quote. Value the book with `jaxhedge mark`, or "
            "add a claim.",
        )
    has_firms = any(isinstance(asset, Firm) for asset in deal.market.assets)
    deal = _with_quotes(deal, lambda x: not is_par_spread(x))
    deal = _with_assets(deal, _plain, lambda x: isinstance(x, Firm) or x.forward is not None)
    if has_firms:
        require_barriers_clear(deal, deal.timeline.barriers)
    deal = with_past_folded(deal)
    deal = _with_assets(deal, with_borrowed_shapes, lambda x: x.smile_from)
    deal = _with_assets(deal, with_own_shapes, lambda x: x.smile)
    deal = _with_assets(deal, _with_hazard, lambda x: x.hazard_from and not _needs_vol(deal, x))
    deal = _with_assets(deal, _with_vol, lambda x: x.vol_from)
    deal = _with_assets(deal, _with_hazard, lambda x: x.hazard_from)
    _require_survivors(deal)
    return _with_quotes(deal, is_par_spread)


def _require_survivors(deal: Deal) -> None:
    """A price that is all but sure to go to nothing has a forward too far out to compute."""
    if not deal.market.shocks_on(deal.market.asset_names):
        return
    for leg in (x for x in deal.legs if not isinstance(x, CreditLeg)):
        if (market := deal.market.dynamics(leg.assets)).sizes is not None:
            exposure = market.exposure(deal.maturity_of(leg)) * (market.sizes <= -1).any(axis=1)
            for shock, x in zip(deal.market.shocks_on(leg.assets), exposure, strict=True):
                if breaks(lambda x: x <= MOST_EXPOSURE, x):
                    raise InputError(
                        deal.market.key_of(shock),
                        f"it adds up to {x:.3g} by a leg's maturity, so default is certain. Write "
                        "a fraction: 2% a year is 0.02.",
                    )


def _with_quotes(deal: Deal, is_due: Callable[[Proxy], bool]) -> Deal:
    if all(x.quoted_as == "money" for x in deal.proxies):
        return deal
    return replaced(
        deal, proxies=tuple(in_money(deal, x) if is_due(x) else x for x in deal.proxies)
    )


def _with_assets(deal: Deal, change: Callable[[Deal, Any], Asset], is_due: Callable) -> Deal:
    if not any(map(is_due, deal.market.assets)):
        return deal
    assets = tuple(change(deal, x) if is_due(x) else x for x in deal.market.assets)
    return replaced(deal, market=replaced(deal.market, assets=assets))


def _leaf(value: Any) -> Any:
    return value if is_traced(value) else np.array(value, np.float64)


def _plain(deal: Deal, asset: Asset | Firm) -> Asset:
    if isinstance(asset, Firm):
        return firm_as_asset(deal, asset)
    if not isinstance(asset.forward, Curve):
        asset = replaced(asset, forward=Curve([(deal.maturity, asset.forward)]))
    growth: Any = asset.own_drift()
    if breaks(lambda x: abs(x) < MAX_DRIFT, growth.values):
        fastest = np.abs(growth.values).max()
        raise InputError(
            f"assets.{asset.name}.forward",
            f"it moves the price by {fastest:.0%} a year. Give prices in the unit of the spot.",
        )
    return asset


def _needs_vol(deal: Deal, asset: Asset) -> bool:
    source: Any = deal.legs[deal.hazard_sources(asset)[0]].obligor
    return deal.market.asset(source).default_barrier is not None


def _with_hazard(deal: Deal, asset: Asset) -> Asset:
    return replaced(asset, hazard=fitted_hazard(deal, asset), hazard_from=(), hazard_multiple=None)


def _with_vol(deal: Deal, asset: Asset) -> Asset:
    if asset.hazard_from:
        raise InputError(
            f"assets.{asset.name}.vol_from",
            "the volatility would need the hazard, and beside a default_barrier that needs a "
            "volatility. Give vol or hazard.",
        )
    return replaced(asset, vol=_vol_from_quote(deal, asset), vol_from=None)


def firm_as_asset(deal: Deal, firm: Firm) -> Asset:
    owed, root_time = firm.debt * deal.market.discount(deal.maturity), deal.maturity**0.5
    solve = compiled(merton_firm, "little")
    value, deviation = map(_leaf, solve(firm.equity / owed, firm.equity_vol * root_time))
    vol = deviation / root_time
    if breaks(lambda x, y: (abs(x) < np.inf) & (y >= _LEAST_VOL), value, vol):
        raise InputError(
            f"assets.{firm.name}.equity",
            f"no firm with a volatility of {_LEAST_VOL:.2%} or more has equity of {firm.equity:g} "
            f"and an equity_vol of {firm.equity_vol:g} against debt of {firm.debt:g}. Give the "
            "value of all the shares, in the same unit as the debt.",
        )
    blank = Asset(firm.name, spot=1, vol=0, drift=firm.drift)
    credit = {field: getattr(firm, field) for field in CreditTerms.__annotations__}
    return replaced(blank, spot=value * owed, vol=vol, **credit)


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
    market = deal.market.with_asset(asset.name, vol=np.zeros(())).dynamics([asset.name])
    maturity, mid = deal.maturity_of(proxy.leg), sum(proxy.quotes) / 2
    shocked = shock_outcomes(market, asset.name, maturity)
    solve = compiled(_implied_vol, "little")
    vol, *ends = map(_leaf, solve(market, shocked, proxy.leg, maturity, mid))
    if breaks(lambda x: abs(x) < np.inf, vol):
        raise InputError(
            f"assets.{asset.name}.vol_from",
            f"no volatility makes {proxy.name} worth its quote of {mid:.6g}; they give from "
            f"{ends[0]:.6g} to {ends[1]:.6g}. Check the quote, the spot and the drift, or give "
            "vol.",
        )
    return vol


def _implied_vol(
    market: Dynamics, shocked: tuple, leg: Leg, maturity: Scalar, quote: Scalar
) -> tuple[Scalar, ...]:
    """The lowest volatility at which the leg is fair without risk aversion; and its range."""

    def value(vol: Scalar) -> Scalar:
        moved = replaced(market, vol=jnp.full_like(market.vol, vol))
        growth = integral(market.starts, moved.log_drift()[:, 0], maturity) + vol**2 * maturity / 2
        chances, jumps = shocked
        forwards = market.spot[0] * jnp.exp(growth + jumps)
        means = _lognormal_mean(leg, forwards, vol * jnp.sqrt(maturity))
        return leg.quantity * market.discount(maturity) * (chances * means).sum()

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
