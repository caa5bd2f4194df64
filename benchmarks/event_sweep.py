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
KINDS = ("plain", "near", "drifting", "double")


def random_deal(seed):
    rng = np.random.default_rng(seed)
    vol, maturity, rho = rng.uniform(0.1, 0.6), np.exp(rng.uniform(-2.5, 1.5)), rng.uniform(0, 0.9)
    deviation, looks = vol * maturity**0.5, [0, 4, 12][seed % 3]
    side, distance = rng.choice(["below", "above"]), deviation * np.exp(rng.uniform(-2.5, 1))
    kind, carry, sign = KINDS[seed // 6 % len(KINDS)], 0.0, -1 if side == "below" else 1
    if kind == "near":
        distance /= 30
    if kind == "drifting":
        # The drift is 3 to 40 deviations. It ends near the barrier, or leaves one that is near.
        vol, deviation, drift = vol / 50, deviation / 50, np.exp(rng.uniform(1, 3.7))
        is_leaving = rng.random() < 0.3
        distance = deviation * (rng.random() / drift if is_leaving else drift + rng.normal())
        carry = RATE - sign * (-1 if is_leaving else 1) * drift * deviation / maturity
    levels = {side: 100 * np.exp(sign * abs(distance))}
    if kind == "double":
        other = "above" if side == "below" else "below"
        levels[other] = 100 * np.exp(-sign * deviation * rng.uniform(0.7, 2.5))
    barrier = jh.Barrier(**levels, every=maturity / looks if looks else None)
    key, strike = ["knock_out", "knock_in"][seed % 2], 100 * np.exp(rng.normal() * deviation / 2)
    strike *= 1.5 if kind == "drifting" else 1
    market = jh.Market(
        rate=RATE,
        assets=[jh.Asset("a", spot=100, vol=vol, dividend_yield=np.clip(carry, -0.9, 0.9))],
        indices=[jh.Index("x", vol=0.2)],
        correlation={("a", "x"): rho},
    )
    put, gamma = jh.Put("a", strike=strike, **{key: barrier}), np.exp(rng.uniform(-2, 3.5)) / 100
    deal = jh.Deal(market=market, claim=put, maturity=maturity, risk_aversion=gamma)
    return deal, looks, rng.choice(["bid", "ask"])


def bridge_holds(end, low, high, variance):
    """The chance that a Brownian bridge from 0 stays between two levels, by images."""
    if np.isinf(width := high - low):
        level = low if np.isfinite(low) else high
        return -np.expm1(-2 * level * (level - end) / variance)
    shifts = width * np.arange(-12, 13)[:, None]
    direct, mirrored = (np.exp(-2 * x * (x - end[None]) / variance) for x in (shifts, shifts + low))
    return (direct - mirrored).sum(axis=0)


def truth(deal, looks, sign):
    (put,), T, vol = deal.claim, float(deal.maturity), float(deal.market.assets[0].vol)
    g = sign * deal.risk_aversion * (1 - deal.market.correlation[0] ** 2)
    drift = RATE - deal.market.assets[0].dividend_yield - vol**2 / 2
    low, high = (
        np.log(level / 100) if level is not None else far
        for level, far in ((put.barrier.below, -np.inf), (put.barrier.above, np.inf))
    )
    reach = 12 * vol * T**0.5
    ends = min(drift * T, 0) - reach, max(drift * T, 0) + reach
    # The density falls to 0 within a thin layer at a barrier, if the drift is strong.
    layers = [x + y * np.geomspace(1e-4, 0.1, 8) * reach for x, y in ((low, 1), (high, -1))]
    edges = [*np.linspace(*ends, 301), low, high, *np.ravel(layers), np.log(put.strike / 100)]
    edges = np.unique(np.clip(edges, *ends))
    nodes, weights = special.roots_legendre(8)
    half = np.diff(edges)[:, None] / 2
    x, weights = (edges[:-1, None] + half * (1 + nodes)).ravel(), (half * weights).ravel()

    def density(move, time):
        variance = vol**2 * time
        return (
            np.exp(-((move - drift * time) ** 2) / (2 * variance)) / (2 * np.pi * variance) ** 0.5
        )

    is_safe, whole = (low < x) & (x < high), density(x, T)
    if looks:
        step, safe = density(x[:, None] - x[None, :], T / looks), is_safe * density(x, T / looks)
        for _ in range(looks - 1):
            safe = is_safe * (step @ (weights * safe))
    else:
        safe = is_safe * whole * bridge_holds(np.clip(x, low, high), low, high, vol**2 * T)
    paying = weights * (safe if put.knock_out else whole - safe)
    lost = np.expm1(-g * np.maximum(put.strike - 100 * np.exp(x), 0))
    return -np.exp(-RATE * T) * np.log1p(paying @ lost) / g


if __name__ == "__main__":
    ratios, statuses = [], collections.Counter()
    for seed in sorted(range(*map(int, sys.argv[1:] or (0, 200))), key=lambda x: x % 6):
        deal, looks, name = random_deal(seed)
        quote = jh.quote(deal, side=name, time_limit=30)
        side, exact = quote.sides[name], truth(deal, looks, 1 if name == "bid" else -1)
        statuses[side.status] += 1
        found = side if side.status == "ok" else side.estimate
        error = found and abs(found.price - exact)
        ratios += [error / found.error] if side.status == "ok" else []
        outcome = found and f"true error {error:.1e}, estimate {found.error:.1e}"
        label = f"{seed:3} {KINDS[seed // 6 % len(KINDS)]:8} {looks:2} looks"
        print(f"{label}  {exact:9.5f}  {side.status:13} {outcome}", flush=True)
    print(dict(statuses))
    print(f"The estimate covers the true error in {np.mean(np.array(ratios) <= 1):.1%} of prices.")
    print(f"  True error over it: median {np.median(ratios):.2f}, largest {max(ratios):.2f}.")
