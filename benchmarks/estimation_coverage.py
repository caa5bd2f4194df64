"""Bias, and how often the 90% intervals cover the truth, over seeded simulations.

Usage: python benchmarks/estimation_coverage.py [STUDY]...   (all of them take about 15 minutes)
"""

import sys

import numpy as np
from estimation_markets import firm_and_peer, jumping_pair, thin_pair, thin_truth

import jaxhedge as jh

RUNS, FEWER = 100, 30


def report(label, found, series, vol, correlation):
    """`series` is the one whose volatility is judged."""
    rows = {
        "correlation": (
            correlation,
            [
                (x.correlation[0, 1], x.correlation_low[0, 1], x.correlation_high[0, 1])
                for x in found
            ],
        ),
        "volatility": (
            vol,
            [(x.vol[series], x.vol_low[series], x.vol_high[series]) for x in found],
        ),
    }
    for name, (truth, triples) in rows.items():
        value, low, high = np.transpose(triples)
        print(
            f"{label}, {name}: truth {truth:.3f}, bias {value.mean() - truth:+.3f}, "
            f"deviation {value.std():.3f}, median width {np.median(high - low):.3f}, "
            f"covered in {np.sum((low <= truth) & (truth <= high))} of {len(found)}",
            flush=True,
        )


def thin(label, seeds, method="kalman", **market):
    found = [jh.estimate(thin_pair(seed, **market), method=method) for seed in seeds]
    report(label, found, 1, *thin_truth(found[0].horizon, **market))
    print(f"{label}, naive correlation: {np.mean([x.naive_correlation[0, 1] for x in found]):.2f}")


def firm(security):
    found, covered = [], []
    for seed in range(FEWER):
        histories, value = firm_and_peer(seed, security)
        try:
            x = jh.estimate_firm(histories, debt=90, maturity=5, rate=0.03, security=security)
        except (jh.InputError, jh.EstimationError) as error:
            print(f"{security}, seed {seed}: {error}")
            continue
        found.append(x)
        covered.append(x.value_low[-1] <= value[x.dates[-1]] <= x.value_high[-1])
    report(security, found, 0, 0.25, 0.6)
    print(f"{security}, last value: covered in {sum(covered)} of {len(covered)}")


def jump():
    """The windows that lie within one half, at the shortest horizon."""
    means, worst, covered = [], [], []
    for seed in range(RUNS):
        found = jh.estimate(jumping_pair(seed), method="wavelet")
        middle = found.start + (found.end - found.start) / 2
        windows = [x for x in found.by_date if x.horizon == found.by_horizon[0].horizon]
        halves = {
            0.2: [x for x in windows if x.end <= middle],
            0.8: [x for x in windows if x.start >= middle],
        }
        misses = [[x.correlation[0, 1] - truth for x in half] for truth, half in halves.items()]
        means.append(max(abs(np.mean(half)) for half in misses))
        worst.append(np.abs(np.concatenate(misses)).max())
        covered += [
            x.correlation_low[0, 1] <= truth <= x.correlation_high[0, 1]
            for truth, half in halves.items()
            for x in half
        ]
    print(
        f"jump: both halves' means within 0.15 in {np.sum(np.less(means, 0.15))} of {RUNS} "
        f"(median miss {np.median(means):.3f}), every window in {np.sum(np.less(worst, 0.15))}; "
        f"{np.mean(covered):.0%} of the windows' intervals cover"
    )


STUDIES = {
    "thin": lambda: thin("thin", range(RUNS)),
    "error": lambda: thin("error", range(FEWER), error=0.07, half_life=2 / 52),
    "slow-error": lambda: thin("slow-error", range(FEWER), error=0.07, half_life=1 / 4),
    "equity": lambda: firm("equity"),
    "bond": lambda: firm("bond"),
    "wavelet": lambda: thin("wavelet", range(RUNS), method="wavelet"),
    "jump": jump,
}

if __name__ == "__main__":
    for study in sys.argv[1:] or STUDIES:
        STUDIES[study]()
