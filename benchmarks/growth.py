"""How a quote's time and memory grow when a deal has ten times the legs, dates, fixings or options.

Usage: python benchmarks/growth.py. Each deal is quoted in a process of its own, after a first
quote that compiles.
"""

import resource
import subprocess
import sys
import time

import numpy as np
from scipy import special

import jaxhedge as jh

RATE, JET_VOL, DIESEL_VOL = 0.04, 0.34, 0.31


def put_value(strike, vol):
    """Black and Scholes's, for a spot of 100 and a year."""
    debt = strike * np.exp(-RATE)
    d = np.log(debt / 100) / vol + vol / 2
    return debt * special.ndtr(d) - 100 * special.ndtr(d - vol)


def fuel_deal(claim, proxies=None):
    market = jh.Market(
        rate=RATE,
        assets=[
            jh.Asset("jet", spot=100, vol=JET_VOL),
            jh.Asset("diesel", spot=100, vol=DIESEL_VOL),
        ],
        indices=[jh.Index("crude", vol=0.32)],
        correlation={("jet", "diesel"): 0.92, ("jet", "crude"): 0.78, ("diesel", "crude"): 0.8},
    )
    diesel = jh.Proxy("put", jh.Put("diesel", strike=100), price=put_value(100, DIESEL_VOL))
    proxies = proxies or [diesel]
    return jh.Deal(market=market, claim=claim, proxies=proxies, maturity=1, risk_aversion=0.02)


def legs(count):
    strikes = np.linspace(70, 130, count)
    return fuel_deal([jh.Put("jet", strike=x, quantity=1 / count) for x in strikes])


def dates(count):
    times = np.arange(1, count + 1) / count
    return fuel_deal([jh.Put("jet", strike=100, quantity=1 / count, maturity=t) for t in times])


def fixings(count):
    return fuel_deal(jh.Put("jet", strike=100, fixings=np.arange(1, count + 1) / count))


def options(count):
    """On the claim's own asset, with a skew and spreads of 2%."""
    strikes = np.linspace(75, 130, count)
    mids = put_value(strikes, JET_VOL - 0.1 * np.log(strikes / 100))
    proxies = [
        jh.Proxy(f"put_{i}", jh.Put("jet", strike=strike), bid=0.99 * mid, ask=1.01 * mid)
        for i, (strike, mid) in enumerate(zip(strikes, mids, strict=True))
    ]
    return fuel_deal(jh.Put("jet", strike=71.3), proxies)


SMALLEST = {"legs": 26, "dates": 26, "fixings": 21, "options": 35}


def measure(name, count):
    # A child would inherit this process's peak, but not a shell's child.
    command = ["sh", "-c", '"$@"; exit', "-", sys.executable, __file__, name, str(count)]
    return np.array(subprocess.check_output(command).split(), float)


def main():
    print("A quote of both sides, with ten times as many")
    for name, count in SMALLEST.items():
        small, large = measure(name, count), measure(name, 10 * count)
        print(
            f"  = {count} to {10 * count} {name}: {large[0] / small[0]:.1f} times as long "
            f"({large[0]:.1f} s), {large[1] / small[1]:.1f} times the memory"
        )


def quote_twice(name, count):
    deal = globals()[name](int(count))
    jh.quote(deal)
    began = time.perf_counter()
    assert all(side.status == "ok" for side in jh.quote(deal).sides.values())
    print(time.perf_counter() - began, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)


if __name__ == "__main__":
    quote_twice(*sys.argv[1:]) if sys.argv[1:] else main()
