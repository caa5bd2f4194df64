"""The pricing equation by explicit finite differences, in the log-prices themselves.

With `x_i` the log-return of asset `i` less its drift, in standard deviations,

    C_τ = ½ ρ:∇²C - (γ/2) ∇Cᵀ (ρ - η) ∇C

for the correlations `ρ` and the part `η` of them that the indices span. Differences are of fourth
order. Steps are of second order and shrink as the spacing squared, so they match.

Both terms use one stencil: where the first sums the differences to a node's neighbours, the second
sums their squares. A payoff's variance on the grid then comes out exactly, kinks and all. Products
of central differences would leave an error of order `γ h³`.
"""

import itertools
import math

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Scalar

# Three stages, of second order. The first weight stretches stability to `dt λ = 5.45`.
_STAGES, _STABLE = (0.14, 0.5, 1.0), 5.0
# The first two steps are taken in these parts, since a payoff's kinks change within one.
_OPENING = (0.1, 0.15, 0.25, 0.35, 0.5, 0.65)


def stable_steps(axes: int, spacing: float) -> float:
    """The steps that one unit of variance needs, whatever the correlations."""
    return axes * (8 / 3 + (axes - 1) / 4) / spacing**2 / _STABLE


def march(
    C: Array,
    spacing: Float[Array, " axes"],
    covariance: Float[Array, "axes axes"],
    aversion: Float[Array, "axes axes"],
    risk_aversion: Scalar,
    rim: Float[Array, " axes"],
    steps: int,
) -> Array:
    """The values `C` a period earlier, over which `covariance` is `ρ` and `aversion` is `ρ - η`.

    The outer `rim` nodes of each axis, at least two, keep their values.
    """
    strides = [math.prod(C.shape[k + 1 :]) for k in range(C.ndim)]
    per_area = (2 / 3) / (spacing[:, None] * spacing[None, :] * steps)
    diffusion, aversion = covariance * per_area, aversion * per_area
    is_inner, reach = _inner(C.shape, rim).ravel(), 2 * sum(strides[:2])

    def change(C: Array) -> Array:
        # On the flattened grid each neighbour is one long slice. Lines wrap round only in the rim.
        padded = jnp.pad(C, reach)

        def along(offset: int) -> tuple[Array, Array]:
            """The second derivative in this direction, and twice the square of the first."""
            a, b, c, d = (
                jax.lax.slice(padded, (start,), (start + len(C),)) - C
                for start in reach + offset * np.array([1, -1, 2, -2])
            )
            return (a + b) - (c + d) / 16, (a * a + b * b) - (c * c + d * d) / 16

        linear = risk = jnp.zeros(())
        for j, k in itertools.combinations_with_replacement(range(len(strides)), 2):
            if j == k:
                bend, square = along(strides[k])
            else:
                rising, falling = along(strides[j] + strides[k]), along(strides[j] - strides[k])
                bend, square = ((x - y) / 2 for x, y in zip(rising, falling, strict=True))
            linear, risk = linear + diffusion[j, k] * bend, risk + aversion[j, k] * square
        # The nonlinear term is a drift that the worst case would choose. Holding it to a deviation
        # a step keeps the scheme stable, and binds less and less as the grid is refined.
        speed = risk_aversion**2 * jnp.abs(risk)
        share = jax.lax.rsqrt(jnp.where(speed > 1, speed, 1))
        return jnp.where(is_inner, linear - risk_aversion * risk * share * (1 - share / 2), 0)

    @jax.checkpoint
    def step(C: Array, length: Scalar) -> tuple[Array, None]:
        def stage(guess: Array, weight: Scalar) -> tuple[Array, None]:
            return C + weight * change(guess), None

        return jax.lax.scan(jax.checkpoint(stage), C, length * jnp.array(_STAGES))[0], None

    lengths = jnp.array([*_OPENING, *[1.0] * (steps - 2)])
    return jax.lax.scan(step, C.ravel(), lengths)[0].reshape(C.shape)


def _inner(shape: tuple[int, ...], rim: Float[Array, " axes"]) -> Bool[Array, "..."]:
    is_inner = jnp.ones(shape, bool)
    for k, n in enumerate(shape):
        from_edge = np.minimum(np.arange(n), np.arange(n)[::-1])
        is_inner &= (from_edge >= rim[k]).reshape([n if j == k else 1 for j in range(len(shape))])
    return is_inner
