"""The Gauss transform on a uniform grid: one small matrix product an axis, or an IFGT."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxhedge.numerics.elementary import exp, is_cpu
from jaxhedge.numerics.ifgt import ThinKernel

Kernel = Array | ThinKernel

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


def matrices(
    targets: Float[Array, "*sweeps n"],
    sharpness: Float[Array, "*sweeps"],
    used: Bool[Array, "*sweeps m"],
) -> Float[Array, "*sweeps n m"]:
    """Weights `exp(-sharpness (target - j)²)` on the used nodes `j`, scaled to sum to 1.

    No weight is negative, so a mean of positive numbers is positive.
    """
    distance = targets[..., None] - jax.lax.broadcasted_iota(
        targets.dtype, (*targets.shape, used.shape[-1]), targets.ndim
    )
    weights = jnp.where(used[..., None, :], exp(-sharpness[..., None, None] * distance**2), 0)
    return weights * (1 / weights.sum(axis=-1, keepdims=True))


def block(kernels: Kernel, sweep: int, rows: int, columns: int) -> Kernel:
    """The kernel of one sweep in a stack, cut to its first `rows` targets and `columns` sources."""
    if isinstance(kernels, ThinKernel):
        return ThinKernel(kernels.gather[sweep], kernels.spread[sweep]).block(rows, columns)
    return kernels[sweep, :rows, :columns]


def transform(values: Array, kernels: Mapping[int, Kernel], *, is_tangent: bool = False) -> Array:
    """Apply a kernel along each of some axes of a grid.

    A tangent is mostly run backwards, so on a CPU it takes the layout and the order that are fast
    that way.
    """
    are_matrices = not any(isinstance(kernel, ThinKernel) for kernel in kernels.values())
    are_last = len(kernels) > 1 and len(kernels) + min(kernels) == values.ndim
    if are_matrices and are_last and is_cpu():
        return _last_axes(values, [kernels[axis] for axis in sorted(kernels)])
    for axis, kernel in sorted(kernels.items(), reverse=is_tangent):
        before, after = values.shape[:axis], values.shape[axis + 1 :]
        lines = values.reshape(math.prod(before), -1, math.prod(after))
        if isinstance(kernel, ThinKernel):
            values = kernel.apply(lines)
        else:
            values = _multiply(kernel, lines, is_tangent)
        values = values.reshape(*before, -1, *after)
    return values


def _last_axes(values: Array, matrices: Sequence[Any]) -> Array:
    """`values` with a matrix applied along each of its last axes.

    Each product takes the last axis and leaves it first, so none is a batch of small ones.
    """
    before = values.shape[: -len(matrices)]
    for matrix in reversed(matrices):
        lines = values.reshape(-1, matrix.shape[1])
        values = jnp.einsum("nm,am->na", matrix, lines, precision="highest")
    return values.reshape(-1, math.prod(before)).T.reshape(*before, *map(len, matrices))


def _multiply(matrix: Float[Array, "n m"], lines: Float[Array, "a m b"], is_tangent: bool) -> Array:
    if not is_cpu():
        return jnp.einsum("nm,amb->anb", matrix, lines, precision="highest")
    labels, stored = ("mn", matrix.T) if is_tangent else ("nm", matrix)
    if lines.shape[2] == 1:
        return jnp.einsum(f"am,{labels}->an", lines[:, :, 0], stored, precision="highest")
    if len(lines) == 1:
        return jnp.einsum(f"{labels},mb->nb", stored, lines[0], precision="highest")
    tiled = jnp.broadcast_to(stored, (len(lines), *stored.shape))
    axes = ((labels.index("m") + 1,), (1,)), ((0,), (0,))
    return jax.lax.dot_general(tiled, lines, axes, precision="highest")
