"""The solver against exact and published answers."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from deals import example, one_asset, replace, two_assets
from exact import black_scholes, close, coefficients, one_asset_value, quadratic, riccati_value
from hypothesis import given
from hypothesis import strategies as st
from reference import ANSWERS, FIXED_HEDGES, PUBLISHED, PUT_ASKS, PUT_RISK_AVERSIONS
from scipy import special
from scipy.interpolate import CubicSpline

import jaxhedge as jh
from jaxhedge.model.legs.payoffs import LEG_TYPES
from jaxhedge.problem.arrays import DealArrays
from jaxhedge.solvers.base import build_problem

PUT, BOND = jh.Put("a", strike=100), jh.Bond("a", strike=90)


def put(y):
    return np.maximum(100 - y, 0)


@pytest.mark.parametrize(
    "case",
    PUBLISHED,
    ids=lambda case: case["value"],
)
def test_published_values_without_risk_aversion(case):
    names, size = "abcd"[: len(case["spot"])], len(case["spot"])
    # The index has a premium, which the default drifts must cancel.
    correlation = np.full((size + 1, size + 1), case.get("correlation", 0.0))
    correlation[-1] = correlation[:, -1] = 0.3
    np.fill_diagonal(correlation, 1)
    rows = zip(names, case["spot"], case["vol"], case["dividend_yield"], strict=True)
    market = jh.Market(
        rate=case["rate"],
        assets=[jh.Asset(name, spot=s, vol=v, dividend_yield=q) for name, s, v, q in rows],
        indices=[jh.Index("x", vol=0.2, drift=0.15)],
        correlation=correlation,
    )
    underlying = {"best_of": jh.BestOf(*names), "worst_of": jh.WorstOf(*names)}.get(case.get("on"))
    if "weights" in case:
        underlying = jh.Basket(dict(zip(names, case["weights"], strict=True)))
    kind, quantity = LEG_TYPES[case["type"]], case.get("quantity", 1)
    leg = kind(underlying or "a", strike=case["strike"], quantity=quantity)
    deal = jh.Deal(market=market, claim=leg, maturity=case["maturity"], risk_aversion=0)
    bid = jh.quote(deal, side="bid").bid
    rounding = 0.5 * 10.0 ** -len(case["value"].split(".")[1])
    assert bid.price == close(float(case["value"]), abs=bid.error + rounding)


def test_the_table_of_put_asks():
    for (rho, asks), i in itertools.product(PUT_ASKS.items(), range(4)):
        deal = one_asset(PUT, PUT_RISK_AVERSIONS[i], rho=rho, drift=0.12)
        assert jh.indifference_price(deal, side="ask") == close(asks[i], abs=6e-5)


@given(
    gamma=st.floats(0, 1),
    rho=st.floats(-1, 1),
    vol=st.floats(0.02, 0.9),
    maturity=st.floats(0.02, 5),
    rate=st.floats(-0.03, 0.1),
    sign=st.sampled_from([1, -1]),
)
def test_one_asset_matches_quadrature_within_its_error(gamma, sign, **market):
    gamma = round(gamma, 6)
    hedge = jh.optimal_hedge(one_asset(PUT, gamma, **market), side="bid" if sign > 0 else "ask")
    exact = sign * one_asset_value(lambda y: sign * put(y), gamma, breaks=[100], **market)
    assert hedge.price == close(exact, abs=3 * hedge.error + 1e-8)
    assert hedge.error < 0.02


@pytest.mark.parametrize(("name", "alpha", "value", "slopes", "merton", "hedge"), FIXED_HEDGES)
def test_fixed_hedges_match_finite_differences(name, alpha, value, slopes, merton, hedge):
    deal, growth = example(name), np.exp(0.02 * 3)
    bid = jh.quote(deal, side="bid", alpha=[alpha]).bid
    assert bid.price == close(value / growth + 79 * alpha, abs=bid.error + 1e-5)
    assert bid.index_merton["spx"] == close(merton, abs=1e-6)
    assert bid.index_hedge["spx"] == close(hedge, abs=2e-3)
    gradient = jax.grad(jh.indifference_price)(deal, jnp.array([alpha]))
    assert [growth * a.spot for a in gradient.market.assets] == close(slopes, abs=2e-4)


def test_second_order_in_time_and_more_after_extrapolation():
    _, alpha, value, *_ = FIXED_HEDGES[1]
    deal, weights = example("averse"), jnp.array([1, -alpha])

    def errors(steps):
        solver = jh.Strang(nodes=241, steps=steps).for_deal(deal)

        @jax.jit
        def solve(deal, probe):
            problem = build_problem(deal, solver)
            plan = solver.plan(problem, weights, 6.0)
            return solver.evaluate(problem, weights, plan, 6.0, probe).value

        return [abs(solve(DealArrays(deal), probe) * np.exp(0.06) - value) for probe in (1, 0)]

    (coarse, _), (fine, extrapolated) = errors(4), errors(8)
    assert np.log2(coarse / fine) == close(2, abs=0.15)
    assert extrapolated < fine / 8


@pytest.mark.parametrize(("assets", "indices"), [(2, 1), (3, 2), (5, 1)])
def test_a_quadratic_payoff_matches_the_riccati_equation(assets, indices):
    rng, names = np.random.default_rng(assets), list("abcde")[:assets]
    market = jh.Market(
        rate=0.03,
        assets=[jh.Asset(n, spot=100, vol=rng.uniform(0.2, 0.4), drift=0.05) for n in names],
        indices=[jh.Index(f"x{k}", vol=0.2, drift=0.08) for k in range(indices)],
        correlation=np.corrcoef(rng.standard_normal((assets + indices, 12))),
    )
    root, b = rng.standard_normal((assets, assets)), 10 * rng.standard_normal(assets)
    for Q in (10 * root @ root.T / assets, np.zeros((assets, assets))):
        claim = jh.Custom(jax.tree_util.Partial(quadratic, Q, b), names)
        deal = jh.Deal(market=market, claim=claim, maturity=2, risk_aversion=0.05)
        hedge = jh.optimal_hedge(deal, solver=jh.Strang(width=5))
        assert hedge.price == close(riccati_value(deal, Q, b), abs=hedge.error)
        assert hedge.error < 0.01


def test_independent_assets_add_up():
    legs = [PUT, jh.DigitalCall("b", strike=110, quantity=-20), jh.Call("c", strike=95, cap=30)]
    assets = [jh.Asset(name, spot=100, vol=0.3, drift=0.06) for name in "abc"]
    market = jh.Market(rate=0.05, assets=assets, correlation=np.eye(3))
    bid = jh.quote(
        jh.Deal(market=market, claim=legs, maturity=1, risk_aversion=0.1), side="bid"
    ).bid
    payoffs = [put, lambda y: -20.0 * (y > 110), lambda y: np.clip(y - 95, 0, 30)]
    exact = sum(one_asset_value(f, 0.1, breaks=[95, 100, 110, 125], rho=0) for f in payoffs)
    assert bid.price == close(exact, abs=bid.error)


@pytest.mark.parametrize("early", [1 / 365, 0.5, 0.999])
def test_a_leg_paid_early_matches_nested_quadrature(early):
    legs = [PUT, jh.DigitalCall("a", strike=101, quantity=10, maturity=early)]
    bid = jh.quote(one_asset(legs, 0.1), side="bid").bid

    # Over the last period, the put's value at each price of a fine grid, then one more integral.
    prices = 100 * np.exp(np.sqrt(early) * 0.3 * np.linspace(-7.5, 7.5, 301))
    if early > 0.9:
        prices = np.union1d(prices, np.linspace(94, 106, 121))
    later = [one_asset_value(put, 0.1, breaks=[100], spot=y, maturity=1 - early) for y in prices]
    spline, gamma = CubicSpline(prices, later), 0.1 * np.exp(0.05 * (1 - early))

    def then(y):
        return spline(np.clip(y, prices[0], prices[-1])) + 10 * (y > 101)

    exact = one_asset_value(then, gamma, breaks=[101], maturity=early)
    assert bid.price == close(exact, abs=bid.error + 1e-6)


def _bonds(gamma, **market):
    return two_assets([BOND, jh.Bond("b", strike=110, quantity=-0.5)], gamma, **market)


def test_a_long_strip_needs_no_finer_grid_than_the_default():
    """Two expiries a week, so that the first legs are narrower than the last date's nodes."""
    times = np.arange(1, 113) / 112
    claim = [jh.Put(name, strike=100, maturity=t) for t in times for name in "ab"]
    deal = two_assets(claim, 0.0, maturity=1.0)
    quote, (A, _, m) = jh.quote(deal, side="bid"), coefficients(deal.market)
    exact = sum(
        black_scholes("put", 100 * np.exp((drift - 0.05) * times), 100, vol, 0.05, times).sum()
        for drift, vol in zip(m + np.diagonal(A) / 2, (0.2, 0.3), strict=True)
    )
    assert quote.resolution == jh.Strang().for_deal(deal).settings()
    assert quote.bid.price == close(exact, abs=quote.bid.error)


def test_the_basket_put_is_quoted_to_a_fifth_of_a_cent_on_its_first_grid():
    deal = example("basket_put")
    quote = jh.quote(deal, side="ask", tol=0.002)
    price, _, error, _ = ANSWERS["basket_put"]["ask"]
    assert quote.resolution == jh.Strang().for_deal(deal).settings()
    assert quote.ask.price == close(price, abs=quote.ask.error + error)


def test_zero_correlations_give_a_sum():
    exact = sum(
        one_asset_value(
            lambda y, k=k, q=q: q * np.minimum(y, k), 0.05, breaks=[k], rho=0, vol=vol, maturity=2
        )
        for k, q, vol in ((90, 1, 0.2), (110, -0.5, 0.3))
    )
    assert jh.indifference_price(_bonds(0.05, rho=(0, 0, 0))) == close(exact, abs=1e-4)


@pytest.mark.parametrize("sign", [1, -1])
def test_perfect_correlation_makes_one_asset_of_two(sign):
    def median(vol, rho):
        return 100 * np.exp(2 * (0.06 - vol**2 / 2 - 0.2 * vol * rho))

    power, scale = sign * 1.5, median(0.3, sign * 0.4)

    def payoff(a):
        return np.minimum(a, 90) - np.minimum(scale * (a / median(0.2, 0.4)) ** power, 110) / 2

    breaks = [90, median(0.2, 0.4) * (110 / scale) ** (1 / power)]
    exact = one_asset_value(payoff, 0.05, breaks=breaks, rho=0.4, vol=0.2, maturity=2)
    hedge = jh.optimal_hedge(_bonds(0.05, rho=(sign, 0.4, sign * 0.4)))
    assert hedge.price == close(exact, abs=hedge.error)
    assert hedge.error < 0.009


def test_an_asset_that_the_index_spans_has_its_black_scholes_price():
    for side in ("bid", "ask"):
        deal = one_asset(PUT, 1.0, rho=1, drift=0.05 + 0.2 * 0.3)
        exact = black_scholes("put", 100, 100, 0.3, 0.05, 1)
        assert jh.indifference_price(deal, side=side) == close(exact, abs=1e-6)


@given(st.floats(0.001, 0.2), st.floats(-0.7, 0.7), st.floats(-0.5, 0.5), st.floats(-0.3, 0.3))
def test_the_value_lies_between_two_unhedged_ones(gamma, among, first, second):
    deal = _bonds(gamma, rho=(among, first, second))
    A, H, m = coefficients(deal.market)
    x = np.linspace(-8, 8, 801)
    shocks = np.stack(np.meshgrid(x, x)).reshape(2, -1)
    a, b = 100 * np.exp(2 * m[:, None] + np.linalg.cholesky(2 * A) @ shocks)
    pays, weights = (
        np.minimum(a, 90) - np.minimum(b, 110) / 2,
        special.softmax(-(shocks**2).sum(0) / 2),
    )
    spanned = np.trace(np.linalg.solve(A, H))
    low, high = (
        -special.logsumexp(-g * pays, b=weights) / g for g in (gamma, gamma * (1 - spanned))
    )
    assert low - 2e-3 <= jh.indifference_price(deal) * np.exp(0.1) <= high + 2e-3


def test_both_factorizations_give_the_same_prices_and_gradients():
    deal, alpha = example("three_proxies"), jnp.array([1.4, -0.2, -0.1])
    price = jax.value_and_grad(jh.indifference_price)
    direct, paper = (
        price(deal, alpha, solver=jh.Strang(steps=3, factorization=x)) for x in ("direct", "paper")
    )
    assert paper[0] == close(direct[0], abs=2e-3)
    np.testing.assert_allclose(
        *(np.hstack(jax.tree.leaves(x[1])) for x in (paper, direct)), rtol=5e-3, atol=0.02
    )


def test_the_papers_route_says_when_it_has_no_root():
    deal = replace(example("one_proxy"), lambda d: d.market.correlation, np.array([0.8, 0, 0.3]))
    with pytest.raises(jh.InputError, match="factorization='direct'"):
        jh.quote(deal, solver=jh.Strang(factorization="paper"))


def test_a_grid_that_would_not_fit_is_refused():
    with pytest.raises(jh.InputError, match=r"nodes: .* GB"):
        jh.quote(example("three_proxies"), solver=jh.Strang(nodes=400))
