import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.test_util import check_grads
from scipy import special

from jaxhedge.model.legs.underlyings import Gap
from jaxhedge.numerics import cole_hopf, elementary, gauss
from jaxhedge.problem import smoothing


def test_the_vectorized_logarithm_is_accurate_to_rounding():
    x = np.concatenate([np.geomspace(1e-300, 1e300, 5001), np.linspace(0.5, 2, 5001)])
    np.testing.assert_allclose(jax.jit(elementary.log)(x), np.log(x), rtol=1e-15, atol=1e-17)
    np.testing.assert_array_equal(elementary.log(jnp.array([np.inf, np.nan])), [np.inf, np.nan])


def test_the_vectorized_exponential_has_fourteen_digits():
    x = np.concatenate([np.linspace(-30, 30, 5001), [-690, 690, np.nan]])
    np.testing.assert_allclose(jax.jit(elementary.exp)(x), np.exp(x), rtol=5e-14)


def test_a_sampled_gaussian_keeps_its_variance_however_narrow():
    n, variance = np.arange(-40.0, 41), np.geomspace(1e-6, 20, 50)
    kernels = gauss.matrices(jnp.full((50, 1), 40.0), gauss.sharpness(variance), n[None] < 99)
    assert (kernels >= 0).all()
    np.testing.assert_allclose(np.asarray(kernels)[:, 0] @ n**2, variance, rtol=1e-8)


@jax.jit
def _step(C, kernel, g):
    return cole_hopf.step(C, {1: kernel}, g, jnp.ptp(C))


@pytest.mark.parametrize("g", [0, 1e-14, 1e-8, 3e-4, 4e-4, 0.1, 6])
def test_the_step_keeps_its_digits_at_every_risk_aversion(g):
    rng = np.random.default_rng(0)
    C, kernel = rng.uniform(0, 100, (2, 9, 3)), rng.dirichlet(np.ones(9), 4)
    if g < 0.01:
        lifted = np.einsum("nm,amb->anb", kernel, np.expm1(-g * C) if g else C)
        exact = -np.log1p(lifted) / g if g else lifted
    else:
        exact = -special.logsumexp(-g * C[:, None], axis=2, b=kernel[None, :, :, None]) / g
    np.testing.assert_allclose(_step(C, kernel, g), exact, rtol=1e-12)


@pytest.mark.parametrize("g", [0.0, 0.5])
def test_the_step_has_first_and_second_derivatives(g):
    def step(C, logits, g):
        return _step(C, jax.nn.softmax(logits), g)

    rng = np.random.default_rng(0)
    arguments = rng.uniform(0, 3, (2, 5, 3)), rng.normal(size=(4, 5)), g
    check_grads(jax.jit(step), arguments, order=2, modes=["rev"], eps=1e-6)


def _worst_error(h, smoothed, exact):
    """Of `log E exp(-payoff(x - k))` for a standard normal `x`, over positions `k` of the kink."""
    x, k = np.meshgrid(np.arange(-10, 10, h), np.linspace(-1, 1, 37))
    pays = np.asarray(smoothed(Gap(jnp.array(x - k), jnp.ones(x.shape), jnp.array(h * h))))
    got = np.log((np.exp(-pays - x**2 / 2) * h).sum(axis=1) / np.sqrt(2 * np.pi))
    return np.abs(got - np.log(exact(k[:, 0]))).max()


@pytest.mark.parametrize("h", [0.4, 0.2, 0.1])
def test_filtering_a_kink_gains_two_digits_under_risk_aversion(h):
    def smoothed(gap):
        return jnp.maximum(gap.difference, 0) + smoothing.kink_excess(gap)

    def exact(k):
        return special.ndtr(k) + np.exp(k + 0.5) * special.ndtr(-k - 1)

    plain = _worst_error(h, lambda gap: jnp.maximum(gap.difference, 0), exact)
    assert _worst_error(h, smoothed, exact) < plain / 100


@pytest.mark.parametrize("exponent", [1e-3, -0.5, 3.0, -100.0])
def test_a_filtered_jump_is_accurate_at_any_risk_aversion(exponent):
    def smoothed(gap):
        return exponent * ((gap.difference > 0) + smoothing.jump_excess(gap, jnp.array(exponent)))

    def exact(k):
        return special.ndtr(k) + np.exp(-exponent) * special.ndtr(-k)

    assert _worst_error(0.1, smoothed, exact) < 1e-4 * min(abs(exponent), 1)
