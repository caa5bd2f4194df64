"""Contracts as written: ranges of days, strips, past fixings and past payments."""

import datetime

import jax
import numpy as np
import pandas as pd
import pytest
import QuantLib as ql
from deals import example, one_asset
from exact import black_scholes, close
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad

import jaxhedge as jh
from jaxhedge.files.deal.schema import LegTable
from jaxhedge.files.deal.write import plain
from jaxhedge.loading.dates import months_later
from jaxhedge.model.legs.calendars import business_days

TOP = """as_of = 2026-03-16
maturity = 2026-07-16
rate = 0.04
risk_aversion = 0
assets.a = { spot = 100, vol = 0.3, dividend_yield = 0.01 }
"""
CALL = '[[claim]]\ntype = "call"\nasset = "a"\n'
TO_COME = "2026-04-16, 2026-05-15, 2026-06-16, 2026-07-16"
BEGUN = f"{CALL}strike = 100\nfixings = [2026-01-16, 2026-02-16, {TO_COME}]\n"
STRIP = f"{CALL}strike = 100\nmaturity = 2026-02-28\n"
STRIP += "fixings = { from = 2026-02-01, to = 2026-02-28 }\n"


def on_calendar(name, first="2026-05-01", last="2026-05-31"):
    return f"{CALL}strike = 1\nfixings = {{ from = {first}, to = {last}, calendar = {name} }}\n"


@pytest.fixture
def load(tmp_path):
    def load(legs, top=TOP):
        (tmp_path / "deal.toml").write_text(top + legs)
        return jh.load_deal(tmp_path / "deal.toml")

    return load


# The values are QuantLib 1.44's: its ChoiAsianEngine, and last its TurnbullWakemanAsianEngine.
@pytest.mark.parametrize(
    ("leg", "value"),
    [
        (BEGUN + "past_fixings = [96, 102]", 3.17651),
        (f"{CALL}strike = 100\nfixings = [2026-03-16, {TO_COME}]", 4.00395),
        (f"{CALL}strike = -18\nfixings = [{TO_COME}]", 117.05358),
    ],
)
def test_an_average_that_has_begun_has_quantlibs_value(load, leg, value):
    bid = jh.quote(load(leg), side="bid").bid
    assert bid.price == close(value, abs=bid.error)


@pytest.mark.parametrize(
    ("kind", "terms", "paid"),
    [(jh.Put, {"cap": 4}, 4), (jh.Bond, {}, 94), (jh.DigitalPut, {}, 1), (jh.Forward, {}, -6)],
)
def test_an_average_that_is_fixed_in_full_is_a_known_sum(kind, terms, paid):
    leg = kind("a", strike=100, fixings=[-0.2, -0.1, 0], past_fixings=[90, 92], **terms)
    for side in jh.quote(one_asset(leg, 0.1)).sides.values():
        assert side.price == close(paid * np.exp(-0.05), abs=1e-9)


def test_past_fixings_have_a_derivative():
    leg = jh.Call("a", strike=100, fixings=[-0.1, 0, 1], past_fixings=[94])
    price, slopes = jax.value_and_grad(jh.indifference_price)(one_asset(leg, 0, drift=None))
    value = lambda past: black_scholes("call", 100, 200 - past, 0.3, 0.05, 1) / 3  # noqa: E731
    assert price == close(value(94), rel=2e-3)
    assert slopes.claim[0].past_fixings[0] == close((value(94.1) - value(93.9)) / 0.2, rel=2e-2)


def test_past_fixings_come_from_the_history_and_a_lone_holiday_takes_the_day_before(load, tmp_path):
    days = pd.bdate_range("2026-01-02", "2026-03-13", name="Date").drop("2026-02-16")
    pd.Series(90 + np.arange(len(days)) / 4, days, name="Close").to_csv(tmp_path / "a.csv")
    top = TOP.replace("spot =", 'history = "a.csv", spot =')
    assert load(BEGUN, top) == load(BEGUN + "past_fixings = [92.5, 97.5]")
    with pytest.raises(jh.InputError, match=r"assets\.a\.history: it ends on 2026-03-13, and"):
        load(BEGUN.replace("2026-02-16", "2026-03-17"), top.replace("03-16", "03-18"))


def test_a_strip_equals_its_legs_written_out(load):
    top, legs = TOP.replace("2026-03-16", "2026-01-20"), ""
    for month in pd.period_range("2026-02", periods=5, freq="M"):
        days = ", ".join(map(str, pd.bdate_range(month.start_time, month.end_time).date))
        legs += f"{CALL}strike = 100\nmaturity = {month.end_time.date()}\nfixings = [{days}]\n"
    assert load(STRIP + "repeat = { months = 1, count = 5 }", top) == load(legs, top)


def open_days(calendar, first, last):
    days = calendar.businessDayList(ql.Date.from_date(first), ql.Date.from_date(last))
    return [day.to_date() for day in days]


NYSE = ql.UnitedStates(ql.UnitedStates.NYSE)


def test_the_year_of_averages_has_each_business_day_once():
    deal = example("year_of_averages")
    days = open_days(NYSE, datetime.date(2027, 1, 1), datetime.date(2027, 12, 31))
    times = np.concatenate([leg.fixings for leg in deal.claim])
    assert 365 * times == close([(day - deal.as_of).days for day in days], abs=1e-9)


@pytest.mark.parametrize(
    ("name", "calendar"),
    [
        ("nyse", NYSE),
        ("ECB", ql.TARGET()),
        ("LSE", ql.UnitedKingdom(ql.UnitedKingdom.Exchange)),
        ("GB-ENG", ql.UnitedKingdom()),
    ],
)
def test_calendars_are_quantlibs(name, calendar):
    span = datetime.date(2015, 1, 1), datetime.date(2040, 12, 31)
    assert business_days(*span, name) == open_days(calendar, *span)


def test_a_calendar_is_written_back():
    keys = {"from": datetime.date(2026, 5, 1), "to": datetime.date(2026, 5, 31), "calendar": "LSE"}
    assert plain(LegTable(type="put", fixings=keys))["fixings"] == keys


@pytest.fixture
def with_history(tmp_path):
    """The top of a deal whose history lacks these days, and that history."""

    def with_history(lacking, as_of="2026-03-16", end="2026-03-31"):
        days = pd.bdate_range("2026-01-02", end, name="Date")
        closes = pd.Series(100 + np.arange(len(days)) % 7 / 2, days, name="Close").drop(lacking)
        closes.to_csv(tmp_path / "a.csv")
        top = TOP.replace("spot =", 'history = "a.csv", spot =')
        return top.replace("2026-03-16", as_of), closes

    return with_history


DAILY = f"{CALL}strike = 90\nfixings = {{ from = 2026-02-02, to = 2026-03-31 }}\n"


def test_a_past_day_with_no_price_is_no_fixing_of_a_daily_average(load, with_history):
    top, closes = with_history(["2026-02-02", "2026-02-16", "2026-03-13"])
    past = closes["2026-02-02":"2026-03-15"]
    then = load(DAILY, top.replace("2026-03-16", "2026-01-30").replace("= 100", "= 103"))
    for deal in (load(DAILY, top), then.at("2026-03-16", jh.Facts(histories={"a": closes}))):
        (leg,) = deal.claim
        assert leg.past_fixings.tolist() == past.tolist()
        assert 365 * leg.past_times == close([*(past.index - pd.Timestamp(deal.as_of)).days, 0])
        assert len(leg.fixings) == 11


@pytest.mark.parametrize("day", ["2026-03-31", "2026-04-15"])
def test_what_a_daily_average_paid_is_of_the_days_with_a_price(with_history, tmp_path, day):
    top, closes = with_history(["2026-02-16", "2026-03-31"], "2026-01-30", "2026-04-15")
    leg = DAILY.replace("claim", "book") + "maturity = 2026-03-31\npaid = 0\n"
    (path := tmp_path / "held.toml").write_text(top.replace("= 100", "= 103") + leg)
    (payment,) = jh.mark(path, as_of=day).payments
    assert payment.cash == close(closes["2026-02":"2026-03"].mean() - 90, rel=1e-12)


def test_a_long_gap_or_an_early_end_is_no_holiday(load, with_history):
    top, _ = with_history(pd.bdate_range("2026-03-12", "2026-03-20"))
    with pytest.raises(jh.InputError, match="between 2026-03-11 and 2026-03-23, which is too long"):
        load(DAILY, top)
    top, _ = with_history([], end="2026-03-12")
    with pytest.raises(jh.InputError, match="it ends on 2026-03-12"):
        load(DAILY, top)


BOND = '[[claim]]\ntype = "coupon_bond"\nasset = "a"\nface = 1\ncoupon = 0.05\nfrequency = 12\n'
WATCHED = "".join(
    f"{CALL}strike = 1\nmaturity = 10\nknock_out = {{ below = {i + 1}, every = 0.011 }}\n"
    for i in range(30)
)


@pytest.mark.parametrize(
    ("legs", "message"),
    [
        (BOND + "maturity = 2026-04-16\nrepeat = { count = 1190 }", "20,000 coupons and watches"),
        (f"{BOND}maturity = 99\n" * 20, "20,000 coupons and watches"),
        (WATCHED, "20,000 coupons and watches"),
        (f"{CALL}strike = 1\nfixings = {[0.1] * 900}\nrepeat.count = 1200", "10,000 fixings"),
        (f"{CALL}strike = 1\nfixings = {[0.1] * 10_001}", "10,001 are too many"),
    ],
    ids=["a strip of bonds", "long bonds", "barriers", "a strip of lists", "a long list"],
)
def test_dates_are_counted_before_any_leg_is_built(load, monkeypatch, legs, message):
    monkeypatch.delattr("jaxhedge.loading.dates._strip")
    monkeypatch.delattr("jaxhedge.loading.load.leg_from")
    with pytest.raises(jh.InputError, match=message):
        load(legs)


@given(st.dates(datetime.date(1990, 1, 1), datetime.date(2090, 1, 1)), st.integers(-99, 99))
def test_months_go_by_the_calendar(day, months):
    stamp = pd.Timestamp(day)
    expected = stamp + pd.DateOffset(months=months)
    expected = expected + pd.offsets.MonthEnd(0) if stamp.is_month_end else expected
    assert months_later(day, months) == expected.date()


def test_a_strips_past_months_are_left_out_and_its_fixings_given_either_way(load):
    strip, march = STRIP + "repeat = { count = 3 }\n", list(range(91, 101))
    with pytest.warns(jh.DataWarning, match="payments of 2026-02-28 are past"):
        own, every = (load(f"{strip}past_fixings = {x}") for x in (march, [50] * 20 + march))
    assert own == every
    assert [len(leg.fixings) for leg in own.claim] == [11, 22]
    assert own.claim[0].past_fixings.tolist() == march


def test_a_strips_premiums_add_up_and_are_each_months_value_without_risk_aversion(load):
    deal = load(
        f"{CALL}strike = 100\nquantity = 5\nmaturity = 0.25\nrepeat = {{ months = 3, count = 3 }}"
    )
    values = [
        black_scholes("call", 100 * np.exp(-0.01 * t), 100, 0.3, 0.04, t) for t in (0.25, 0.5, 0.75)
    ]
    neutral, averse = (jh.quote(deal.replace(risk_aversion=x), side="bid") for x in (0, 0.005))
    assert [x.per_unit for x in neutral.bid.premiums] == close(values, abs=1e-3)
    assert sum(x.premium for x in averse.bid.premiums) == close(averse.bid.price, rel=1e-12)
    # Later legs carry more of the risk.
    assert (np.diff([x.per_unit for x in averse.bid.premiums] / np.array(values)) < 0).all()
    assert "Premium of the leg to" in str(averse)


@pytest.mark.parametrize("legs", [2, 3])
def test_beside_a_shock_each_leg_of_a_strip_has_its_own_premium(legs):
    market = jh.Market(
        rate=0.05,
        assets=[jh.Asset("a", spot=100, vol=0.3)],
        shocks=[jh.Shock("crash", intensity=0.1, sizes={"a": -0.3})],
    )
    times = [0.5, 1.0, 1.5][:legs]
    claim = [jh.Put("a", strike=100, maturity=time) for time in times]
    bid = jh.quote(jh.Deal(market=market, claim=claim, maturity=1, risk_aversion=0), side="bid").bid

    def value(time):
        """The price drifts up at 0.3 × 0.1 until the shock comes, if it does."""

        def put(spot):
            return black_scholes("put", spot, 100, 0.3, 0.05, time)

        after = quad(lambda t: 0.1 * np.exp(-0.1 * t) * put(70 * np.exp(0.03 * t)), 0, time)[0]
        return after + np.exp(-0.1 * time) * put(100 * np.exp(0.03 * time))

    assert [x.premium for x in bid.premiums] == close([*map(value, times)], abs=bid.error + 1e-6)


@pytest.mark.parametrize(
    ("leg", "message"),
    [
        (BEGUN, r"claim.past_fixings: it needs the price of a on 2026-01-16"),
        (BEGUN + "past_fixings = [96]", "claim.past_fixings: it has 1 value, and 2 of"),
        (BEGUN + "past_fixings = [1, 2, 3]", "claim.past_fixings: it has 3 values, and 2 of"),
        (BEGUN + "past_fixings = [96, -2]", "claim.past_fixings: -2 is not allowed"),
        (BEGUN + "past_fixings = 96", r"claim.past_fixings: 96 is not allowed. Give a list of num"),
        (f"{CALL}strike = 1\npast_fixings = [96]", "claim.past_fixings: it has 1 value, and 0"),
        (STRIP, "claim.maturity: 2026-02-28 is not after as_of"),
        (STRIP + "repeat = { count = 3 }\npast_fixings = [1]", "past_fixings: it has 1 values"),
        (STRIP + "repeat = { count = 0 }", "claim.repeat.count: 0 is not allowed"),
        (
            STRIP + "repeat = { count = 1.5 }",
            "claim.repeat.count: 1.5 is not allowed. Give a whole",
        ),
        (STRIP + "repeat = 12", "claim.repeat: 12 is not allowed. Give a table"),
        (STRIP + "repeat = { count = 1200 }", "claim: written out, the claim has over"),
        (f"{CALL}strike = 1\nrepeat = {{ count = 2 }}", "claim.repeat: the leg has no date"),
        (f"{CALL}strike = 1\nfixings = {{ from = 2026-05-01 }}", "claim.fixings: .* range of days"),
        (f"{CALL}strike = 1\nfixings = {{ from = 2026-05-02, to = 2026-05-03 }}", "0 weekdays"),
        (f"{CALL}strike = 1\nfixings = {{ from = 2026-05-02, to = 9999-12-31 }}", "1 to 1,000"),
        (on_calendar('"NYCE"'), "claim.fixings.calendar: 'NYCE' is unknown. Did you mean 'NYSE'"),
        (on_calendar('"GB-XYZ"'), "claim.fixings.calendar: 'GB-XYZ' is unknown"),
        (on_calendar('["NYSE"]'), "claim.fixings: .* Name one calendar"),
        (on_calendar('"NYSE"', "2026-05-25", "2026-05-25"), "less the holidays of NYSE"),
        (on_calendar('"NYSE"', "2101-01-01", "2101-01-31"), "'NYSE' is known from"),
    ],
)
def test_bad_input_is_named(load, leg, message):
    with pytest.raises(jh.InputError, match=message):
        load(leg)
