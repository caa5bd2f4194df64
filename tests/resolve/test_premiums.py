"""American and margined quotes of proxies, against QuantLib."""

import jax
import numpy as np
import pytest
from exact import close
from hypothesis import given
from hypothesis import strategies as st
from listed_truths import Share

import jaxhedge as jh
from jaxhedge.resolve.resolved import resolve

KINDS = {"call": jh.Call, "put": jh.Put}


def deal_on(share, kind, strike, asset, quantity=1.0, **quote):
    leg = KINDS[kind]("a", strike=strike, quantity=quantity)
    carry = {"dividend_yield": share.dividend_yield} if "forward" not in asset else {}
    market = jh.Market(rate=share.rate, assets=[jh.Asset("a", **{"spot": 100} | carry | asset)])
    proxy = jh.Proxy("p", leg, **{"exercise": "american"} | quote)
    return jh.Deal(market=market, claim=leg, proxies=[proxy], maturity=share.time, risk_aversion=0)


@given(
    st.sampled_from(list(KINDS)),
    st.integers(88, 112),
    st.integers(60, 730),
    st.integers(-1, 8),
    st.integers(0, 8),
    st.sampled_from([{"vol_from": "p"}, {"vol": 0.3}, {"vol": 0.15}]),
)
def test_an_american_quote_becomes_the_european(kind, strike, days, rate, carry, asset):
    share = Share(days, rate=rate / 100, dividend_yield=carry / 100)
    found = resolve(deal_on(share, kind, strike, asset, price=share.value(kind, strike)))
    assert found.proxies[0].price == close(share.value(kind, strike, "european"), abs=2e-3)
    assert found.market.assets[0].vol == close(asset.get("vol", 0.3), abs=1e-4)


@pytest.mark.parametrize("half", [0, 0.5])
@pytest.mark.parametrize("strike", [80, 130, 190])
@pytest.mark.parametrize("has_smile", [False, True])
def test_quotes_that_the_model_meets_keep_its_value(has_smile, strike, half):
    """The last strike is worth what exercise pays today, at any low volatility."""
    share, strikes = Share(skew=0.1 * has_smile), np.array([60.0, 80, 100, 130, 190, 220])
    smile = jh.VolSmile(strikes=strikes, vols=0.3 - share.skew * np.log(strikes / 100))
    mid, asset = -10 * share.value("put", strike), {"smile": smile} if has_smile else {"vol": 0.3}
    deal = deal_on(share, "put", strike, asset, -10, bid=mid - half, ask=mid + 3 * half)
    european = -10 * share.value("put", strike, "european")
    assert resolve(deal).proxies[0].quotes == close(
        (european - half, european + 3 * half), abs=0.05
    )


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("dividends", [((91, 1.0),), ((7, 0.6), (97, 0.6), (120, 0.6))])
def test_cash_dividends_count_by_their_days(kind, dividends):
    share = Share(98, 0.25, dividends=dividends)
    asset = {"vol_from": "p", "dividends": share.in_years}
    found = resolve(deal_on(share, kind, 101, asset, price=share.value(kind, 101)))
    assert found.proxies[0].price == close(share.value(kind, 101, "european"), abs=2e-3)


def test_curves_count_by_when_they_act():
    """With all the volatility in the first half, and no interest then, nobody exercises in it."""
    terms = {"spot": 100, "vol": [(0.5, 0.3), (1, 0)]}
    market = jh.Market(rate=[(0.5, 0), (1, 0.08)], assets=[jh.Asset("a", **terms)])
    # So the put is exercised at half a year, or never.
    price = Share(rate=0, vol=0.3 * 0.5**0.5).value("put", 100, "european")
    proxy = jh.Proxy("p", put := jh.Put("a", strike=100), price=price, exercise="american")
    deal = jh.Deal(market=market, claim=put, proxies=[proxy], maturity=1, risk_aversion=0)
    european = Share(vol=0.3 * 0.5**0.5).value("put", 100, "european")
    assert resolve(deal).proxies[0].price == close(european, abs=0.01)


@pytest.mark.parametrize("exercise", ["european", "american"])
def test_a_margined_quote_is_undiscounted_black(exercise):
    share = Share(dividend_yield=0.04)
    value, asset = share.value("put", 100, "european"), {"forward": 100, "vol_from": "p"}
    quote = {"price": value * np.exp(0.04), "margined": True, "exercise": exercise}
    found = resolve(deal_on(share, "put", 100, asset, **quote))
    assert (found.proxies[0].price, found.market.assets[0].vol) == close((value, 0.3), rel=1e-9)


@pytest.mark.parametrize("asset", [{"vol_from": "p"}, {"vol": 0.2}])
def test_the_european_quote_has_quantlibs_derivatives(asset):
    def european(price, rate):
        deal = deal_on(Share(rate=rate), "put", 105, asset, price=price)
        return resolve(deal).proxies[0].price

    def slopes(exercise):
        ends = [
            [Share(vol=0.3 + x) for x in (-1e-3, 1e-3)],
            [Share(rate=x) for x in (0.039, 0.041)],
        ]
        return np.diff([[x.value("put", 105, exercise) for x in y] for y in ends])[:, 0] / 2e-3

    value, found = jax.jit(jax.value_and_grad(european, (0, 1)))(Share().value("put", 105), 0.04)
    (vega, rho), (own_vega, own_rho) = slopes("american"), slopes("european")
    assert value == close(Share().value("put", 105, "european"), abs=1e-3)
    assert found == close((own_vega / vega, own_rho - rho * own_vega / vega), rel=5e-3)


def test_both_keys_are_saved(tmp_path):
    deal = deal_on(Share(), "put", 100, {"vol": 0.3}, price=10.0, margined=True)
    jh.save_deal(deal, tmp_path / "deal.toml")
    (proxy,) = jh.load_deal(tmp_path / "deal.toml").proxies
    assert (proxy.exercise, proxy.margined) == ("american", True)


@pytest.mark.parametrize(
    ("asset", "quote", "message"),
    [
        ({"vol": 0.3}, {"price": 85}, "price: 85 a unit is less than the 90 that exercise pays"),
        ({"vol_from": "p"}, {"price": 90}, "vol_from: p is quoted at the 90 a unit"),
        ({"vol": 0.3}, {"price": 90, "exercise": "amrican"}, "Did you mean 'american'"),
        ({"vol": 0.3}, {"price": 90, "margined": "yes"}, "margined: expected true or false"),
    ],
)
def test_impossible_quotes_are_refused(asset, quote, message):
    with pytest.raises(jh.InputError, match=message):
        resolve(deal_on(Share(), "put", 190, asset, **quote))


@pytest.mark.parametrize(
    ("leg", "key"),
    [
        (jh.Put("a", strike=100, cap=10), {"exercise": "american"}),
        (jh.Forward("a", strike=100), {"exercise": "american"}),
        (jh.CDS("a", face=100, coupon=0.01), {"margined": True}),
        (jh.Bond("a", strike=100), {"quoted_as": "par_spread"}),
    ],
)
def test_keys_that_do_not_suit_the_leg_are_refused(leg, key):
    with pytest.raises(jh.InputError, match=f"proxies.p.{next(iter(key))}"):
        jh.Proxy("p", leg, price=0.01, **key)
