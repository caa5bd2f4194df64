"""The volatility that a proxy's quote implies."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Scalar

from jaxhedge.errors import InputError
from jaxhedge.model.assets import MAX_VOL, Asset
from jaxhedge.model.deal import Deal
from jaxhedge.model.dynamics import Dynamics
from jaxhedge.model.legs.base import Leg
from jaxhedge.model.numbers import replaced
from jaxhedge.model.rules import breaks
from jaxhedge.numerics.black import normal_below
from jaxhedge.numerics.compilation import compiled
from jaxhedge.numerics.drivers import array_module, is_traced
from jaxhedge.numerics.roots import first_root
from jaxhedge.resolve.shocks import shock_outcomes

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
        chances, jumps = shocked
        forwards = moved.forward(maturity) * jnp.exp(jumps)
        means = lognormal_mean(leg, forwards, vol * jnp.sqrt(maturity))
        return leg.quantity * market.discount(maturity) * (chances * means).sum()

    vols = jnp.asarray(np.geomspace(10 * LEAST_VOL, MAX_VOL, 200))
    values = jax.vmap(value)(vols)
    is_flat = jnp.ptp(values) <= 1e3 * jnp.finfo(values.dtype).eps * market.spot[0] * abs(
        leg.quantity
    )
    vol = first_root(lambda vol: value(vol) - quote, vols)
    return jnp.where(is_flat, jnp.nan, vol), values.min(), values.max()


def lognormal_mean(leg: Leg, forward: Any, deviation: Any) -> Any:
    """The mean of a payoff made of straight pieces, by Black's formula."""
    xp = array_module(leg, forward, deviation)

    def above(strike: Scalar, shift: float) -> Any:
        log_ratio = xp.log(forward / xp.maximum(strike, 1e-30))
        return normal_below(log_ratio / deviation + shift * deviation)

    def call(strike: Scalar) -> Any:
        return forward * above(strike, 0.5) - strike * above(strike, -0.5)

    mean = mean_from_calls(leg, forward, call)
    return mean + jump[1] * above(jump[0], -0.5) if (jump := leg.jump()) else mean


def mean_from_calls(leg: Leg, forward: Any, call: Callable[[Scalar], Any]) -> Any:
    """The mean of a payoff's straight pieces, without any jump, from a call's at each kink."""
    lowest, slope = leg.first_piece()
    mean = leg.payoff(lowest) + slope * (forward - lowest)
    return mean + sum(bend * call(strike) for strike, bend in leg.kinks())
