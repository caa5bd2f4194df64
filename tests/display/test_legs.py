import datetime

import pytest

import jaxhedge as jh
from jaxhedge.display.legs import leg_lines, leg_words

TODAY = datetime.date(2026, 12, 31)


def words(leg, as_of):
    market = jh.Market(rate=0.02, assets=[jh.Asset("acme", spot=100, vol=0.3, hazard=0.02)])
    deal = jh.Deal(market=market, claim=leg, maturity=0.5, risk_aversion=0.01)
    return leg_words(deal, deal.claim[0], as_of)


@pytest.mark.parametrize(
    ("maturity", "as_of", "due"),
    [
        (90 / 365, TODAY, "due on 2027-03-31"),
        (None, TODAY, "due in 6 months"),
        (None, None, "due in 6 months"),
    ],
)
def test_a_leg_is_due_on_a_date_only_if_its_time_is_a_whole_day(maturity, as_of, due):
    put = jh.Put("acme", strike=90, quantity=2, maturity=maturity)
    assert words(put, as_of) == f"2 × put on acme, strike 90, {due}"


def test_a_coupon_is_a_yearly_rate_with_the_time_between_payments():
    bond = jh.CouponBond("acme", face=100, coupon=0.07, frequency=2, maturity=5)
    assert "coupon 7% paid every 6 months" in words(bond, None)


def lines(legs):
    market = jh.Market(rate=0.02, assets=[jh.Asset("jet", spot=3, vol=0.3)])
    deal = jh.Deal(market=market, claim=legs, maturity=1, risk_aversion=0.01, as_of=TODAY)
    return leg_lines(deal, deal.claim)


def test_a_strip_is_one_line_however_its_legs_are_sized_and_ordered():
    collar = [
        kind("jet", strike=strike + month / 10, quantity=sign * month, maturity=30 * month / 365)
        for month in (1, 2, 3)
        for kind, strike, sign in ((jh.Call, 3, 1), (jh.Put, 2, -1))
    ]
    assert lines([*collar, jh.Forward("jet", strike=3)]) == [
        "A strip of 3, due from 2027-01-30 to 2027-03-31, each 1 to 3 × call on jet, strike 3.1 "
        "to 3.3",
        "A strip of 3, due from 2027-01-30 to 2027-03-31, each -1 to -3 × put on jet, strike 2.1 "
        "to 2.3",
        "1 × forward on jet, strike 3, due on 2027-12-31",
    ]


def test_two_strips_on_the_same_dates_stay_apart():
    puts = [jh.Put("jet", strike=x, maturity=t) for t in (0.2, 0.4, 0.6) for x in (2, 3)]
    assert [(x[:12], x[-8:]) for x in lines(puts)] == [
        ("A strip of 3", "strike 2"),
        ("A strip of 3", "strike 3"),
    ]
    assert len(lines([jh.Put("jet", strike=x) for x in (1, 2, 3)])) == 3
