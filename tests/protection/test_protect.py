"""`protect` against closed forms and quadrature, on each kind of leg."""

import numpy as np
import pandas as pd
import pytest
from exact import black_scholes, close
from shortfall_truth import Buyer

import jaxhedge as jh

VOLS, RHO, SIZE, STRIKES, HALF_SPREADS = (0.4, 0.35), 0.9, 1e6, (0, 1.0, 1.3), (5e-4, 2e-3, 2e-3)


def deal_of(book, proxies, *, rate=0.0, **market):
    assets = [jh.Asset(name, spot=1, vol=vol) for name, vol in zip("ab", VOLS, strict=True)]
    market = jh.Market(
        rate=rate, **{"assets": assets, "correlation": [[1, RHO], [RHO, 1]]} | market
    )
    return jh.Deal(market=market, book=book, proxies=proxies, maturity=1, risk_aversion=0)


def owed(**terms):
    return jh.Forward("a", strike=1, quantity=-SIZE, **terms)


def future(price=0.0, **limits):
    return jh.Proxy("future", jh.Forward("b", strike=1), price=price, **limits)


def buyer(confidence=0.95):
    truth = Buyer(SIZE, VOLS, RHO, STRIKES, HALF_SPREADS, confidence)
    proxies = [
        jh.Proxy(f"call{i}", jh.Call("b", strike=strike), bid=mid - x, ask=mid + x, max_sell=0)
        for i, (strike, mid, x) in enumerate(zip(STRIKES, truth.mids, HALF_SPREADS, strict=True))
    ]
    return truth, deal_of(owed(), proxies)


def require_within_error(outcome, figure, truth):
    assert getattr(outcome, figure) == close(truth, abs=4 * outcome.errors[figure])
    assert outcome.errors[figure] < 0.005 * truth


def test_the_least_deviation_is_the_lognormal_regression():
    found = jh.protect(
        deal_of(owed(), [future(price=1 - np.exp(-0.05))], rate=0.05), minimize="deviation"
    )
    own, shared, other = np.expm1([VOLS[0] ** 2, RHO * VOLS[0] * VOLS[1], VOLS[1] ** 2])
    explained = shared**2 / own / other
    assert found.alpha["future"] == close(-SIZE * shared / other, rel=1e-3)
    require_within_error(found.before, "deviation", SIZE * own**0.5)
    require_within_error(found.after, "deviation", SIZE * (own * (1 - explained)) ** 0.5)
    assert found.effectiveness.r_squared == close(explained, abs=1e-3)
    assert found.effectiveness.slope == close(-explained, abs=1e-3)
    assert found.fair_value == close(-SIZE * (1 - np.exp(-0.05)), rel=1e-9)
    assert found.warnings == []


@pytest.mark.parametrize(
    ("budget", "confidence"), [(None, 0.95), (40_000, 0.95), (150_000, 0.99), (None, 0.75)]
)
def test_the_least_shortfall_is_that_of_quadrature(budget, confidence):
    truth, deal = buyer(confidence)
    found = jh.protect(deal, budget=budget, confidence=confidence)
    sold = np.array([*found.alpha.values()])
    assert truth.shortfall(sold) == close(truth.least(budget or np.inf), rel=2e-4)
    require_within_error(found.before, "expected_shortfall", truth.shortfall(0 * sold))
    require_within_error(found.after, "expected_shortfall", truth.shortfall(sold))
    assert found.premium == close(truth.premium(sold), rel=1e-12)
    assert found.premium <= (budget or np.inf)


def test_the_frontier_is_the_least_shortfall_of_each_budget():
    truth, deal = buyer()
    found = jh.protect(deal)
    assert found.frontier[0].budget == 0
    assert found.frontier[-1].alpha == found.alpha
    for point in found.frontier:
        assert point.premium <= point.budget
        assert point.expected_shortfall == close(truth.least(point.budget), rel=2e-3)
    assert list(found.to_frame().index) == [x.budget for x in found.frontier]


@pytest.mark.parametrize("minimize", ["shortfall", "deviation"])
@pytest.mark.parametrize(("budget", "lots"), [(600, 10), (599.99, 9), (59.99, 0)])
def test_whole_lots_never_pass_the_budget_by_a_cent(minimize, budget, lots):
    leg = jh.Forward("b", strike=1, quantity=42_000)
    deal = deal_of(owed(), [jh.Proxy("future", leg, bid=-60, ask=60, lot=1)])
    found = jh.protect(deal, minimize=minimize, budget=budget, paths=4096)
    assert found.alpha == {"future": -lots}


def test_a_quote_off_the_model_is_no_reason_to_trade_but_is_named():
    fair, dear = (jh.protect(deal_of(owed(), [future(price=x)])) for x in (0.0, 0.1))
    assert dear.alpha == close(fair.alpha, rel=1e-9)
    assert "future is quoted at 0.1" in dear.warnings[0]
    assert "larger" in dear.warnings[0]


def test_neither_risk_aversion_nor_an_index_premium_plays_a_part():
    index = {"indices": [jh.Index("i", vol=0.2, drift=0.15)]}
    index["correlation"] = [[1, RHO, 0.6], [RHO, 1, 0.6], [0.6, 0.6, 1]]
    other = deal_of(owed(), [future()], **index).replace(risk_aversion=0.01, bet=False)
    found, plain = jh.protect(other), jh.protect(deal_of(owed(), [future()]))
    assert found.alpha == close(plain.alpha, rel=1e-6)
    assert found.after.expected_shortfall == close(plain.after.expected_shortfall, rel=1e-6)


def test_a_claim_that_is_sold_is_a_book_that_owes():
    held = deal_of(owed(), [future()])
    quoted = held.replace(book=(), claim=jh.Forward("a", strike=1, quantity=SIZE))
    assert jh.protect(quoted, side="ask").alpha == jh.protect(held).alpha
    assert jh.protect(quoted).alpha["future"] > 0


def test_an_average_has_its_closed_form():
    """Its forty fixings are more than the knots of the quasi-random numbers."""
    times = np.arange(1, 41) / 40
    found = jh.protect(deal_of(owed(fixings=times), [future()]), minimize="deviation", paths=30_000)
    own = np.expm1(VOLS[0] ** 2 * np.minimum.outer(times, times)).mean()
    shared, other = np.expm1(RHO * VOLS[0] * VOLS[1] * times).mean(), np.expm1(VOLS[1] ** 2)
    assert found.paths == 2**15
    assert found.alpha["future"] == close(-SIZE * shared / other, rel=5e-3)
    require_within_error(found.after, "deviation", SIZE * (own - shared**2 / other) ** 0.5)


def test_a_bond_and_a_peers_swap_have_their_closed_form():
    """With no interest, each loses or gains 60 on its default, by its hazard or a shared shock."""
    market = jh.Market(
        rate=0,
        assets=[jh.Asset("a", hazard=0.01), jh.Asset("b", hazard=0.02)],
        shocks=[jh.Shock("both", intensity=0.015, sizes={"a": -1, "b": -1})],
    )
    terms = {"face": 100, "coupon": 0, "recovery": 0.4, "frequency": 1}
    own, other, either = -np.expm1([-0.025, -0.035, -0.045])
    swap = jh.Proxy("swap", jh.CDS("b", **terms), price=60 * other)
    book = jh.CouponBond("a", **terms)
    deal = jh.Deal(market=market, book=book, proxies=[swap], maturity=1, risk_aversion=0)
    found = jh.protect(deal, minimize="deviation")
    shared = own + other - either - own * other
    assert found.alpha["swap"] == close(-shared / other / (1 - other), rel=0.01)
    require_within_error(found.before, "expected_shortfall", 60 * own * (1 / 0.05 - 1))
    left = own * (1 - own) - shared**2 / other / (1 - other)
    require_within_error(found.after, "deviation", 60 * left**0.5)


def test_a_barrier_is_watched_between_the_steps():
    """With no rate, a call that dies at its strike is worth the spot less the strike."""
    call = jh.Call("a", strike=0.8, knock_out=jh.Barrier(below=0.8))
    found = jh.protect(deal_of(call, [future()]), paths=8192)
    assert found.fair_value == close(0.2, abs=found.fair_value_error)
    assert found.fair_value_error < 0.005


@pytest.mark.parametrize("quantity", [1, -1])
def test_an_american_put_is_exercised_by_whoever_holds_it(quantity):
    steps, rate = 1000, 0.1
    up = np.exp(VOLS[0] / steps**0.5)
    chance, value = (np.exp(rate / steps) - 1 / up) / (up - 1 / up), np.zeros(steps + 2)
    for n in range(steps, -1, -1):
        kept = np.exp(-rate / steps) * (chance * value[1:] + (1 - chance) * value[:-1])
        value = np.maximum(kept, 1 - up ** np.arange(-n, n + 1, 2))
    put = jh.Put("a", strike=1, exercise_from=0, quantity=quantity)
    same = jh.Proxy("same", jh.Forward("a", strike=1), price=1 - np.exp(-rate))
    found = jh.protect(deal_of(put, [same], rate=rate), minimize="deviation", paths=8192)
    assert found.fair_value == close(quantity * value[0], abs=found.fair_value_error)
    assert found.fair_value_error < (value[0] - black_scholes("put", 1, 1, VOLS[0], rate, 1)) / 4
    assert quantity * found.alpha["same"] < 0


@pytest.mark.parametrize("sign", [1, -1])
def test_a_counterparty_fails_to_pay_only_what_it_owes(sign):
    """A call that is sold to it hedges in full. One that is bought from it is lost in a default."""
    call, risky = jh.Call("a", strike=1, quantity=sign), jh.Counterparty("bank", recovery=0)
    proxy = jh.Proxy("call", jh.Call("a", strike=1, counterparty=risky), price=0.15)
    assets = [jh.Asset("a", spot=1, vol=VOLS[0]), jh.Asset("bank", hazard=0.2)]
    found = jh.protect(
        deal_of(call, [proxy], assets=assets, correlation=None), minimize="deviation"
    )
    if sign > 0:
        assert found.alpha["call"] == close(1, abs=1e-4)
        assert found.after.deviation < 1e-4
    else:
        alive, mean = np.exp(-0.2), black_scholes("call", 1, 1, VOLS[0], 0, 1)
        variance = found.before.deviation**2
        best = variance / (variance + (1 - alive) * mean**2)
        assert found.alpha["call"] == close(-best, rel=0.01)


def test_an_option_that_is_held_is_not_hedged_with_a_sliver():
    """Its worst outcomes lose just its value, and a sale of a loose proxy adds to them."""
    proxy = jh.Proxy("put", jh.Put("b", strike=1), price=black_scholes("put", 1, 1, VOLS[1], 0, 1))
    found = jh.protect(deal_of(jh.Put("a", strike=1), [proxy], correlation=[[1, 0.5], [0.5, 1]]))
    assert (found.alpha, found.premium, found.effectiveness) == ({"put": 0}, 0, None)
    assert "nothing" in repr(found)


def test_tickets_that_only_fit_the_noise_are_left_out():
    strikes = np.arange(0.5, 2.25, 0.1)
    truth = Buyer(SIZE, VOLS, RHO, [0, *strikes], np.zeros(1 + len(strikes)))
    legs = (jh.Call("b", strike=x) for x in (0, *strikes))
    proxies = [
        jh.Proxy(f"c{i}", leg, price=truth.mids[i], max_sell=0) for i, leg in enumerate(legs)
    ]
    sold = np.array([*jh.protect(deal_of(owed(), proxies)).alpha.values()])
    assert np.count_nonzero(sold) <= 5
    assert truth.shortfall(sold) == close(truth.least(), rel=1e-3)


def test_a_proxy_that_never_pays_is_named_and_left_out():
    far = jh.Proxy("far", jh.Forward("b", strike=1, quantity=0), price=0)
    found = jh.protect(deal_of(owed(), [future(), far]), paths=4096)
    assert found.alpha["far"] == 0
    assert found.notes[0].endswith("far.")


def test_a_deviation_that_a_few_paths_decide_is_no_answer():
    assets = [jh.Asset(name, spot=1, vol=3.5) for name in "ab"]
    found = jh.protect(deal_of(owed(), [future()], assets=assets), minimize="deviation")
    assert (found.status, found.alpha, found.after) == ("not_converged", None, None)
    assert "A few of the 131,072 paths decide" in repr(found)


def test_real_prices_are_paid_as_they_came():
    days = pd.date_range("2015-01-01", "2020-12-31")
    walks = np.random.default_rng(0).normal(size=(2, len(days))).cumsum(axis=1) / 80
    a, b = (pd.Series(50 * np.exp(x), days) for x in (walks[0], walks[0] + walks[1] / 3))
    deal = deal_of(owed(), [jh.Proxy("future", jh.Forward("b", strike=1), bid=-0.01, ask=0.01)])
    found = jh.protect(deal, histories={"a": a, "b": b})
    assert (len(found.past.windows), found.past.independent_windows) == (60, 5)
    bought, gains = -found.alpha["future"], []
    for window in found.past.windows:
        assert pd.Timestamp(window.end) - pd.Timestamp(window.start) == pd.Timedelta(days=365)
        own, other = (x[window.end] / x[window.start] - 1 for x in (a, b))
        assert window.before == close(SIZE * own, abs=1e-3)
        assert window.after == close(SIZE * own - bought * (other - 0.01), abs=1e-4 * SIZE)
        gains.append([-SIZE * own, bought * other])
    assert found.past.effectiveness.slope == close(np.polyfit(*np.transpose(gains), 1)[0], rel=1e-6)
    assert "2016-12-28" in repr(found)
    with pytest.raises(jh.InputError, match="hold 4 windows of 365 days"):
        jh.protect(deal, histories={"a": a[:460], "b": b[:460]})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"budget": -1}, "budget: -1 .* 0 or more"),
        ({"budget": np.nan}, "budget"),
        ({"minimize": "variance"}, "minimize: 'variance' is unknown"),
        ({"confidence": 95}, "such as 0.95"),
        ({"confidence": 0.999, "paths": 4096}, "Take 262,144 paths"),
        ({"paths": 10**9}, "paths"),
        ({"side": "ask"}, "no claim to sell"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(jh.InputError, match=message):
        jh.protect(deal_of(owed(), [future()]), **options)


def test_a_book_with_no_proxies_is_told_so():
    with pytest.raises(jh.InputError, match="proxies: there are none"):
        jh.protect(deal_of(owed(), []))
