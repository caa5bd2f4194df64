"""`Deal.at`, against deals written by hand for the later day, and against itself."""

import datetime
import re

import equinox as eqx
import numpy as np
import pandas as pd
import pytest
from exact import black_scholes, close
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxhedge as jh

START = datetime.date(2026, 1, 2)
DAYS = pd.bdate_range(START, "2027-06-30")


def later(days):
    return START + datetime.timedelta(days)


def rich_deal():
    """Each kind of leg and of figure that changes with time."""
    smiles = [
        jh.VolSmile(strikes=[80, 100, 125], vols=[0.34, 0.3, 0.28], maturity=x) for x in (0.9, 2)
    ]
    market = jh.Market(
        rate=[(0.3, 0.02), (3, 0.04)],
        assets=[
            jh.Asset("a", spot=100, vol=[(0.4, 0.2), (3, 0.3)], forward=[(0.5, 104), (3, 110)]),
            jh.Asset("b", spot=100, smile=smiles, dividend_yield=[(0.2, 0.0), (3, 0.03)]),
            jh.Asset("c", spot=100, vol=0.3, default_barrier=80, every=0.1),
            jh.Asset("d", hazard=[(0.6, 0.01), (3, 0.03)]),
            jh.Firm("e", equity=50, equity_vol=0.5, debt=80),
        ],
        indices=[jh.Index("x", vol=0.2, drift=[(0.5, 0.05), (3, 0.08)])],
        correlation=np.full((6, 6), 0.3) + 0.7 * np.eye(6),
        shocks=[jh.Shock("crash", intensity=[(0.5, 0.1), (3, 0.2)], sizes={"a": -0.2})],
    )
    book = [
        jh.Put("a", strike=100, maturity=0.3),
        jh.Call("a", strike=95, fixings=np.arange(1, 13) / 10, maturity=1.25),
        jh.Put("a", strike=105, knock_out=jh.Barrier(below=85, every=0.15)),
        jh.Put("b", strike=105, knock_in=jh.Barrier(below=88)),
        jh.Call("a", strike=90, exercise_from=0.2),
        jh.CouponBond("c", face=100, coupon=0.06, frequency=4),
        jh.CDS("d", face=100, coupon=0.01, quantity=-2),
        jh.Bond("e", strike=80),
        jh.Put("b", strike=90, counterparty=jh.Counterparty("d", recovery=0.4)),
        jh.Forward(jh.Basket({"a": 1, "b": -1, "c": 0.5}), strike=50),
    ]
    return jh.Deal(market=market, book=book, maturity=2, risk_aversion=0.01, paid=300, as_of=START)


def histories(seed):
    steps = np.random.default_rng(seed).standard_normal((len(DAYS), 4))
    walks = pd.DataFrame(100 * np.exp(0.012 * (steps.cumsum(axis=0) - steps[0])), DAYS, [*"abce"])
    return {"histories": {name: walks[name] for name in "abc"}, "shares": {"e": walks["e"]}}


EVENTS = st.dictionaries(
    st.sampled_from(["crash", "d", "book.5"]), st.integers(0, 60).map(lambda x: later(77 + 7 * x))
)


@settings(max_examples=40)
@given(st.integers(0, 10**6), st.integers(0, 260), st.integers(1, 260), EVENTS)
def test_ageing_in_two_steps_equals_ageing_in_one(seed, first, more, happened):
    deal, facts = rich_deal(), jh.Facts(**histories(seed), happened=happened)
    once = deal.at(later(first + more), facts)
    twice = deal.at(later(first), facts).at(later(first + more), facts)
    assert _figures(twice.market, twice.book) == pytest.approx(_figures(once.market, once.book))
    assert (twice.paid, twice.maturity) == (
        close(once.paid, abs=1e-9),
        close(once.maturity, abs=1e-12),
    )


def _figures(*parts):
    """Every name and number that these print, a barrier's first watch included."""
    words = re.findall(r"-?\d[\d.]*(?:e-?\d+)?|\w+", repr(parts))
    return [float(x) if x[-1].isdigit() and not x[0].isalpha() else x for x in words]


def put_deal(*legs, shocks=(), **terms):
    market = jh.Market(
        rate=0.03, assets=[jh.Asset("a", spot=100, **{"vol": 0.3} | terms)], shocks=shocks
    )
    claim = legs or jh.Put("a", strike=100)
    return jh.Deal(market=market, claim=claim, maturity=1, risk_aversion=0, as_of=START)


def test_an_aged_deal_is_the_one_written_by_hand_and_can_be_saved(tmp_path):
    aged = rich_deal().at(later(146), jh.Facts(**histories(1), happened={"crash": later(77)}))
    jh.save_deal(aged, tmp_path / "aged.toml")
    assert eqx.tree_equal(jh.load_deal(tmp_path / "aged.toml"), aged)
    put = put_deal().at(later(73), jh.Facts(spots={"a": 90}))
    assert jh.quote(put).fair_value == close(
        black_scholes("put", 90, 100, 0.3, 0.03, 0.8), abs=1e-9
    )


def test_an_implied_volatility_follows_a_new_quote_and_else_stays():
    option = jh.Put("a", strike=100)
    proxy = jh.Proxy("v", option, price=black_scholes("put", 100, 100, 0.3, 0.03, 1))
    market = jh.Market(rate=0.03, assets=[jh.Asset("a", spot=100, vol_from="v")])
    deal = jh.Deal(
        market=market, claim=option, proxies=[proxy], maturity=1, risk_aversion=0.01, as_of=START
    )
    stale = deal.at(later(73), jh.Facts(spots={"a": 90}))
    assert (stale.market.assets[0].vol, stale.proxies) == (close(0.3, abs=1e-9), ())
    fresh = deal.at(later(73), jh.Facts(spots={"a": 90}, quotes={"v": 17}))
    assert (fresh.market.assets[0].vol_from, fresh.proxies[0].quotes) == ("v", (17, 17))


def test_an_asset_that_defaults_is_worth_nothing_unless_it_has_a_price(tmp_path):
    deal = put_deal(hazard=0.02)
    gone = deal.at(later(73), jh.Facts(happened={"a": later(10)}))
    assert gone.market.assets == (jh.Asset("a", defaulted=True),)
    quote = jh.quote(gone)
    assert [quote.fair_value, quote.bid.price] == close([100 * np.exp(-0.024)] * 2, abs=1e-6)
    jh.save_deal(gone, tmp_path / "gone.toml")
    assert eqx.tree_equal(jh.load_deal(tmp_path / "gone.toml"), gone)
    kept = deal.at(later(73), jh.Facts(happened={"a": later(10)}, spots={"a": 4}))
    assert eqx.tree_equal(kept.market.assets, (jh.Asset("a", spot=4, vol=0.3),))


def test_deals_of_different_days_stack():
    deals = put_deal(), put_deal().replace(as_of="2026-03-02"), put_deal().replace(as_of=None)
    assert [jh.stack_deals(x).maturity.shape for x in (deals[:2], deals)] == [(2,), (3,)]


@pytest.mark.parametrize(
    ("deal", "day", "facts", "message"),
    [
        (put_deal().replace(as_of=None), 9, {}, "as_of: the deal has none"),
        (put_deal(), -1, {}, "day: 2026-01-01 is before"),
        (put_deal(), 9, {}, r"assets.a.spot: nothing gives the price"),
        (put_deal(), 400, {"spots": {"a": {later(365): 90}}}, "every leg is over"),
        (put_deal(), 9, {"spots": {"a": 0}}, "spots: 0 is not allowed"),
        (put_deal(), 9, {"spots": {"a": 9}, "happened": ["b"]}, "happened: no asset, shock"),
        (put_deal(), 9, {"spots": {"a": 9}, "quotes": {"v": 1}}, "quotes: no proxy is 'v'"),
        (
            put_deal(jh.Put("a", strike=100, exercise_from=0.5)),
            9,
            {"spots": {"a": 9}, "happened": ["claim"]},
            "could be exercised from 2026-07-03",
        ),
    ],
)
def test_what_the_facts_leave_open_is_asked_for(deal, day, facts, message):
    with pytest.raises(jh.InputError, match=message):
        deal.at(later(day), jh.Facts(**facts))


def test_a_barrier_can_be_crossed_on_the_deals_own_day():
    legs = [jh.Put("a", strike=x, knock_in=jh.Barrier(below=80)) for x in (90, 100)]
    aged = put_deal(*legs).at(START, jh.Facts(happened=["claim.1"]))
    assert [leg.knock_in for leg in aged.claim] == [None, None]


def test_a_leg_keeps_its_name_when_others_end():
    legs = [
        jh.Put("a", strike=90, knock_out=jh.Barrier(below=x), maturity=t)
        for x, t in ((60, 0.1), (80, 1))
    ]
    facts = jh.Facts(spots={"a": 95}, happened={"claim.1": None, "claim.2": later(99)})
    aged = put_deal(*legs, jh.Put("a", strike=100)).at(later(73), facts)
    assert aged.leg_names == ("claim[leg 2]", "claim[leg 3]")
    assert [float(leg.strike) for leg in aged.at(later(146), facts).claim] == [100]
