"""Optax transformations that minimize `f(α) + half_spread · |α|` between limits, for convex `f`.

A spread puts a kink at 0, and the best hedge often sits exactly there or on a limit. A smooth
optimizer followed by a projection stops at the wrong point, so the kinks are part of the model.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array, Float, Scalar

from jaxhedge.solvers.linalg import matmul

Vector = Float[Array, " proxies"]
Matrix = Float[Array, "proxies proxies"]


class Frictions(NamedTuple):
    """What trading costs beyond the mid price, and how far it may go."""

    half_spread: Vector
    lower: Vector
    upper: Vector

    def cost(self, alpha: Vector) -> Scalar:
        return (self.half_spread * abs(alpha)).sum()

    def is_free(self, alpha: Vector) -> Array:
        """Which entries are held neither by a limit nor by the kink of a spread."""
        inside = (alpha > self.lower) & (alpha < self.upper)
        return inside & ((alpha != 0) | (self.half_spread == 0))


def model_minimum(alpha: Vector, slope: Vector, curvature: Matrix, frictions: Frictions) -> Vector:
    """The minimum of the quadratic model about `alpha`, by coordinate descent."""
    half_spread, lower, upper = frictions
    stiffness, size = jnp.diagonal(curvature), len(alpha)

    def coordinate(i: Array, state: tuple[Vector, Vector]) -> tuple[Vector, Vector]:
        x, slope = state
        pull = stiffness[i] * x[i] - slope[i]
        best = jnp.sign(pull) * jnp.maximum(jnp.abs(pull) - half_spread[i], 0) / stiffness[i]
        best = jnp.clip(best, lower[i], upper[i])
        return x.at[i].set(best), slope + curvature[i] * (best - x[i])

    def sweep(state: tuple[Vector, Vector, Array, int]) -> tuple[Vector, Vector, Array, int]:
        before, slope, _, count = state
        x, slope = jax.lax.fori_loop(0, size, coordinate, (before, slope))
        moving = (stiffness * ((x - before) ** 2 - 1e-14 * (x - alpha) ** 2)).sum() > 0
        return x, slope, moving, count + 1

    sweeps = max(200, 10_000_000 // (size**2 + 300))
    start = (alpha, slope, jnp.array(True), 0)
    return jax.lax.while_loop(lambda state: state[2] & (state[3] < sweeps), sweep, start)[0]


def model_gain(
    alpha: Vector, target: Vector, slope: Vector, curvature: Matrix, frictions: Frictions
) -> Scalar:
    """How much lower the quadratic model about `alpha` is at `target`."""
    step = target - alpha
    smooth = (step * (slope + matmul(curvature, step) / 2)).sum()
    return jnp.maximum(frictions.cost(alpha) - frictions.cost(target) - smooth, 0)


class ProximalState(NamedTuple):
    """The best point so far, with `f` and its slope there, and the estimate of its curvature."""

    alpha: Vector
    value: Scalar
    slope: Vector
    curvature: Matrix
    target: Vector
    """The minimum of the model about `alpha`."""


def proximal_bfgs(
    curvature: Matrix, frictions: Frictions, noise: Scalar | float = 0.0
) -> optax.GradientTransformationExtraArgs:
    """Quasi-Newton steps on a model that includes the spreads and the limits.

    `update` takes the slope of `f` and `value=f`. It backtracks across calls rather than inside
    one, so `f` is evaluated, and compiled, in one place only. `noise` is how far `f` may be off.
    """

    def init(params: Any) -> ProximalState:
        zero = jnp.zeros_like(params)
        return ProximalState(zero, jnp.array(jnp.inf, zero.dtype), zero, curvature, params)

    def update(
        updates: Any, state: Any, params: Any = None, *, value: Any = None, **_: Any
    ) -> tuple[Vector, ProximalState]:
        slope, step = updates, params - state.alpha
        is_first = jnp.isinf(state.value)
        # Convexity puts the change in f between these two. Just outside them it is rounding or a
        # change of grid, and the slopes know better.
        least, most, change = (state.slope * step).sum(), (slope * step).sum(), value - state.value
        is_noise = (change < least) | ((change > most) & (change <= most + noise))
        change = jnp.where(is_noise, (least + most) / 2, change)
        cost = frictions.cost(params) - frictions.cost(state.alpha)
        improved = is_first | (change + cost <= 1e-4 * (least + cost))
        accepted = improved & jnp.isfinite(value + slope.sum())

        learned = _bfgs(state.curvature, step, slope - state.slope)
        learned = jnp.where(is_first, state.curvature, learned)
        target = model_minimum(params, slope, learned, frictions)
        moved = ProximalState(params, value, slope, learned, target)

        # Back to the lowest point of the parabola through both ends.
        share = jnp.nan_to_num(-(least + cost) / (2 * (change - least)))
        retreat = state.alpha + jnp.clip(share, 0.1, 0.5) * step
        state = jax.tree.map(lambda new, old: jnp.where(accepted, new, old), moved, state)
        return jnp.where(accepted, target, retreat) - params, state

    return optax.GradientTransformationExtraArgs(init, update)


def _bfgs(curvature: Matrix, step: Vector, change: Vector) -> Matrix:
    """The BFGS update with Powell's damping, which keeps the matrix positive definite."""
    expected = matmul(curvature, step)
    modelled, seen = (step * expected).sum(), (step * change).sum()
    trust = jnp.where(seen < 0.1 * modelled, 0.9 * modelled / (modelled - seen), 1)
    change = expected + trust * (change - expected)
    updated = (
        curvature
        + jnp.outer(change, change) / (step * change).sum()
        - jnp.outer(expected, expected) / modelled
    )
    return jnp.where(
        jnp.isfinite(updated).all() & (jnp.diagonal(updated) > 0).all(), updated, curvature
    )


def with_frictions(
    optimizer: optax.GradientTransformation, curvature: Matrix, frictions: Frictions
) -> optax.GradientTransformationExtraArgs:
    """Any optax optimizer, taught about spreads and limits, and with a test of optimality.

    The optimizer sees the steepest one-sided slope, which is 0 at a kink or limit that holds. No
    step crosses a kink. The state is a `ProximalState` about the last point, and the optimizer's.
    """
    inner = optax.with_extra_args_support(optimizer)
    half_spread, lower, upper = frictions

    def init(params: Any) -> tuple[ProximalState, Any]:
        return proximal_bfgs(curvature, frictions).init(params), inner.init(params)  # pyright: ignore[reportReturnType]

    def update(
        updates: Any, state: Any, params: Any = None, *, value: Any = None, **extra: Any
    ) -> tuple[Vector, tuple[ProximalState, Any]]:
        slope, alpha = updates, params
        up = jnp.where(alpha < upper, slope + jnp.where(alpha < 0, -1, 1) * half_spread, 0)
        down = jnp.where(alpha > lower, slope + jnp.where(alpha > 0, 1, -1) * half_spread, 0)
        steepest = jnp.minimum(up, 0) + jnp.maximum(down, 0)
        heading = jnp.where(alpha == 0, -steepest, alpha)
        is_held = (steepest == 0) & ((alpha <= lower) | (alpha >= upper))
        is_held |= (half_spread > 0) & (heading == 0)

        def confine(x: Vector) -> Vector:
            x = jnp.where((half_spread > 0) & (x * heading < 0), 0, x)
            return jnp.where(
                is_held, alpha, jnp.where(x < lower, lower, jnp.where(x > upper, upper, x))
            )

        def total(x: Vector) -> Scalar:
            x = confine(x)
            return extra["value_fn"](x) + (half_spread * jnp.sign(heading) * x).sum()

        steps, inner_state = inner.update(
            steepest,
            state[1],
            alpha,
            value=value + frictions.cost(alpha),
            grad=steepest,
            value_fn=total,
        )
        target = model_minimum(alpha, slope, curvature, frictions)
        here = ProximalState(alpha, value, slope, curvature, target)
        return confine(alpha + jnp.asarray(steps)) - alpha, (here, inner_state)

    return optax.GradientTransformationExtraArgs(init, update)
