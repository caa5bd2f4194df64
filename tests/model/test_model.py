import equinox as eqx
import jax
import numpy as np
import pytest
from deals import example, one_asset, replace, two_assets
from hypothesis import given
from hypothesis import strategies as st

import jaxhedge as jh

LEVELS = np.array([60.0, 95.0, 105.0, 140.0])


@pytest.mark.parametrize(
    ("leg", "pays"),
    [
        (jh.Bond("a", strike=100), [60, 95, 100, 100]),
        (jh.Call("a", strike=100), [0, 0, 5, 40]),
        (jh.Call("a", strike=100, cap=10), [0, 0, 5, 10]),
        (jh.Put("a", strike=100), [40, 5, 0, 0]),
        (jh.Put("a", strike=100, cap=10), [10, 5, 0, 0]),
        (jh.DigitalCall("a", strike=100), [0, 0, 1, 1]),
        (jh.DigitalPut("a", strike=100), [1, 1, 0, 0]),
        (jh.Forward("a", strike=100), [-40, -5, 5, 40]),
    ],
)
def test_a_leg_pays_what_it_says_and_declares_every_bend(leg, pays):
    np.testing.assert_array_equal(leg.payoff(LEVELS), pays)
    y = np.linspace(50.25, 150.25, 201)
    straightened = leg.payoff(y) - sum(bend * np.maximum(y - k, 0) for k, bend in leg.kinks())
    if leg.jump():
        straightened -= leg.jump()[1] * (y > leg.jump()[0])
    np.testing.assert_allclose(np.diff(straightened, 2), 0, atol=1e-12)


def test_every_number_is_a_float64_leaf_whatever_the_precision_setting():
    with jax.enable_x64(False):
        leaves = jax.tree.leaves(example("two_indices"))
    assert {(type(leaf), leaf.dtype.name) for leaf in leaves} == {(np.ndarray, "float64")}


def test_proxies_keep_their_order_through_jit():
    proxies = [jh.Proxy(f"put_{k}", jh.Put("a", strike=k), price=1) for k in (950, 1000)]
    deal = jax.jit(lambda deal: deal)(one_asset(jh.Put("a", strike=9), 0.1, proxies=proxies))
    assert deal.proxy_names == ("put_950", "put_1000")
    assert [proxy.leg.strike for proxy in deal.proxies] == [950, 1000]


def test_each_correlation_is_stored_once():
    market = two_assets(jh.Put("a", strike=9), 0.1).market
    np.testing.assert_array_equal(market.correlation, [0.8, 0.4, 0.3])
    assert market.pair("x", "b") == market.pair("b", "x") == 2
    np.testing.assert_array_equal(market.correlation_matrix(["x", "a"]), [[1, 0.4], [0.4, 1]])


def test_the_default_drift_adds_the_premium_of_the_indices():
    market = jh.Market(
        rate=0.03,
        assets=[jh.Asset("a", spot=1, vol=0.3, dividend_yield=0.01)],
        indices=[jh.Index("x", vol=0.2, drift=0.08)],
        correlation={("x", "a"): 0.5},
    )
    beta = 0.5 * 0.3 / 0.2
    assert market.dynamics(["a"]).drift()[0] == pytest.approx([0.03 - 0.01 + beta * 0.05])


def test_dates_are_ranked_and_ranked_again_after_a_change():
    deal = example("coupons")
    assert deal.timeline.payments == (2, 0, 1, 1)
    assert replace(deal, lambda d: d.claim[1].maturity, 4.0).checked().timeline.payments == (
        1,
        2,
        0,
        0,
    )


def test_traced_dates_need_a_known_order():
    def build(date):
        return one_asset([jh.Put("a", strike=9), jh.Put("a", strike=9, maturity=date)], 0.1)

    with pytest.raises(jh.InputError, match="tree_at"):
        jax.jit(build)(0.5)


def test_quote_checks_what_tree_at_let_through():
    deal = eqx.tree_at(lambda d: d.market.assets[0].vol, example("one_proxy"), -0.2)
    with pytest.raises(jh.InputError, match=r"assets.acme.vol: -0.2"):
        jh.quote(deal)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: jh.Asset("a", spot="100", vol=0.2), "assets.a.spot: expected a number"),
        (lambda: jh.Asset("a", spot=[1, 2], vol=0.2), "assets.a.spot: expected a number"),
        (lambda: jh.Asset("a", spot=np.nan, vol=0.2), "assets.a.spot: nan"),
        (lambda: jh.Put(3, strike=1), "asset: expected a name"),
        (lambda: jh.Put(jh.BestOf("a", "a"), strike=1), "best_of: the name 'a' is used twice"),
        (lambda: jh.Custom("y", ["a"]), "function: expected a function"),
        (lambda: one_asset([], 0.1), "claim: there is nothing to price"),
        (lambda: one_asset(["put"], 0.1), "claim: expected a leg"),
        (lambda: jh.Strang(nodes=2), "nodes: 2"),
        (lambda: jh.Strang(steps=0), "steps: 0"),
    ],
)
def test_constructors_name_the_field_at_fault(build, message):
    with pytest.raises(jh.InputError, match=message):
        build()


def test_nearest_correlation_matches_higham():
    # The example in section 4 of Higham, "Computing the nearest correlation matrix" (2002).
    nearest = jh.nearest_correlation([[1, 1, 0], [1, 1, 1], [0, 1, 1]])
    assert nearest[np.triu_indices(3, 1)] == pytest.approx([0.7607, 0.1573, 0.7607], abs=2e-4)


@given(st.integers(3, 12), st.integers(0, 10_000))
def test_a_repaired_matrix_is_accepted_as_printed(size, seed):
    upper = np.triu(np.random.default_rng(seed).uniform(-1, 1, (size, size)), 1)
    repaired = jh.nearest_correlation(upper + upper.T + np.eye(size))
    assets = [jh.Asset(f"a{i}", spot=1, vol=0.2) for i in range(size)]
    market = jh.Market(rate=0, assets=assets, correlation=repaired)
    np.testing.assert_array_equal(market.correlation_matrix(), repaired.round(4))
