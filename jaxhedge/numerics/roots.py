"""A root of one equation, with its derivative from the implicit function theorem."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Scalar

from jaxhedge.numerics.drivers import is_traced


def root_between(function: Callable[[Any], Any], low: Any, high: Any, inputs: Any) -> Any:
    """A root of `function` between `low` and `high`, or NaN if its sign is the same at both.

    Unless `inputs` are traced, Brent's method finds it and nothing compiles.
    """
    if is_traced(inputs):
        return first_root(function, jnp.array([low, high]))
    # This import takes longer than a small quote does, and most deals never get here.
    from scipy.optimize import brentq

    if not function(low) * function(high) <= 0:
        return np.float64(np.nan)
    return np.float64(brentq(function, low, high, xtol=1e-14))  # pyright: ignore[reportArgumentType]


def first_root(function: Callable[[Scalar], Scalar], grid: Float[Array, " points"]) -> Scalar:
    """The root between the first neighbours in `grid` at which the sign changes; else NaN."""
    grid = jax.lax.stop_gradient(grid)

    def bisect(function: Callable[[Scalar], Scalar], _: Scalar) -> Scalar:
        values = jax.vmap(function)(grid)
        changes = jnp.sign(values[:-1]) * jnp.sign(values[1:]) <= 0
        i = jnp.argmax(changes)

        def halve(_: int, ends: tuple[Scalar, Scalar]) -> tuple[Scalar, Scalar]:
            middle = (ends[0] + ends[1]) / 2
            is_beyond = jnp.sign(function(middle)) != jnp.sign(values[i])
            return jnp.where(is_beyond, ends[0], middle), jnp.where(is_beyond, middle, ends[1])

        root = jax.lax.fori_loop(0, 64, halve, (grid[i], grid[i + 1]))[0]
        return jnp.where(changes.any(), root, jnp.nan)

    return jax.lax.custom_root(function, grid[0], bisect, lambda line, y: y / line(jnp.ones(())))
