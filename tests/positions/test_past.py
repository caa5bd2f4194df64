"""Marks where the past is in doubt: splits, gaps, stale prices and barriers that go together."""

import numpy as np
import pandas as pd
import pytest
from exact import black_scholes, close

import jaxhedge as jh

TOP = "as_of = 2026-01-02\nmaturity = 2027-01-02\nrate = 0.03\nrisk_aversion = 0\n"
A = "assets.a = { spot = 100, vol = 0.3 }\n"
WITH_HISTORY = A.replace("spot", 'history = "a.csv", spot')
PUT = '[[book]]\ntype = "put"\nasset = "a"\nstrike = 100\npaid = 10\n'
DAY = "2026-07-01"


def put(spot):
    return black_scholes("put", spot, 100, 0.3, 0.03, 185 / 365)


@pytest.fixture
def save(tmp_path):
    return lambda series: series.rename("Close").to_csv(tmp_path / "a.csv")


@pytest.mark.parametrize("ratio", [4, 1.5, 1.1, 0.1])
@pytest.mark.parametrize(
    "clause", ["", "maturity = 2026-06-19", "fixings = [2026-03-02, 2026-12-01]"]
)
def test_a_history_that_was_restated_for_a_split_is_refused(write, prices, save, ratio, clause):
    save(prices.a / ratio)
    for spots in ({}, {"a": 100 / ratio}):
        with pytest.raises(jh.InputError, match=r"a.history: .*restated for a split"):
            jh.mark(write(TOP + WITH_HISTORY + PUT + clause), as_of=DAY, spots=spots)


def test_a_spot_near_the_close_or_one_that_is_vouched_for_is_taken(write, prices, save):
    vouched = WITH_HISTORY.replace('"a.csv"', '{ file = "a.csv", splits = { 2026-01-02 = 1 } }')
    for ratio, asset in ((1.03, WITH_HISTORY), (1.5, vouched)):
        save(prices.a / ratio)
        found = jh.mark(write(TOP + asset + PUT), as_of=DAY)
        assert found.value == close(put(prices.a[DAY] / ratio), abs=1e-9)


@pytest.mark.parametrize(
    ("first", "last", "message"),
    [
        ("2026-03-01", "2027-12-31", "it ends on 2026-02-27"),
        ("2026-03-01", "2026-04-30", "its last before is of 2026-02-27"),
        ("2026-01-01", "2026-01-31", "runs from 2026-02-02"),
    ],
)
def test_a_continuous_barrier_needs_every_week(write, prices, save, first, last, message):
    save(prices.a[(prices.index < first) | (prices.index > last)])
    path, news = write(TOP + WITH_HISTORY + PUT + "knock_out.below = 20"), {"spots": {"a": 90}}
    with pytest.raises(jh.InputError, match=f"{message}.*--happened book=no"):
        jh.mark(path, as_of=DAY, **news)
    assert jh.mark(path, as_of=DAY, **news, happened={"book": None}).value > 10
    assert jh.mark(path, as_of=DAY, spots={"a": 19}).value == 0


def test_a_spot_that_any_file_states_can_cross_a_barrier(write):
    march = write("as_of = 2026-03-02\nmaturity = 1\nassets.a.spot = 60", "march")
    for kind, value in (("knock_out", 0), ("knock_in", put(90))):
        position = write(TOP + A + PUT + f"{kind}.below = 70")
        found = jh.mark([position, march], as_of=DAY, spots={"a": 90})
        assert found.value == close(value, abs=1e-9)


@pytest.mark.parametrize(
    ("first", "second"),
    [("below = 70", "below = 70"), ("below = 70", "below = 80"), ("below = 70, every = 0.25",) * 2],
)
def test_one_crossing_settles_every_barrier_that_it_implies(write, first, second):
    one = PUT + f'name = "one"\nknock_out = {{ {first} }}\n'
    two = PUT + f'name = "two"\nknock_in = {{ {second} }}\n'
    news = {"as_of": DAY, "spots": {"a": 90}}
    together = [write(TOP + A + one + two)]
    apart = [write(TOP + A + one, "one"), write(TOP + A + two, "two")]
    for paths in (together, apart):
        found = jh.mark(paths, **news, happened={"one": "2026-04-03"})
        assert {x.name: x.fair_value for x in found.legs} == {
            "one": 0,
            "two": close(put(90), abs=1e-9),
        }
        with pytest.raises(jh.InputError, match="two is said not to be crossed, but one was"):
            jh.mark(paths, **news, happened={"one": "2026-04-03", "two": None})


def test_a_barrier_that_has_held_clears_those_beyond_it_and_no_nearer_one(write):
    near, far = (
        PUT + f'name = "{x}"\nknock_out.below = {y}\n' for x, y in (("near", 80), ("far", 70))
    )
    path, news = write(TOP + A + near + far), {"as_of": DAY, "spots": {"a": 90}}
    assert all(x.fair_value > 0 for x in jh.mark(path, **news, happened={"near": None}).legs)
    with pytest.raises(jh.InputError, match="--happened near=DATE"):
        jh.mark(path, **news, happened={"far": None})


@pytest.mark.parametrize(
    ("more", "clause", "event"),
    [
        ("shocks.crash = { intensity = 0.2, sizes = { a = -0.3 } }\n", "", "crash"),
        ("", "knock_in.below = 75", "book"),
    ],
)
def test_a_price_from_before_an_event_is_no_spot_after_it(write, prices, save, more, clause, event):
    save(prices.a[:"2026-06-05"])
    path, news = (
        write(TOP + WITH_HISTORY + more + PUT + clause),
        {"happened": {event: "2026-06-20"}},
    )
    with pytest.raises(jh.InputError, match=r"that of 2026-06-05, from before .* 2026-06-20"):
        jh.mark(path, as_of=DAY, **news)
    assert jh.mark(path, as_of=DAY, spots={"a": 70}, **news).value == close(put(70), abs=1e-9)


@pytest.mark.parametrize("terms", ["hazard = 0.01", "hazard = 0.01, default_barrier = 60"])
def test_a_price_that_is_known_after_a_default_counts(write, terms):
    bond = '[[book]]\ntype = "coupon_bond"\nasset = "a"\nface = 100\ncoupon = 0.06\npaid = 100\n'
    path = write(TOP + A.replace(" }", f", {terms} }}") + bond + PUT)
    news = {"as_of": DAY, "happened": {"a": "2026-04-03"}}
    found = jh.mark(path, spots={"a": 55}, **news)
    assert (found.value, found.received) == (close(put(55), abs=1e-9), 40)
    assert jh.mark(path, spots={"a": 0}, **news).value == close(
        100 * np.exp(-0.03 * 185 / 365), abs=1e-9
    )
    if "barrier" in terms:
        with pytest.raises(jh.InputError, match="nothing gives the price of a"):
            jh.mark(path, **news)


@pytest.mark.parametrize("every", ["1e-4", "1e-9", "1e-20"])
def test_a_barrier_that_is_watched_too_often_is_refused(write, every):
    leg = PUT + f"knock_out = {{ below = 70, every = {every} }}"
    for text in (leg, leg + "\ntraded = 2026-02-02"):
        with pytest.raises(jh.InputError, match=r"book.knock_out.every: .*limit"):
            jh.mark(write(TOP + A + text), as_of=DAY, spots={"a": 100})
    if every != "1e-4":
        asset = A.replace(" }", f", default_barrier = 50, every = {every} }}")
        with pytest.raises(jh.InputError, match=r"assets.a.every: .*limit"):
            jh.mark(write(TOP + asset + PUT), as_of=DAY, spots={"a": 100})


def test_a_quote_that_is_not_used_is_named(write):
    proxy = 'proxies.p = { type = "put", asset = "a", strike = 90, maturity = 0.25, price = 2 }\n'
    found = jh.mark(write(TOP + A + proxy + PUT), as_of=DAY, spots={"a": 100}, quotes={"p": 3})
    assert "The quote of p was not used" in found.warnings[0]


def test_a_tranche_that_was_exercised_pays_that_days_price(write, prices):
    call = PUT.replace("put", "call").replace("100", "50") + "exercise_from = 0.25\n"
    path = write(TOP + WITH_HISTORY + call + call + "quantity = 2")
    found = jh.mark(path, as_of="2027-01-04", happened={"book.2": "2026-05-04"})
    cash = [2 * (prices.a["2026-05-04"] - 50), prices.a[pd.Timestamp("2027-01-01")] - 50]
    assert [(x.kind, x.cash) for x in found.payments] == [
        *zip(["exercise", "payoff"], cash, strict=True)
    ]
