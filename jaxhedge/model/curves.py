"""Step curves in time, and several of them cut into common pieces."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from jaxtyping import Array, ArrayLike, Float, Scalar

from jaxhedge.errors import InputError
from jaxhedge.model.numbers import as_leaf, require_times, stack
from jaxhedge.model.printing import Printed
from jaxhedge.numerics.drivers import array_module, is_traced

MAX_POINTS = 400


class Curve(Printed):
    """Forward values: each holds until its time, in years, and the last one from then on.

    Wherever a curve is allowed, a list of pairs makes one.

    >>> Curve([(1.0, 0.30), (3.0, 0.22)]).values
    array([0.3 , 0.22])
    """

    times: Float[Array, " points"]
    values: Float[Array, " points"]

    def __init__(self, points: Any) -> None:
        try:
            pairs = [(time, value) for time, value in points]
        except (TypeError, ValueError):
            pairs = []
        if not pairs:
            raise InputError(
                "",
                f"{points!r} is not a curve. Give pairs of a time and a value: [[1, 0.3], [3, "
                "0.2]].",
            )
        self.times, self.values = (stack([as_leaf("", x[i]) for x in pairs]) for i in (0, 1))
        require_times("", self.times, MAX_POINTS)


Term = Scalar | Curve
"""A figure that may change with time."""
TermLike = ArrayLike | Curve | Sequence[Sequence[ArrayLike]]


def as_term(key: str, value: TermLike | None) -> Any:
    if value is None or isinstance(value, Curve):
        return value
    if not isinstance(value, list | tuple) and np.ndim(value) == 0:  # pyright: ignore[reportArgumentType]
        return as_leaf(key, value)
    try:
        return Curve(value)
    except InputError as error:
        raise error.within(key) from None


def check_term(key: str, term: Term | None, check: Callable[..., None], *arguments: Any) -> None:
    """Apply `check(key, number, *arguments)` to a constant, or to all the values of a curve."""
    if isinstance(term, Curve):
        require_times(key, term.times, MAX_POINTS)
    check(key, values_of(term), *arguments)


def values_of(term: Term | None) -> Any:
    return term.values if isinstance(term, Curve) else term


def knots(term: Term | None) -> Float[Array, " knots"]:
    """The times at which the value steps."""
    return term.times[:-1] if isinstance(term, Curve) else np.zeros(0)  # pyright: ignore[reportReturnType]


def in_pieces(
    terms: Sequence[Term],
) -> tuple[Float[Array, " pieces"], Float[Array, "pieces terms"]]:
    """The start of each piece of time on which all the terms are constant, and their values on it.

    Knots that coincide make pieces of no length, so the shapes do not depend on the numbers.
    """
    if not any(isinstance(term, Curve) for term in terms):
        return np.zeros(1), stack(terms)[None]  # pyright: ignore[reportReturnType]
    xp, counts = array_module(terms), [len(knots(term)) for term in terms]
    times = xp.concatenate([knots(term) for term in terms])
    order = (xp if is_traced(times) else np).argsort(times, stable=True)
    owner = xp.append(-1, xp.asarray(np.repeat(np.arange(len(terms)), counts))[order])
    columns = [
        xp.asarray(term.values)[xp.cumsum(owner == i)]
        if isinstance(term, Curve)
        else xp.full(len(owner), term)
        for i, term in enumerate(terms)
    ]
    return xp.append(0.0, times[order]), xp.stack(columns, axis=1)


def integral(
    starts: Float[Array, " pieces"], values: Float[Array, "pieces *shape"], time: Any
) -> Any:
    """The integral of a step function from 0 to `time`, broadcast against a piece's values."""
    xp = array_module(starts, values, time)
    shape = np.broadcast_shapes(values.shape[1:], np.shape(time))
    time = xp.broadcast_to(time, shape)[None]
    values = values.reshape(len(starts), *[1] * (len(shape) + 1 - values.ndim), *values.shape[1:])
    if len(starts) == 1:
        return (values * time)[0]
    # Each step adds its rise from its knot on.
    since = time - starts[1:].reshape(-1, *[1] * len(shape))
    rises = xp.where(since > 0, since, 0) * (values[1:] - values[:-1])
    return values[0] * time[0] + rises.sum(axis=0)
