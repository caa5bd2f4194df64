"""Shocks, defaults and barriers on the grid and on paths, against other methods."""

import functools

import equinox as eqx
import event_truths as truths
import jax
import numpy as np
import pytest
import quantlib
from deals import example, one_asset, replace
from exact import black_scholes, close, one_asset_value
from hypothesis import given
from hypothesis import strategies as st

import jaxhedge as jh

HAZARDS = [(365, 0.01), (730, 0.04), (1095, 0.07)]


def sudden(claim, gamma, hazard=0.03, maturity=3.0):
    market = jh.Market(rate=0.05, assets=[jh.Asset("a", hazard=hazard)])
    return jh.Deal(market=market, claim=claim, maturity=maturity, risk_aversion=gamma)


def priced(claim, gamma=0.0, shocks=(), vol=0.3, **terms):
    """One asset, and no index."""
    market = jh.Market(rate=0.05, assets=[jh.Asset("a", spot=100, vol=vol, **terms)], shocks=shocks)
    return jh.Deal(market=market, claim=claim, maturity=1, risk_aversion=gamma)


def assert_within_error(side, truth, slack=1e-9):
    assert side.status == "ok"
    assert side.price == close(truth, abs=side.error + slack)


def test_a_risky_bond_is_quantlibs_without_risk_aversion():
    """Its engine puts each default midway between two coupons, so these come five a year."""
    days, curve = list(range(0, 1096, 73)), [(day / 365, x) for day, x in HAZARDS]
    times = np.array(days[:-1]) / 365
    bond = jh.CouponBond("a", face=100, coupon=0.07, frequency=4, coupon_times=times)
    truth = quantlib.risky_bond(HAZARDS, days, 0.07, 0.4)
    assert_within_error(jh.quote(sudden(bond, 0, curve), side="bid").bid, truth, 5e-4)


def test_a_cds_is_quantlibs_without_risk_aversion():
    days, curve = [0, 40, *range(130, 1095, 91), 1095], [(day / 365, x) for day, x in HAZARDS]
    times = np.array(days[:-1]) / 365
    swap = jh.CDS("a", face=100, coupon=0.01, coupon_times=times, day_count="actual/365")
    truth = quantlib.cds(HAZARDS, days, 0.01, 0.4)
    # Settling at the end of each day costs it half a day's interest and coupon.
    assert_within_error(jh.quote(sudden(swap, 0, curve), side="bid").bid, truth, 8e-4)


@given(st.floats(0, 0.3), st.floats(0.001, 0.3), st.floats(0, 0.15), st.floats(0, 1))
def test_a_bond_that_defaults_by_surprise_is_its_quadrature(hazard, gamma, coupon, recovery):
    bond = jh.CouponBond("a", face=100, coupon=coupon, recovery=recovery)
    quote = jh.quote(sudden(bond, gamma, hazard), solver=jh.Strang(steps=12))
    for side, sign in ((quote.bid, 1), (quote.ask, -1)):
        truth = truths.sudden_default(
            lambda t, sign=sign: sign * truths.bond_pays(t, 3, coupon, recovery), hazard, 3, gamma
        )
        assert_within_error(side, sign * truth, 1e-6)


@pytest.mark.parametrize(
    ("kind", "option", "level"),
    [
        ("DownOut", "Put", 75),
        ("DownIn", "Put", 85),
        ("UpOut", "Call", 140),
        ("UpIn", "Call", 120),
        ("DownOut", "Put", 96),
    ],
)
def test_continuous_barriers_are_quantlibs_without_risk_aversion(kind, option, level):
    barrier = jh.Barrier(**{"below" if "Down" in kind else "above": level})
    leg = getattr(jh, option)(
        "a", strike=100, **{f"knock_{'in' if 'In' in kind else 'out'}": barrier}
    )
    truth = quantlib.continuous_barrier(kind, option, 100, level)
    assert_within_error(jh.quote(priced(leg), side="bid", tol=0.005).bid, truth)


@pytest.mark.parametrize(("level", "truth"), [(120, 4.877058), (104, 0)])
def test_a_barrier_at_next_to_no_volatility(level, truth):
    call = jh.Call("a", strike=100, knock_out=jh.Barrier(above=level))
    assert_within_error(jh.quote(priced(call, vol=1e-4), side="bid").bid, truth, 1e-6)


@pytest.mark.parametrize("level", [60, 81, 97])
def test_a_knocked_put_with_an_index_is_its_quadrature(level):
    put = jh.Put("a", strike=100, knock_out=jh.Barrier(below=level, every=0.25))
    quote = jh.quote(one_asset(put, 0.2, drift=None))
    for side, sign in ((quote.bid, 1), (quote.ask, -1)):
        aversion = sign * 0.2 * np.exp(0.05) * (1 - 0.5**2)
        assert_within_error(side, truths.knocked_put(100, level, 4, aversion), 2e-5)


def test_a_barrier_out_of_reach_changes_nothing():
    put = jh.Put("a", strike=100, knock_out=jh.Barrier(below=1, every=0.25))
    truth = one_asset_value(lambda y: np.maximum(100 - y, 0), 0.2, breaks=[100])
    assert_within_error(jh.quote(one_asset(put, 0.2), side="bid").bid, truth)


@pytest.mark.parametrize("every", [None, 0.25])
def test_knocked_in_and_knocked_out_make_the_plain_leg(every):
    barrier = jh.Barrier(below=85, every=every)
    legs = [jh.Put("a", strike=100, **{key: barrier}) for key in ("knock_in", "knock_out")]
    truth = one_asset_value(lambda y: np.maximum(100 - y, 0), 0.2, breaks=[100])
    assert_within_error(jh.quote(one_asset(legs, 0.2), side="bid").bid, truth)


def crash_put(gamma, intensity=0.2, size=-0.3):
    crash = jh.Shock("crash", intensity=intensity, sizes={"a": size})
    return priced(jh.Put("a", strike=90), gamma, [crash])


def crash_put_value(sign, gamma, intensity, size):
    """With no index, the times of the shock mix inside the utility. The last is never."""
    nodes, weights = np.polynomial.legendre.leggauss(10)
    times, factors = np.append((nodes + 1) / 2, 1), np.append(np.full(10, 1 + size), 1)
    chances = np.append(intensity * weights / 2, 1) * np.exp(-intensity * times)
    values = [
        one_asset_value(
            lambda y: sign * np.maximum(90 - y, 0), gamma, breaks=[90], rho=0, drift=0.05, spot=spot
        )
        for spot in 100 * factors * np.exp(-size * intensity * times)
    ]
    return sign * truths.certainty(np.array(values), chances, gamma * np.exp(0.05))


@given(st.floats(0, 2), st.floats(-0.95, 1), st.floats(0.001, 0.3))
def test_a_put_with_crash_risk_is_its_quadrature(intensity, size, gamma):
    quote = jh.quote(crash_put(gamma, intensity, size))
    assert_within_error(quote.bid, crash_put_value(1, gamma, intensity, size), 1e-7)
    assert_within_error(quote.ask, crash_put_value(-1, gamma, intensity, size), 1e-7)


def test_a_hazard_of_0_changes_nothing():
    truth = one_asset_value(lambda y: np.maximum(90 - y, 0), 0.1, breaks=[90], rho=0, drift=0.05)
    assert_within_error(
        jh.quote(priced(jh.Put("a", strike=90), 0.1, hazard=0), side="bid").bid, truth
    )


def test_a_put_gains_its_strike_at_a_default_and_the_forward_stays():
    """Merton's rule: until default, the price grows at the rate plus the hazard."""
    call = black_scholes("call", 100, 90, 0.3, 0.05 + 0.1, 1)
    put = jh.quote(priced(jh.Put("a", strike=90), hazard=0.1), side="bid").bid
    assert_within_error(put, call - 100 + 90 * np.exp(-0.05))


def test_early_exercise_beside_a_default():
    put = jh.Put("a", strike=100, exercise_from=0)
    bid = jh.quote(priced(put, 0.02, hazard=0.1), side="bid").bid
    truth = np.mean([truths.american_put_with_default(0.1, 0.02, n) for n in (4000, 4001)])
    assert_within_error(bid, truth, 5e-4)
    assert bid.exercise_boundary


@pytest.mark.parametrize("solver", ["strang", "mc"])
def test_a_counterparty_that_defaults_by_surprise(solver):
    market = jh.Market(
        rate=0.05, assets=[jh.Asset("a", spot=100, vol=0.3), jh.Asset("b", hazard=0.1)]
    )
    put = jh.Put("a", strike=100, counterparty=jh.Counterparty("b", recovery=0.3))
    deal = jh.Deal(market=market, claim=put, maturity=1, risk_aversion=0.03)
    bid = jh.quote(deal, side="bid", solver=solver, tol=0.1).bid
    whole, part = (
        one_asset_value(
            lambda y, x=x: x * np.maximum(100 - y, 0), 0.03, breaks=[100], rho=0, drift=0.05
        )
        for x in (1, 0.3)
    )
    chances = [np.exp(-0.1), -np.expm1(-0.1)]
    assert_within_error(
        bid, truths.certainty(np.array([whole, part]), chances, 0.03 * np.exp(0.05))
    )
    assert bid.price_without_default == close(whole, abs=bid.cva_error)


def two_firms():
    watched = {"spot": 100, "every": 0.5}
    market = jh.Market(
        rate=0.05,
        assets=[
            jh.Asset("a", vol=0.22, default_barrier=70, hazard=0.01, **watched),
            jh.Asset("b", vol=0.25, default_barrier=65, **watched),
        ],
        correlation={("a", "b"): 0.8},
        shocks=[jh.Shock("recession", intensity=0.08, sizes={"a": -0.25, "b": -0.2})],
    )
    swap = jh.Proxy("swap", jh.CDS("b", face=100, coupon=0.01), price=6)
    bond = jh.CouponBond("a", face=100, coupon=0.07)
    return jh.Deal(market=market, claim=bond, proxies=[swap], maturity=2, risk_aversion=0.02)


def test_two_firms_without_an_index_against_plain_paths():
    own, peer = truths.two_firms()
    pays = truths.bond_pays(own, 2, 0.07) + 0.5 * (truths.cds_pays(peer, 2, 0.01) - 6)
    aversion, chances = 0.02 * np.exp(0.1), np.full(len(pays), 1 / len(pays))
    truth = truths.certainty(pays, chances, aversion)
    noise = 3 * np.exp(-aversion * (pays - truth)).std() / aversion / len(pays) ** 0.5
    quote = functools.partial(jh.quote, two_firms(), side="bid", alpha=[-0.5])
    grid, paths = quote().bid, quote(solver="mc", tol=1).bid
    assert_within_error(grid, truth, noise)
    assert_within_error(paths, grid.price, grid.error)


KNOCKED = jh.Deal(
    market=jh.Market(
        rate=0.04,
        assets=[jh.Asset("a", spot=100, vol=0.25), jh.Asset("b", spot=100, vol=0.28)],
        indices=[jh.Index("x", vol=0.18)],
        correlation={("a", "b"): 0.85, ("a", "x"): 0.5, ("b", "x"): 0.55},
    ),
    claim=jh.Put("a", strike=100, knock_out=jh.Barrier(below=70, every=0.125)),
    proxies=[jh.Proxy("put", jh.Put("b", strike=100), price=9.34)],
    maturity=1,
    risk_aversion=0.1,
)


def test_a_knocked_put_with_a_peer_against_finite_differences():
    ask = jh.quote(KNOCKED, side="ask").ask
    coarse, fine = (truths.knocked_put_with_peer(-1, ask.alpha["put"], x) for x in (0.08, 0.04))
    assert ask.gross_price == close(fine + (fine - coarse) / 3, abs=ask.error + 1e-3)
    paths = jh.quote(KNOCKED, side="ask", alpha=ask.alpha, solver="mc", tol=1).ask
    noise = 3 * paths.standard_error
    assert paths.lower - noise < ask.gross_price < paths.upper + noise


@pytest.mark.parametrize("solver", ["strang", "mc"])
def test_a_short_note_and_its_hedge(solver):
    """The figures are from a separate and much slower pricer."""
    quote = jh.quote(example("short_note"), solver=solver)
    for side, price, alpha in ((quote.bid, 100.454685, -0.7017), (quote.ask, 101.09581, 0.9106)):
        assert_within_error(side, price, 2e-5)
        assert side.alpha["peer_cds"] == close(alpha, abs=0.02)


def test_paths_cross_a_continuous_barrier_between_their_steps():
    put = jh.Put("a", strike=100, knock_in=jh.Barrier(below=85))
    bid = jh.quote(priced(put), side="bid", solver=jh.MonteCarlo(steps=8), tol=0.3).bid
    assert_within_error(bid, quantlib.continuous_barrier("DownIn", "Put", 100, 85))


def test_paths_value_a_crash():
    bid = jh.quote(crash_put(0.05), side="bid", solver="mc", tol=0.05).bid
    assert_within_error(bid, crash_put_value(1, 0.05, 0.2, -0.3))


def many_names(count):
    """Alike, so that the chance of each number of defaults is binomial."""
    names = [f"n{i}" for i in range(count)]
    market = jh.Market(
        rate=0,
        assets=[jh.Asset(name, hazard=0.05) for name in names],
        shocks=[jh.Shock("all", intensity=0.03, sizes=dict.fromkeys(names, -1))],
    )
    bonds = [jh.CouponBond(name, face=10, coupon=0) for name in names]
    return jh.Deal(market=market, claim=bonds, maturity=1, risk_aversion=0.05)


@pytest.mark.parametrize(("solver", "chosen"), [(None, "defaults"), ("mc", "mc")])
def test_many_names_need_no_grid(solver, chosen):
    quote = jh.quote(many_names(10), side="bid", solver=solver)
    each = truths.certainty(np.array([10, 4]), [np.exp(-0.05), -np.expm1(-0.05)], 0.05)
    truth = truths.certainty(np.array([10 * each, 40]), [np.exp(-0.03), -np.expm1(-0.03)], 0.05)
    assert quote.solver == chosen
    assert_within_error(quote.bid, truth)
    with pytest.raises(jh.InputError, match="too many for a grid"):
        jh.quote(many_names(10), solver="strang")


@pytest.mark.parametrize("solver", ["fd", "expansion"])
def test_other_solvers_decline(solver):
    with pytest.raises(jh.InputError, match=r"shocks.crash.intensity.*strang or mc"):
        jh.quote(crash_put(0.1), solver=solver)


def test_gradients_in_the_shock():
    slopes = jax.grad(jh.indifference_price)(crash_put(0.05)).market.shocks[0]
    up, down = (
        np.array([crash_put_value(1, 0.05, 0.2 + x, -0.3), crash_put_value(1, 0.05, 0.2, x - 0.3)])
        for x in (1e-4, -1e-4)
    )
    assert [slopes.intensity, slopes.sizes[0]] == close((up - down) / 2e-4, rel=1e-4)


def test_numbers_that_no_constructor_allows_give_nan():
    price = jax.jit(jh.indifference_price)
    for where, value in (
        (lambda d: d.market.shocks[0].intensity, -0.1),
        (lambda d: d.market.shocks[0].sizes, np.array([-1.0])),
    ):
        assert np.isnan(price(replace(crash_put(0.05), where, value)))
    with pytest.raises(jh.InputError, match="new Shock"):
        jh.quote(eqx.tree_at(lambda d: d.market.shocks[0].sizes, crash_put(0.05), np.array([-1.0])))


def test_float32():
    quote = jh.quote(example("short_note"), side="bid", precision="float32")
    assert_within_error(quote.bid, 100.454685, 2e-5)
