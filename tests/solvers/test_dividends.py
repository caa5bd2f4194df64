"""Cash dividends: the forwards that they leave, exercise before them, and their days."""

import jax
import numpy as np
import pytest
from exact import black_scholes, close
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

import jaxhedge as jh

RATE, VOL, EX, END = 0.04, 0.22, 65 / 365, 74 / 365


def deal_on(claim, **terms):
    asset = jh.Asset("a", spot=60, vol=VOL, **{"dividends": [(EX, 0.6)]} | terms)
    market = jh.Market(rate=RATE, assets=[asset])
    return jh.Deal(market=market, claim=claim, maturity=END, risk_aversion=0, as_of="2027-01-04")


@given(st.lists(st.floats(0, 8), min_size=3, max_size=3), st.floats(-0.02, 0.1))
def test_the_forward_is_the_spot_less_what_the_dividends_are_worth(cash, rate):
    times = np.array([0.2, 0.7, 1.2])
    asset = jh.Asset("a", spot=60, vol=VOL, dividends=list(zip(times, cash, strict=True)))
    truth = (60 - (cash * np.exp(-rate * times))[:2].sum()) * np.exp(rate * 0.7)
    assert jh.Market(rate=rate, assets=[asset]).forward("a", 0.7) == close(truth, rel=1e-12)


def test_given_forwards_are_net_of_dividends_which_drop_by_their_cash():
    terms = {"dividends": [(0.2, 0.6), (0.7, 3)], "forward": [(0.5, 61), (1, 59)]}
    market = jh.Market(rate=RATE, assets=[jh.Asset("a", spot=60, vol=VOL, **terms)])
    before, after, *given = market.forward("a", np.array([0.7 - 1e-5, 0.7, 0.5, 1]))
    assert given == close([61, 59], rel=1e-12)
    assert before - after == close(3, abs=1e-4)


def call_before_a_dividend(spot=60.0):
    """The better of exercise just before the dividend and a European call after it."""
    kept = 1 - 0.6 / (spot * np.exp(RATE * EX))

    def worth(z):
        price = spot * np.exp((RATE - VOL**2 / 2) * EX + VOL * EX**0.5 * z)
        held = black_scholes("call", kept * price, 55, VOL, RATE, END - EX)
        return max(price - 55, held) * stats.norm.pdf(z)

    return np.exp(-RATE * EX) * integrate.quad(worth, -9, 9, limit=200, epsabs=1e-11)[0]


def test_a_call_is_exercised_just_before_a_dividend():
    deal = deal_on(jh.Call("a", strike=55, exercise_from=0))
    bid = jh.quote(deal, side="bid").bid
    assert bid.price == close(call_before_a_dividend(), abs=bid.error + 1e-5)
    # QuantLib's finite differences, in which the price drops by the cash itself.
    assert bid.price == close(5.8556, abs=0.003)
    assert [x.time for x in bid.exercise_boundary] == close([EX], rel=1e-4)


def test_the_slope_in_the_spot_holds_the_cash():
    slope = jax.grad(jh.indifference_price)(deal_on(jh.Call("a", strike=55))).market.assets[0].spot
    up, down = (
        black_scholes("call", 60 + x - 0.6 * np.exp(-RATE * EX), 55, VOL, RATE, END)
        for x in (1e-4, -1e-4)
    )
    assert slope == close((up - down) / 2e-4, rel=1e-5)


def test_forwards_may_spell_out_a_dividend():
    forwards = [(EX - 1 / 365, 60.4223), (EX, 59.8289), (END, 59.888)]
    deal = deal_on(jh.Call("a", strike=55, exercise_from=0), dividends=None, forward=forwards)
    # Here the holder must exercise a day earlier, which costs a day's interest on the strike.
    assert jh.quote(deal, side="bid").bid.price == close(call_before_a_dividend(), abs=0.01)


def test_a_dividend_keeps_its_day_and_is_paid_once(tmp_path):
    deal, facts = deal_on(jh.Call("a", strike=55)), jh.Facts(spots={"a": 70})
    jh.save_deal(deal, path := tmp_path / "deal.toml")
    assert jh.load_deal(path) == deal
    (coming,), (gone,) = (deal.at(x, facts).market.assets for x in ("2027-03-09", "2027-03-10"))
    assert [*coming.dividends.times, *coming.dividends.values] == close([1 / 365, 0.6])
    assert gone.dividends is None


def test_a_file_may_list_dividends_that_are_past(tmp_path):
    (path := tmp_path / "deal.toml").write_text(
        """as_of = 2027-01-04
        maturity = 2027-03-19
        rate = 0.04
        risk_aversion = 0
        claim = { type = "call", asset = "a", strike = 55 }
        [assets.a]
        spot = 60
        vol = 0.22
        dividends = [[2026-12-10, 0.5], [2027-01-04, 0.5], [2027-03-10, 0.6]]"""
    )
    assert jh.load_deal(path).market == deal_on(jh.Call("a", strike=55)).market


@pytest.mark.parametrize(
    ("dividends", "words"),
    [(0.6, "has no day"), ([(0.1, -1)], "0 or more"), ([(0.1, 60)], "next to nothing")],
)
def test_dividends_that_cannot_be(dividends, words):
    with pytest.raises(jh.InputError, match=rf"assets\.a\.dividends.*{words}"):
        jh.quote(deal_on(jh.Call("a", strike=55), dividends=dividends))
