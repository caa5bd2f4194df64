"""In every model a discounted price is a martingale, so no rule for stopping gains or loses."""

import numpy as np
import pytest
from exact import close
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import norm

import jaxhedge as jh

SMILE = jh.VolSmile(strikes=[60, 80, 100, 120, 140], vols=[0.30, 0.26, 0.23, 0.21, 0.20])
few = settings(max_examples=4)


def deal_in(model, claim, rate, size):
    """`size` is from 0 to 1, and scales what is special about the model."""
    terms = {"smile": SMILE} if model == "smile" else {"vol": 0.15 + 0.2 * size}
    if model == "dividends":
        terms["dividends"] = [(0.3, 0.0), (0.8, 0.0)]
    shocks = [jh.Shock("crash", intensity=0.5, sizes={"a": -0.9 * size})] * (model == "shocked")
    market = jh.Market(rate=rate, assets=[jh.Asset("a", spot=100, **terms)], shocks=shocks)
    return jh.Deal(market=market, claim=claim, maturity=1, risk_aversion=0)


def bid(deal, **options):
    side = jh.quote(deal, side="bid", **options).bid
    assert side.status == "ok"
    return side


MODELS = ["plain", "shocked", "smile", "dividends"]


@pytest.mark.parametrize("model", MODELS)
@few
@given(st.floats(1, 130), st.floats(0, 0.08), st.floats(0.05, 1))
def test_an_american_call_is_the_european_if_nothing_is_paid_out(model, strike, rate, size):
    early, late = (
        bid(deal_in(model, jh.Call("a", strike=strike, exercise_from=start), rate, size), tol=0.02)
        for start in (0, None)
    )
    # Before its expiry, a smile's price is tabulated to seven digits.
    assert early.price == close(
        late.price, abs=early.error + late.error + (1e-5 if model == "smile" else 1e-9)
    )


@pytest.mark.parametrize("model", MODELS)
@few
@given(st.floats(100.01, 135), st.floats(0.05, 1))
def test_a_forward_struck_where_it_is_knocked_in_is_worth_nothing(model, level, size):
    """The shocks go down, so the price reaches the barrier without a jump."""
    forward = jh.Forward("a", strike=level, knock_in=jh.Barrier(above=level))
    side = bid(deal_in(model, forward, 0, size), tol=0.02)
    assert side.price == close(0, abs=side.error + 1e-9)


@pytest.mark.parametrize("solver", ["strang", "mc"])
def test_a_forward_that_is_knocked_in_before_a_dividend_is_worth_minus_what_that_pays(solver):
    """The barrier is watched once, so the value is a digital's and a share's, by Black."""
    asset = jh.Asset("a", spot=100, vol=0.3, dividends=[(0.3, 2), (0.8, 3)])
    barrier = jh.Barrier(above=105, every=0.6)
    claim = jh.Forward("a", strike=105, knock_in=barrier)
    deal = jh.Deal(
        market=jh.Market(rate=0, assets=[asset]), claim=claim, maturity=1, risk_aversion=0
    )
    deviation = 0.3 * 0.6**0.5
    upper = np.log(98 / 105) / deviation + deviation / 2
    truth = 95 * norm.cdf(upper) - 105 * norm.cdf(upper - deviation)
    side = bid(deal, solver=solver, tol=0.3 if solver == "mc" else None)
    assert side.price == close(truth, abs=side.error)


def test_paths_count_the_bias_of_their_bridges_beside_a_shock():
    """With a few long steps, a bridge overlooks much of what follows the shock."""
    crash = jh.Shock("crash", intensity=2, sizes={"a": -0.3})
    market = jh.Market(rate=0, assets=[jh.Asset("a", spot=100, vol=0.3)], shocks=[crash])
    forward = jh.Forward("a", strike=115, knock_in=jh.Barrier(above=115))
    deal = jh.Deal(market=market, claim=forward, maturity=1, risk_aversion=0)
    side = bid(deal, solver=jh.MonteCarlo(steps=4, paths=32768), tol=5)
    assert side.price == close(0, abs=side.error)
    assert side.lower - 3 * side.standard_error < 0 < side.upper + 3 * side.standard_error


@pytest.mark.parametrize("every", [None, 0.25])
def test_a_barrier_beyond_the_first_of_two_smiles_is_declined(every):
    """There the price is no martingale: the forward would be worth 0.11, and not nothing."""
    soon = jh.VolSmile(strikes=[70, 85, 100, 115], vols=[0.40, 0.29, 0.20, 0.16], maturity=0.25)
    late = jh.VolSmile(strikes=SMILE.strikes, vols=SMILE.vols, maturity=1)
    market = jh.Market(rate=0, assets=[jh.Asset("a", spot=100, smile=[soon, late])])
    forward = jh.Forward("a", strike=85, knock_in=jh.Barrier(below=85, every=every))
    terms = {"market": market, "maturity": 1, "risk_aversion": 0, "as_of": "2027-01-04"}
    with pytest.raises(jh.InputError, match=r"claim\.knock_in.*no martingale"):
        jh.quote(jh.Deal(claim=forward, **terms))
    mark = jh.mark(jh.Deal(book=forward, **terms))
    assert (mark.status, mark.fair_value) == ("declined", None)
