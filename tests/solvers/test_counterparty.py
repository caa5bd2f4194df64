import numpy as np
import pytest
from deals import two_assets
from exact import black_scholes, close
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

import jaxhedge as jh

THEIRS = jh.Counterparty("b", debt=90)


def deal(kind, rho, gamma=0.0, quantity=1.0):
    claim = kind("a", strike=100, quantity=quantity, counterparty=THEIRS)
    return two_assets(claim, gamma, rho=(rho, 0, 0))


def klein(payoff, rho):
    """Of a payoff that is cut where it is owed to us. Given the asset, the firm is lognormal."""

    def given_asset(x):
        pays = payoff(100 * np.exp(0.08 + 0.2 * 2**0.5 * x))
        firm = 100 * np.exp(0.12 - 0.09 * rho**2 + 0.3 * 2**0.5 * rho * x)
        loss = black_scholes("put", firm, 90, 0.3 * (1 - rho**2) ** 0.5, 0, 2) / 90
        return (pays - loss * max(pays, 0)) * stats.norm.pdf(x)

    return np.exp(-0.1) * integrate.quad(given_asset, -10, 10, points=[-0.08 / 0.2 / 2**0.5])[0]


@given(st.floats(-0.9, 0.9))
def test_without_risk_aversion_a_vulnerable_put_has_kleins_value(rho):
    bid = jh.quote(deal(jh.Put, rho), side="bid").bid
    exact = klein(lambda y: max(100 - y, 0), rho)
    sure = np.exp(0.02) * black_scholes("put", 100, 100, 0.2, 0.06, 2)
    assert bid.price == close(exact, abs=bid.error + 1e-6)
    assert bid.cva == close(sure - exact, abs=bid.cva_error + 1e-6)


@pytest.mark.parametrize("solver", ["strang", "mc", "fd"])
def test_only_what_we_are_owed_on_a_forward_is_cut(solver):
    for side, sign, quantity in [("bid", 1, 1), ("ask", -1, 1), ("bid", 1, -1)]:
        hedge = jh.optimal_hedge(deal(jh.Forward, 0.5, quantity=quantity), side=side, solver=solver)
        exact = sign * klein(lambda y, held=sign * quantity: held * (y - 100), 0.5)
        assert hedge.price == close(exact, abs=hedge.error)
        assert hedge.error < 0.1


def test_wrong_way_risk_costs_more_and_a_seller_of_options_has_none():
    wrong, right = (jh.quote(deal(jh.Put, rho, 0.03)) for rho in (0.6, -0.6))
    assert wrong.bid.cva > 2 * right.bid.cva > 0
    assert wrong.ask.cva == close(0, abs=wrong.ask.cva_error)
