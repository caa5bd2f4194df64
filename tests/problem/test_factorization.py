import jax
import jax.numpy as jnp
import numpy as np
import pytest
from exact import coefficients
from hypothesis import given
from hypothesis import strategies as st
from jax.test_util import check_grads
from reference import PAPER

import jaxhedge as jh
from jaxhedge.problem.frame import direct_frame

VOL = np.array(PAPER["vol"])
A = np.outer(VOL, VOL) * PAPER["correlation"]
a = VOL * PAPER["index_correlation"]


@pytest.mark.parametrize("guess", [None, [0.01, 0.01, 0.01], [1, 1, 1, -2]])
def test_the_worked_example(guess):
    found = jh.factorize(A, a, guess=guess)
    assert found.status == jh.Status.OK
    np.testing.assert_allclose(found.D, PAPER["D"], atol=5e-4)
    assert abs(found.b0) == pytest.approx(abs(PAPER["b0"]), abs=5e-5)
    # Signs are arbitrary, and so is the order of all columns but the first.
    overlap = np.array(PAPER["R"]).T @ np.asarray(found.R)
    order = np.abs(overlap).argmax(axis=1)
    assert order[0] == 0
    signs = np.sign(overlap[range(4), order])
    np.testing.assert_allclose(np.asarray(found.R)[:, order] * signs, PAPER["R"], atol=1e-4)
    np.testing.assert_allclose(found.p[order], PAPER["p"], atol=5e-5)


@given(st.integers(0, 10_000))
def test_the_root_diagonalizes_random_markets_from_a_poor_guess(seed):
    factors = np.random.default_rng(seed).uniform(0, 0.2, (5, 8))
    A, a = factors[:4] @ factors[:4].T, factors[:4] @ factors[4] / np.linalg.norm(factors[4])
    found = jax.device_get(jh.factorize(A, a, guess=[0.01] * 3))
    known = np.linalg.solve(A, a) / a
    np.testing.assert_allclose(found.D, known / -known[-1], rtol=1e-7)
    np.testing.assert_allclose(found.R.T @ A @ found.R, np.diag(found.p), atol=1e-12)
    np.testing.assert_allclose(a @ found.R, [found.b0, 0, 0, 0], atol=1e-10)


def test_derivatives_of_the_root_match_differences():
    def outputs(vol, a):
        found = jh.factorize(jnp.outer(vol, vol) * jnp.array(PAPER["correlation"]), a)
        return found.D, found.R, found.p, found.b0

    check_grads(jax.jit(outputs), (VOL, a), order=1, modes=["rev"], eps=1e-6)


def test_equal_correlations_leave_the_gradient_finite():
    A, a = 0.04 * (0.5 + 0.5 * np.eye(4)), np.full(4, 0.06)

    def spanned_share(a):
        found = jh.factorize(A, a)
        return found.b0**2 / found.p[0]

    np.testing.assert_allclose(jax.grad(spanned_share)(a), 2 * np.linalg.solve(A, a), rtol=1e-9)


@pytest.mark.parametrize("guess", [None, [0.01, 0.01, 0.01]])
@pytest.mark.parametrize(
    ("A", "a", "status"),
    [
        (A, a * [1, 0, 1, 1], jh.Status.NOT_CONVERGED),
        (A, A @ [1, 1, 1, 0], jh.Status.NOT_CONVERGED),
        (A - 0.05 * np.eye(4), a, jh.Status.INVALID),
    ],
)
def test_failure_is_reported(A, a, status, guess):
    found = jh.factorize(A, a, guess=guess)
    assert found.status == status
    assert np.isnan(found.R).all()


def _correlation(kind, size):
    if kind == "random":
        factors = np.random.default_rng(size).standard_normal((size, size + 1))
        return np.corrcoef(factors)
    matrix = np.where(np.eye(size), 1, 0.0 if kind == "zero" else 0.5)
    if kind == "perfect":
        matrix[0, 1] = matrix[1, 0] = 1
    return matrix


@pytest.mark.parametrize(("assets", "indices"), [(1, 2), (2, 0), (2, 2), (2, 3), (4, 1), (4, 2)])
def test_the_direct_route_factorizes_every_market(assets, indices):
    @jax.jit
    def frame_and_slope(dynamics):
        slope = jax.grad(lambda x: sum(part.sum() for part in direct_frame(x, x.vol[0])[:2]))(
            dynamics
        )
        return direct_frame(dynamics, dynamics.vol[0]), slope.correlation

    for kind in ("random", "zero", "equal", "perfect"):
        market = jh.Market(
            rate=0,
            assets=[jh.Asset(f"a{i}", spot=1, vol=0.2 + i / 10, drift=0) for i in range(assets)],
            indices=[jh.Index(f"x{i}", vol=0.2, drift=0) for i in range(indices)],
            correlation=_correlation(kind, assets + indices),
        )
        frame, slope = jax.device_get(frame_and_slope(market.dynamics(market.asset_names)))
        (A, H, _), B = coefficients(market), frame.loadings
        np.testing.assert_allclose(B @ B.T, A, atol=1e-11)
        np.testing.assert_allclose(B * (1 - np.asarray(frame.unspanned)) @ B.T, H, atol=1e-11)
        assert np.isfinite(slope).all()
