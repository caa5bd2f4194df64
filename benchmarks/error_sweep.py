"""Is the error estimate honest? Quotes on random deals, against a truth that seeks its own hedge.

On two assets the truth is a separate solver, in `two_asset_truth`. On one, three and four it is a
much finer grid of jaxhedge's. SciPy finds its hedge, starting from no trade.

Usage: python benchmarks/error_sweep.py [FIRST LAST]. The 200 of the default take under an hour.
"""

import collections
import functools
import sys

import equinox as eqx
import jax
import numpy as np
import two_asset_truth
from random_deals import SHAPES, random_deal
from scipy import optimize

import jaxhedge as jh
from jaxhedge.solvers.grid.strang import solver as strang


def much_finer(quote):
    """Wider, with at least 2.5 times the nodes (1.7 on minor axes) and twice the steps."""
    nodes, steps, width = (quote.resolution[key] for key in ("nodes", "steps", "width"))
    # Rounding up to few sizes saves compilations.
    least = {1: 3001, 3: 121, 4: 91}[len(nodes)]
    main = least * 1.5 ** np.ceil(np.log(max(2.5 * nodes[0] / least, 1)) / np.log(1.5))
    finer = [int(main) if n == nodes[0] else int(1.7 * n) + 2 for n in nodes]
    more = int(2 ** np.ceil(np.log2(2 * steps)))
    # Where the quote itself needed a large grid, that would take a quarter of an hour.
    if np.prod(finer) * more > 3e8:
        finer, more = [int(1.6 * n) for n in nodes], 2 * steps
    return jh.Strang(nodes=finer, steps=more, width=width + 1)


def premium(deal, alpha):
    return sum(x * (p.bid if x > 0 else p.ask) for x, p in zip(alpha, deal.proxies, strict=True))


def best_on_two_assets(deal, sign, size):
    """The highest value of `sign` claims, and the truth's own error."""
    if not (sign or deal.proxies):
        return 0.0, 0.0

    def value(alpha, nodes, steps):
        weights, width = [sign] * len(deal.claim) + [-x for x in alpha], 7 + size**0.5 / 2
        return two_asset_truth.value(deal, weights, nodes, steps, width) + premium(deal, alpha)

    alpha = []
    if deal.proxies:
        found = optimize.minimize_scalar(
            lambda x: -value([x], 241, 4), bounds=(-20, 20), options={"xatol": 1e-5}
        )
        alpha = [found.x * (abs(found.x) > 3e-5)]
    fine = value(alpha, 701, 12)
    change = fine - value(alpha, 501, 8)
    # A jump is smoothed, at an error that goes as the square of the spacing.
    has_jump = any(leg.jump() for leg in deal.legs)
    return fine + has_jump * change / ((700 / 500) ** 2 - 1), abs(change)


def best_on_finer_grid(deal, sign, quote):
    side = "ask" if sign < 0 else "bid"
    if not sign:
        deal = (
            eqx.tree_at(lambda d: d.claim[0].quantity, deal, np.zeros(())) if deal.proxies else None
        )
    if deal is None:
        return 0.0, 0.0
    price, alpha = functools.partial(jh.indifference_price, deal, side=side), np.zeros(0)
    if count := len(deal.proxies):
        assets = len(deal.used_assets)
        slope = jax.value_and_grad(
            functools.partial(price, solver=jh.Strang(nodes={1: 3001, 3: 61}[assets]))
        )
        spreads = np.array([(x.ask - x.bid) / 2 for x in deal.proxies])

        def loss(trades):
            """Of the legs sold and bought, which is smooth."""
            alpha = trades[:count] - trades[count:]
            alpha += 1e-13 * (alpha == 0)
            level, gradient = (np.asarray(x) * (sign or 1) for x in slope(alpha))
            level, gradient = level + spreads @ abs(alpha), gradient + spreads * np.sign(alpha)
            both = np.tile(spreads, 2)
            return (both @ trades - level) / quote.tolerance, (
                both + np.append(-gradient, gradient)
            ) / quote.tolerance

        trades = optimize.minimize(
            loss,
            np.zeros(2 * count),
            jac=True,
            bounds=[(0, 20)] * 2 * count,
            options={"ftol": 1e-12},
        ).x
        alpha = trades[:count] - trades[count:]
    return (sign or 1) * float(price(alpha, solver=much_finer(quote))), 0.0


def true_error(seed):
    """The shape, γ × notional, the side's quote, its larger error, and the truth's own."""
    deal, shape, name = random_deal(seed)
    quote, sign = jh.quote(deal, side=name), 1 if name == "bid" else -1
    side, size = quote.sides[name], float(deal.risk_aversion * quote.notional)
    if side.status != "ok":
        return shape, size, side, np.nan, np.nan
    with jax.enable_x64(True):
        (claimed, first), (without, second) = (
            best_on_two_assets(deal, x, size)
            if len(deal.used_assets) == 2
            else best_on_finer_grid(deal, x, quote)
            for x in (sign, 0)
        )
    errors = side.gross_price - sign * claimed, side.price - sign * (claimed - without)
    return shape, size, side, np.abs(errors).max(), first + second


if __name__ == "__main__":
    # The reference takes no gradient, and so needs far less memory than the solver allows for.
    strang.MAX_BYTES = np.inf
    ratios, statuses = [], collections.Counter()
    seeds = sorted(range(*map(int, sys.argv[1:] or (0, 200))), key=lambda x: x % len(SHAPES))
    for place, seed in enumerate(seeds):
        shape, size, side, error, doubt = true_error(seed)
        statuses[side.status] += 1
        outcome = side.status
        if side.status == "ok":
            ratios.append((error / side.error, error / (side.error + doubt)))
            outcome = f"true error {error:.1e} ± {doubt:.0e}, estimate {side.error:.1e}"
        print(f"{seed:3} {shape:22} γ × notional {size:5.1f}  {outcome}", flush=True)
        if place % 50 == 49:
            jax.clear_caches()
    print(dict(statuses))
    for title, x in zip(
        ("estimate", "estimate plus the truth's own"), np.transpose(ratios), strict=True
    ):
        print(f"The {title} covers the true error in {np.mean(x <= 1):.1%} of prices.")
        print(f"  True error over it: median {np.median(x):.2f}, largest {x.max():.2f}.")
