"""Elementwise functions in forms that vectorize, and that keep their digits near zero."""

import functools
import math
from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_derivatives import SymbolicZero
from jaxtyping import Array, Float

# Below this, exp and log would cancel digits and their series take over.
SERIES_LIMIT = 1 / 32

_ONE, _ROOT_HALF, _TWO_TO_52 = np.array([1, 0.5**0.5, 2.0**52]).view(np.int64)


def is_cpu() -> bool:
    """Whether JAX's default backend is a CPU, the only one whose slow code is worked around."""
    return jax.default_backend() == "cpu"


def half_range(dtype: np.dtype) -> float:
    """The largest `x` for which `exp(x)²`, which second derivatives need, does not overflow."""
    return 0.485 * math.log(jnp.finfo(dtype).max)


def pointwise(function: Callable[..., Array]) -> Callable[..., Array]:
    """An elementwise `function`, with a rule by which a gradient stores one slope an argument."""
    with_rule = jax.custom_jvp(function)

    def rule(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
        value = function(*primals)
        change = jnp.zeros_like(value)
        for i, (x, tangent) in enumerate(zip(primals, tangents, strict=True)):
            if not isinstance(tangent, SymbolicZero):
                along = lambda x, i=i: function(*primals[:i], x, *primals[i + 1 :])  # noqa: E731
                change += jax.jvp(along, (x,), (jnp.ones_like(x),))[1] * tangent
        return value, change

    with_rule.defjvp(rule, symbolic_zeros=True)
    return with_rule


def polynomial(coefficients: Sequence[float] | np.ndarray, x: Array) -> Array:
    """The polynomial with these coefficients, lowest power first."""
    return _horner(tuple(float(c) for c in coefficients), x)


# Left to automatic differentiation, every term would become an array to store and a kernel to
# compile.
@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _horner(coefficients: tuple[float, ...], x: Array) -> Array:
    def chain(coefficients: tuple[float, ...], x: Array) -> Array:
        total = x.dtype.type(coefficients[-1])
        for coefficient in coefficients[-2::-1]:
            total = jax.lax.add(jax.lax.mul(x, total), x.dtype.type(coefficient))
        return total

    if not is_cpu():
        return chain((*coefficients, 0.0)[: max(len(coefficients), 2)], x)
    # The even and the odd powers make two chains, which a CPU works on at once.
    square, padded = jax.lax.mul(x, x), (*coefficients, 0.0)[: max(len(coefficients), 2)]
    return jax.lax.add(chain(padded[::2], square), jax.lax.mul(x, chain(padded[1::2], square)))


@_horner.defjvp
def _horner_jvp(coefficients: tuple[float, ...], primals: tuple, tangents: tuple) -> tuple:
    slope = tuple(k * c for k, c in enumerate(coefficients))[1:] or (0.0,)
    return _horner(coefficients, *primals), _horner(slope, *primals) * tangents[0]


def exp_remainder(x: Array, skipped: int = 1) -> Array:
    """`exp(x)` less `skipped` Taylor terms, over `x**skipped`, for `|x| ≤ SERIES_LIMIT`."""
    terms = 8 if x.dtype == jnp.float64 else 4
    return polynomial([1 / math.factorial(k + skipped) for k in range(terms)], x)


def log1p_ratio(x: Array) -> Array:
    """`log1p(x) / x` for `|x| ≤ SERIES_LIMIT`."""
    terms = 10 if x.dtype == jnp.float64 else 5
    return polynomial([(-1) ** k / (k + 1) for k in range(terms)], x)


def exp(x: Array) -> Array:
    """The exponential to 14 digits, for `x` below 700. It is never less than `exp(-700)`."""
    return exp_and_ratio(x)[0]


def exp_and_ratio(x: Array) -> tuple[Array, Array]:
    """`exp(x)` and `expm1(x) / x` from one polynomial. The second needs `|x| ≤ SERIES_LIMIT`."""
    x = jnp.maximum(x, -700) if x.dtype == jnp.float64 else x
    if x.dtype != jnp.float64 or not is_cpu():
        return jnp.exp(x), exp_remainder(jnp.clip(x, -1, 1))
    whole = jnp.floor(jax.lax.stop_gradient(x) * (1 / math.log(2)) + 0.5)
    rest = x - whole * math.log(2)
    ratio = polynomial([1 / math.factorial(k + 1) for k in range(11)], rest)
    # Adding 2^52 moves a whole number into the lowest bits, from where it becomes the exponent.
    bits = jax.lax.bitcast_convert_type(whole + (2.0**52 + 1023), jnp.int64) << 52
    return jax.lax.bitcast_convert_type(bits, jnp.float64) * (1 + rest * ratio), ratio


@jax.custom_jvp
def reciprocal_root(x: Array) -> Array:
    """`1 / √x`. On a CPU, a loop with `rsqrt` in it does not vectorize."""
    return jnp.sqrt(1 / x) if is_cpu() else jax.lax.rsqrt(x)


@reciprocal_root.defjvp
def _reciprocal_root_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    root = reciprocal_root(*primals)
    return root, -0.5 * root * (tangents[0] / primals[0])


def lowest(lines: Float[Array, "a m b"]) -> Float[Array, "a 1 b"]:
    """The minimum along the middle axis. On a CPU, `jnp.min` can take ten times as long."""
    lines, window = jax.lax.stop_gradient(lines), (1, lines.shape[1], 1)
    if lines.shape[2] == 1 or not is_cpu():
        return lines.min(axis=1, keepdims=True)
    return jax.lax.reduce_window(lines, np.inf, jax.lax.min, window, (1, 1, 1), "VALID")


@jax.custom_jvp
def log(x: Array) -> Array:
    """The logarithm of positive normal numbers. Infinity and NaN pass through.

    On a CPU, XLA calls the C library for each float64. This form vectorizes.
    """
    if x.dtype != jnp.float64 or not is_cpu():
        return jnp.log(x)
    # x = 2^exponent × m, with m between 1/√2 and √2. Offsetting the bits rounds the exponent so.
    bits = jax.lax.bitcast_convert_type(x, jnp.int64)
    biased = jax.lax.shift_right_logical(bits + (_ONE - _ROOT_HALF), np.int64(52))
    m = x * jax.lax.bitcast_convert_type((2046 - biased) << 52, jnp.float64)
    exponent = jax.lax.bitcast_convert_type(biased | _TWO_TO_52, jnp.float64) - (2.0**52 + 1023)
    s = (m - 1) * (1 / (m + 1))
    # The maximum does nothing, but keeps the compiler from merging 2^52 into other constants.
    whole = jnp.maximum(exponent, -2e3) * math.log(2)
    return jnp.where(x < jnp.inf, whole + s * polynomial(2 / np.arange(1, 21, 2), s * s), x)


@log.defjvp
def _log_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    return log(*primals), tangents[0] / primals[0]
