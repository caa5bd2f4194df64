"""The wavelet estimates against simulated truths."""

import numpy as np
import pytest
from estimation_markets import jumping_pair, observed, thin_pair, thin_truth, walks
from hypothesis import given
from hypothesis import strategies as st

import jaxhedge as jh
from jaxhedge.estimation.wavelets import coefficients


def estimate(histories, **options):
    return jh.estimate(histories, method="wavelet", **options)


@given(st.sets(st.integers(0, 60), min_size=3), st.sampled_from([1, 2, 4, 8]))
def test_whatever_is_missing_a_coefficient_has_a_days_variance_and_no_drift(days, scale):
    ticks = np.array(sorted(days))
    # Column s is the path of a unit shock on day s, so a row holds a coefficient's weights.
    _, weights = coefficients(ticks, 1.0 * (ticks[:, None] > np.arange(60)[None, :]), scale)
    assert np.sum(weights**2, axis=1) == pytest.approx(1)
    assert np.sum(weights, axis=1) == pytest.approx(0, abs=1e-12)


def test_with_nothing_missing_it_is_the_haar_transform_of_returns():
    returns = np.random.default_rng(0).normal(size=64)
    _, found = coefficients(np.arange(65), np.append(0, returns.cumsum())[:, None], 4)
    haar = np.repeat([1, -1], 4) / np.sqrt(8)
    assert found[:, 0] == pytest.approx(np.convolve(returns, haar, "valid"))


@pytest.mark.parametrize("seed", range(5))
def test_it_follows_a_jump_with_days_missing(seed):
    found = estimate(jumping_pair(seed))
    middle = found.start + (found.end - found.start) / 2
    windows = [x for x in found.by_date if x.horizon == found.by_horizon[0].horizon]
    before = [x.correlation[0, 1] for x in windows if x.end <= middle]
    after = [x.correlation[0, 1] for x in windows if x.start >= middle]
    assert min(len(before), len(after)) >= 4
    assert np.mean(before) == pytest.approx(0.2, abs=0.15)
    assert np.mean(after) == pytest.approx(0.8, abs=0.15)


def test_each_horizon_counts_the_pricing_error_as_its_returns_do():
    market = {"days": 40000, "share": 1, "error": 0.05, "half_life": 1 / 52}
    for figures in estimate(thin_pair(0, **market)).by_horizon[:7]:
        vol, correlation = thin_truth(figures.horizon, **market)
        assert figures.vol[1] == pytest.approx(vol, rel=0.04)
        assert figures.correlation[0, 1] == pytest.approx(correlation, abs=0.03)


def test_the_intervals_cover_nine_times_in_ten():
    covered = []
    for seed in range(60):
        rng = np.random.default_rng(seed)
        a, b = (observed(rng, levels, 0.7) for levels in walks(rng, 0.5, 700).T)
        for x in estimate({"a": a, "b": b}).by_horizon:
            covered.append(x.correlation_low[0, 1] < 0.5 < x.correlation_high[0, 1])
            covered.append(x.vol_low[0] < 0.3 < x.vol_high[0])
    assert 0.85 < np.mean(covered) < 0.95


def test_it_says_which_horizon_it_reached():
    far, near = (estimate(jumping_pair(0), horizon=x) for x in (1, 1 / 52))
    assert far.horizon == pytest.approx(64 / 261, rel=0.01)
    assert "horizon of 0.25 years, the nearest to 1" in far.warnings[0]
    assert near.horizon == pytest.approx(4 / 261, rel=0.01)
    assert near.warnings == ()


def test_pairs_that_contradict_each_other_still_give_a_valid_matrix():
    rng = np.random.default_rng(0)
    levels = walks(rng, 0.9, series=12).T
    found = estimate({str(i): observed(rng, x, 0.2) for i, x in enumerate(levels)})
    assert "to make a valid matrix" in found.warnings[-1]
    for x in (found, *found.by_horizon, *found.by_date):
        assert np.linalg.eigvalsh(x.correlation)[0] >= 0
        assert (x.correlation_low <= x.correlation).all()
        assert (x.correlation <= x.correlation_high).all()


def test_series_that_share_no_days_are_sent_to_the_filter():
    liquid, thin = thin_pair(0, share=1).values()
    with pytest.raises(jh.InputError, match=r"even: too few .* 0 days shared with odd.* kalman"):
        estimate({"even": liquid[::2], "odd": thin[1::2]})
