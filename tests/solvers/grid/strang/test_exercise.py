import equinox as eqx
import jax
import numpy as np
import pytest
from deals import one_asset, two_assets
from exact import close, one_asset_value
from hypothesis import given, settings
from hypothesis import strategies as st
from quantlib import american_put

import jaxhedge as jh

AMERICAN = jh.Put("a", strike=100, exercise_from=0)


def lattice(payoff, gamma, *, vesting=0.0, other=np.zeros_like, rho=0.5, steps=4000):
    """A binomial tree for the market of `one_asset`, with `other` held to the end.

    It gives today's value, and the range of prices at which to exercise at each time.
    """
    g, dt, regions = gamma * np.exp(0.05) * (1 - rho**2), 1 / steps, {}

    def prices(j):
        return 100 * np.exp((0.015 - 0.06 * rho) * j * dt + 0.3 * dt**0.5 * np.arange(-j, j + 1, 2))

    end = prices(steps)
    C = np.exp(-0.05) * np.stack([payoff(end) + other(end), other(end)])
    for j in reversed(range(steps)):
        C = -(np.logaddexp(-g * C[:, 1:], -g * C[:, :-1]) - np.log(2)) / g
        if j * dt >= vesting:
            exercised = C[1] + np.exp(-0.05 * j * dt) * payoff(y := prices(j))
            regions[j * dt] = y[exercised > C[0] + 1e-9]
            C[0] = np.maximum(C[0], exercised)
    return C[0, 0], regions


def put(y):
    return np.maximum(100 - y, 0)


@pytest.mark.parametrize("spot", [60, 70, 72, 80, 100, 130])
def test_without_risk_aversion_a_put_has_quantlibs_value(spot):
    bid = jh.quote(one_asset(AMERICAN, 0, drift=None, spot=spot), side="bid").bid
    assert bid.price == close(american_put(spot), abs=1.5 * bid.error + 1e-6)
    assert bid.price == close(american_put(spot), abs=0.01)


def test_delta_and_gamma_are_quantlibs():
    deal = one_asset(AMERICAN, 0, drift=None)

    def price(spot):
        return jh.indifference_price(eqx.tree_at(lambda d: d.market.assets[0].spot, deal, spot))

    greeks = jax.jit(lambda spot: jax.jvp(jax.jacfwd(price), (spot,), (1.0,)))
    for spot in (85.0, 100.0):
        down, here, up = (american_put(spot + h) for h in (-0.1, 0, 0.1))
        assert greeks(spot) == close([(up - down) / 0.2, (up - 2 * here + down) / 0.01], rel=5e-3)


@settings(max_examples=4)
@given(
    st.floats(0.01, 0.2), st.floats(0, 0.8), st.sampled_from([0.25, 0.5, 0.75]), st.floats(-1, 1)
)
def test_vesting_options_beside_another_leg_match_a_lattice(gamma, rho, vesting, held):
    claim = [jh.Call("a", strike=100, exercise_from=vesting), jh.Put("a", strike=90, quantity=held)]
    bid = jh.quote(one_asset(claim, gamma, rho=rho), side="bid").bid
    exact, _ = lattice(
        lambda y: np.maximum(y - 100, 0),
        gamma,
        vesting=vesting,
        other=lambda y: held * np.maximum(90 - y, 0),
        rho=rho,
    )
    assert bid.price == close(exact, abs=bid.error + 1e-3)
    assert min(point.time for point in bid.exercise_boundary) >= vesting - 1e-9


def test_the_boundary_is_the_lattices():
    boundary = jh.quote(one_asset(AMERICAN, 0.05), side="bid").bid.exercise_boundary
    regions = lattice(put, 0.05)[1]
    assert len(boundary) == 10
    for point in boundary[1:]:
        region = regions[min(regions, key=lambda time: abs(time - point.time))]
        assert (point.above, point.below) == (None, close(region.max(), rel=0.012))


def test_an_unrelated_proxy_is_held_on_and_adds_its_own_value():
    proxy = jh.Proxy("p", jh.Put("b", strike=100), price=10)
    deal = two_assets(AMERICAN, 0.05, rho=(0, 0.5, 0), vols=(0.3, 0.3), maturity=1, proxies=[proxy])
    short_put = one_asset_value(lambda y: -put(y) / 2, 0.05, breaks=[100], rho=0)
    exact = lattice(put, 0.05)[0] + short_put + 5
    assert jh.indifference_price(deal, [0.5]) == close(exact, abs=0.005)


def test_the_writers_side_is_declined_and_other_solvers_say_so():
    deal = one_asset(AMERICAN, 0.05)
    ask = jh.quote(deal).ask
    assert (ask.status, ask.price) == ("declined", None)
    assert jh.optimal_hedge(deal, side="ask").status == jh.Status.DECLINED
    with pytest.raises(jh.InputError, match=r"claim\.exercise_from: the mc .* Use the strang"):
        jh.quote(deal, solver="mc")


@pytest.mark.parametrize(
    ("spot", "vol", "rate", "dividend_yield", "maturity", "exact"),
    [
        # QuantLib 1.44's QdFpAmericanEngine, with its high-precision scheme.
        (100, 0.001, 0.05, 0.02, 180 / 365, 0.000613124),
        (3.6725, 0.002, 0.06, 0.01, 1, 5.40403e-05),
    ],
)
def test_the_error_is_honest_where_drift_outruns_the_steps(
    spot, vol, rate, dividend_yield, maturity, exact
):
    asset = jh.Asset("a", spot=spot, vol=vol, dividend_yield=dividend_yield)
    deal = jh.Deal(
        market=jh.Market(rate=rate, assets=[asset]),
        claim=jh.Put("a", strike=spot, exercise_from=0),
        maturity=maturity,
        risk_aversion=0,
    )
    bid = jh.quote(deal, side="bid", tol=5 * exact).bid
    assert bid.price == close(exact, abs=bid.error)


def test_second_derivatives_feel_the_boundary_move():
    def price(x):
        deal = one_asset(AMERICAN, 0.05)
        return jh.indifference_price(
            eqx.tree_at(lambda d: (d.market.assets[0].vol, d.risk_aversion), deal, tuple(x))
        )

    x, gradient = np.array([0.3, 0.05]), jax.jit(jax.grad(price))
    differences = [
        (gradient(x + h) - gradient(x - h)) / (2 * h.max()) for h in np.diag([0.03, 0.01])
    ]
    np.testing.assert_allclose(jax.jit(jax.hessian(price))(x), differences, rtol=0.1)


def test_the_index_hedge_on_perfectly_correlated_assets_is_that_of_differences():
    def quote(move, **options):
        # The assets move by their regressions on the index.
        assets = [
            jh.Asset(name, spot=100 * np.exp(move * 0.6 * vol / 0.2), vol=vol)
            for name, vol in (("a", 0.3), ("b", 0.2))
        ]
        market = jh.Market(
            rate=0.05,
            assets=assets,
            indices=[jh.Index("x", vol=0.2)],
            correlation={("a", "b"): 1, ("a", "x"): 0.6, ("b", "x"): 0.6},
        )
        claim = [jh.Put("a", strike=100, exercise_from=0), jh.Put("b", strike=95)]
        proxy = jh.Proxy("p", jh.Put("a", strike=90), price=3.3)
        deal = jh.Deal(
            market=market, claim=claim, proxies=[proxy], maturity=0.5, risk_aversion=0.02
        )
        return jh.quote(deal, side="bid", tol=0.05, **options).bid

    bid = quote(0)
    up, down = (quote(x, alpha=bid.alpha).gross_price for x in (0.01, -0.01))
    assert bid.index_hedge["x"] == close((down - up) / 0.02, rel=0.003)
