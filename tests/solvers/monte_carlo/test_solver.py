"""The bounds against the grid, exact answers and a published value."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from deals import example, one_asset, replace, two_assets
from exact import close, one_asset_value, quadratic, riccati_value
from random_deals import many_bonds
from reference import ANSWERS, FIXED_HEDGES
from scipy import special

import jaxhedge as jh
from jaxhedge.pricing.pricer import Pricer
from jaxhedge.solvers.choice import solver_for
from jaxhedge.solvers.grid.strang import resolution

QUICK = jh.MonteCarlo(paths=2048, steps=48)


def assert_bounds_contain(side, exact):
    assert side.lower <= side.gross_price <= side.upper
    assert side.lower - 3 * side.standard_error <= exact <= side.upper + 3 * side.standard_error
    assert side.gross_price == close(exact, abs=side.error)


@pytest.mark.parametrize(
    "name",
    ANSWERS,
)
def test_the_bounds_contain_the_grids_price(name):
    for side, (_, gross_price, _, alpha) in ANSWERS[name].items():
        quote = jh.quote(example(name), side=side, alpha=alpha, solver=QUICK, tol=1e4)
        assert_bounds_contain(found := quote.sides[side], gross_price)
        # The tolerance only prevents refinement. These few paths must still say something.
        assert max(found.upper - found.lower, found.error) < 0.005 * quote.notional


def test_training_closes_the_gap_that_steps_cannot():
    _, alpha, value, _, _, index_hedge = FIXED_HEDGES[1]

    def bid(training):
        solver = jh.MonteCarlo(paths=4096, steps=640, training=training)
        return jh.quote(example("averse"), side="bid", alpha=[alpha], solver=solver, tol=1).bid

    analytic, trained = bid(0), bid(600)
    assert_bounds_contain(trained, value * np.exp(-0.06) + 79 * alpha)
    assert trained.upper - trained.lower < 0.05 < (analytic.upper - analytic.lower) / 4
    assert trained.index_hedge["spx"] == close(index_hedge, rel=0.01)


def test_fifty_assets_match_the_riccati_equation():
    market, rng = many_bonds(49).market, np.random.default_rng(0)
    assets = [jh.Asset(asset.name, spot=100, vol=asset.vol, drift=0.05) for asset in market.assets]
    market = jh.Market(
        rate=0.02, assets=assets, indices=market.indices, correlation=market.correlation_matrix()
    )
    root, b = rng.standard_normal((50, 50)), rng.standard_normal(50)
    Q = root @ root.T / 100
    claim = jh.Custom(jax.tree_util.Partial(quadratic, Q, b), market.asset_names)
    deal = jh.Deal(market=market, claim=claim, maturity=1, risk_aversion=0.3)
    bid = jh.quote(deal, side="bid", solver=jh.MonteCarlo(paths=4096, steps=48), tol=1).bid
    assert_bounds_contain(bid, riccati_value(deal, Q, b))
    assert bid.error < 0.01


def test_the_hundred_dimensional_benchmark_of_han_jentzen_and_e():
    # "Solving high-dimensional partial differential equations using deep learning" (2018).
    names = [f"x{i}" for i in range(100)]
    assets = [jh.Asset(name, spot=1, vol=np.sqrt(2), drift=1) for name in names]
    claim = jh.Custom(lambda y: jnp.log((1 + (jnp.log(y) ** 2).sum()) / 2), names)
    market = jh.Market(rate=0, assets=assets, correlation=np.eye(100))
    deal = jh.Deal(market=market, claim=claim, maturity=1, risk_aversion=1)
    bid = jh.quote(deal, side="bid", tol=0.002, solver=jh.MonteCarlo(steps=24)).bid
    assert bid.price == close(4.5902, abs=0.002)


def test_every_kind_of_leg_agrees_with_the_grid():
    claim = [
        jh.Call(jh.BestOf("a", "b"), strike=105, cap=30),
        jh.DigitalPut(jh.WorstOf("a", "b"), strike=90, quantity=5, maturity=1),
        jh.Forward(jh.Basket({"a": 0.2, "b": 0.1}), strike=30, maturity=1),
    ]
    deal = two_assets(claim, 0.03)
    bid = jh.quote(deal, side="bid", solver=QUICK, tol=1).bid
    assert_bounds_contain(bid, jh.quote(deal, side="bid").bid.price)
    assert bid.error < 0.2


def test_a_quote_refines_until_the_tolerance_and_says_so():
    told = []
    quote = jh.quote(
        example("two_indices"), solver=jh.MonteCarlo(paths=1024, steps=16), progress=told.append
    )
    assert quote.resolution["steps"] > 16
    assert f"steps {quote.resolution['steps']}" in told[-1]
    for side, (price, _, _, alpha) in ANSWERS["two_indices"].items():
        got = quote.sides[side]
        assert got.price == close(price, abs=got.error)
        assert got.error <= quote.tolerance <= 3e-4 * quote.notional
        assert list(got.alpha.values()) == close(alpha, abs=0.03)


def test_many_proxies_take_monte_carlo_by_default_and_each_narrows_the_quote():
    deal = many_bonds(8)
    hedged, bare = jh.quote(deal), jh.quote(deal, alpha={}, solver="mc")
    assert hedged.solver == "mc"
    assert {"lower", "upper", "standard_error"} <= hedged.to_dict()["bid"].keys()
    assert bare.bid.upper < hedged.bid.lower < hedged.ask.upper < bare.ask.lower


def test_the_pure_functions_under_jit_vmap_and_grad():
    deal, gammas = example("one_proxy"), jnp.array([0.03, 0.0301, 0.0299])

    @jax.jit
    @jax.vmap
    def hedge(gamma):
        def price(gamma):
            found = jh.optimal_hedge(replace(deal, lambda d: d.risk_aversion, gamma), solver=QUICK)
            return found.price, found

        return jax.grad(price, has_aux=True)(gamma)

    slope, found = hedge(gammas)
    price, _, _, alpha = ANSWERS["one_proxy"]["bid"]
    assert found.price[0] == close(price, abs=found.error[0])
    assert found.alpha[0] == close(alpha, abs=0.01)
    assert slope[0] == close((found.price[1] - found.price[2]) / 2e-4, rel=0.02)


def test_a_digital_has_its_delta_and_a_seed_fixes_the_numbers():
    def price(spot, seed=0):
        deal = one_asset(jh.DigitalCall("a", strike=100), 0, drift=None, spot=spot)
        return jh.indifference_price(deal, solver=jh.MonteCarlo(paths=2**17, steps=32, seed=seed))

    d2 = (0.05 - 0.3**2 / 2) / 0.3
    value, delta = jax.value_and_grad(price)(100.0)
    assert value == close(np.exp(-0.05) * special.ndtr(d2), abs=0.005)
    assert delta == close(np.exp(-0.05 - d2**2 / 2) / (np.sqrt(2 * np.pi) * 30), rel=0.03)
    assert price(100.0) == price(100.0) != price(100.0, seed=1)


def test_the_search_finds_the_trade_between_nearly_redundant_proxies():
    deal = example("one_proxy")
    # The pair makes a digital, which is quoted away from its value.
    twin = jh.Proxy("twin", jh.Bond("peer", strike=110.01), price=79.003)
    both = replace(deal, lambda d: d.proxies, (*deal.proxies, twin))
    bid = jh.quote(both, side="bid", solver=QUICK, tol=0.1).bid
    on_grid = jh.quote(both, side="bid").bid
    assert bid.price == close(on_grid.price, abs=bid.error)
    assert bid.alpha == pytest.approx(on_grid.alpha, rel=0.2)


@pytest.mark.parametrize("solver", [QUICK, jh.Expansion()], ids=["mc", "expansion"])
def test_a_tail_that_no_path_reaches_still_makes_a_side_unbounded(solver):
    def ask(gamma):
        return jh.quote(
            one_asset(jh.Call("a", strike=100), gamma, rho=0), side="ask", solver=solver, tol=0.5
        ).ask

    exact = -one_asset_value(
        lambda y: -np.maximum(y - 100, 0), 0.005, breaks=[100], rho=0, cutoff=6
    )
    assert ask(0.005).price == close(exact, abs=ask(0.005).error)
    assert ask(0.04).status == "unbounded"


def test_a_disaster_that_no_path_reaches_is_in_the_error():
    hedge = jh.optimal_hedge(
        one_asset(jh.Put("a", strike=24), 3.0, rho=0), side="ask", solver=QUICK
    )
    exact = -one_asset_value(lambda y: -np.maximum(24 - y, 0), 3.0, breaks=[24], rho=0)
    assert exact > 1
    assert hedge.price == close(exact, abs=hedge.error)


def test_memory_does_not_grow_with_the_paths():
    def temporary_bytes(paths):
        solver = jh.MonteCarlo(paths=paths, steps=8)
        price = jax.jit(lambda deal: jh.indifference_price(deal, [0.5], solver=solver))
        return price.lower(example("one_proxy")).compile().memory_analysis().temp_size_in_bytes

    assert temporary_bytes(2**20) < 1.1 * temporary_bytes(2**13)


def test_more_than_a_thousand_proxies_are_refused():
    proxies = [jh.Proxy(f"p{i}", jh.Put("a", strike=100), price=9) for i in range(1001)]
    with pytest.raises(jh.InputError, match="proxies: 1,001 are too many"):
        one_asset(jh.Put("a", strike=100), 0.1, proxies=proxies)


def test_the_slope_by_chunks_and_in_float32_is_the_gradient_of_the_value():
    deal = example("one_proxy").checked()
    objective = Pricer.of(deal, solver_for(deal, QUICK)).objective
    problem, weights = jax.device_put(objective.problem), objective.weights(1.0, np.array([0.3]))
    solver = objective.solver.for_search()
    solve = objective.replace(solver=solver).linearize(weights, None, 6.0)
    value, slope = jax.jit(
        jax.value_and_grad(lambda x: solver.evaluate(problem, x, None, 6.0, 0).value)
    )(weights)
    assert solve.evaluation.value == close(value, rel=2e-6)
    assert solve.slope == close(slope, rel=2e-5)


def test_a_grid_that_falls_short_hands_over_to_monte_carlo(monkeypatch):
    deal = many_bonds(2)
    exact = jh.quote(deal, side="bid").bid
    monkeypatch.setitem(resolution._DEFAULTS, 3, (11, 1, 4.0))
    monkeypatch.setattr(resolution.Resolution, "refined", lambda *_: None)
    assert jh.quote(deal, side="bid", solver="strang").bid.status == "not_converged"
    assert jh.quote(deal, side="bid", time_limit=0).solver == "strang"
    quote = jh.quote(deal, side="bid")
    assert quote.solver == "mc"
    assert "The grid could not reach" in quote.warnings[0]
    assert quote.bid.price == close(exact.price, abs=quote.bid.error)
