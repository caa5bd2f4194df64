"""Implied risk aversion, against a hedge search and against SciPy's root finder and quadrature."""

import math
import time

import equinox as eqx
import jax
import numpy as np
from scipy import integrate, optimize
from timing import compiled, example, median_seconds

import jaxhedge as jh

SPOT, VOL, RATE, RHO, QUOTES = 100.0, 0.3, 0.03, 0.5, 1000


def against_hedge_search():
    deal = example("one_proxy")
    for side in ("bid", "ask"):
        price = jh.quote(deal, side=side).sides[side].price
        functions = [
            lambda deal, side=side, x=price: jh.implied_risk_aversion(deal, x, side=side),
            lambda deal, side=side: jh.indifference_price(deal, side=side),
        ]
        programs = [compiled(function, deal)[0] for function in functions]
        implied, search = median_seconds(programs, deal, budget=4)
        print(
            f"  = one proxy, {side}: {implied:.2f} s = {implied / search:.1f} prices at the best "
            f"hedge; γ is {programs[0](deal).risk_aversion:.5f}"
        )


def scipy_bid(strike, gamma, tolerance):
    g, median = gamma * (1 - RHO**2), SPOT * math.exp(RATE - VOL**2 / 2)

    def lost(x):
        return math.expm1(-g * (strike - median * math.exp(VOL * x))) * math.exp(-x * x / 2)

    kink = math.log(strike / median) / VOL
    mean = integrate.quad(lost, -9, kink, epsabs=0, epsrel=tolerance)[0] / math.sqrt(2 * math.pi)
    return -math.exp(-RATE) * math.log1p(mean) / g


def scipy_implied(strike, price, tolerance):
    def mismatch(x):
        return scipy_bid(strike, math.exp(x) / strike, tolerance) - price

    return (
        math.exp(optimize.brentq(mismatch, math.log(1e-7), math.log(100), xtol=tolerance)) / strike
    )


def against_scipy():
    rng = np.random.default_rng(0)
    strikes, gammas = rng.uniform(70, 130, QUOTES), 10 ** rng.uniform(-3, -1, QUOTES)
    prices = np.array([scipy_bid(k, g, 1e-12) for k, g in zip(strikes, gammas, strict=True)])
    market = jh.Market(
        rate=RATE,
        assets=[jh.Asset("a", spot=SPOT, vol=VOL)],
        indices=[jh.Index("x", vol=0.2)],
        correlation={("a", "x"): RHO},
    )
    deal = jh.Deal(market=market, claim=jh.Put("a", strike=100), maturity=1, risk_aversion=0)

    def implied(strike, price):
        struck = eqx.tree_at(lambda d: d.claim[0].strike, deal, strike)
        return jh.implied_risk_aversion(struck, price).risk_aversion

    program = compiled(jax.vmap(implied), strikes, prices)[0]
    error = np.abs(program(strikes, prices) / gammas - 1).max()
    (ours,) = median_seconds([program], strikes, prices)
    # SciPy gets the loosest tolerance at which it is as accurate.
    for tolerance in 10.0 ** -np.arange(1, 13):
        began = time.perf_counter()
        found = [scipy_implied(k, x, tolerance) for k, x in zip(strikes, prices, strict=True)]
        theirs, their_error = time.perf_counter() - began, np.abs(found / gammas - 1).max()
        if their_error <= error:
            break
    print(
        f"  = {QUOTES:,} puts: {1000 * ours:.1f} ms, γ within {error:.1e}; SciPy "
        f"{1000 * theirs:.0f} ms, within {their_error:.1e}: {theirs / ours:.1f} times as long"
    )


def main():
    print("Implied risk aversion")
    against_hedge_search()
    against_scipy()
