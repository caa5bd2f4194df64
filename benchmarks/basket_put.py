"""The ask of a basket put to 0.002, against QuantLib's finite differences on the linear problem.

QuantLib gets two ladders, and the faster counts.
"""

import functools
import time

import numpy as np
import QuantLib as ql
from ladders import Rung, descend, measure
from timing import example, median_seconds

import jaxhedge as jh

ERROR = 0.002

# Nodes on the two main axes, nodes on the others, steps, width.
LADDER = [(13, 7, 1, 4.5), (17, 7, 1, 4.5), (19, 9, 1, 4.5), (21, 9, 1, 4.5), (25, 11, 2, 4.5)]
REFERENCE = (81, 21, 6, 5.5)
# Nodes an axis, by the number of assets. The time steps are a half, or a fifth, as many.
QUANTLIB_LADDER = {3: [20, 30, 40, 50, 60, 70, 80, 100], 4: [20, 30, 40, 50, 60]}


def basket_put(assets):
    """The put on the equally weighted average of the first few assets."""
    full = example("basket_put").market
    names = full.asset_names[:assets]
    market = jh.Market(
        rate=full.rate,
        assets=full.assets[:assets],
        indices=full.indices,
        correlation=full.correlation_matrix([*names, *full.index_names]),
    )
    claim = jh.Put(jh.Basket(dict.fromkeys(names, 1 / assets)), strike=100)
    return jh.Deal(market=market, claim=claim, maturity=2, risk_aversion=0.03)


def strang(assets, rung):
    main, minor, steps, width = rung
    return jh.Strang(nodes=[main, main, minor, minor][:assets], steps=steps, width=width)


def time_price(deal):
    assets, ask = len(deal.market.assets), functools.partial(jh.indifference_price, side="ask")
    exact = float(ask(deal, solver=strang(assets, REFERENCE)))
    rungs, best = descend(
        LADDER, lambda x: measure(strang(assets, x), exact, deal, side="ask"), ERROR
    )
    print("  jaxhedge errors, finest first:", *(f"{rung.error:.4f}" for rung in rungs))
    print(f"  jaxhedge at {best}")
    return best.seconds


def time_quote(deal):
    """From its default start, until its own estimate is within the error."""
    quote = functools.partial(jh.quote, deal, side="ask", tol=ERROR)
    found = quote()
    (seconds,) = median_seconds([quote], budget=1)
    print(f"  quote at {found.resolution['nodes']}: {found.ask.status} in {1e3 * seconds:.0f} ms")
    return seconds


def time_quantlib(deal):
    assets, today, count = deal.market.assets, ql.Date(1, 1, 2025), ql.Actual365Fixed()
    ql.Settings.instance().evaluationDate = today
    processes = [
        ql.BlackScholesProcess(
            ql.QuoteHandle(ql.SimpleQuote(float(asset.spot))),
            ql.YieldTermStructureHandle(ql.FlatForward(today, float(deal.market.rate), count)),
            ql.BlackVolTermStructureHandle(
                ql.BlackConstantVol(today, ql.NullCalendar(), float(asset.vol), count)
            ),
        )
        for asset in assets
    ]
    correlation = ql.Matrix(np.asarray(deal.market.correlation_matrix(deal.used_assets)).tolist())
    payoff = ql.AverageBasketPayoff(ql.PlainVanillaPayoff(ql.Option.Put, 100), len(assets))
    option = ql.BasketOption(payoff, ql.EuropeanExercise(today + 730))

    def price(engine, *settings):
        option.setPricingEngine(engine(processes, correlation, *settings))
        began = time.perf_counter()
        return option.NPV(), time.perf_counter() - began

    exact, best = price(ql.ChoiBasketEngine, 20)[0], []

    def run(share, nodes):
        value, seconds = price(ql.FdndimBlackScholesVanillaEngine, nodes, nodes // share)
        return Rung({"nodes": nodes, "steps": nodes // share}, abs(value - exact), seconds)

    for share in (2, 5):
        rungs, rung = descend(QUANTLIB_LADDER[len(assets)], functools.partial(run, share), ERROR)
        print(f"  QuantLib errors, nodes / {share} steps:", *(f"{x.error:.4f}" for x in rungs))
        best.append(rung)
    rung = min(best, key=lambda rung: (rung.error > ERROR, rung.seconds))
    print(f"  QuantLib at {rung}")
    return rung.seconds


def main():
    for assets in (3, 4):
        print(f"A put on a basket of {assets} assets")
        price, quote, theirs = (
            f(basket_put(assets)) for f in (time_price, time_quote, time_quantlib)
        )
        print(
            f"  = the price is {theirs / price:,.0f} times faster, the quote {theirs / quote:,.0f}"
        )
