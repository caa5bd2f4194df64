"""Run the paper's root-solve, then differentiate a price through it."""

from pathlib import Path

import jax
import numpy as np

import jaxhedge as jh

jax.config.update("jax_enable_x64", True)

deal = jh.load_deal(Path(__file__).parent / "deals" / "one_proxy.toml")
market = deal.market

vol = np.array([asset.vol for asset in market.assets])
correlation = market.correlation_matrix()
found = jh.factorize(
    np.outer(vol, vol) * correlation[:2, :2], vol * correlation[:2, 2], guess=[0.01]
)
print(
    f"D = {np.round(found.D, 4)}; the index spans {found.b0**2 / found.p[0]:.1%} of the first axis"
)

# This solver takes its axes from factorize, so the gradient passes through the root.
solver = jh.Strang(factorization="paper")
price, gradient = jax.value_and_grad(jh.indifference_price)(deal, solver=solver)
by_correlation = gradient.market.correlation[market.pair("acme", "peer")]
print(
    f"the bid is {price:.3f}; 0.01 more correlation with the peer adds {by_correlation / 100:.4f}"
)
