"""Bonds and swaps on later days: what they have paid, and what is left of them."""

import datetime

import equinox as eqx
import jax
import pytest
from exact import close
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxhedge as jh
from jaxhedge.resolve.exact import exact_value
from jaxhedge.resolve.resolved import resolve

START = datetime.date(2027, 2, 12)
LEGS = [
    jh.CDS("a", face=100, coupon=0.05, maturity="2028-03-20"),
    jh.CDS("a", face=100, coupon=0.05, maturity=1.3),
    jh.CouponBond("a", face=100, coupon=0.07, maturity=1.3, issued=-0.1, day_count="actual/360"),
    jh.CouponBond(
        "a", face=100, coupon=0.07, maturity="2028-08-31", issued="2027-01-11", frequency=12
    ),
    jh.CouponBond(
        "a",
        face=100,
        coupon=0.07,
        maturity="2028-04-03",
        issued="2027-02-18",
        coupon_times=["2027-09-15", "2028-03-15"],
        day_count="30/360",
        settlement_days=2,
        calendar="NYSE",
    ),
]


def held(*legs, as_of=START):
    """At no rate and no hazard, beside a leg that outlives these and pays nothing."""
    market = jh.Market(rate=0, assets=[jh.Asset(x, hazard=0) for x in "ab"])
    book = [*legs, jh.CDS("b", face=1, coupon=0)]
    return jh.Deal(market=market, book=book, maturity=3, risk_aversion=0, paid=0, as_of=as_of)


def worth(deal):
    """The value of the book, plus what it has paid."""
    plain = resolve(deal.replace(claim=deal.book, book=()))
    return sum(exact_value(plain, i)[0] for i in range(len(deal.book))) - deal.paid


@settings(max_examples=60)
@given(st.sampled_from(LEGS), st.integers(0, 300), st.integers(1, 300))
def test_no_money_is_made_or_lost_as_time_passes(leg, first, more):
    deal, days = held(leg), [START + datetime.timedelta(x) for x in (first, first + more)]
    once, twice = deal.at(days[1]), deal.at(days[0]).at(days[1])
    # A coupon in years falls on its nearest day, and a swap's next one accrues from today.
    slack = 5 / 360 if leg is LEGS[1] else 1e-9
    assert [worth(once), worth(twice)] == close([worth(deal)] * 2, abs=slack)
    assert jax.tree.structure(once) == jax.tree.structure(twice)


@pytest.mark.parametrize("day", ["2027-03-19", "2027-03-21", "2027-09-13", "2028-03-19"])
def test_an_aged_leg_is_the_one_written_on_that_day(day, tmp_path):
    dated = LEGS[0], *LEGS[3:]
    aged = held(*dated).at(day)
    assert eqx.tree_equal(aged.book[:3], held(*dated, as_of=day).book[:3])
    assert worth(aged) == close(worth(held(*dated)), abs=1e-9)
    jh.save_deal(aged, tmp_path / "aged.toml")
    assert eqx.tree_equal(jh.load_deal(tmp_path / "aged.toml"), aged)


POSITION = """as_of = 2027-02-12
maturity = 2027-12-20
rate = 0.04
risk_aversion = 0
assets.a.hazard = 0.03
book = { type = "cds", asset = "a", face = 36_000, coupon = 0.01, paid = 0 }
"""


@pytest.mark.parametrize(
    ("default", "last"),
    [
        # It owes the days from 22 March to the default, both included.
        ("2027-03-31", [("2027-03-22", "coupon", -91), ("2027-03-31", "accrued", -10)]),
        ("2027-03-22", [("2027-03-22", "accrued", -92)]),
    ],
)
def test_a_swaps_payments_are_the_contracts(default, last, tmp_path):
    (path := tmp_path / "held.toml").write_text(POSITION)
    payments = jh.mark(path, as_of="2027-06-01", happened={"a": default}).payments
    expected = [("2027-02-12", "accrued", 54), *last, (default, "default", 21_600)]
    assert [(x.date, x.kind, round(x.cash, 9)) for x in payments] == expected
