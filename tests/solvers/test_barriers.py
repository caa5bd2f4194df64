"""Barriers and exercise that a plain grid resolves badly: near, double, tied, or under a drift."""

import event_sweep
import jax
import numpy as np
import pytest
from exact import close
from scipy import stats

import jaxhedge as jh


def deal_on(claim, maturity, rate, vol, carry=0.0, spot=100):
    asset = jh.Asset("a", spot=spot, vol=vol, dividend_yield=carry)
    market = jh.Market(rate=rate, assets=[asset])
    return jh.Deal(market=market, claim=claim, maturity=maturity, risk_aversion=0)


def assert_bid(deal, truth, slack=0.0, **options):
    bid = jh.quote(deal, side="bid", **options).bid
    assert bid.status == "ok"
    assert bid.price == close(truth, abs=bid.error + slack)


def near_call(spot=100):
    call = jh.Call("a", strike=100, knock_out=jh.Barrier(below=99.9))
    return deal_on(call, 182 / 365, 0.05, 0.25, 0.02, spot)


def near_call_value(spot):
    """Merton's formula for a call that is knocked out below its strike."""
    time, deviation = 182 / 365, 0.25 * (182 / 365) ** 0.5

    def call(spot):
        forward = spot * np.exp(0.03 * time)
        upper = np.log(forward / 100) / deviation + deviation / 2
        mean = forward * stats.norm.cdf(upper) - 100 * stats.norm.cdf(upper - deviation)
        return np.exp(-0.05 * time) * mean

    return call(spot) - (99.9 / spot) ** (2 * 0.03 / 0.25**2 - 1) * call(99.9**2 / spot)


@pytest.mark.parametrize("spot", [99.901, 100, 100.7, 101.5])
def test_a_spot_very_near_its_barrier(spot):
    assert_bid(near_call(spot), near_call_value(spot))


def test_the_delta_very_near_a_barrier():
    delta = jax.grad(jh.indifference_price)(near_call()).market.assets[0].spot
    assert delta == close((near_call_value(100.01) - near_call_value(99.99)) / 0.02, rel=2e-3)


def test_a_barrier_that_the_drift_just_reaches():
    """The figure is a quadrature of the reflected density."""
    put = jh.Put("a", strike=110, knock_out=jh.Barrier(below=90.3))
    assert_bid(deal_on(put, 1, 0, 0.003, 0.1), 14.468123)


@pytest.mark.parametrize("seed", [6, 12, 18, 39])
def test_barriers_under_risk_aversion_are_their_quadrature(seed):
    deal, looks, name = event_sweep.random_deal(seed)
    side = jh.quote(deal, side=name, tol=0.02).sides[name]
    assert side.status == "ok"
    truth = event_sweep.truth(deal, looks, 1 if name == "bid" else -1)
    assert side.price == close(truth, abs=side.error + 1e-9)


def test_a_very_averse_seller_beside_a_barrier():
    """Risk aversion times the worst loss is over 100 here."""
    deal = event_sweep.random_deal(6)[0]
    put = jh.Put("a", strike=400, knock_out=jh.Barrier(below=99.9))
    deal = deal.replace(claim=put, risk_aversion=1 / 3 / (1 - deal.market.correlation[0] ** 2))
    ask = jh.quote(deal, side="ask", tol=3).ask
    assert ask.price == close(event_sweep.truth(deal, 0, -1), abs=ask.error)


@pytest.mark.parametrize("strike", [79.9, 80])
def test_a_quarterly_no_touch(strike):
    """The figure is from an FFT lattice that is aligned with the barrier."""
    barrier = jh.Barrier(below=80, every=0.25)
    digital = jh.DigitalCall("a", strike=strike, quantity=100, knock_out=barrier)
    assert_bid(deal_on(digital, 1, 0.03, 0.3), 64.78285, 1e-5)


def test_a_digital_that_is_knocked_in_at_its_strike():
    barrier = jh.Barrier(below=80, every=0.25)
    digital = jh.DigitalCall("a", strike=80, quantity=100, knock_in=barrier)
    plain = 100 * np.exp(-0.03) * stats.norm.cdf((np.log(100 / 80) - 0.015) / 0.3)
    assert_bid(deal_on(digital, 1, 0.03, 0.3), plain - 64.78285, 1e-5)


DOUBLE = jh.Barrier(below=90, above=112)


@pytest.mark.parametrize("options", [{}, {"solver": "mc", "tol": 0.05}])
def test_a_double_no_touch_is_quantlibs(options):
    digital = jh.DigitalCall("a", strike=1, knock_out=DOUBLE)
    assert_bid(deal_on(digital, 0.2, 0.03, 0.15), 0.78881, 5e-6, **options)


@pytest.mark.parametrize(("spot", "is_knocked"), [(89, True), (113, True), (100, False)])
def test_either_side_of_a_double_barrier_is_judged_on_a_later_day(spot, is_knocked):
    deal = deal_on(jh.Put("a", strike=100, knock_in=DOUBLE), 1, 0.03, 0.3)
    later = deal.replace(as_of="2027-01-04").at("2027-01-05", jh.Facts(spots={"a": spot}))
    assert (later.claim[0].knock_in is None) == is_knocked


def test_double_barriers_that_cannot_be():
    with pytest.raises(jh.InputError, match="swapped"):
        jh.Barrier(below=110, above=90)
    with pytest.raises(jh.InputError, match="112 is already crossed"):
        deal_on(jh.Put("a", strike=100, knock_in=DOUBLE), 1, 0.03, 0.3, spot=115)


@pytest.mark.parametrize(
    ("spot", "terms", "truth"),
    [
        (100, (180 / 365, 0.05, 0.001, 0.02), 6.13124e-4),
        (3.6725, (1, 0.06, 0.002, 0.01), 5.40403e-5),
    ],
)
def test_american_puts_at_tiny_volatilities_are_quantlibs(spot, terms, truth):
    assert_bid(deal_on(jh.Put("a", strike=spot, exercise_from=0), *terms, spot=spot), truth)
