"""Splits: found, undone, and told from what only resembles them."""

import numpy as np
import pandas as pd
import pytest
from estimation_markets import thin_pair
from hypothesis import assume, given
from hypothesis import strategies as st

import jaxhedge as jh

LIQUID, THIN = thin_pair(0, days=800, share=0.3).values()
DAY = "1991-07-15"


def vol(prices, other=None, **options):
    histories = {"a": prices} | ({} if other is None else {"b": other})
    return jh.estimate(histories, method="wavelet", horizon=0.05, **options).vol[0]


def split(prices, ratio, day=DAY):
    return prices.where(prices.index >= day, prices * ratio)


@given(st.sampled_from([1.5, 2, 3, 4, 12, 100, 0.5, 0.1, 1 / 35]), st.integers(1, 799))
def test_a_split_on_any_day_stops_the_estimate_until_it_is_given(ratio, row):
    day = LIQUID.index[row].date()
    # A 3-for-2 split is known only by its ratio, which a wild day hides.
    assume(ratio != 1.5 or abs(np.log(LIQUID).diff().iloc[row]) < 0.025)
    prices = split(LIQUID, ratio, str(day))
    with pytest.raises(jh.InputError, match=f"splits = {{ {day} = "):
        vol(prices)
    assert vol(prices, splits={"a": {day: ratio}}) == pytest.approx(vol(LIQUID))


@pytest.mark.parametrize(
    "prices", [THIN, THIN.reindex(LIQUID.index).ffill()], ids=["thin", "stale"]
)
def test_a_split_between_rare_trades_is_found(prices):
    day = THIN[DAY:].index[0]
    with pytest.raises(jh.InputError, match="may be a split"):
        vol(split(prices, 4, day))
    assert vol(split(prices, 4, day), splits={"a": {day: 4}}) == pytest.approx(vol(THIN))


def test_a_split_within_a_long_gap_is_found_by_its_ratio():
    before, after = THIN[:"1991-03"], THIN["1991-10":]
    prices = pd.concat([2 * before * after.iloc[0] / before.iloc[-1], after])
    with pytest.raises(jh.InputError, match="like a 2-for-1 split"):
        vol(prices)


def test_a_ratio_of_one_keeps_a_real_jump():
    found = jh.estimate({"a": split(LIQUID, 2)}, method="wavelet", splits={"a": {DAY: 1}})
    returns = np.log(split(LIQUID, 2)).diff()
    assert found.naive_vol[0] == pytest.approx(returns.std() * (365 * 5 / 7) ** 0.5, rel=2e-3)
    assert "may be a split" not in " ".join(found.warnings)


@pytest.mark.parametrize("half_life", [1, 12])
def test_a_spike_that_fades_is_no_split(half_life):
    days = np.arange(800) - 400
    spike = np.where(days < 0, 1, 1 + 1.58 * 0.5 ** np.abs(days / half_life))
    assert vol(LIQUID * spike) > vol(LIQUID)


def test_a_split_outside_the_shared_period_does_not_matter():
    later = LIQUID["1991-09":] ** 2
    assert vol(split(LIQUID, 4), later) == pytest.approx(vol(LIQUID, later))


@pytest.mark.parametrize(
    ("prices", "splits", "message"),
    [
        (LIQUID, {"a": {DAY: 4}}, "no split of 4 .* adjusted already"),
        (split(LIQUID, 4), {"a": {"1991-07-16": 4}}, "no split of 4"),
        (split(LIQUID, 4), {"a": {DAY: 0.25}}, "no split of 0.25"),
        (split(LIQUID, 4), {"a": {DAY: 2}}, "may be a split"),
        (LIQUID, {"a": {DAY: 0}}, "splits.1991-07-15: 0 is not allowed"),
        (LIQUID, {"a": {"July": 4}}, "splits: 'July' is not a date"),
        (LIQUID, {pd.Timestamp(DAY): 4}, "splits: no history is"),
    ],
)
def test_a_split_that_does_not_fit_is_refused(prices, splits, message):
    with pytest.raises(jh.InputError, match=message):
        vol(prices, splits=splits)
