"""Lagrange interpolation on a uniform grid. Positions are in spacings from the first node."""

import itertools
import math

import jax
import jax.numpy as jnp
import numpy as np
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
    """The matrix of six-point Lagrange interpolation from the nodes to these positions."""
    first, weights = _stencil(position, nodes, 6)
    column = jnp.arange(nodes)[None, :] - first[:, None]
    return sum(jnp.where(column == i, w[:, None], 0) for i, w in enumerate(weights))  # pyright: ignore[reportReturnType]


def interpolate(values: Array, positions: Float[Array, "axes *points"]) -> Float[Array, "*points"]:
    """The values at scattered points, by four-point Lagrange interpolation along each axis."""
    strides = np.array([math.prod(values.shape[k + 1 :]) for k in range(values.ndim)], np.int32)
    firsts, weights = zip(*map(_stencil, positions, values.shape, [4] * values.ndim), strict=True)
    corner = sum(first * stride for first, stride in zip(firsts, strides, strict=True))
    flat, tables = values.ravel(), [jnp.stack(axis) for axis in weights[:-1]]

    @jax.checkpoint
    def add_line(total: Array, steps: Array) -> tuple[Array, None]:
        start = corner + (steps * strides[:-1]).sum(dtype=jnp.int32)
        line = sum(weight * flat[start + i] for i, weight in enumerate(weights[-1]))
        return total + math.prod(table[steps[k]] for k, table in enumerate(tables)) * line, None

    lines = np.array(list(itertools.product(range(4), repeat=values.ndim - 1)), np.int32)
    return jax.lax.scan(add_line, jnp.zeros_like(positions[0]), lines)[0]
