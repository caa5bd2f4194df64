"""What `estimate` takes, what it leaves out and says so, and what it refuses."""

import numpy as np
import pandas as pd
import pytest
from estimation_markets import thin_pair
from hypothesis import given
from hypothesis import strategies as st

import jaxhedge as jh
from jaxhedge.estimation.clock import trading_time
from jaxhedge.files.history.read import load_history

LIQUID, THIN = thin_pair(0, days=800, share=0.3).values()


def estimate(histories, **options):
    return jh.estimate(histories, **{"method": "wavelet", "horizon": 0.05} | options)


@pytest.mark.parametrize(
    "dates",
    [
        pd.date_range("2020-01-01", periods=500),
        pd.bdate_range("2020-01-01", periods=500),
        pd.bdate_range("2020-01-01", periods=500).delete(np.arange(7, 500, 28)),
        pd.bdate_range("2020-01-01", periods=500, freq="C", weekmask="Sun Mon Tue Wed Thu"),
        pd.date_range("2020-01-01", periods=500, freq="W"),
    ],
    ids=["every day", "weekdays", "holidays", "from Sunday", "weekly"],
)
def test_days_on_which_the_market_is_shut_take_no_time(dates):
    ticks, tick = trading_time(dates.to_numpy("datetime64[D]"))
    assert (np.diff(ticks) == 1).all()
    assert ticks[-1] * tick == pytest.approx((dates[-1] - dates[0]).days / 365)


@given(st.integers(0, 10**6), st.floats(0.1, 0.8))
def test_days_with_no_trade_do_take_time(seed, share):
    kept = np.flatnonzero(np.random.default_rng(seed).random(2000) < share)
    ticks, _ = trading_time(np.busday_offset("2020-01-01", kept))
    assert (ticks == kept - kept[0]).all()


def test_the_naive_figures_are_those_of_daily_returns():
    found = estimate({"liquid": LIQUID, "thin": THIN})
    prices = pd.concat([LIQUID, THIN], axis=1, sort=True).ffill()[THIN.index[0] : THIN.index[-1]]
    returns = np.log(prices).diff()
    assert found.naive_correlation == pytest.approx(returns.corr().to_numpy())
    assert found.naive_vol == pytest.approx(
        returns.std().to_numpy() * (365 * 5 / 7) ** 0.5, rel=2e-3
    )


def test_every_form_of_a_history_gives_the_same_estimate(tmp_path):
    THIN.rename("Close").rename_axis("Date").to_csv(path := tmp_path / "thin.csv")
    expected = estimate({"a": LIQUID, "b": THIN}).correlation
    for form in (path, str(path), load_history(path), THIN[::-1], THIN.tz_localize("Asia/Tokyo")):
        assert estimate({"a": LIQUID, "b": form}).correlation == pytest.approx(expected)
    assert estimate(pd.DataFrame({"a": LIQUID, "b": THIN})).correlation == pytest.approx(expected)


def test_prices_carried_forward_are_not_trades():
    stale = THIN.reindex(LIQUID.index).ffill()
    found = estimate({"a": LIQUID, "b": stale})
    assert found.correlation == pytest.approx(estimate({"a": LIQUID, "b": THIN}).correlation)
    assert found.readings["b"].left_out["unchanged"] == stale.count() - len(THIN)
    assert "left out as stale" in found.warnings[0]


def test_it_says_what_became_of_negative_prices_and_jumps():
    prices = LIQUID.copy()
    prices.iloc[100] = -37
    prices.iloc[400] /= 2
    found = estimate({"oil": prices})
    assert found.readings["oil"].left_out == {"not positive": 1}
    text = " ".join(found.warnings)
    for words in ("-37 on 1990-05-21", "left out as missing", "2-for-1", "kept as real moves"):
        assert words in text


def test_only_the_shared_period_is_used():
    found = estimate({"long": LIQUID, "short": LIQUID[200:700] ** 2})
    assert (found.start, found.end) == (LIQUID.index[200].date(), LIQUID.index[699].date())
    assert found.readings["long"].left_out == {"outside the shared period": 300}
    assert found.readings["long"].last_price == LIQUID.iloc[-1]
    assert found.vol[1] == pytest.approx(2 * found.vol[0])


@pytest.mark.parametrize(
    ("history", "message"),
    [
        (LIQUID * 0 + 5, "b: the price is constant at 5"),
        (LIQUID.where(LIQUID.index > "1992", 5)[:500], "b: the price is constant at 5"),
        ((LIQUID * 0 + 1.001).cumprod(), "b: the price changes at a constant rate"),
        (LIQUID[::40], "b: too few trades: 20"),
        (LIQUID[:0], "b: too few trades"),
        (-LIQUID, "b: too few trades: no positive price"),
        (LIQUID.shift(2000, "D"), "a: no overlap with b: this ends on 1993-01-22"),
        (LIQUID.shift(1100, "D"), "a: too few trades: 14 in the overlap .* when b begins"),
        (LIQUID.reset_index(drop=True), "b: the index holds integer values, not dates"),
        (pd.concat([LIQUID, LIQUID[5:6]]), "b: 1990-01-08 has several prices"),
        (LIQUID.mask(LIQUID.index == "1990-01-08", np.inf), "b: the price on 1990-01-08 is inf"),
        (LIQUID.map("${:.2f}".format), "b: .* Give numbers"),
        ([1, 2, 3], "b: expected a pandas Series"),
    ],
)
def test_unusable_histories_are_refused(history, message):
    with pytest.raises(jh.InputError, match=message):
        jh.estimate({"a": LIQUID, "b": history})


@pytest.mark.parametrize(
    ("histories", "options", "message"),
    [
        ({}, {}, "histories: there are none"),
        (LIQUID, {}, "histories: expected names"),
        (["a.csv"], {}, "histories: expected names"),
        ({str(i): LIQUID for i in range(51)}, {}, "histories: there are 51"),
        ({"a": LIQUID}, {"horizon": 0}, "horizon: 0 is not allowed"),
        ({"a": LIQUID}, {"horizon": 252}, "horizon: 252 is not allowed. Give years"),
        ({"a": LIQUID}, {"horizon": float("nan")}, "horizon: nan"),
        ({"a": LIQUID}, {"method": "kalmann"}, "Did you mean 'kalman'"),
    ],
)
def test_bad_requests_are_refused(histories, options, message):
    with pytest.raises(jh.InputError, match=message):
        jh.estimate(histories, **options)
