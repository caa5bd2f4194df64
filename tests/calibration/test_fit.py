"""Fits to quotes made by quadrature, with noise."""

import itertools

import numpy as np
import optax
import pytest
from deals import one_asset
from exact import close, one_asset_value

import jaxhedge as jh

pytestmark = pytest.mark.often

POINTS = list(itertools.product([0.5, 1, 2], [80, 90, 100, 110, 120]))
SPREAD = 0.04


def true_surface(maturity, strike):
    k = np.log(strike / 100)
    return 0.04 * maturity**-0.3 * np.exp(-0.8 * k + 3 * k**2)


def exact(gamma, maturity, strike, side):
    sign = {"bid": 1, "ask": -1}[side]
    terms = {"breaks": [strike], "maturity": maturity}
    return sign * one_asset_value(lambda s: sign * np.maximum(strike - s, 0), gamma, **terms)


def observed(gamma, sides=("bid", "ask"), **market):
    """A function of a seed. The deals start from the wrong risk aversion."""
    clean = [
        (
            one_asset(jh.Put("a", strike=k), 0.01, maturity=t, **market),
            exact(gamma(t, k), t, k, x),
            x,
        )
        for (t, k), x in itertools.product(POINTS, sides)
    ]

    def noisy(seed):
        noise = np.random.default_rng(seed).normal(0, SPREAD / 2, len(clean))
        return [
            jh.Observation(deal, price + miss, side=side, spread=SPREAD)
            for (deal, price, side), miss in zip(clean, noise, strict=True)
        ]

    return noisy


def test_a_surface_is_recovered_within_its_stated_errors():
    noisy, (maturity, strike), misses = observed(true_surface), np.transpose(POINTS), []
    for seed in range(12):
        fit = jh.fit_risk_aversion(noisy(seed), surface=True)
        gamma, error = fit.risk_aversion_at(maturity, strike)
        assert (fit.status, fit.degrees_of_freedom) == ("ok", 25)
        assert (error < 0.03 * gamma).all()
        misses.append((gamma - true_surface(maturity, strike)) / error)
    assert np.abs(misses).max() < 3.5
    assert np.std(misses) == close(1, abs=0.25)


def test_one_risk_aversion_cannot_explain_a_surface_and_the_fit_says_so():
    fit = jh.fit_risk_aversion(observed(true_surface)(0))
    assert "does not explain" in fit.warnings[0]
    assert sum(x.half_spreads**2 for x in fit.residuals) == close(fit.chi_square, rel=1e-9)


def test_any_optax_optimizer_reaches_the_same_fit():
    quotes = observed(lambda t, k: 0.04)(0)
    fit, own = (jh.fit_risk_aversion(quotes, optimizer=x) for x in (None, optax.adam(0.1)))
    error = fit.parameters["risk_aversion"].standard_error
    assert fit.risk_aversion == close(0.04, abs=3 * error)
    assert own.risk_aversion == close(fit.risk_aversion, abs=0.05 * error)


def test_both_sides_tell_risk_aversion_from_volatility_and_correlation():
    quotes = observed(lambda t, k: 0.04, vol=0.22, rho=0.2)(1)
    fit = jh.fit_risk_aversion(quotes, free=["assets.a.vol", "correlation.a.x"])
    assert fit.status == "ok"
    for found, truth in zip(fit.parameters.values(), [0.04, 0.3, 0.5], strict=True):
        assert abs(found.value - truth) < 3 * found.standard_error < 0.1 * truth


def test_without_a_premium_only_unhedged_risk_aversion_is_identified():
    """The price then depends on `γ (1 - ρ²)` alone."""
    market = jh.Market(
        rate=0.05,
        assets=[jh.Asset("a", spot=100, vol=0.3, drift=0.03)],
        indices=[jh.Index("x", vol=0.25, drift=0.05)],
        correlation={("a", "x"): 0.5},
    )
    quotes = [
        jh.Observation(
            jh.Deal(
                market=market, claim=x.deal.claim, maturity=x.deal.maturity, risk_aversion=0.01
            ),
            x.price,
            side=x.side,
            spread=SPREAD,
        )
        for x in observed(lambda t, k: 0.04)(2)
    ]
    fit = jh.fit_risk_aversion(quotes, free=["assets.a.vol", "correlation.a.x"])
    assert (fit.status, fit.risk_aversion) == ("unidentified", None)
    assert fit.confounded == [("risk_aversion", "correlation.a.x")]
    assert fit.parameters["assets.a.vol"].value == close(0.3, abs=1e-3)


def test_bids_above_any_price_give_no_risk_aversion():
    quotes = observed(lambda t, k: 0.04)(0)
    fit = jh.fit_risk_aversion([jh.Observation(x.deal, 2 * x.price + 1) for x in quotes])
    assert fit.status != "ok"
    assert fit.risk_aversion is None


def test_an_unknown_input_is_refused_with_a_suggestion():
    with pytest.raises(jh.InputError, match=r"assets\.a\.vol'"):
        jh.fit_risk_aversion(observed(true_surface, ["bid"])(0), free=["assets.a.vols"])
