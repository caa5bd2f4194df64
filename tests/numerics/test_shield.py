"""A rule of differentiation survives loops and batches, in either mode."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxhedge.numerics.shield import keeping_rule


@jax.custom_jvp
def _exp(x):
    """Its own operations have no derivative, so only the rule can give one."""
    return jnp.exp(jax.lax.stop_gradient(x))


_exp.defjvps(lambda change, _, x: keeping_rule(_exp)(x) * change)


def plain(x):
    return keeping_rule(_exp)(x)


def in_loop(function):
    return lambda x: jax.lax.map(function, x[None])[0]


def in_batch(function):
    return lambda x: jax.vmap(function)(jnp.stack([x, 0 * x]))[0]


@pytest.mark.parametrize("mode", [jax.jacfwd, jax.jacrev])
@pytest.mark.parametrize("function", [plain, in_loop(in_loop(plain)), in_batch(in_loop(plain))])
def test_every_derivative_of_the_exponential_is_itself(function, mode):
    third = mode(jax.hessian(function))
    assert jax.jit(third)(np.array(0.5)) == pytest.approx(np.exp(0.5), rel=1e-14)
