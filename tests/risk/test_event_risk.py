"""Greeks, stress, the simulation and the later hedge, where there are events."""

import functools

import event_truths as truths
import numpy as np
import pytest
from deals import example, price_at_held_hedge, replace
from exact import black_scholes, close

import jaxhedge as jh


@pytest.fixture(scope="module")
def note():
    deal = example("short_note")
    return deal, jh.quote(deal, side="bid")


def test_greeks_in_hazard_intensity_and_recovery(note):
    deal, quote = note
    greeks = jh.greeks(deal, quote)["bid"]
    for found, where in [
        (greeks.hazard["acme"], lambda d: d.market.assets[0].hazard),
        (greeks.intensity["sector"], lambda d: d.market.shocks[0].intensity),
        (greeks.recovery["claim"], lambda d: d.claim[0].recovery),
        (greeks.recovery["proxies.peer_cds"], lambda d: d.proxies[0].leg.recovery),
    ]:
        up, down = (
            price_at_held_hedge(replace(deal, where, float(where(deal)) + x), quote)
            for x in (1e-5, -1e-5)
        )
        assert found == close((up - down) / 2e-5, rel=1e-5)
    deal, held = deal.replace(bet=False), quote.bid.hedge_only.alpha
    paths = jh.greeks(deal, jh.quote(deal, side="bid", alpha=held, solver="mc"))["bid"]
    for key in ("hazard", "intensity", "recovery"):
        for name, value in getattr(paths, key).items():
            assert value == close(getattr(greeks, key)[name], abs=paths.errors[key][name])


def test_the_loss_on_each_shock_and_default(note):
    deal, quote = note
    rows = {x.scenario.name: x.pnl for x in jh.stress(deal, quote)["bid"]}
    bought = -quote.bid.hedge_only.alpha["peer_cds"]
    today = quote.bid.hedge_only.price + bought * 0.45
    assert rows["sector comes"] == close(40 + 60 * bought - today, abs=1e-4)
    alone = jh.Deal(market=deal.market, claim=deal.claim, maturity=0.5, risk_aversion=0.02)
    assert rows["peer defaults"] == close(jh.quote(alone).bid.price + 60 * bought - today, abs=1e-4)
    assert rows["acme defaults"] < -60 < rows["hazards +100%"] < 0


def test_prices_after_a_default_are_what_is_paid_and_what_is_left(note):
    deal, quote = note
    rows = {x.scenario.name: x for x in jh.stress(deal, quote)["bid"]}
    alone = jh.Deal(market=deal.market, claim=deal.claim, maturity=0.5, risk_aversion=0.02)
    prices = {"sector comes": 40, "acme defaults": 40, "peer defaults": jh.quote(alone).bid.price}
    for name, price in prices.items():
        assert rows[name].optimized.price == close(price, abs=rows[name].optimized.error + 1e-4)
        assert rows[name].alpha_for_claim == pytest.approx({"peer_cds": 0}, abs=1e-3)
    assert rows["peer defaults"].held.price == close(prices["peer defaults"], abs=1e-4)


def test_the_simulation_draws_defaults_as_often_as_they_come(note):
    deal, quote = note
    found = jh.simulate(deal, quote, paths=50_000, rebalances=20)["bid"]
    assert found.price == close(quote.bid.hedge_only.price, abs=found.error + 1e-3)
    assert (found.hedges["none"].pnl < -30).mean() == close(-np.expm1(-0.03 * 0.5), abs=0.0017)


def with_index(claim, gamma, shocks=(), **terms):
    market = jh.Market(
        rate=0.05,
        assets=[jh.Asset("a", spot=100, vol=0.3, **terms)],
        indices=[jh.Index("x", vol=0.2)],
        correlation={("a", "x"): 0.7},
        shocks=shocks,
    )
    return jh.Deal(market=market, claim=claim, maturity=1, risk_aversion=gamma)


CRASH = jh.Shock("crash", intensity=0.3, sizes={"a": -0.25})


@pytest.mark.parametrize(
    ("deal", "rebalances"),
    [
        (
            with_index(
                jh.CouponBond("a", face=100, coupon=0.07), 0.02, [CRASH], default_barrier=65
            ),
            400,
        ),
        # Beside a continuous barrier, rebalancing's shortfall falls only as the square root.
        (with_index(jh.Put("a", strike=100, knock_out=jh.Barrier(below=70)), 0.1), 1600),
    ],
    ids=["bond", "knocked_put"],
)
def test_the_simulated_hedge_earns_the_solvers_price(deal, rebalances):
    quote = jh.quote(deal, side="bid")
    found = jh.simulate(deal, quote, rebalances=rebalances)["bid"]
    assert found.price == close(quote.bid.price, abs=found.error + quote.bid.error)
    assert found.error < 0.2
    assert found.hedges["index"].deviation < 0.93 * found.hedges["none"].deviation


@pytest.mark.parametrize("every", [None, 0.25])
def test_delta_and_gamma_beside_a_barrier_and_a_crash(every):
    deal = with_index(
        jh.Put("a", strike=100, knock_out=jh.Barrier(below=65, every=every)), 0.05, [CRASH]
    )
    quote = functools.partial(jh.quote, side="bid", tol=0.02)
    greeks = jh.greeks(deal, here := quote(deal))["bid"]
    up, down = (
        quote(replace(deal, lambda d: d.market.assets[0].spot, x)).bid.price for x in (101.0, 99.0)
    )
    assert greeks.delta["a"] == close((up - down) / 2, rel=0.005)
    assert greeks.gamma["a"]["a"] == close(up - 2 * here.bid.price + down, rel=0.02)


def test_the_hedge_after_a_crash_is_black_and_scholess():
    hedge = jh.dynamic_hedge(with_index(jh.Put("a", strike=100), 0, [CRASH]))
    found = hedge(0.5, {"a": 80}, happened=["crash"])
    up, down = (black_scholes("put", 80 * np.exp(x), 100, 0.3, 0.05, 0.5) for x in (1e-5, -1e-5))
    assert found.index_hedge["x"] == close(-(up - down) / 2e-5 * 0.7 * 1.5, abs=found.error["x"])
    with pytest.raises(jh.InputError, match="Did you mean 'crash'"):
        hedge(0.5, {"a": 80}, happened=["crush"])


def test_a_stress_test_without_risk_aversion_gives_black_and_scholes_after_a_crash():
    deal = with_index(jh.Put("a", strike=100), 0, [CRASH])
    _, after = jh.stress(deal, scenarios=[jh.Scenario("crash", event="crash")])["bid"]
    truth = black_scholes("put", 75, 100, 0.3, 0.05, 1)
    assert after.held.price == close(truth, abs=after.held.error)


def test_nothing_is_hedged_once_a_put_is_knocked_out():
    hedge = jh.dynamic_hedge(
        with_index(jh.Put("a", strike=100, knock_out=jh.Barrier(below=70)), 0.1)
    )
    assert abs(hedge(0.5, {"a": 75}).index_hedge["x"]) > 1
    assert hedge(0.5, {"a": 75}, happened=["claim"]).index_hedge["x"] == 0
    assert hedge(0.5, {"a": 69}).index_hedge["x"] == 0


def test_risk_aversion_from_a_bonds_price():
    market = jh.Market(rate=0.05, assets=[jh.Asset("a", hazard=0.03)])
    deal = jh.Deal(
        market=market, claim=jh.CouponBond("a", face=100, coupon=0.07), maturity=3, risk_aversion=0
    )
    bid = truths.sudden_default(lambda t: truths.bond_pays(t, 3, 0.07), 0.03, 3, 0.02)
    found = jh.calibrate(deal, bid=bid)
    assert found.risk_aversion == close(0.02, abs=found.error)


def test_the_price_after_a_shock_is_that_of_the_deal_after_it():
    deal = with_index(jh.Put("a", strike=100), 0.02, [CRASH]).replace(as_of="2026-01-02")
    _, after = jh.stress(deal, scenarios=[jh.Scenario("crash", event="crash")])["bid"]
    aged = deal.at("2026-01-02", jh.Facts(happened=["crash"], spots={"a": 75}))
    bid = jh.quote(aged, side="bid").bid
    assert after.optimized.price == close(bid.price, abs=after.optimized.error + bid.error)


def test_a_replay_is_declined():
    with pytest.raises(jh.InputError, match=r"shocks.sector.intensity.*prices alone"):
        jh.replay(example("short_note"), {})
