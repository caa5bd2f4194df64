"""The filter against statsmodels and the dense normal density, and its fit against truth."""

import functools
import runpy

import jax
import numpy as np
import pytest
from deals import ROOT
from estimation_markets import DAY, TEN_YEARS, thin_pair, thin_truth
from estimation_statsmodels import PricingErrors
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import multivariate_normal

import jaxhedge as jh
from jaxhedge.estimation import surface
from jaxhedge.estimation.kalman import BLOCKS, Parameters, kalman_filter, observations

pytestmark = pytest.mark.often

PRIOR = np.array([0.1, -0.2, 0.0]), np.array([2.0, 0.5, 1.0])


def log_likelihood(model, data):
    models = jax.tree.map(lambda x: jax.numpy.broadcast_to(x, (BLOCKS, *x.shape)), model)
    return kalman_filter(models, data)[0]


value_and_gradient = jax.jit(jax.value_and_grad(log_likelihood))


def random_case(seed, dates=60):
    rng = np.random.default_rng(seed)
    root = 0.2 * rng.normal(size=(3, 3))
    model = Parameters(
        covariance=root @ root.T,
        drift=0.1 * rng.normal(size=3),
        reversion=np.exp(rng.uniform(0, 5, 3)),
        error_variance=rng.uniform(0, 0.1, 3) ** 2,
        noise_variance=rng.uniform(0.002, 0.02, 3) ** 2,
    )
    log_prices = np.cumsum(0.02 * rng.normal(size=(dates, 3)), axis=0)
    log_prices[rng.random(log_prices.shape) > rng.uniform(0.2, 1, 3)] = np.nan
    return model, np.cumsum(rng.exponential(0.01, dates)), log_prices


def dense(model, times, log_prices):
    """All the prices as one normal vector."""
    row, i = np.nonzero(~np.isnan(log_prices))
    t, is_same = times[row] - times[0], i[:, None] == i[None, :]
    decay = np.exp(-model.reversion[i] * np.abs(t[:, None] - t[None, :]))
    covariance = model.covariance[np.ix_(i, i)] * np.minimum.outer(t, t)
    covariance += is_same * (PRIOR[1][i] + model.error_variance[i] * decay)
    covariance += np.diag(model.noise_variance[i])
    return multivariate_normal.logpdf(
        log_prices[row, i], PRIOR[0][i] + model.drift[i] * t, covariance
    )


@given(st.integers(0, 10**6))
def test_the_likelihood_at_irregular_times_is_the_normal_density(seed):
    model, times, log_prices = random_case(seed)
    value, _ = value_and_gradient(model, observations(times, log_prices, *PRIOR))
    assert value == pytest.approx(dense(model, times, log_prices), rel=1e-8)


@pytest.mark.parametrize("seed", range(3))
def test_the_likelihood_matches_statsmodels(seed):
    model, _, log_prices = random_case(seed, dates=250)
    value, _ = value_and_gradient(model, observations(DAY * np.arange(250), log_prices, *PRIOR))
    theirs = PricingErrors(log_prices, DAY, range(3), *PRIOR)
    assert value == pytest.approx(theirs.loglike(theirs.pack(model)), rel=1e-10)


@pytest.mark.parametrize("field", Parameters._fields)
def test_the_gradient_matches_differences_of_the_density(field):
    model, times, log_prices = random_case(1)
    _, gradient = value_and_gradient(model, observations(times, log_prices, *PRIOR))
    value = getattr(model, field)
    way = value * np.random.default_rng(0).uniform(0.5, 1, value.shape)
    way = way + way.T
    up, down = (
        dense(model._replace(**{field: value + h * way}), times, log_prices) for h in (1e-4, -1e-4)
    )
    assert np.sum(getattr(gradient, field) * way) == pytest.approx((up - down) / 2e-4, rel=1e-4)


def test_the_filter_asks_for_full_precision_and_calls_no_host():
    model, times, log_prices = random_case(0)
    text = value_and_gradient.lower(model, observations(times, log_prices, *PRIOR)).as_text()
    products = [line for line in text.splitlines() if "dot_general" in line]
    assert products
    assert all("HIGHEST" in line for line in products)
    assert "callback" not in text


@functools.cache
def thin_estimate(seed):
    return jh.estimate(thin_pair(seed))


def test_a_thin_series_gives_its_correlation_without_bias():
    found = [thin_estimate(seed) for seed in range(6)]
    vol, correlation = thin_truth()
    assert np.mean([x.correlation[0, 1] for x in found]) == pytest.approx(correlation, abs=0.03)
    assert np.mean([x.vol[1] for x in found]) == pytest.approx(vol, abs=0.015)
    assert max(x.naive_correlation[0, 1] for x in found) < 0.2
    # Fewer than 4 of 6 has a chance of 1.6%, and 250 exact returns would give a width of 0.075.
    assert sum(x.correlation_low[0, 1] < correlation < x.correlation_high[0, 1] for x in found) >= 4
    assert (
        0.075
        < np.median([x.correlation_high[0, 1] - x.correlation_low[0, 1] for x in found])
        < 0.12
    )


def test_the_pricing_error_counts_at_each_horizon():
    market = {"share": 0.3, "error": 0.07, "half_life": 2 / 52}
    found = jh.estimate(thin_pair(0, **market), horizon=0.3)
    assert found.horizon == 0.3
    assert len(found.by_horizon) == 8
    for figures in found.by_horizon:
        vol, correlation = thin_truth(figures.horizon, **market)
        assert figures.vol[1] == pytest.approx(vol, rel=0.12)
        assert figures.correlation[0, 1] == pytest.approx(correlation, abs=0.08)
    assert found.by_horizon[-1].correlation[0, 1] - found.by_horizon[0].correlation[0, 1] > 0.3


def test_the_interval_spans_a_slow_error_that_the_trades_do_not_reveal():
    market = {"error": 0.07, "half_life": 1 / 4}
    found = [jh.estimate(thin_pair(seed, **market)) for seed in range(5)]
    vol, correlation = thin_truth(**market)
    # The estimates are too low, so intervals that are even about them would miss half the time.
    assert sum(x.correlation_low[0, 1] < correlation < x.correlation_high[0, 1] for x in found) >= 4
    assert sum(x.vol_low[1] < vol < x.vol_high[1] for x in found) >= 4


def test_a_peak_with_a_flat_top_is_accepted():
    market = {"error": 0.07, "half_life": 2 / 52}
    found = jh.estimate(thin_pair(26, **market))
    assert found.correlation_low[0, 1] < found.correlation[0, 1] < found.correlation_high[0, 1]
    assert found.correlation[0, 1] == pytest.approx(thin_truth(**market)[1], abs=0.15)


def test_series_that_never_trade_on_the_same_day():
    liquid, thin = thin_pair(0, share=1).values()
    found = jh.estimate({"even": liquid[::2], "odd": thin[1::2]})
    assert found.correlation[0, 1] == pytest.approx(0.8, abs=0.06)


def test_fat_tails_widen_the_intervals():
    found = jh.estimate(thin_pair(0, share=1, tails=3))
    normal_width = 2 * 1.645 / np.sqrt(2 * TEN_YEARS)
    assert np.log(found.vol_high[0] / found.vol_low[0]) > 2 * normal_width


def test_a_copy_has_a_correlation_of_one():
    liquid = thin_pair(0)["liquid"]
    found = jh.estimate({"dollars": liquid, "cents": 100 * liquid})
    assert 0.9999 < found.correlation[0, 1] <= 1
    assert found.vol == pytest.approx(found.naive_vol, rel=0.03)


def test_units_order_and_scale_change_nothing():
    histories, found = thin_pair(2), thin_estimate(2)
    pegged = jh.estimate({"thin": 1e9 * histories["thin"], "peg": histories["liquid"] ** -1e-3})
    assert pegged.vol == pytest.approx(found.vol[::-1] * [1, 1e-3], rel=1e-3)
    assert pegged.correlation[0, 1] == pytest.approx(-found.correlation[0, 1], abs=1e-3)


def test_a_search_that_does_not_converge_gives_no_figure(monkeypatch):
    monkeypatch.setattr(surface.Likelihood, "lbfgs", lambda self, place, *_: (place, False))
    with pytest.raises(jh.EstimationError, match=r"liquid, thin: the search did not settle"):
        jh.estimate(thin_pair(1))


def test_the_example():
    ran = runpy.run_path(str(ROOT / "examples" / "estimate_thin_asset.py"))
    assert ran["market"].correlation[0] == pytest.approx(0.8, abs=0.08)
    assert ran["market"].assets[0].vol == pytest.approx(0.3, abs=0.04)
