"""Fit the risk aversion to a strip of quotes with your own optax loop."""

import equinox as eqx
import jax
import jax.numpy as jnp
import optax

import jaxhedge as jh

jax.config.update("jax_enable_x64", True)

market = jh.Market(
    rate=0.05,
    assets=[jh.Asset("a", spot=100, vol=0.3, drift=0.06)],
    indices=[jh.Index("x", vol=0.25, drift=0.1)],
    correlation={("a", "x"): 0.5},
)
deal = jh.Deal(market=market, claim=jh.Put("a", strike=100), maturity=1, risk_aversion=0.01)

# A dealer's asks for one-year puts. They are made up: prices at γ = 0.04, to the nearest 0.05.
strikes, asks = jnp.array([80.0, 90, 100, 110]), jnp.array([3.7, 7.7, 13.45, 20.6])


def ask(gamma, strike):
    moved = eqx.tree_at(lambda d: (d.risk_aversion, d.claim[0].strike), deal, (gamma, strike))
    return jh.indifference_price(moved, side="ask")


def loss(log_gamma):
    return jnp.mean((jax.vmap(ask, (None, 0))(jnp.exp(log_gamma), strikes) - asks) ** 2)


optimizer = optax.adam(0.1)


@jax.jit
def step(log_gamma, state):
    updates, state = optimizer.update(jax.grad(loss)(log_gamma), state)
    return optax.apply_updates(log_gamma, updates), state


log_gamma = jnp.log(deal.risk_aversion)
state = optimizer.init(log_gamma)
for _ in range(200):
    log_gamma, state = step(log_gamma, state)

gamma = jnp.exp(log_gamma)
print(f"γ = {gamma:.4f} per unit of money")
