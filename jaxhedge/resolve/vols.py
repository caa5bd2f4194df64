"""The volatility that a proxy's quote implies."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtr
from jaxtyping import Scalar

from jaxhedge.errors import InputError
from jaxhedge.model.assets import MAX_VOL, Asset
from jaxhedge.model.curves import integral
from jaxhedge.model.deal import Deal
from jaxhedge.model.dynamics import Dynamics
from jaxhedge.model.legs.base import Leg
from jaxhedge.model.numbers import replaced
from jaxhedge.model.rules import breaks
from jaxhedge.numerics.compilation import compiled
from jaxhedge.numerics.drivers import is_traced
from jaxhedge.numerics.roots import first_root
from jaxhedge.resolve.survival import shock_outcomes

LEAST_VOL = 1e-4


def solved_leaf(value: Any) -> Any:
    return value if is_traced(value) else np.array(value, np.float64)


def vol_from_quote(deal: Deal, asset: Asset) -> Scalar:
    proxy = deal.proxies[deal.proxy_names.index(asset.vol_from)]
    market = deal.market.with_asset(asset.name, vol=np.zeros(())).dynamics([asset.name])
    maturity, mid = deal.maturity_of(proxy.leg), sum(proxy.quotes) / 2
    shocked = shock_outcomes(market, asset.name, maturity)
    solve = compiled(_implied_vol, "little")
    vol, *ends = map(solved_leaf, solve(market, shocked, proxy.leg, maturity, mid))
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

    vols = jnp.asarray(np.geomspace(10 * LEAST_VOL, MAX_VOL, 200))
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
