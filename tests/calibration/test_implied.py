"""One quote and its risk aversion: round trips, quadrature, derivatives and refusals."""

import jax
import numpy as np
import pytest
from deals import example, one_asset, replace
from exact import close, one_asset_value
from reference import ANSWERS

import jaxhedge as jh

pytestmark = pytest.mark.often

PUT = one_asset(jh.Put("a", strike=100), 0.1)
SIGNS = {"bid": 1, "ask": -1}


def exact_put(gamma, side):
    sign = SIGNS[side]
    return sign * one_asset_value(lambda s: sign * np.maximum(100 - s, 0), gamma, breaks=[100])


def averse(deal, gamma):
    return replace(deal, lambda d: d.risk_aversion, gamma)


def implied(deal, prices, side="bid"):
    return jax.vmap(lambda x: jh.implied_risk_aversion(deal, x, side=side))(np.array(prices))


@pytest.mark.parametrize("side", SIGNS)
def test_a_batch_of_quotes_over_eight_decades_comes_back(side):
    gammas = np.geomspace(3e-8, 3, 9)
    prices = [jh.indifference_price(averse(PUT, x), side=side) for x in gammas]
    found = implied(PUT, prices, side)
    assert not found.status.any()
    assert found.risk_aversion == close(gammas, rel=1e-5)


@pytest.mark.parametrize("side", SIGNS)
def test_prices_by_quadrature_give_their_risk_aversion(side):
    gammas = np.geomspace(1e-3, 0.3, 9)
    found = implied(PUT, [exact_put(x, side) for x in gammas], side)
    assert found.risk_aversion == close(gammas, rel=1e-3)


def test_a_quote_out_of_reach_gets_a_status_and_the_range_and_spoils_no_other():
    neutral, good = exact_put(1e-9, "bid"), exact_put(0.1, "bid")
    found = implied(PUT, [neutral + 0.01, -1, np.nan, *[good] * 6])
    assert list(found.status[:4]) == [*[jh.Status.UNATTAINABLE] * 2, jh.Status.INVALID, 0]
    assert np.isnan(found.risk_aversion[:3]).all()
    assert found.risk_aversion[3] == close(0.1, rel=1e-4)
    assert found.attainable[0, 1] == close(neutral, abs=1e-3)
    assert 0 <= found.attainable[1, 0] < 0.1


def test_the_derivative_in_the_quote_is_that_of_quadrature():
    slope = jax.grad(lambda x: jh.implied_risk_aversion(PUT, x).risk_aversion)
    change = exact_put(0.1001, "bid") - exact_put(0.0999, "bid")
    assert slope(exact_put(0.1, "bid")) == close(0.0002 / change, rel=1e-4)
    assert np.isnan(slope(-1.0))


def widened(deal, spread):
    proxies = [
        jh.Proxy(x.name, x.leg, bid=x.quotes[0] - spread, ask=x.quotes[1] + spread)
        for x in deal.proxies
    ]
    return replace(deal, lambda d: d.proxies, tuple(proxies))


@pytest.mark.parametrize("name", ["one_proxy", "two_indices", "three_proxies"])
def test_round_trips_optimize_the_hedge_again(name):
    """Without any book, which can give one price two risk aversions."""
    plain, solver = example(name), jh.Strang(nodes=13, steps=1) if name == "three_proxies" else None
    terms = {key: getattr(plain, key) for key in ("market", "claim", "maturity", "risk_aversion")}
    plain = jh.Deal(**terms, proxies=plain.proxies)
    for deal in (plain, widened(plain, 0.15)):
        for side in SIGNS:
            for gamma in deal.risk_aversion * np.array([0.1, 1, 3]):
                price = jh.indifference_price(averse(deal, gamma), side=side, solver=solver)
                found = jh.implied_risk_aversion(averse(deal, 7.0), price, side=side, solver=solver)
                assert found.risk_aversion == close(gamma, rel=1e-3)


def test_derivatives_with_a_proxy_match_differences():
    def gamma(x):
        deal = replace(example("one_proxy"), lambda d: d.market.assets[0].vol, x[1])
        return jh.implied_risk_aversion(deal, x[0]).risk_aversion

    x = np.array([78.0, 0.2])
    steps = np.diag([1e-3, 1e-5])
    differences = [(gamma(x + h) - gamma(x - h)) / (2 * h.sum()) for h in steps]
    assert jax.grad(gamma)(x) == close(differences, rel=1e-3)


def test_calibrate_finds_the_reference_within_its_error():
    for side in SIGNS:
        found = jh.calibrate(example("one_proxy"), **{side: ANSWERS["one_proxy"][side][0]})
        assert abs(found.risk_aversion - 0.03) < found.error + 2e-6 < 3e-5
        assert found.quote.sides[side].price == close(found.price, abs=1e-4)


def test_calibrate_says_which_side_an_unattainable_quote_could_be():
    found = jh.calibrate(PUT, bid=exact_put(0.05, "ask"))
    assert (found.status, found.risk_aversion) == ("unattainable", None)
    assert "could be an ask" in found.message


def test_with_a_book_two_risk_aversions_can_give_one_quote():
    """The butterfly insures the bond's small losses but not its worst, so its bid turns."""
    legs = [jh.Put("a", strike=k, quantity=n) for k, n in ((60, 1), (80, -2), (100, 1))]
    deal = one_asset(legs, 0.1, book=jh.Bond("a", strike=100))

    def exact(gamma):
        def both(s):
            return np.minimum(s, 100) + np.maximum(20 - abs(s - 80), 0)

        held = one_asset_value(lambda s: np.minimum(s, 100), gamma, breaks=[100])
        return one_asset_value(both, gamma, breaks=[60, 80, 100]) - held

    price = (exact(1e-6) + exact(0.03)) / 2
    found = jh.calibrate(deal, bid=price)
    assert (found.status, found.risk_aversion) == ("ambiguous", None)
    assert [exact(x) for x in found.candidates] == close([price] * 2, rel=0.03)
    pure = jh.implied_risk_aversion(deal, price)
    assert pure.status == jh.Status.AMBIGUOUS
    assert np.isnan(pure.risk_aversion)


@pytest.mark.parametrize("quotes", [{}, {"bid": 1, "ask": 2}, {"bid": np.nan}, {"ask": "7"}])
def test_calibrate_takes_exactly_one_number(quotes):
    with pytest.raises(jh.InputError, match=r"bid|ask"):
        jh.calibrate(PUT, **quotes)
