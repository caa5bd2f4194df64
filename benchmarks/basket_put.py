"""The ask of a basket put to 0.002, against QuantLib's finite differences on the linear problem.

Errors oscillate, so each solver is timed at the coarsest rung of its ladder from which every finer
rung stays within the error. QuantLib gets two ladders, and the faster counts.
"""

import functools
import time
from pathlib import Path

import jax
import numpy as np
import QuantLib as ql
from timing import compiled, median_seconds

import jaxhedge as jh

jax.config.update("jax_enable_x64", True)

ERROR = 0.002
FOUR_ASSETS = jh.load_deal(Path(__file__).parents[1] / "examples" / "deals" / "basket_put.toml")

# Nodes on the two main axes, nodes on the others, steps, width.
LADDER = [(13, 7, 1, 4.5), (17, 7, 1, 4.5), (21, 9, 1, 4.5), (25, 11, 2, 4.5), (33, 15, 2, 4.5)]
LADDER += [(49, 19, 3, 5)]
REFERENCE = (81, 25, 6, 5.5)
# Nodes an axis, by the number of assets. The time steps are a half, or a fifth, as many.
QUANTLIB_LADDER = {
    2: [10, 15, 20, 25, 30, 40, 50, 60, 70, 80, 100, 120, 160],
    3: [10, 15, 20, 25, 30, 40, 50, 60, 70, 80, 100],
    4: [10, 15, 20, 25, 30, 40, 50, 60],
}


def basket_put(assets):
    """The put on the equally weighted average of the first few assets."""
    full = FOUR_ASSETS.market
    names = full.asset_names[:assets]
    market = jh.Market(
        rate=full.rate,
        assets=full.assets[:assets],
        indices=full.indices,
        correlation=full.correlation_matrix([*names, *full.index_names]),
    )
    claim = jh.Put(jh.Basket(dict.fromkeys(names, 1 / assets)), strike=100)
    return jh.Deal(market=market, claim=claim, maturity=2, risk_aversion=0.03)


def ask_function(assets, rung):
    main, minor, steps, width = rung
    solver = jh.Strang(nodes=[main, main, minor, minor][:assets], steps=steps, width=width)
    return functools.partial(jh.indifference_price, side="ask", solver=solver)


def first_that_stays(errors):
    """The first rung from which all are within the error, or None."""
    within = [abs(error) <= ERROR for error in errors]
    return next((i for i in range(len(within)) if all(within[i:])), None)


def time_jaxhedge(deal):
    assets = len(deal.market.assets)
    exact = ask_function(assets, REFERENCE)(deal)
    errors = [ask_function(assets, rung)(deal) - exact for rung in LADDER]
    print("  jaxhedge errors:", *(f"{error:.4f}" for error in errors))
    rung = LADDER[first_that_stays(errors)]
    ask, on_device = ask_function(assets, rung), jax.device_put(deal)
    value, compiling = compiled(ask, on_device)
    gradient, compiling_gradient = compiled(jax.value_and_grad(ask), on_device)
    alone, both = median_seconds([value, gradient], on_device)
    print(f"  jaxhedge at {rung}: {1e3 * alone:.2f} ms, after {compiling:.1f} s compiling")
    print(
        f"  with the gradient in all inputs: {1e3 * both:.2f} ms, {both / alone:.1f} values, "
        f"after {compiling_gradient:.1f} s compiling"
    )
    return alone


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

    exact, ladder, best = price(ql.ChoiBasketEngine, 20)[0], QUANTLIB_LADDER[len(assets)], []
    for share in (2, 5):
        runs = [price(ql.FdndimBlackScholesVanillaEngine, n, n // share) for n in ladder]
        errors = [value - exact for value, _ in runs]
        print(f"  QuantLib errors, nodes / {share} steps:", *(f"{error:.4f}" for error in errors))
        rung = first_that_stays(errors)
        # If no rung is good enough, the time of the finest is a lower bound.
        if rung is not None or share == 2:
            rung, note = (-1, ", still outside the error") if rung is None else (rung, "")
            best.append(
                (runs[rung][1], f"{ladder[rung]} nodes, {ladder[rung] // share} steps{note}")
            )
    taken, setting = min(best)
    print(f"  QuantLib at {setting}: {1e3 * taken:,.1f} ms")
    return taken


if __name__ == "__main__":
    for assets in (2, 3, 4):
        print(f"{assets} assets")
        ours, theirs = time_jaxhedge(basket_put(assets)), time_quantlib(basket_put(assets))
        print(f"  jaxhedge is {theirs / ours:,.0f} times faster")
