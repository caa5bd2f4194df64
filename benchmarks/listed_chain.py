"""Quotes from a downloaded chain, against its own real quotes; and what the user waits.

Usage: python benchmarks/listed_chain.py FILE [PART]... The parts are `fit`, `strikes`, `expiry` and
`waits`, and by default all run. `expiry` needs a file with three or more.
"""

import statistics
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from jaxhedge.chains.market import of_other_roots
from waits import run

import jaxhedge as jh
from jaxhedge.chains.choice import chain_day
from jaxhedge.chains.listed import Request, fit_listed
from jaxhedge.chains.read import load_chain
from jaxhedge.resolve.resolved import resolve
from jaxhedge.resolve.smiles import prices_at

GAMMA, EVERY, MOST_PUTS, TERM = 0.01, 8, 20, 120


class Download:
    def __init__(self, path):
        self.path, chain = Path(path).resolve(), load_chain(path).columns
        self.today = chain_day(chain, None)
        days = (chain["expiry"] - np.datetime64(self.today)).astype(int)
        rows = ~of_other_roots(chain) & (days > 7)
        self.chain, self.days = {key: x[rows] for key, x in chain.items()}, days[rows]
        listed = np.unique(self.days)
        inner = listed[1:-1] if len(listed) > 2 else listed
        self.day = inner[abs(inner - TERM).argmin()]
        """The expiry whose puts are quoted."""
        self.puts = np.flatnonzero(
            (self.days == self.day) & (self.chain["type"] == "put") & (self.chain["bid"] > 0)
        )

    def fit(self, rows=slice(None), **terms):
        request = Request(name="x", asset="x", given={}, as_of=self.today, **terms)
        return fit_listed({key: x[rows] for key, x in self.chain.items()}, request)

    def deal(self, fitted, strike):
        market = jh.Market(rate=fitted.rate, assets=[fitted.asset])
        terms = {"proxies": fitted.proxies, "maturity": self.day / 365, "risk_aversion": GAMMA}
        return jh.Deal(market=market, claim=jh.Put("x", strike=strike), **terms)

    def compare(self, rows, hidden):
        """Quotes the `hidden` puts from the chain's other `rows`."""
        found, bid, ask = [], self.chain["bid"][hidden], self.chain["ask"][hidden]
        for strike in self.chain["strike"][hidden]:
            deal = self.deal(self.fit(rows, times=[self.day / 365], strikes=[strike]), strike)
            neutral = jh.Deal(
                market=deal.market, claim=deal.claim, maturity=deal.maturity, risk_aversion=0
            )
            sides = *jh.quote(deal).sides.values(), jh.quote(neutral, side="bid").bid
            found.append([np.nan if x.price is None else x.price for x in sides])
        (low, high, smile), mid = np.transpose(found), (bid + ask) / 2
        print(f"  {np.sum((low <= ask) & (high >= bid))} of {len(mid)} quotes meet the real one")
        print(
            f"  median width {np.nanmedian(high - low) / np.median(ask - bid):.2f} times the real"
        )
        for name, values in {"smile's value": smile, "quote's mid": (low + high) / 2}.items():
            print(f"  the {name} misses the real mid by {np.nanmedian(abs(values / mid - 1)):.2%}")


def fit(download):
    fitted = download.fit()
    expiries = fitted.account.expiries
    inside, quotes = (sum(getattr(x, key) for x in expiries) for key in ("inside", "quotes"))
    print(f"The fit is inside {inside:,} of {quotes:,} spreads, over {len(expiries)} expiries.")
    asset = resolve(download.deal(fitted, 1)).market.assets[0]
    strikes = np.linspace(0.3, 1.6, 261)
    prices = np.array([prices_at(asset, x.maturity, strikes) for x in expiries])
    puts = prices + np.maximum(strikes - 1, 0)
    print(f"  as shares of the forward, the cheapest butterfly costs {np.diff(puts, 2).min():.0e}")
    print(f"  and the cheapest calendar spread {np.diff(prices, axis=0).min(initial=0):.0e}")


def strikes(download):
    print(f"Puts midway between every {EVERY}th strike, {download.day} days out:")
    chain, is_due = download.chain, download.days == download.day
    listed = np.unique(chain["strike"][is_due])
    kept = listed[::EVERY]
    midway = listed[EVERY // 2 :: EVERY][: len(kept) - 1]
    hidden = download.puts[np.isin(chain["strike"][download.puts], midway)]
    download.compare(is_due & np.isin(chain["strike"], kept), hidden)


def expiry(download):
    if len(np.unique(download.days)) < 3:
        return
    print(f"Puts out of the money, {download.day} days out, from the expiries on either side:")
    chain = download.chain
    puts = download.puts[chain["strike"][download.puts] < chain["underlying"][download.puts]]
    download.compare(download.days != download.day, puts[:: -(-len(puts) // MOST_PUTS)])


def waits(download):
    listed = download.chain["strike"][download.puts]
    between = (listed[1:] + listed[:-1])[len(listed) // 3 :: max(len(listed) // 15, 1)][:6] / 2
    unit = statistics.median(run("-c", "import jax")[0] for _ in range(3))
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryDirectory() as cache:
        (path := Path(folder) / "deal.toml").write_text(
            f"maturity = {np.datetime64(download.today) + download.day}\nrisk_aversion = {GAMMA}\n"
            f"chains.x = {{ file = '{download.path}', asset = 'x' }}\n"
            f"claim = {{ type = 'put', asset = 'x', strike = {between[0]} }}\n"
        )
        cold, warm = (run("-m", "jaxhedge", "price", path, cache=cache)[0] for _ in range(2))
    print(
        f"From the file to a quote, in units of {unit:.2f} s: {cold / unit:.1f}, {warm / unit:.1f}"
    )
    fitted, seconds = download.fit(times=[download.day / 365]), []
    for strike in between:
        began = time.perf_counter()
        jh.quote(download.deal(fitted, strike))
        seconds.append(time.perf_counter() - began)
    print(f"Each further strike, on {len(fitted.proxies)} proxies: {np.median(seconds[1:]):.2f} s")


if __name__ == "__main__":
    download = Download(sys.argv[1])
    for part in (fit, strikes, expiry, waits):
        if part.__name__ in sys.argv[2:] or not sys.argv[2:]:
            part(download)
