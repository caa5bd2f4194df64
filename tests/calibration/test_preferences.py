"""Risk aversion from a bet, a loss limit, wealth and a position."""

import numpy as np
import pytest
from deals import one_asset
from exact import close
from hypothesis import given
from hypothesis import strategies as st

import jaxhedge as jh


@given(st.floats(1e-3, 1e9), st.floats(1.0000001, 30))
def test_the_even_bet_leaves_utility_unchanged(lose, odds):
    x = jh.risk_aversion_from_bet(odds * lose, lose) * lose
    assert x > 0
    assert np.expm1(x) == close(-np.expm1(-odds * x), rel=1e-10)


def test_a_fair_bet_is_risk_neutral_and_a_losing_one_is_refused():
    assert jh.risk_aversion_from_bet(5, 5) == 0
    with pytest.raises(jh.InputError, match="swapped"):
        jh.risk_aversion_from_bet(100, 200)


@given(st.floats(1e-4, 0.5), st.floats(1, 1e4))
def test_at_its_bid_no_gamble_breaks_the_loss_limit(chance, loss):
    gamma = jh.risk_aversion_from_loss_limit(100, 0.99)
    bid = -np.log(1 - chance + chance * np.exp(gamma * loss)) / gamma
    assert chance <= 0.01 or loss + bid <= 100


def test_a_position_gives_the_risk_aversion_of_mertons_formula():
    deal = one_asset(jh.Put("a", strike=100), 0.1)
    gamma = jh.risk_aversion_from_position(deal, 40)
    assert gamma == close(np.exp(-0.05) * 0.05 / 0.25**2 / 40, rel=1e-12)
    with pytest.raises(jh.InputError, match="opposite"):
        jh.risk_aversion_from_position(deal, -40)


@pytest.mark.parametrize("bad", [0, -1, np.nan, np.inf, "ten"])
def test_amounts_are_positive_numbers(bad):
    with pytest.raises(jh.InputError, match="wealth"):
        jh.risk_aversion_from_wealth(4, bad)
