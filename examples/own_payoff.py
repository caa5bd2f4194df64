"""Price a payoff of your own across risk aversions with vmap: a put on a geometric mean."""

import jax
import jax.numpy as jnp

import jaxhedge as jh

jax.config.update("jax_enable_x64", True)

market = jh.Market(
    rate=0.03,
    assets=[jh.Asset("a", spot=100, vol=0.2), jh.Asset("b", spot=100, vol=0.3)],
    correlation={("a", "b"): 0.5},
)
claim = jh.Custom(lambda y: jnp.maximum(100 - jnp.sqrt(y[0] * y[1]), 0), ["a", "b"])


@jax.vmap
def ask(risk_aversion):
    deal = jh.Deal(market=market, claim=claim, maturity=1, risk_aversion=risk_aversion)
    return jh.optimal_hedge(deal, side="ask")


risk_aversions = jnp.array([0, 0.01, 0.05])
asks = ask(risk_aversions)
for risk_aversion, price, error in zip(risk_aversions, asks.price, asks.error, strict=True):
    print(f"risk aversion {risk_aversion:.2f}: ask {price:.3f} ± {error:.3f}")
