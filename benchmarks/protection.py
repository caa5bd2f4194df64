"""`protect` on random buyers, judged by a quadrature that does its own search.

Usage: python benchmarks/protection.py [CASES]
"""

import sys

import numpy as np
from shortfall_truth import Buyer

import jaxhedge as jh


def case(rng):
    """A buyer who may buy a future and two calls on a peer, and the options of `protect`."""
    vols, rho, strikes = (
        rng.uniform(0.15, 0.7, 2),
        rng.uniform(0.5, 0.99),
        [0, *rng.uniform(0.8, 1.6, 2)],
    )
    halves, confidence = rng.uniform(0, 0.004, 3), rng.choice([0.9, 0.95, 0.99])
    truth = Buyer(1e6, vols, rho, strikes, halves, confidence)
    assets = [jh.Asset(name, spot=1, vol=vol) for name, vol in zip("ab", vols, strict=True)]
    proxies = [
        jh.Proxy(f"call{i}", jh.Call("b", strike=strike), bid=mid - x, ask=mid + x, max_sell=0)
        for i, (strike, mid, x) in enumerate(zip(strikes, truth.mids, halves, strict=True))
    ]
    deal = jh.Deal(
        market=jh.Market(rate=0, assets=assets, correlation=[[1, rho], [rho, 1]]),
        book=jh.Forward("a", strike=1, quantity=-1e6),
        proxies=proxies,
        maturity=1,
        risk_aversion=0,
    )
    budget = rng.uniform(1e4, 2e5) if rng.random() < 0.7 else None
    return truth, deal, {"confidence": confidence, "budget": budget}


def main(cases):
    rng, rows = np.random.default_rng(0), []
    for seed in range(cases):
        truth, deal, options = case(rng)
        found = jh.protect(deal, seed=seed, **options)
        true = truth.shortfall(np.array([*found.alpha.values()]))
        miss = abs(found.after.expected_shortfall - true)
        error = 3 * found.after.errors["expected_shortfall"]
        rows.append(
            [true / truth.least(options["budget"] or np.inf) - 1, miss / true, miss <= error]
        )
    excess, misses, is_covered = np.transpose(rows)
    print(f"The trade's true shortfall is at most {excess.max():.4%} above the least.")
    print(f"The stated one misses it by at most {misses.max():.3%}.")
    print(f"Three standard errors cover that in {is_covered.sum():.0f} of {cases} cases.")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 100)
