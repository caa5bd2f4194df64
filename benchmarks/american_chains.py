"""Do American chains give back their European options? Random ones with cash dividends.

QuantLib's finite differences make each chain, in whole cents, and value its European options. The
chain is fitted four ways: with and without its dividends, and with and without the share's price.
Neither the rate nor the style of exercise is given, unless the fit asks for it.

Usage: PYTHONPATH=tests python benchmarks/american_chains.py [FIRST LAST]. The 50 of the default
take a few minutes.
"""

import collections
import sys
import tempfile
from pathlib import Path

import numpy as np
from listed_truths import Share
from smile_truths import write_chain

import jaxhedge as jh
from jaxhedge.resolve.exact import exact_value
from jaxhedge.resolve.resolved import resolve

WAYS = {
    "dividends and level": (True, True),
    "dividends alone": (True, False),
    "level alone": (False, True),
    "neither": (False, False),
}


def random_chain(seed):
    """A share, its strikes, and the half spread of an option that is worth little."""
    rng = np.random.default_rng(seed)
    days, every = int(np.exp(rng.uniform(np.log(25), np.log(730)))), rng.choice([91, 91, 182, 365])
    last, cash = rng.integers(1, min(days, every)), round(rng.uniform(0.5, 5) * every / 365, 2)
    dividends = tuple((int(x), cash) for x in range(days - last, 0, -every))[::-1]
    vol, rate, skew = rng.uniform(0.15, 0.5), rng.uniform(-0.005, 0.08), rng.uniform(0, 0.12)
    strikes = np.round(100 * np.exp(np.linspace(-1.8, 1.5, 15) * vol * (days / 365) ** 0.5), 1)
    share = Share(days, vol, rate, dividends, skew=skew)
    return share, strikes.tolist(), rng.choice([0.02, 0.03, 0.05])


def half_spread(half, value):
    return half * (1 + value / 10)


def outcome(seed, knows_dividends, knows_level, folder):
    """The keys that were asked for, and the largest miss of a European option in half spreads."""
    share, strikes, half = random_chain(seed)
    rows = share.rows(strikes, 0, level=100 if knows_level else "")
    for row in rows:
        row[4:6] = (round(row[4] + x * half_spread(half, row[4]), 2) for x in (-1, 1))
    path = write_chain(Path(folder) / "chain.csv", rows)
    answers = {"dividends": share.in_years, "rate": share.rate, "exercise": "american"}
    given, asked = {"dividends": answers.pop("dividends")} if knows_dividends else {}, []
    while True:
        try:
            chain = jh.fit_chain(path, "a", **given)
            break
        except jh.InputError as error:
            asked.append(error.key)
            given[error.key] = answers.pop(error.key)
    kinds = {"call": jh.Call, "put": jh.Put}
    legs = [kinds[row[2]]("a", strike=row[3]) for row in rows]
    market = jh.Market(rate=chain.rate, assets=[chain.asset])
    deal = resolve(jh.Deal(market=market, claim=legs, maturity=share.time, risk_aversion=0))
    misses = [
        abs(exact_value(deal, place)[0] - share.value(kind, strike, "european")) / (ask - bid) * 2
        for place, (_, _, kind, strike, bid, ask, _) in enumerate(rows)
    ]
    return asked, max(misses)


if __name__ == "__main__":
    misses, questions = collections.defaultdict(list), collections.defaultdict(collections.Counter)
    with tempfile.TemporaryDirectory() as folder:
        for seed in range(*map(int, sys.argv[1:] or (0, 50))):
            share, line = random_chain(seed)[0], []
            for way, known in WAYS.items():
                asked, miss = outcome(seed, *known, folder)
                misses[way].append(miss)
                questions[way].update(asked)
                line.append(f"{miss:5.2f} {'+'.join(x[:4] for x in asked):14}")
            print(f"{seed:3} {share.days:3} days {share.rate:6.2%}", *line, flush=True)
    for way, found in misses.items():
        print(
            f"With {way}: {np.sum(np.array(found) <= 1)} of {len(found)} inside every spread. The "
            f"worst miss in half spreads: median {np.median(found):.2f}, largest {max(found):.2f}. "
            f"Asked for: {dict(questions[way])}."
        )
