"""The Gauss transform on a uniform grid, as one small matrix product an axis."""

import math
from collections.abc import Mapping

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

# A Gaussian of this variance, in squared spacings, keeps it to nine digits when sampled.
_WIDE = 1.3


@jax.custom_jvp
def sharpness(variance: Array) -> Array:
    """The `a` for which weights `exp(-a n²)` on the integers have this variance.

    For a wide Gaussian it is `1 / (2 variance)`. One narrower than a spacing loses variance when
    it is sampled, and Newton's method on the logarithm of the variance puts that back.
    """
    narrow = jnp.clip(variance, 1e-12, _WIDE)

    def newton(_: int, a: Array) -> Array:
        sampled, slope = _sampled_variance(a)
        return a - jnp.log(sampled / narrow) * sampled / slope

    start = jnp.where(narrow < 0.25, jnp.log(2 / jnp.minimum(narrow, 0.25) - 2), 0.5 / narrow)
    return jnp.where(variance < _WIDE, jax.lax.fori_loop(0, 4, newton, start), 0.5 / variance)


@sharpness.defjvp
def _sharpness_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    a = sharpness(*primals)
    return a, tangents[0] * jnp.where(primals[0] < _WIDE, 1 / _sampled_variance(a)[1], -2 * a * a)


def _sampled_variance(a: Array) -> tuple[Array, Array]:
    """The variance of the weights `exp(-a n²)`, and its derivative in `a`."""
    squares = np.arange(-8.0, 9.0) ** 2
    weights = jnp.exp(-a[..., None] * jnp.asarray(squares.reshape(*[1] * a.ndim, -1)))
    moments = jnp.matmul(weights, jnp.asarray(np.vander(squares, 3)), precision="highest")
    fourth, second = moments[..., 0] / moments[..., 2], moments[..., 1] / moments[..., 2]
    return second, second**2 - fourth


def kernels(
    sources: Float[Array, "axes m"],
    targets: Float[Array, "sweeps axes n"],
    variance: Float[Array, "sweeps axes"],
    used: Bool[Array, "axes m"],
) -> Float[Array, "sweeps axes n m"]:
    """Gaussian weights from the `used` sources to each target, summing to 1. Units are spacings.

    No weight is negative, so a mean of positive numbers is positive.
    """
    distance = targets[..., None] - sources[None, :, None, :]
    gaussian = jnp.exp(-sharpness(variance)[..., None, None] * distance**2)
    # A target far from every used source keeps to its nearest one.
    weights = jnp.where(used[None, :, None, :], gaussian, jnp.where(distance**2 < 0.3, 1e-12, 0))
    return weights / weights.sum(axis=-1, keepdims=True)


def transform(
    values: Array, weights: Mapping[int, Float[Array, "n m"]], *, is_tangent: bool = False
) -> Array:
    """Apply a matrix of weights along each of some axes of a grid.

    A tangent is mostly run backwards, so it takes the layout and the order that are fast that way.
    """
    for axis, matrix in sorted(weights.items(), reverse=is_tangent):
        before, after = values.shape[:axis], values.shape[axis + 1 :]
        blocks = values.reshape(math.prod(before), -1, math.prod(after))
        labels, stored = ("mn", matrix.T) if is_tangent else ("nm", matrix)
        if not after:
            values = jnp.einsum(f"am,{labels}->an", blocks[:, :, 0], stored, precision="highest")
        elif not before:
            values = jnp.einsum(f"{labels},mb->nb", stored, blocks[0], precision="highest")
        else:
            tiled = jnp.broadcast_to(stored, (len(blocks), *stored.shape))
            axes = ((labels.index("m") + 1,), (1,)), ((0,), (0,))
            values = jax.lax.dot_general(tiled, blocks, axes, precision="highest")
        values = values.reshape(*before, len(matrix), *after)
    return values
