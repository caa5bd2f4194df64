"""Is the hedge the best, and its error honest? Seeded one-asset deals against an outside solver.

Usage: python benchmarks/search_sweep.py [FIRST LAST]. The 2,000 of the default take 80 minutes.
"""

import collections
import sys

import jax
import numpy as np
from one_asset_truth import Case, Option
from scipy import special

import jaxhedge as jh
from jaxhedge.model.legs.payoffs import LEG_TYPES

# How many puts, calls and digitals are on offer. Few shapes need few compilations.
SHAPES = [(1, 0, 0), (0, 1, 0), (0, 0, 1), (3, 0, 0), (2, 1, 1), (6, 6, 0), (13, 0, 0), (14, 6, 6)]
SHAPES += [(1, 1, 0), (30, 27, 0), (120, 80, 0)]
CLAIMS = ["put", "digital_call", "call"]


def mixture_value(kind, strike, forwards, deviations, shares):
    """Undiscounted, under a mixture of lognormals, which allows no arbitrage."""
    sign, d2 = (
        1 if kind.endswith("call") else -1,
        np.log(forwards / strike) / deviations - deviations / 2,
    )
    chance = special.ndtr(sign * d2)
    if kind.startswith("digital"):
        return shares @ chance
    return sign * shares @ (forwards * special.ndtr(sign * (d2 + deviations)) - strike * chance)


def random_case(seed):
    """A deal, the same as a `Case`, and a side. The quotes have a skew that the model lacks."""
    rng = np.random.default_rng(seed)
    puts, calls, digitals = SHAPES[seed % len(SHAPES)]
    spot, vol, rate = 10 ** rng.uniform(-2, 6), rng.uniform(0.1, 0.5), rng.uniform(0, 0.05)
    maturity, rho = (
        np.exp(rng.uniform(np.log(7 / 365), np.log(3))),
        rng.choice([0, rng.uniform(0, 0.95)]),
    )
    deviation, discount = vol * np.sqrt(maturity), np.exp(-rate * maturity)
    forward, crash = spot / discount, rng.uniform(0.02, 0.3)
    deviations = deviation * np.array([rng.uniform(0.7, 1.1), rng.uniform(1, 2.5)])
    shares, forwards = np.array([1 - crash, crash]), np.exp([0, -rng.uniform(0, 2) * deviation])
    forwards *= forward / (shares @ forwards)

    kind = CLAIMS[seed // len(SHAPES) % len(CLAIMS)]
    claim = Option(
        kind, forward * np.exp(deviation * rng.uniform(-1.5, 1.5)), 10 ** rng.uniform(-1, 3)
    )
    notional = claim.quantity * (1 if "digital" in kind else claim.strike)
    spread, is_limited, proxies = rng.choice([0, 0.002, 0.01, 0.05]), rng.uniform() < 0.3, []
    for kind in ["put"] * puts + ["call"] * calls + ["digital_put"] * digitals:
        low, high = {"put": (-6, 1), "call": (-1, 3)}.get(kind, (-3, 2))
        strike = forward * np.exp(deviation * rng.uniform(low, high))
        size = 10 ** rng.uniform(-3, 6)
        quantity = size * notional / (1 if "digital" in kind else strike)
        mid = discount * quantity * mixture_value(kind, strike, forwards, deviations, shares)
        # Without a spread, options that nearly repeat each other would be quoted to no end of
        # digits.
        half = mid * max(spread, 0.001 * (puts + calls > 4)) * rng.uniform(0.5, 1.5)
        limit = rng.uniform(1, 20) / size if is_limited else np.inf
        proxies.append(Option(kind, strike, quantity, mid - half, mid + half, limit))

    risk_aversion = 10 ** rng.uniform(-1, 2) / notional
    side = str(rng.choice(["bid", "ask"]))
    if claim.kind == "call" and (not calls or is_limited):
        # A sold call that nothing can cover has no finite price at such risk aversions.
        side = "bid"

    def leg(x):
        return LEG_TYPES[x.kind]("a", strike=x.strike, quantity=x.quantity)

    def proxy(i, x):
        limit = x.limit if is_limited else None
        return jh.Proxy(f"p{i}", leg(x), bid=x.bid, ask=x.ask, max_buy=limit, max_sell=limit)

    market = jh.Market(
        rate=rate,
        assets=[jh.Asset("a", spot=spot, vol=vol)],
        indices=[jh.Index("x", vol=0.2)],
        correlation={("a", "x"): rho},
    )
    deal = jh.Deal(
        market=market,
        claim=leg(claim),
        proxies=[proxy(i, x) for i, x in enumerate(proxies)],
        maturity=maturity,
        risk_aversion=risk_aversion,
    )
    median, aversion = forward * np.exp(-(deviation**2) / 2), risk_aversion * (1 - rho**2)
    return deal, Case(median, deviation, aversion, discount, claim, proxies), side


def judged(seed):
    """A side's quote, its larger true error, and how far Clarabel's hedges fell short."""
    deal, case, name = random_case(seed)
    quote = jh.quote(deal, side=name)
    side, sign = quote.sides[name], 1 if name == "bid" else -1
    if side.status != "ok":
        return side, np.nan, np.nan
    whole = np.array([*side.alpha.values()])
    bet = whole - [*side.alpha_for_claim.values()]
    without, second, ceiling = case.best_value(0, quote.tolerance, bet)
    claimed, first, higher = case.best_value(sign, quote.tolerance, whole, ceiling)
    if higher > ceiling:
        without, second, _ = case.best_value(0, quote.tolerance, bet, higher)
    errors = side.gross_price - sign * claimed, side.price - sign * (claimed - without)
    return side, np.abs(errors).max(), max(first, second) / quote.tolerance


if __name__ == "__main__":
    seeds = range(*map(int, sys.argv[1:] or (0, 2000)))
    ratios, shortfalls, statuses = [], [], collections.Counter()
    # Deals of one shape go together, so that their programs can be dropped afterwards.
    for place, seed in enumerate(sorted(seeds, key=lambda x: x % (len(SHAPES) * len(CLAIMS)))):
        side, error, shortfall = judged(seed)
        statuses[side.status] += 1
        outcome = side.status
        if side.status == "ok":
            ratios.append(error / side.error)
            shortfalls.append(shortfall)
            outcome = f"{ratios[-1]:.2f} errors, {side.solves['search']} solves, "
            outcome += f"hedge_only {bool(side.hedge_only)}, Clarabel short by {shortfall:.0e}"
        print(f"{seed:4} {SHAPES[seed % len(SHAPES)]!s:14} {outcome}", flush=True)
        if place % 300 == 299:
            jax.clear_caches()
    print(dict(statuses))
    print(
        f"True error over estimate: median {np.median(ratios):.2f}, largest {np.max(ratios):.2f}."
    )
    print(f"The estimate covers the true error in {np.mean(np.array(ratios) <= 1):.1%} of prices.")
    print(f"Clarabel came within 0.1 tolerances in {np.mean(np.array(shortfalls) < 0.1):.1%}.")
