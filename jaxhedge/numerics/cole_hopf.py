"""The exact step along axes of equal risk aversion: `C ← -(1/g) log(Gauss ∗ exp(-g C))`."""

import functools
import math
from typing import Any

import jax
import jax.numpy as jnp
from equinox.internal import unvmap_any
from jax.custom_derivatives import SymbolicZero
from jaxtyping import Array, Scalar

from jaxhedge.numerics import gauss
from jaxhedge.numerics.elementary import (
    SERIES_LIMIT,
    exp,
    exp_and_ratio,
    exp_remainder,
    half_range,
    is_cpu,
    log,
    log1p_ratio,
    lowest,
    pointwise,
)

Kernels = dict[int, gauss.Kernel]

_LARGE = 50_000


def step(C: Array, kernels: Kernels, g: Scalar, span: Scalar) -> Array:
    """The certainty equivalent of `C` under one Gaussian kernel for each of some axes.

    `span` bounds the range of `C`. The step is exact and differentiable at `g = 0` too.
    """
    held_C, held_g, span = jax.lax.stop_gradient((C, g, span))
    small = held_g * span < SERIES_LIMIT
    # Each line is shifted so that exp cannot overflow. A long range borrows the exponents above 0.
    reach = half_range(C.dtype)
    headroom = jnp.clip(held_g * span - reach, 0, reach) / jnp.where(small, 1, held_g)
    first, last = min(kernels), max(kernels) + 1
    before, after = C.shape[:first], C.shape[last:]
    lines = held_C.reshape(math.prod(before), -1, math.prod(after))
    shift = (lowest(lines) + headroom).reshape(*before, *[1] * len(kernels), *after)
    return _step(C, kernels, g, shift, small)


@pointwise
def gamble(chance: Array, gain: Array, g: Scalar) -> Array:
    """The certainty equivalent of a `gain` that comes with this `chance`, and is otherwise 0.

    It is exact and differentiable at `g = 0`, and at a chance of 0.
    """
    reach = half_range(gain.dtype)
    safe_g = jnp.where(jax.lax.stop_gradient(g) > 0, g, 1)
    # A loss beyond the range of exp counts in full.
    excess = jnp.where(g * gain < -reach, gain + reach / safe_g, 0)
    x = -g * (gain - excess)
    power, ratio = exp_and_ratio(x)
    is_small = jnp.abs(x) < SERIES_LIMIT
    mean = (
        chance
        * (gain - excess)
        * jnp.where(is_small, ratio, (power - 1) / jnp.where(is_small, 1, x))
    )
    is_small = jnp.abs(y := -g * mean) < SERIES_LIMIT
    exact = log(jnp.maximum(1 - chance + chance * power, math.exp(-reach))) * (-1 / safe_g)
    series = mean * log1p_ratio(jnp.where(is_small, y, 0))
    return jnp.where(is_small, series, exact) + jnp.where(chance > 0, excess, 0)


def _lift(gain: Array, g: Scalar, small: Array) -> Array:
    """The Cole-Hopf transform `exp(-g gain)`; or where that is `small`, `(1 - exp(-g gain)) / g`.

    Both forms average alike, and the second keeps its digits where the first is too near 1.
    """
    power, ratio = exp_and_ratio(-g * gain)
    return jnp.where(small, gain * ratio, power)


def _lower(mean: Array, g: Scalar, small: Array) -> Array:
    """The inverse of `_lift`."""
    least = math.exp(-half_range(mean.dtype))
    exact = log(jnp.maximum(mean, least)) * (-1 / jnp.where(small, 1, g))
    return jnp.where(small, mean * log1p_ratio(-g * mean), exact)


@jax.custom_jvp
def _step(C: Array, kernels: Kernels, g: Scalar, shift: Array, small: Array) -> Array:
    return shift + _lower(gauss.transform(_lift(C - shift, g, small), kernels), g, small)


@functools.partial(_step.defjvp, symbolic_zeros=True)
def _step_jvp(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    """The step's tangent rule, which averages a change in `C` under the weights `exp(-g C)`.

    Written out, the backward pass needs only `C` before and after the step, and no logarithm.
    """
    after = _step(*primals)
    dC, dkernels, dg = jax.tree.map(_unless_zero, tangents[:3])

    @jax.checkpoint
    def change(primals: tuple, after: Array, dC: Any, dkernels: Any, dg: Any) -> Array:
        C, kernels, g, shift, small = primals
        safe_g = jnp.where(small, 1, g)

        def as_money(C: Array) -> Array:
            """The change in `C` that moves `_lift` as much as the change `dg` in `g` does."""
            if dg is None:
                return jnp.zeros(())

            def series(C: Array, dg: Scalar) -> Array:
                gain = C - shift
                return -dg * (gain**2 * exp_remainder(jnp.where(small, g, 0) * gain, 2))

            def exact(C: Array, dg: Scalar) -> Array:
                return (dg / safe_g) * (C - shift)

            def either(C: Array, dg: Scalar) -> Array:
                return jnp.where(small, series(C, dg), exact(C, dg))

            if C.size < _LARGE or not is_cpu():
                return either(C, dg)
            # On a large grid, a branch keeps the compiler from forming all these arrays at once.
            # A batch must take it as one, since JAX cannot transpose a branch for each member.
            branches = jax.checkpoint(either), jax.checkpoint(exact)
            return jax.lax.cond(unvmap_any(small), *branches, C, dg)

        moved = as_money(C) + (0 if dC is None else dC)
        mean = gauss.transform(exp(-g * (C - shift)) * moved, kernels, is_tangent=True)
        for axis, dkernel in dkernels.items():
            for changed in _one_factor_changed(kernels[axis], dkernel):
                lifted = _lift(C - shift, g, small) * jnp.where(small, 1, -1 / safe_g)
                mean += gauss.transform(lifted, kernels | {axis: changed})
        return mean * exp(g * (after - shift)) - as_money(after)

    return after, change(primals, after, dC, dkernels, dg)


def _unless_zero(tangent: Any) -> Any:
    return None if isinstance(tangent, SymbolicZero) else tangent


def _one_factor_changed(kernel: gauss.Kernel, change: Any) -> list[gauss.Kernel]:
    """The terms of the product rule for a `change` in a kernel that is a product of its leaves."""
    factors, structure = jax.tree.flatten(kernel)
    return [
        structure.unflatten([*factors[:i], changed, *factors[i + 1 :]])
        for i, changed in enumerate(structure.flatten_up_to(change))
        if changed is not None
    ]
