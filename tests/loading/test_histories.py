"""Which price of a history becomes a deal's spot."""

import numpy as np
import pandas as pd
import pytest
from estimation_markets import thin_pair

import jaxhedge as jh
from jaxhedge.estimation.as_toml import market_toml

# One holder's wealth, and the price of a share that pays 1% every 63 days.
ADJUSTED = thin_pair(3)["liquid"]
CLOSE = (ADJUSTED / 0.99 ** ((len(ADJUSTED) - 1 - np.arange(len(ADJUSTED))) // 63)).round(2)
BOTH = pd.DataFrame({"Close": CLOSE, "Adj Close": ADJUSTED.round(2), "Volume": 100})
TODAY, END = "1998-06-01", CLOSE.index[-1]


@pytest.fixture
def load(tmp_path):
    def load(prices, as_of=TODAY, keys="", more=""):
        prices.to_csv(tmp_path / "a.csv", index_label="Date")
        (tmp_path / "deal.toml").write_text(
            f"{f'as_of = {as_of}' if as_of else ''}\nmaturity = 1\nrate = 0\nrisk_aversion = 0.1\n"
            f'assets.a.history = {{ file = "a.csv"{keys} }}\n{more}\n'
            'claim = [{ type = "put", asset = "a", strike = 90 }]'
        )
        return jh.load_deal(tmp_path / "deal.toml").market.assets[0]

    return load


def test_the_spot_is_the_traded_close_and_returns_are_adjusted(load):
    asset = load(BOTH)
    assert asset.spot == CLOSE[TODAY] != BOTH["Adj Close"][TODAY]
    assert asset.vol == pytest.approx(jh.estimate({"a": BOTH["Adj Close"][:TODAY]}).vol[0])


def test_each_asset_of_a_wide_file_has_its_own_traded_close(load):
    wide = pd.concat([(2 * BOTH).add_prefix("XY "), BOTH.add_prefix("AB ")], axis=1)
    assert load(wide, keys=', column = "AB Adj Close"').spot == CLOSE[TODAY]


ONLY_ADJUSTED = {
    "by its heading": BOTH[["Adj Close"]],
    "beside turnover": BOTH[["Adj Close"]].assign(Value=1000.0 + np.arange(len(BOTH)) % 2 * 500),
    "as yfinance saves it": BOTH[["Volume"]].assign(Close=ADJUSTED.astype("f4").astype("f8")),
}


@pytest.mark.parametrize("kind", ONLY_ADJUSTED)
def test_an_adjusted_price_is_no_spot(load, kind):
    with pytest.raises(jh.InputError, match=rf"a\.spot: .*adjusted price for {TODAY}.*Give spot"):
        load(ONLY_ADJUSTED[kind])


def test_the_newest_adjusted_price_is_a_traded_one(load):
    assert load(BOTH[["Adj Close"]], as_of=END.date()).spot == CLOSE[END]


def test_a_deals_tables_get_the_traded_close_or_no_spot(tmp_path):
    BOTH[:TODAY].to_csv(tmp_path / "a.csv", index_label="Date")
    histories = {"a": tmp_path / "a.csv", "b": ADJUSTED.rename("Adj Close")}
    text = market_toml(jh.estimate(histories, method="wavelet"))
    assert f"spot = {CLOSE[TODAY]}  # the last trade, on {TODAY}" in text
    assert "# spot = ...  The history has only an adjusted price" in text


def test_a_spot_may_be_thirty_days_old_and_no_older(load):
    last, too_late = ((END + pd.Timedelta(days=x)).date() for x in (30, 31))
    assert load(BOTH, as_of=last).spot == CLOSE[END]
    with pytest.raises(jh.InputError, match=rf"a\.spot: .* on {END.date()}, over 30 .*Give spot"):
        load(BOTH, as_of=too_late)
    assert load(BOTH, as_of=too_late, more="assets.a.spot = 5").spot == 5


def test_without_as_of_the_newest_history_is_today(load, tmp_path):
    BOTH.to_csv(tmp_path / "b.csv", index_label="Date")
    with pytest.raises(jh.InputError, match=rf"a\.spot: .* on {TODAY}, over 30"):
        load(BOTH[:TODAY], as_of=None, more='indices.b.history = "b.csv"')


@pytest.mark.parametrize("day", ["1995-03-01", "1999-03-01"])
def test_a_split_changes_neither_the_volatility_nor_what_was_paid(load, day):
    prices = CLOSE.where(CLOSE.index >= day, 4 * CLOSE).to_frame("Close")
    asset = load(prices, keys=f", splits = {{ {day} = 4 }}")
    assert asset.spot == prices["Close"][TODAY]
    assert asset.vol == pytest.approx(load(CLOSE.to_frame("Close")).vol, rel=1e-4)


def test_a_split_that_is_not_given_stops_the_deal(load):
    with pytest.raises(jh.InputError, match=r"splits = \{ 1995-03-01 = 4 \}"):
        load(CLOSE.where(CLOSE.index >= "1995-03-01", 4 * CLOSE).to_frame("Close"))
