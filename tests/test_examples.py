"""Each example runs, and what it computes is right."""

import runpy

import equinox as eqx
import numpy as np
from deals import ROOT
from exact import black_scholes, close
from reference import ANSWERS

import jaxhedge as jh


def run(name):
    return runpy.run_path(str(ROOT / "examples" / f"{name}.py"))


def test_quote_in_python():
    quote = run("quote_in_python")["quote"]
    value = 2e6 * black_scholes("put", 2.37 * np.exp(-0.02), 2.3, 0.35, 0.04, 0.5)
    assert quote.bid.price < value < quote.ask.price
    assert quote.ask.alpha["diesel_put"] < 0


def test_own_optax_loop():
    found = run("own_optax_loop")
    for alpha in (found["alpha"], found["best"].alpha):
        assert alpha == close(ANSWERS["one_proxy"]["bid"][3], abs=1e-3)


def test_through_factorize():
    found = run("through_factorize")
    deal = found["deal"]
    up, down = (
        jh.quote(
            eqx.tree_at(lambda d: d.market.correlation, deal, np.array([x, 0.4, 0.3])), side="bid"
        ).bid.price
        for x in (0.805, 0.795)
    )
    assert found["price"] == close(ANSWERS["one_proxy"]["bid"][0], abs=2e-4)
    assert found["by_correlation"] == close((up - down) / 0.01, rel=1e-3)


def test_own_payoff():
    asks = run("own_payoff")["asks"]
    # A geometric mean of lognormal prices is lognormal.
    variance = (0.2**2 + 0.3**2 + 2 * 0.5 * 0.2 * 0.3) / 4
    spot = 100 * np.exp(variance / 2 - (0.2**2 + 0.3**2) / 4)
    exact = black_scholes("put", spot, 100, variance**0.5, 0.03, 1)
    assert asks.price[0] == close(exact, abs=asks.error[0])
    assert (np.diff(asks.price) > 0).all()


def test_fit_with_optax():
    assert run("fit_with_optax")["gamma"] == close(0.04, rel=0.01)


def test_own_solver():
    found = run("own_solver")
    own, grid = found["own"], found["grid"]
    assert own.solver == "quadrature"
    for name, side in own.sides.items():
        assert side.price == close(grid.sides[name].price, abs=side.error + grid.sides[name].error)
    sampled, exact = (jh.greeks(found["deal"], x)["ask"] for x in (own, grid))
    assert found["delta"] == close(exact.delta["share"], abs=sampled.errors["delta"]["share"])
