"""Is the error estimate honest? Quotes on random deals, against a much finer solve of their hedges.

Usage: python benchmarks/error_sweep.py [DEALS]. The 200 of the default take about 20 minutes.
"""

import collections
import sys

import equinox as eqx
import jax
import numpy as np
from random_deals import random_deal

import jaxhedge as jh


def much_finer(quote):
    """Wider, with at least 2.5 times the nodes (1.7 on minor axes) and twice the steps."""
    nodes, steps, width = (quote.resolution[key] for key in ("nodes", "steps", "width"))
    # Rounding up to few sizes saves compilations.
    least = {1: 3001, 2: 321, 3: 121, 4: 91}[len(nodes)]
    main = least * 1.5 ** np.ceil(np.log(max(2.5 * nodes[0] / least, 1)) / np.log(1.5))
    finer = [int(main) if n == nodes[0] else int(1.7 * n) + 2 for n in nodes]
    return jh.Strang(nodes=finer, steps=int(2 ** np.ceil(np.log2(2 * steps))), width=width + 1)


def true_error(seed):
    """The shape, γ × notional, the side's quote, and the larger error of its two prices."""
    deal, shape, name = random_deal(seed)
    quote = jh.quote(deal, side=name)
    side, size = quote.sides[name], float(deal.risk_aversion * quote.notional)
    if side.status != "ok":
        return shape, size, side, np.nan
    solver, without = much_finer(quote), 0.0
    with jax.enable_x64(True):
        gross = float(jh.indifference_price(deal, [*side.alpha.values()], side=name, solver=solver))
        if deal.proxies:
            nothing = eqx.tree_at(lambda d: d.claim[0].quantity, deal, np.zeros(()))
            alpha = [*quote.alpha_without_claim.values()]
            without = float(jh.indifference_price(nothing, alpha, side=name, solver=solver))
    return shape, size, side, max(abs(side.gross_price - gross), abs(side.price - gross + without))


if __name__ == "__main__":
    # The reference takes no gradient, and so needs far less memory than the solver allows for.
    jh.solvers.strang.MAX_BYTES = np.inf
    ratios, statuses = [], collections.Counter()
    for seed in range(int(sys.argv[1]) if sys.argv[1:] else 200):
        shape, size, side, error = true_error(seed)
        statuses[side.status] += 1
        outcome = side.status
        if side.status == "ok":
            ratios.append(error / side.error)
            outcome = f"true error {error:.1e}, estimate {side.error:.1e}"
        print(f"{seed:3} {shape:22} γ × notional {size:5.1f}  {outcome}", flush=True)
    print(dict(statuses))
    print(f"The estimate covers the true error in {np.mean(np.array(ratios) <= 1):.1%} of prices.")
    print(
        f"True error over estimate: median {np.median(ratios):.2f}, largest {np.max(ratios):.2f}."
    )
