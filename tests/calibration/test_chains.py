"""A chain's forward, rate and volatility, from quotes that QuantLib made."""

import datetime
import functools
import json

import numpy as np
import pandas as pd
import pytest
import QuantLib as ql
from hypothesis import given
from hypothesis import strategies as st

import jaxhedge as jh
from jaxhedge.calibration.expiries import Assumptions, expiries
from jaxhedge.chains.early_exercise import FINE, UnderlyingTerms
from jaxhedge.cli import app, output

TODAY = datetime.date(2025, 1, 2)


@functools.cache
def value(kind, strike, is_american, days=365, vol=0.25, rate=0.045, dividend=0.0):
    today = ql.Settings.instance().evaluationDate = ql.Date(2, 1, 2025)
    count = ql.Actual365Fixed()
    curves = (
        ql.YieldTermStructureHandle(ql.FlatForward(today, x, count)) for x in (dividend, rate)
    )
    vols = ql.BlackVolTermStructureHandle(ql.BlackConstantVol(today, ql.NullCalendar(), vol, count))
    process = ql.BlackScholesMertonProcess(ql.QuoteHandle(ql.SimpleQuote(100)), *curves, vols)
    payoff = ql.PlainVanillaPayoff(ql.Option.Call if kind == "call" else ql.Option.Put, strike)
    if is_american:
        option = ql.VanillaOption(payoff, ql.AmericanExercise(today, today + days))
        option.setPricingEngine(ql.QdFpAmericanEngine(process))
    else:
        option = ql.VanillaOption(payoff, ql.EuropeanExercise(today + days))
        option.setPricingEngine(ql.AnalyticEuropeanEngine(process))
    return option.NPV()


def chain(is_american=False, strikes=range(70, 131, 5), days=365, half_spread=0.03, **market):
    rows = [
        (x, k, value(x, k, is_american, days, **market)) for k in strikes for x in ("call", "put")
    ]
    table = pd.DataFrame(rows, columns=["type", "strike", "mid"])
    mid, dates = (
        table.pop("mid").round(2),
        pd.to_datetime([TODAY, TODAY + datetime.timedelta(days)]),
    )
    table = table.assign(bid=mid - half_spread, ask=mid + half_spread, underlying=100.0)
    return table.assign(quote_date=dates[0], expiry=dates[1]).query("bid > 0")


def market(table, **given):
    """The one expiry, without the work of inverting its quotes."""
    columns = {
        key: x.to_numpy("M8[D]" if x.dtype.kind == "M" else None) for key, x in table.items()
    }
    blank = dict.fromkeys(["vol", "drift", "forward", "rate"]) | {"correlation": 0, "size": 1}
    (found,) = expiries(columns, np.datetime64(TODAY), Assumptions(**blank | given))[0].values()
    return found


@pytest.fixture
def calibrate(tmp_path, capsys, monkeypatch):
    """The command's JSON, or its complaint."""
    monkeypatch.setattr(output, "use_compilation_cache", lambda: None)
    monkeypatch.setattr(output, "LOG_SECONDS", 1e6)

    def run(table, *options):
        table.to_csv(tmp_path / "chain.csv", index=False)
        with pytest.raises(SystemExit) as stop:
            app.main(["calibrate", str(tmp_path / "chain.csv"), "--json", *map(str, options)])
        text, complaint = capsys.readouterr()
        return complaint if stop.value.code == 2 else json.loads(text)

    return run


def assert_market(found):
    (expiry,) = found["expiries"]
    assert expiry["forward"] == pytest.approx(100 * np.exp(0.045), abs=0.02)
    assert [expiry["rate"], expiry["vol"]] == pytest.approx([0.045, 0.25], abs=5e-4)


@given(
    st.sampled_from(["call", "put"]), st.integers(70, 130), st.integers(20, 730), st.integers(0, 8)
)
def test_the_premium_for_early_exercise_is_quantlibs(kind, strike, days, percent):
    terms, years = {"days": days, "dividend": percent / 100}, days / 365
    prepaid = 100 * np.exp(-percent / 100 * years)
    share = UnderlyingTerms(years, prepaid, np.exp(-0.045 * years), 100 - prepaid)
    option = np.array([[1 if kind == "call" else -1], [strike], [0.25 * years**0.5]])
    (found,) = share.premiums(*option, FINE)
    expected = value(kind, strike, True, **terms) - value(kind, strike, False, **terms)
    assert found == pytest.approx(expected, abs=0.004)


@pytest.mark.parametrize("is_american", [False, True])
@pytest.mark.parametrize(
    "terms", [{}, {"dividend": 0.03}, {"days": 182}, {"vol": 0.5, "days": 730}]
)
def test_the_quotes_show_their_style_and_give_the_market(is_american, terms):
    found = market(chain(is_american, **terms))
    growth = (0.045 - terms.get("dividend", 0)) * found.maturity
    assert found.exercise == ("american" if is_american else "european")
    assert found.forward == pytest.approx(100 * np.exp(growth), abs=0.03)
    assert [found.rate, found.vol] == pytest.approx([0.045, terms.get("vol", 0.25)], abs=1.5e-3)


@pytest.mark.parametrize("dividend", [0, 0.03, 0.045])
def test_american_quotes_show_their_style_without_a_level(dividend):
    found = market(chain(True, days=730, dividend=dividend).assign(underlying=np.nan))
    assert (found.exercise, found.rate) == ("american", pytest.approx(0.045, abs=5e-3))


@given(st.integers(0, 10**6), st.booleans())
def test_noisy_quotes_give_the_rate_or_a_question(seed, is_american):
    table = chain(is_american, half_spread=0.1)
    noise = np.random.default_rng(seed).uniform(-0.08, 0.08, len(table))
    try:
        outcome = abs(
            market(table.assign(bid=table.bid + noise, ask=table.ask + noise)).rate - 0.045
        )
    except jh.InputError as error:
        outcome = error.key not in ("exercise", "dividends")
    assert outcome < 0.01


def test_too_few_quotes_to_show_their_style_get_a_question():
    table = chain(True, strikes=(95, 110))
    with pytest.raises(jh.InputError, match=r"may be European.*--exercise 'american'"):
        market(table)
    assert market(table, exercise="american", rate=0.045).forward == pytest.approx(104.6, abs=0.02)


def test_only_the_european_part_of_an_american_quote_is_inverted(calibrate):
    assert_market(found := calibrate(chain(True)))
    put = next(x for x in found["points"] if (x["type"], x["strike"]) == ("put", 90))
    premium = value("put", 90, True) - value("put", 90, False)
    assert put["early_exercise"] == pytest.approx(premium, abs=0.01)
    assert put["neutral_price"] == pytest.approx(value("put", 90, True), abs=0.02)
    assert put["repriced"] == pytest.approx(put[put["side"]], rel=1e-4)


def test_days_are_kept_apart(calibrate):
    later = chain(vol=0.4).assign(quote_date=pd.Timestamp("2025-01-03"))
    table = pd.concat([chain(), later]).rename(columns={"quote_date": "quotedate"})
    assert_market(found := calibrate(table, "--as-of", TODAY))
    assert found["left_out"]["quoted on another day"] == len(later)
    assert "Choose from 2025-01-02, 2025-01-03" in calibrate(table, "--as-of", "2025-01-06")


def test_roots_are_kept_apart(calibrate):
    table = pd.concat([chain().assign(root="AB"), chain(vol=0.4).assign(root="ABW")])
    assert "'AB', 'ABW'" in calibrate(table)
    assert_market(calibrate(table, "--root", "AB"))
    assert jh.calibrate_chain(table, root="ABW").expiries[0].vol == pytest.approx(0.4, abs=1e-3)


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (chain(vol=0.4), "repeat with other quotes"),
        (chain().assign(strike=lambda x: x.strike + 101, underlying=200), "at both 100 and 200"),
    ],
)
def test_chains_that_nothing_tells_apart_are_not_pooled(calibrate, other, message):
    assert message in calibrate(pd.concat([chain(), other]))


def test_an_expiry_that_the_file_lacks_can_be_given(calibrate):
    table = chain().drop(columns="expiry")
    assert "--expiry" in calibrate(table)
    assert_market(calibrate(table, "--expiry", "2026-01-02"))


def scaled(table, factor, *columns):
    return table.assign(**{x: table[x] * factor for x in columns})


@pytest.mark.parametrize(
    "table",
    [
        scaled(chain(), 1000, "strike"),
        scaled(chain(), 1000, "strike").drop(columns="underlying"),
        scaled(chain(), 0.01, "bid", "ask"),
    ],
    ids=["thousandths", "thousandths with no level", "coins"],
)
def test_units_that_the_quotes_prove_are_converted(calibrate, table):
    assert_market(found := calibrate(table))
    assert any(word in found["warnings"][0] for word in ("thousandths", "coins"))


CALLS = chain().query("type == 'call'")


@pytest.mark.parametrize(
    ("table", "option"),
    [
        (scaled(chain(), 100, "bid", "ask"), ["--quote-scale", 0.01]),
        (scaled(chain(), 0.01, "bid", "ask").drop(columns="underlying"), ["--quote-scale", 100]),
        (scaled(CALLS, 0.01, "bid", "ask"), ["--quote-scale", 100]),
        (scaled(CALLS, 100, "bid", "ask"), ["--quote-scale", 0.01]),
        (scaled(CALLS, 1000, "strike").drop(columns="underlying"), ["--strike-scale", 0.001]),
    ],
)
def test_other_units_are_refused_with_the_option_that_settles_them(calibrate, table, option):
    terms = ["--rate", 0.045, "--forward", 104.6028]
    assert option[0] in calibrate(table, *terms)
    assert_market(calibrate(table, *terms, *option))


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (CALLS, "too few strikes have both"),
        (chain(strikes=(98, 100, 102), days=30), "fixes it only to within"),
        (chain(rate=0.4), "implies 40%"),
        (chain().replace({"call": "put", "put": "call"}), "does not fall as the strike rises"),
    ],
)
def test_a_rate_that_cannot_be_implied_gives_its_own_cause(table, message):
    with pytest.raises(jh.InputError, match=f"rate: .*{message}"):
        market(table, exercise="european")
