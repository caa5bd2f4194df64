"""Filters that let a uniform grid integrate kinks and jumps accurately, wherever they fall.

Their bias is of fourth order in the spacing. Both are polynomials of compact support, so they cost
no transcendental function.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Scalar
from numpy.polynomial import Polynomial

from jaxhedge.model.legs.underlyings import Gap
from jaxhedge.numerics.elementary import (
    SERIES_LIMIT,
    exp,
    exp_remainder,
    half_range,
    log,
    log1p_ratio,
    polynomial,
    reciprocal_root,
)

# Half-widths in grid spacings. The kink's puts a zero of its filter at the grid's own frequency.
_KINK_WIDTH = 4.14
_JUMP_WIDTH = 3.5
_JUMP_CENTRE = -0.385

_T = Polynomial([0, 1])


def _integral(p: Polynomial, start: float = -1) -> float:
    return p.integ(lbnd=start)(1)


def _filter(taper: Polynomial, basis: list[Polynomial], extra: Polynomial) -> Polynomial:
    """The filter `taper × (extra + a mix of basis)`, of mass 1 and no other moment in `basis`."""
    gram = [[_integral(taper * p * q) for q in basis] for p in basis]
    moments = np.eye(len(basis))[0] - [_integral(taper * p * extra) for p in basis]
    mix = np.linalg.solve(gram, moments)
    return taper * sum((c * p for c, p in zip(mix, basis, strict=True)), extra)


def _smooth_hinge() -> np.ndarray:
    """Coefficients in `t²` of the filtered `|t| / 2`, for `|t| ≤ 1`.

    Vanishing second and fourth moments keep the mean of a payoff. A certainty equivalent also
    depends on its square, and an ordinary filter would leave a bias of order `γ h³` there. The last
    coefficient is chosen to keep the square's integral too. That takes no knowledge of `γ` or of
    the weights, so offsetting legs still cancel exactly.
    """

    def excess(last: float) -> Polynomial:
        density = _filter((1 - _T**2) ** 4, [_T**0, _T**2, _T**4], last * _T**6)
        return density.integ(2, lbnd=-1) - _T

    base, change = excess(0), excess(1) - excess(0)
    square = [base * (_T + base), change * (_T + 2 * base), change * change]
    roots = Polynomial([_integral(term, 0) for term in square]).roots()
    gentlest = min(roots, key=lambda last: abs(excess(last).deriv(2)(0)))
    return excess(gentlest).coef[::2]


def _smooth_step() -> np.ndarray:
    """Coefficients of a filtered step on `[-1, 1]`, after dividing by `(1 + t)⁷`.

    The filter has three vanishing moments. It is off centre, so that the step overshoots 1 but
    never dips below 0.
    """
    basis = [(_T - _JUMP_CENTRE) ** k for k in range(4)]
    density = _filter((1 - _T**2) ** 6, basis, 0 * _T)
    return (density.integ(lbnd=-1) // (1 + _T) ** 7).coef


_HINGE, _STEP = _smooth_hinge(), _smooth_step()


def grid_variance(steps: Float[Array, " axes"]) -> Scalar:
    """The squared distance between nodes across a kink, from that distance along each axis.

    Rows of nodes that cross a kink at a slant lie closer together than the nodes do, and the
    largest step is what counts. A high norm is a smooth stand-in for it.
    """
    largest = jax.lax.stop_gradient(jnp.abs(steps).max()) + jnp.finfo(steps.dtype).tiny ** 0.25
    return largest**2 * (((steps / largest) ** 8).sum() + 1e-12) ** 0.25


def kink_excess(gap: Gap) -> Array:
    """What the filter adds to `max(gap.difference, 0)`."""
    return _hinge_excess(gap.difference, _KINK_WIDTH**2 * gap.square)


@jax.custom_jvp
def _hinge_excess(difference: Array, square_width: Array) -> Array:
    reciprocal = reciprocal_root(square_width)
    t = jnp.minimum(jnp.maximum(difference, -difference) * reciprocal, 1)
    return jnp.where(t < 1, square_width * reciprocal * (polynomial(_HINGE, t * t) - t / 2), 0)


@_hinge_excess.defjvp
def _hinge_excess_jvp(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple:
    reciprocal, powers = reciprocal_root(primals[1]), 2 * np.arange(len(_HINGE))
    u = jnp.clip(primals[0] * reciprocal, -1, 1)
    # sign(0) is 0: at a tie the payoff's own maximum supplies half the slope.
    along = u * polynomial((powers * _HINGE)[1:], u * u) - jnp.sign(u) / 2
    across = polynomial((1 - powers) * _HINGE / 2, u * u) * reciprocal
    along, across = (jnp.where(jnp.abs(u) < 1, slope, 0) for slope in (along, across))
    return _hinge_excess(*primals), along * tangents[0] + across * tangents[1]


def jump_excess(gap: Gap, exponent: Array) -> Array:
    """What the filter adds to a unit step at `gap.difference = 0`.

    `exponent` is risk aversion times the money at stake. The step is filtered inside `exp(-g Π)`,
    and the overshoot moves to the side where that is large, so that it stays positive.
    """
    u = jnp.clip(gap.difference * reciprocal_root(_JUMP_WIDTH**2 * gap.square), -2, 2)

    def step(u: Array) -> Array:
        t = jnp.clip(u + _JUMP_CENTRE, -1, 1)
        return jnp.where(t < 1, (1 + t) ** 7 * polynomial(_STEP, t), 1)

    # Reflect so that the exponent is positive: the gain is then above the strike.
    sign = jnp.where(exponent < 0, -1, 1)
    x = jnp.minimum(sign * exponent, half_range(u.dtype))
    discount = exp(-x)
    losing = (step(-sign * u) + discount * (1 - step(sign * u))) * (1 / (1 + discount))

    small = x < SERIES_LIMIT / 2
    tiny_x, safe_x = jnp.where(small, x, 0), jnp.where(small, 1, x)
    mean = (1 - losing) * exp_remainder(-tiny_x)
    series = mean * log1p_ratio(-tiny_x * mean)
    share = jnp.where(small, series, -log(discount + (1 - discount) * losing) * (1 / safe_x))
    smoothed = jnp.where(exponent < 0, 1 - share, share)
    return jnp.where(jnp.abs(u) < 1 - _JUMP_CENTRE, smoothed - (gap.difference > 0), 0)
