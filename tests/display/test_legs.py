import datetime

import pytest

import jaxhedge as jh
from jaxhedge.display.legs import leg_words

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
