"""Natural cubic splines on even knots, by their B-spline coefficients. Beyond the ends, lines."""

from typing import Any

import numpy as np
from jaxtyping import Float

from jaxhedge.numerics.drivers import array_module


def spline(
    coefficients: Float[Any, "rows knots"], position: Float[Any, "rows points"]
) -> tuple[Any, Any]:
    """The splines' values and slopes at `position`, which is in spacings from the first knot."""
    xp, last = array_module(coefficients, position), coefficients.shape[1] - 1
    inside = xp.where(position > 0, xp.where(position < last, position, last), 0)
    first = xp.minimum(inside.astype(np.int32), last - 1)
    before = 2 * coefficients[:, :1] - coefficients[:, 1:2]
    after = 2 * coefficients[:, -1:] - coefficients[:, -2:-1]
    padded = xp.concatenate([before, coefficients, after], axis=1).ravel()
    start = first + (last + 3) * np.arange(len(coefficients), dtype=np.int32)[:, None]
    a, b, c, d = (xp.take(padded, start + i, mode="clip") for i in range(4))
    t, rise, curve, twist = inside - first, (c - a) / 2, a - 2 * b + c, d - a + 3 * (b - c)
    slope = rise + t * (curve + t * twist / 2)
    value = b + curve / 6 + t * (rise + t * (curve / 2 + t * twist / 6))
    return value + slope * (position - inside), slope


def basis(knots: int, position: Float[np.ndarray, " points"]) -> Float[np.ndarray, "knots points"]:
    """The matrix that takes coefficients to the values at these positions."""
    return spline(np.eye(knots), np.tile(position, (knots, 1)))[0]


def at_knots(coefficients: Float[Any, "rows knots"]) -> Float[Any, "rows knots"]:
    inner = (coefficients[:, :-2] + 4 * coefficients[:, 1:-1] + coefficients[:, 2:]) / 6
    ends = coefficients[:, :1], coefficients[:, -1:]
    return array_module(coefficients).concatenate([ends[0], inner, ends[1]], axis=1)
