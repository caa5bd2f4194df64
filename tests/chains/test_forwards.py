"""The market behind American and margined chains, from quotes that QuantLib made."""

import datetime

import numpy as np
import pytest
from american_chains import outcome
from exact import close
from listed_truths import TODAY, Share
from smile_truths import write_chain

import jaxhedge as jh
from jaxhedge.calibration.expiries import Assumptions, expiries
from jaxhedge.chains.read import load_quotes
from jaxhedge.resolve.exact import exact_value
from jaxhedge.resolve.resolved import resolve

STRIKES = range(80, 125, 5)
LATE = Share(98, 0.25, dividends=((91, 1.0),))
DEAL = """maturity = 2027-04-12
risk_aversion = 0
claim = { type = "call", asset = "a", strike = 101 }
chains.listed = { file = "c.csv", asset = "a" }
"""


@pytest.fixture
def fit(tmp_path):
    return lambda rows, **terms: jh.fit_chain(write_chain(tmp_path / "c.csv", rows), "a", **terms)


@pytest.mark.parametrize("known", [(True, True), (True, False), (False, True), (False, False)])
@pytest.mark.parametrize("seed", [20, 25, 48])
def test_european_options_come_back_inside_the_spread(seed, known, tmp_path):
    assert outcome(seed, *known, tmp_path)[1] < 1


def test_a_late_dividend_is_asked_for_and_then_counts(tmp_path):
    write_chain(tmp_path / "c.csv", LATE.rows(STRIKES))
    (path := tmp_path / "deal.toml").write_text(DEAL)
    with pytest.raises(jh.InputError, match=r"assets.a.dividends: .*ex day and cash"):
        jh.load_deal(path)
    path.write_text(f"{DEAL}assets.a.dividends = [[2026-12-01, 1], [2027-04-05, 1]]")
    deal = resolve(jh.load_deal(path))
    assert exact_value(deal, 0)[0] == close(LATE.value("call", 101, "european"), abs=0.005)
    assert deal.market.rate == close(0.04, abs=1e-3)


def test_dividends_that_cannot_be_are_noticed(fit):
    with pytest.raises(jh.InputError, match="dividends: they add up to 100"):
        fit(LATE.rows(STRIKES), dividends=[(0.2, 100)])
    chain = fit(LATE.rows(STRIKES), dividends=[], rate=0.04, exercise="american")
    assert "Check the dividends" in chain.account.warnings[0]


def test_calibration_shares_the_dividends(tmp_path):
    path = write_chain(tmp_path / "c.csv", LATE.rows(STRIKES))
    with pytest.raises(jh.InputError, match="dividends: these American quotes"):
        jh.calibrate_chain(path)
    with pytest.raises(jh.InputError, match="dividends: -1"):
        jh.calibrate_chain(path, dividends=[(datetime.date(2027, 4, 5), -1)])
    blank = dict.fromkeys(["vol", "drift", "forward", "rate"]) | {"correlation": 0, "size": 1}
    given = Assumptions(**blank, dividends=tuple(LATE.in_years))
    (found,) = expiries(load_quotes(path).columns, np.datetime64(TODAY), given)[0].values()
    assert found.forward == close(100 * np.exp(0.04 * LATE.time) - 1, abs=0.01)


@pytest.mark.parametrize("rate", [-0.0075, 0.045, 0.2])
def test_a_chain_with_no_level_gives_its_rate_and_spot(fit, rate):
    chain = fit(Share(130, rate=rate).rows(range(70, 200, 10), level=""), dividends=[])
    assert (chain.rate, chain.asset.spot) == (close(rate, abs=1e-3), close(100, abs=0.03))


def test_a_rate_that_no_market_has_had_is_not_taken(fit):
    with pytest.raises(jh.InputError, match=r"rate: put-call parity implies -\d.*no market"):
        fit(LATE.rows(STRIKES), exercise="european")


@pytest.mark.parametrize("exercise", ["european", "american"])
@pytest.mark.parametrize("level", [52, 106])
def test_a_level_that_parity_contradicts_is_not_the_spot(fit, level, exercise):
    chain = fit(Share(46).rows(STRIKES, 0.02, exercise, level), rate=0.04, dividends=[])
    assert (chain.account.exercise, chain.asset.spot) == (exercise, close(100, abs=0.02))
    assert f"level of {level} does not fit" in chain.account.warnings[0]


def test_without_pairs_the_style_is_asked_for_where_it_matters(fit):
    rows = Share().rows(STRIKES)
    calls, puts = ([x for x in rows if x[2] == kind] for kind in ("call", "put"))
    with pytest.raises(jh.InputError, match=r"exercise: with no pairs.*the put at"):
        fit(puts, rate=0.04)
    for chain in (fit(puts, rate=0.04, exercise="american"), fit(calls, rate=0.04, dividends=[])):
        assert chain.account.expiries[0].vol == close(0.3, abs=3e-4)
    assert not chain.account.warnings


def test_a_margined_chain_is_discounted(fit):
    share = Share(dividend_yield=0.04)
    rows = share.rows(STRIKES, exercise="european")
    for row in rows:
        row[4:6] = (x * np.exp(0.04) for x in row[4:6])
    with pytest.raises(jh.InputError, match="rate: margined quotes"):
        fit(rows, margined=True)
    chain = fit(rows, margined=True, rate=0.04, exercise="american")
    (expiry,) = chain.account.expiries
    assert (expiry.forward, expiry.vol) == (close(100, abs=0.01), close(0.3, abs=3e-4))
    put = next(x for x in chain.proxies if x.name == "a_put_90")
    assert (put.margined, put.bid) == (True, close(rows[5][4], abs=1e-4))


def test_what_early_exercise_adds_to_a_proxy_is_recorded(fit):
    chain = fit(Share().rows(STRIKES), multiplier=100, dividends=[])
    put = next(x for x in chain.proxies if x.name == "a_put_90")
    quoted = sum(put.quotes) / 2 + chain.account.early_exercise["a_put_90"]
    assert quoted == close(100 * round(Share().value("put", 90), 2))
