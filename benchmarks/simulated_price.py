"""How far the optimal strategy, rebalanced at intervals, falls short of the solver's price."""

import jax
from timing import example

import jaxhedge as jh

if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    deal = example("averse")
    quote = jh.quote(deal, side="bid", alpha={"peer_bond": 1})
    for rebalances, scale in [(50, 1), (200, 1), (800, 1), (800, 0.8), (800, 1.2)]:
        found = jh.simulate(deal, quote, paths=100_000, rebalances=rebalances, scale=scale)["bid"]
        short = quote.bid.gross_price - found.price
        print(f"{rebalances} rebalances, hedge × {scale}: {short:.3f} ± {found.error:.3f}")
