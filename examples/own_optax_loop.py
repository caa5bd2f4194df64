"""Find the best hedge with your own optax loop, and compare it with the built-in search."""

from pathlib import Path

import jax
import jax.numpy as jnp
import optax

import jaxhedge as jh

jax.config.update("jax_enable_x64", True)

deal = jh.load_deal(Path(__file__).parent / "deals" / "one_proxy.toml")
solver = jh.Strang(nodes=41, steps=3)
optimizer = optax.adam(0.05)


@jax.jit
def step(alpha, state):
    slope = jax.grad(lambda alpha: -jh.indifference_price(deal, alpha, solver=solver))(alpha)
    updates, state = optimizer.update(slope, state)
    return optax.apply_updates(alpha, updates), state


alpha = jnp.zeros(len(deal.proxy_names))
state = optimizer.init(alpha)
for _ in range(150):
    alpha, state = step(alpha, state)

best = jh.optimal_hedge(deal, solver=solver)
print(f"adam sells {alpha[0]:.3f} peer bonds, and the built-in search {best.alpha[0]:.3f}")
