"""Lagrange interpolation on a uniform grid. Positions are in spacings from the first node."""

import math

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int


def _stencil(position: Array, nodes: int, points: int) -> tuple[Int[Array, "..."], list[Array]]:
    """The first of the `points` nodes about each position, and their weights. Edges extend flat."""
    position = jnp.where(position < 0, 0, jnp.where(position > nodes - 1, nodes - 1, position))
    first = jnp.clip(
        jnp.floor(jax.lax.stop_gradient(position)) - points // 2 + 1, 0, nodes - points
    )
    weights = [
        math.prod((position - first - j) * (1 / (i - j)) for j in range(points) if j != i)
        for i in range(points)
    ]
    return first.astype(jnp.int32), weights  # pyright: ignore[reportReturnType]


def interpolation_matrix(position: Float[Array, " n"], nodes: int) -> Float[Array, "n nodes"]:
    """Of sixth order."""
    first, weights = _stencil(position, nodes, 6)
    column = jnp.arange(nodes)[None, :] - first[:, None]
    return sum(jnp.where(column == i, w[:, None], 0) for i, w in enumerate(weights))  # pyright: ignore[reportReturnType]
