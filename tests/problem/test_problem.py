"""Names, order and ties are data, and padding changes no price."""

import jax
import numpy as np
from deals import one_asset, two_assets
from exact import black_scholes, close

import jaxhedge as jh
from jaxhedge.problem.arrays import DealArrays


def shape(deal):
    leaves, structure = jax.tree.flatten(DealArrays(deal))
    return structure, [np.shape(leaf) for leaf in leaves]


def puts(count, assets="a"):
    times = np.linspace(0, 1, count + 1)[1:]
    return [jh.Put(assets[i % len(assets)], strike=90 + i, maturity=t) for i, t in enumerate(times)]


def test_one_more_leg_and_date_in_another_order_has_the_same_shape():
    assert shape(two_assets(puts(26, "ab"), 0.01)) == shape(two_assets(puts(27, "bba")[::-1], 0.01))


def test_a_padded_strip_is_the_sum_of_its_legs():
    claim = puts(13)
    exact = sum(black_scholes("put", 100, x.strike, 0.3, 0.05, x.maturity) for x in claim)
    deal = one_asset(claim, 0, drift=None)
    assert len(DealArrays(deal).schedule.averaging) == len(DealArrays(deal).legs.quantity) == 16
    for solver in (None, "mc"):
        bid = jh.quote(deal, side="bid", solver=solver).bid
        assert bid.price == close(exact, abs=bid.error)
    theta = sum(
        (black_scholes("put", 100, x.strike, 0.3, 0.05, x.maturity - 1e-6) for x in claim), -exact
    )
    assert jh.greeks(deal, jh.quote(deal, side="bid"))["bid"].theta == close(theta / 1e-6, rel=1e-3)
