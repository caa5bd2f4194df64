"""Monte Carlo with many proxies: paths saved, growth with their number, and a whole quote."""

import resource
import time

import jax
import numpy as np
from random_deals import many_bonds
from timing import compiled, median_seconds

import jaxhedge as jh

jax.config.update("jax_enable_x64", True)

STEPS, PATHS = 128, 2048


def whole_quote(proxies):
    began = time.perf_counter()
    quote = jh.quote(many_bonds(proxies))
    error = max(side.error for side in quote.sides.values()) / quote.notional
    print(
        f"bid and ask with {proxies} proxies: {time.perf_counter() - began:.0f} s in all, "
        f"error {1e4 * error:.1f} basis points, "
        f"peak {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3:,.0f} MB"
    )


def plain_deviation(deal, alpha):
    """The standard error, times the root of the paths, of `-log(mean(exp(-γΠ))) / γ`.

    Plain paths follow the drift `m` and hedge nothing, so the number of steps does not matter.
    """
    market, T, gamma = deal.market.dynamics(deal.used_assets), deal.maturity, deal.risk_aversion
    assets = len(market.spot)
    root = market.vol.T * np.linalg.cholesky(market.correlation[:assets, :assets])
    noise = np.random.default_rng(0).standard_normal((100_000, assets))
    prices = market.spot * np.exp(market.log_drift() * T + np.sqrt(T) * noise @ root.T)
    utility = np.exp(-gamma * np.minimum(prices, [leg.strike for leg in deal.legs]) @ [1, *-alpha])
    return market.discount(T) * utility.std() / utility.mean() / gamma


def paths_saved(deal):
    alpha = np.full(len(deal.proxies), 0.8 / len(deal.proxies))
    solver = jh.MonteCarlo(paths=8192, steps=STEPS)
    bid = jh.quote(deal, side="bid", alpha=alpha, solver=solver, tol=1).bid
    ratio = plain_deviation(deal, alpha) ** 2 / (bid.standard_error**2 * solver.paths)
    print(f"plain Monte Carlo needs {ratio:,.0f} times the paths for the same standard error")


def growth():
    solver, times = jh.MonteCarlo(paths=PATHS, steps=STEPS), {}
    for proxies in (10, 30, 100):
        deal, alpha = jax.device_put((many_bonds(proxies), np.full(proxies, 0.8 / proxies)))
        price, compiling = compiled(
            lambda *x: jh.indifference_price(*x, solver=solver), deal, alpha
        )
        (times[proxies],) = median_seconds([price], deal, alpha, budget=4)
        print(f"{proxies} proxies: {times[proxies]:.3f} s, after {compiling:.0f} s compiling")
    print(f"time grows as N^{np.log10(times[100] / times[10]):.2f} from 10 to 100 proxies")


if __name__ == "__main__":
    whole_quote(50)
    paths_saved(many_bonds(50))
    growth()
    whole_quote(200)
