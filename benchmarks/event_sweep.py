"""Is the error estimate honest beside a barrier? Random one-asset deals against quadrature.

With one asset the value is `-(1/g) log E exp(-g Π)` for any path, so the truth needs no solver.

Usage: python benchmarks/event_sweep.py [FIRST LAST]. The 200 of the default take a few minutes.
"""

import collections
import sys

import numpy as np
from scipy import special

import jaxhedge as jh

RATE = 0.03


def random_deal(seed):
    rng = np.random.default_rng(seed)
    vol, maturity, rho = rng.uniform(0.1, 0.6), np.exp(rng.uniform(-2.5, 1.5)), rng.uniform(0, 0.9)
    deviation, looks = vol * maturity**0.5, [0, 4, 12][seed % 3]
    side, distance = rng.choice(["below", "above"]), deviation * np.exp(rng.uniform(-2.5, 1))
    level = 100 * np.exp(-distance if side == "below" else distance)
    barrier = jh.Barrier(**{side: level}, every=maturity / looks if looks else None)
    key, strike = ["knock_out", "knock_in"][seed % 2], 100 * np.exp(rng.normal() * deviation / 2)
    market = jh.Market(
        rate=RATE,
        assets=[jh.Asset("a", spot=100, vol=vol)],
        indices=[jh.Index("x", vol=0.2)],
        correlation={("a", "x"): rho},
    )
    put, gamma = jh.Put("a", strike=strike, **{key: barrier}), np.exp(rng.uniform(-2, 3.5)) / 100
    deal = jh.Deal(market=market, claim=put, maturity=maturity, risk_aversion=gamma)
    return deal, looks, rng.choice(["bid", "ask"])


def truth(deal, looks, sign):
    (put,), T, vol = deal.claim, float(deal.maturity), float(deal.market.assets[0].vol)
    g = sign * deal.risk_aversion * (1 - deal.market.correlation[0] ** 2)
    drift, level, side = RATE - vol**2 / 2, np.log(put.barrier.level / 100), put.barrier.sign
    reach = 12 * vol * T**0.5
    edges = np.unique([*np.linspace(-reach, reach, 201), level, np.log(put.strike / 100)])
    nodes, weights = special.roots_legendre(8)
    half = np.diff(edges)[:, None] / 2
    x, weights = (edges[:-1, None] + half * (1 + nodes)).ravel(), (half * weights).ravel()

    def density(move, time):
        variance = vol**2 * time
        return (
            np.exp(-((move - drift * time) ** 2) / (2 * variance)) / (2 * np.pi * variance) ** 0.5
        )

    is_safe, whole = side * (x - level) > 0, density(x, T)
    if looks:
        step, safe = density(x[:, None] - x[None, :], T / looks), is_safe * density(x, T / looks)
        for _ in range(looks - 1):
            safe = is_safe * (step @ (weights * safe))
    else:
        bridge = 2 * np.maximum(level * (level - x), 0) / (vol**2 * T)
        safe = is_safe * whole * -np.expm1(-bridge)
    paying = weights * (safe if put.knock_out else whole - safe)
    lost = np.expm1(-g * np.maximum(put.strike - 100 * np.exp(x), 0))
    return -np.exp(-RATE * T) * np.log1p(paying @ lost) / g


if __name__ == "__main__":
    ratios, statuses = [], collections.Counter()
    for seed in sorted(range(*map(int, sys.argv[1:] or (0, 200))), key=lambda x: x % 6):
        deal, looks, name = random_deal(seed)
        quote = jh.quote(deal, side=name)
        side, exact = quote.sides[name], truth(deal, looks, 1 if name == "bid" else -1)
        statuses[side.status] += 1
        found = side if side.status == "ok" else side.estimate
        error = found and abs(found.price - exact)
        ratios += [error / found.error] if side.status == "ok" else []
        outcome = found and f"true error {error:.1e}, estimate {found.error:.1e}"
        print(f"{seed:3} {looks:2} looks  {exact:9.5f}  {side.status:13} {outcome}", flush=True)
    print(dict(statuses))
    print(f"The estimate covers the true error in {np.mean(np.array(ratios) <= 1):.1%} of prices.")
    print(f"  True error over it: median {np.median(ratios):.2f}, largest {max(ratios):.2f}.")
