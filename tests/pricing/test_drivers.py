"""Traced, the pure functions give what they give in Python, from a program that stays small.

The other tests judge the Python driver by independent answers, on programs that they share.
"""

import functools

import jax
import numpy as np
import pytest
from deals import example, one_asset, replace
from exact import close
from jax.interpreters.partial_eval import dce_jaxpr

import jaxhedge as jh
from jaxhedge.numerics import compilation
from jaxhedge.solvers.grid.strang import solver as strang

PUT = jh.Put("a", strike=100)
LISTED = jh.Proxy("p", jh.Put("a", strike=90), bid=5.4, ask=5.6)
COARSE = jh.Strang(nodes=41, steps=3)


def in_lots():
    whole = jh.Proxy("p", jh.Put("a", strike=90), bid=5.4, ask=5.6, lot=0.25)
    free = jh.Proxy("q", jh.Put("a", strike=115), bid=18.0, ask=18.2)
    return one_asset(PUT, 0.05, proxies=[whole, free])


def shocked():
    deal = one_asset(PUT, 0.05, proxies=[jh.Proxy("p", jh.Put("a", strike=90), price=7)])
    crash = jh.Shock("crash", intensity=0.1, sizes={"a": -0.3})
    return deal.replace(market=jh.Market(rate=0.05, assets=deal.market.assets, shocks=[crash]))


def basket_on_curves(names):
    assets = [
        jh.Asset(name, spot=100, vol=[(0.5, 0.3 * size), (1, 0.2 * size)])
        for name, size in zip(names, (1, 1.5, 0.8), strict=False)
    ]
    claim = jh.Put(jh.Basket(dict.fromkeys(names, 1 / len(names))), strike=100)
    market = jh.Market(rate=0.03, assets=assets, correlation=np.eye(len(names)))
    return jh.Deal(market=market, claim=claim, maturity=1, risk_aversion=0.02)


RICH_CALL = jh.Proxy("rich", jh.Call("a", strike=110), price=60)
EARLIER = jh.Proxy("p", jh.Put("a", strike=90, maturity=0.5), bid=3.0, ask=3.1)
AMERICAN = jh.Put("a", strike=110, exercise_from=0)
FEW_PATHS = jh.MonteCarlo(paths=256, steps=4, search_paths=256)
DEALS = {
    "two assets": (example("one_proxy"), {"solver": COARSE, "side": "ask"}),
    "a book and no bet": (
        one_asset(PUT, 0.05, proxies=[LISTED], book=jh.Put("a", strike=80), bet=False),
        {},
    ),
    "a given hedge and no bet": (one_asset(PUT, 0.05, proxies=[LISTED], bet=False), {"alpha": [1]}),
    "lots": (in_lots(), {}),
    "a hedge that its tail limits": (one_asset(PUT, 0.1, vol=0.5, proxies=[RICH_CALL]), {}),
    "a remote cap": (one_asset(jh.Call("a", strike=100, cap=2000), 0.03), {"side": "ask"}),
    "two dates": (one_asset(PUT, 0.05, proxies=[EARLIER]), {"solver": jh.Strang(nodes=61)}),
    "early exercise": (
        one_asset(AMERICAN, 0.05, proxies=[LISTED]),
        {"solver": jh.Strang(nodes=41, steps=2)},
    ),
    "a shock": (shocked(), {"solver": jh.Strang(nodes=41, steps=2)}),
    "paths": (one_asset(PUT, 0.05, proxies=[LISTED]), {"solver": FEW_PATHS}),
    "curves in proportion": (basket_on_curves("ab"), {"solver": jh.Strang(nodes=21, steps=1)}),
}


@pytest.mark.parametrize("name", DEALS)
def test_jit_gives_what_python_gives(name):
    deal, options = DEALS[name]
    price = functools.partial(jh.indifference_price, **options)
    # Paths end their search at a fiftieth of the tolerance, and the rest at a billionth.
    assert jax.jit(price)(deal) == close(price(deal), abs=1e-6 if name == "paths" else 1e-9)


def test_so_does_a_search_that_starts_on_a_rough_grid(monkeypatch):
    monkeypatch.setattr(strang, "_LARGE", 2000)
    monkeypatch.setattr(strang, "_MOST_OUTCOMES", 512)
    deal, solver = example("one_proxy"), jh.Strang(nodes=(51, 51), steps=2, width=5.5)
    assert solver.for_search() != solver
    price = functools.partial(jh.indifference_price, solver=solver)
    assert jax.jit(price)(deal) == close(price(deal), abs=1e-7)


def test_jit_keeps_the_default_grid_of_a_basket_on_curves():
    deal, traced = basket_on_curves("abc"), []
    jax.eval_shape(lambda deal: traced.append(jh.Strang().for_deal(deal)), deal)
    assert traced == [jh.Strang().for_deal(deal)]


def test_the_gradient_of_a_hedge_that_its_tail_limits_counts_how_it_moves():
    def price(quote):
        deal = DEALS["a hedge that its tail limits"][0]
        return jh.indifference_price(replace(deal, lambda d: d.proxies[0].price, quote))

    difference = (price(60.01) - price(59.99)) / 0.02
    assert jax.grad(price)(60.0) == close(difference, rel=1e-3)
    assert jax.jit(jax.grad(price))(60.0) == close(difference, rel=1e-3)


def test_plain_arguments_share_the_programs_of_a_quote():
    jh.quote(deal := example("one_proxy"))
    known = set(compilation._programs)
    jh.indifference_price(deal)
    jh.optimal_hedge(deal.replace(bet=False), side="ask")
    assert set(compilation._programs) == known


def operations(function, *arguments):
    program = jax.make_jaxpr(function)(*arguments).jaxpr
    return compilation.size_of(dce_jaxpr(program, [True] * len(program.outvars))[0])[0]


def test_programs_stay_small_and_features_add_no_second_solver():
    deal, price = example("one_proxy"), jh.indifference_price
    best = operations(price, deal)
    assert operations(price, deal, np.array([0.3])) < 2800
    assert best < 4800
    assert operations(jax.value_and_grad(price), deal) < 8000
    # A solve with its slopes is over 1,200 operations.
    assert operations(price, deal.replace(bet=False, book=jh.Bond("acme", strike=80))) < best + 1200
