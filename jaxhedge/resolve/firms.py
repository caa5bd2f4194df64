"""A firm's value and volatility, from its equity by Merton's model."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax.scipy.special import log_ndtr
from jaxtyping import Scalar

from jaxhedge.errors import InputError
from jaxhedge.model.assets import CREDIT_KEYS, Asset, Firm
from jaxhedge.model.market import Market
from jaxhedge.model.numbers import replaced
from jaxhedge.model.rules import breaks
from jaxhedge.numerics.black import normal_below
from jaxhedge.numerics.compilation import compiled
from jaxhedge.numerics.roots import first_root
from jaxhedge.resolve.shocks import shock_outcomes
from jaxhedge.resolve.vols import LEAST_VOL, solved_leaf


def firm_as_asset(firm: Firm, market: Market, maturity: Any) -> Asset:
    """The firm with a spot and a volatility. `maturity` is its debt's, unless it says.

    It allows for the `market`'s shocks on the firm, but not for a hazard that is yet to be fitted.
    """
    due = maturity if firm.debt_maturity is None else firm.debt_maturity
    owed, root_time = firm.debt * market.discount(due), due**0.5
    equity = firm.equity / owed, firm.equity_vol * root_time
    if shocks := [x for x in market.shocks_on([firm.name]) if x.intensity is not None]:
        alone = Market(rate=0, assets=[Asset(firm.name, spot=1, vol=0)])
        outcomes = shock_outcomes(alone.dynamics([firm.name], shocks), firm.name, due)
        found = compiled(_with_shocks, "little")(outcomes, equity)
    else:
        found = compiled(merton_firm, "little")(*equity)
    value, deviation = map(solved_leaf, found)
    vol = deviation / root_time
    if breaks(lambda x, y: (abs(x) < np.inf) & (y >= LEAST_VOL), value, vol):
        raise InputError(
            f"assets.{firm.name}.equity",
            f"no firm with a volatility of {LEAST_VOL:.2%} or more has equity of {firm.equity:g} "
            f"and an equity_vol of {firm.equity_vol:g} against debt of {firm.debt:g}. Give the "
            "value of all the shares, in the same unit as the debt.",
        )
    blank = Asset(firm.name, spot=1, vol=0, drift=firm.drift)
    credit = {field: getattr(firm, field) for field in CREDIT_KEYS}
    return replaced(blank, spot=value * owed, vol=vol, **credit)


def _with_shocks(outcomes: tuple, equity: tuple) -> tuple[Scalar, Scalar]:
    """A firm's value and `σ√T`, if its equity is a call on assets that shocks may strike.

    `outcomes` are those of `shock_outcomes`. `equity` has the equity's value, in units of the
    discounted debt, and its `σ√T` apart from the shocks.
    """
    chances, jumps = outcomes

    def call(value: Scalar, deviation: Scalar) -> tuple[Scalar, Scalar]:
        """The equity's value, and the worth of the assets that replicate it."""
        d1 = (jnp.log(value) + jumps) / deviation + deviation / 2
        held = (chances * value * jnp.exp(jumps) * normal_below(d1)).sum()
        return held - (chances * normal_below(d1 - deviation)).sum(), held

    def value_at(deviation: Scalar) -> Scalar:
        """A call is worth less than the assets, and more than they are less the debt."""
        ends = equity[0] + jnp.array([-1e-3 * equity[0], 1.001])
        return first_root(lambda value: call(value, deviation)[0] - equity[0], ends)

    def mismatch(deviation: Scalar) -> Scalar:
        return deviation * call(value_at(deviation), deviation)[1] - equity[0] * equity[1]

    # The equity is more volatile than the assets, but by less than if the debt were riskless.
    ends = equity[1] * jnp.array([0.999 * equity[0] / (1 + equity[0]), 1.001])
    deviation = first_root(mismatch, ends)
    return value_at(deviation), deviation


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
