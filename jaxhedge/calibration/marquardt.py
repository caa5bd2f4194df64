"""Levenberg and Marquardt's method for least squares, as an optax transformation."""

from typing import Any, NamedTuple

import numpy as np
import optax


class _Best(NamedTuple):
    params: Any
    value: float
    slope: Any
    curvature: Any
    damping: float


def levenberg_marquardt(longest: float = 1.0) -> optax.GradientTransformationExtraArgs:
    """`update` takes the gradient, `value` and the Gauss-Newton `curvature`, as plain numbers.

    A point that is no better, or has no value, is left for a shorter step from the best one. No
    parameter moves by more than `longest` in a step.
    """

    def init(params: Any) -> Any:
        return _Best(params, np.inf, 0 * params, np.eye(len(params)), 1e-4)

    def update(
        updates: Any, state: Any, params: Any = None, *, value: Any = None, **extra: Any
    ) -> tuple[Any, Any]:
        if value < state.value:
            state = _Best(params, value, updates, extra["curvature"], state.damping / 10)
        else:
            state = state._replace(damping=max(8 * state.damping, 1e-3))
        stiffness = state.damping * np.diag(np.diag(state.curvature))
        step = -np.linalg.lstsq(state.curvature + stiffness, state.slope)[0]
        step /= max(np.abs(step).max() * (1 + state.damping) / longest, 1)
        return state.params + step - params, state

    return optax.GradientTransformationExtraArgs(init, update)
