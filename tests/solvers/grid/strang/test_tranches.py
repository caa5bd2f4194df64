"""Several legs that are each exercised on their own, against a tree and against QuantLib."""

import itertools

import numpy as np
import pytest
from deals import one_asset
from exact import close
from hypothesis import example, given, settings
from hypothesis import strategies as st
from quantlib import vesting_put

import jaxhedge as jh


def grant(strikes, sizes, vestings, kinds=(jh.Call,) * 4):
    terms = zip(kinds, strikes, sizes, vestings, strict=False)
    return [kind("a", strike=k, quantity=q, exercise_from=t) for kind, k, q, t in terms]


def tree(legs, gamma, steps, rho=0.5):
    """A binomial tree for the market of `one_asset`, which tries every set of legs at each node."""
    g, dt = gamma * np.exp(0.05) * (1 - rho**2), 1 / steps
    sets = [frozenset(x) for n in range(5) for x in itertools.combinations(range(len(legs)), n)]

    def payoffs(j):
        y = 100 * np.exp((0.015 - 0.06 * rho) * j * dt + 0.3 * dt**0.5 * np.arange(-j, j + 1, 2))
        signs = [1 if isinstance(x, jh.Call) else -1 for x in legs]
        pays = [
            x.quantity * np.maximum(s * (y - x.strike), 0) for x, s in zip(legs, signs, strict=True)
        ]
        return np.exp(-0.05 * j * dt) * np.array(pays)

    C = {held: payoffs(steps)[list(held)].sum(axis=0) for held in sets}
    for j in reversed(range(steps)):
        pays = payoffs(j)
        for held in sets:
            waits = -(np.logaddexp(-g * C[held][1:], -g * C[held][:-1]) - np.log(2)) / g
            vested = (i for i in held if j * dt >= legs[i].exercise_from - 1e-12)
            C[held] = np.max([waits, *(C[held - {i}] + pays[i] for i in vested)], axis=0)
    return C[sets[-1]][0]


def limit_of_trees(legs, gamma):
    return np.mean([tree(legs, gamma, steps) for steps in (1600, 1608)])


@settings(max_examples=2)
@example(0.1, [100] * 4, [1] * 4)
@given(
    st.floats(0.02, 0.2),
    st.lists(st.floats(70, 120), min_size=4, max_size=4),
    st.lists(st.floats(0.2, 1), min_size=4, max_size=4),
)
def test_four_tranches_match_a_tree(gamma, strikes, sizes):
    legs = grant(strikes, sizes, [0, 0.25, 0.5, 0.75])
    bid = jh.quote(one_asset(legs, gamma), side="bid").bid
    assert bid.price == close(limit_of_trees(legs, gamma), abs=bid.error + 2e-3)
    assert {x.leg for x in bid.exercise_boundary} == {f"claim[leg {i}]" for i in (1, 2, 3, 4)}
    assert all(x.time >= (int(x.leg[-2]) - 1) / 4 for x in bid.exercise_boundary)


def test_without_risk_aversion_the_tranches_add_up_as_in_quantlib():
    strikes, days = [140, 110, 100, 95], [0, 73, 146, 292]
    legs = grant(strikes, [1, 2, 3, 4], np.divide(days, 365), [jh.Put] * 4)
    bid = jh.quote(one_asset(legs, 1e-7, drift=None), side="bid").bid
    exact = sum(
        leg.quantity * vesting_put(float(leg.strike), day)
        for leg, day in zip(legs, days, strict=True)
    )
    assert bid.price == close(exact, abs=bid.error)


@pytest.mark.parametrize("strikes", [(80, 80), (72, 60), (60, 72), (40, 40)])
def test_vested_tranches_are_exercised_today_one_at_a_time(strikes):
    legs = grant(strikes, [1, 0.3], [0, 0])
    bid = jh.quote(one_asset(legs, 0.03), side="bid").bid
    assert bid.price == close(limit_of_trees(legs, 0.03), abs=bid.error + 2e-3)


def test_a_simulation_that_exercises_each_tranche_earns_the_price():
    deal = one_asset(grant([100, 90], [1, 0.5], [0, 0]), 0.03)
    quote = jh.quote(deal, side="bid")
    found = jh.simulate(deal, quote, paths=20_000)["bid"]
    assert found.price == close(quote.bid.price, abs=3 * found.error + 0.02)


def test_a_later_hedge_knows_which_tranches_are_left():
    deal = one_asset(grant([100, 90], [1, 0.5], [0, 0]), 0.03)
    both = jh.dynamic_hedge(deal)
    alone = jh.dynamic_hedge(deal.replace(claim=deal.claim[0]))(0.5, {"a": 110})
    left = both(0.5, {"a": 110}, happened=["claim.2"])
    assert left.index_hedge["x"] == close(
        alone.index_hedge["x"], abs=left.error["x"] + alone.error["x"]
    )
    assert both(0.5, {"a": 220}).exercise_by_leg == {"claim[leg 1]": True, "claim[leg 2]": True}
    assert both(0.5, {"a": 110}, exercised=True).index_hedge == {"x": 0}


def test_a_fifth_tranche_is_refused_and_a_written_one_declined():
    with pytest.raises(jh.InputError, match=r"claim\[leg 5\]\.exercise_from: 5 legs have it"):
        jh.quote(one_asset([jh.Call("a", strike=100, exercise_from=0)] * 5, 0.03))
    quote = jh.quote(one_asset(grant([100, 90], [1, -0.5], [0, 0]), 0.03))
    assert (quote.bid.status, quote.ask.status) == ("declined", "declined")
