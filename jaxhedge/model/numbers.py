"""How numbers enter the model, and the checks that they pass on the way."""

from collections.abc import Sequence
from typing import Any, TypeVar

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxhedge.errors import InputError
from jaxhedge.model.rules import Rule, breaks
from jaxhedge.numerics.drivers import is_traced

# Sizes beyond this would overflow when squared and multiplied in the solvers.
LARGEST = 1e30
MAX_YEARS = 100.0
# Dates closer than this share are one date.
SAME_DATE = 1e-6
# Dates or barriers that are tied in the structure may drift apart by this share, as a finite
# difference does.
TIE = 2e-4

_Module = TypeVar("_Module")


def as_leaf(key: str, value: Any, shape: tuple[int, ...] = ()) -> Any:
    """`value` as a float64 NumPy array, or unchanged if it is being traced.

    Integers would break `grad`, Python floats would recompile under `filter_jit`, and JAX arrays
    would lose digits unless 64-bit mode happened to be on.
    """
    if is_traced(value):
        return jnp.asarray(value)
    wanted = "a number" if shape == () else f"an array of shape {shape}"
    try:
        leaf = None if value is None or isinstance(value, str) else np.array(value, np.float64)
    except (TypeError, ValueError, OverflowError):
        leaf = None
    if leaf is None or leaf.shape != shape:
        raise InputError(key, f"expected {wanted}, not {value!r}.")
    return leaf


def optional_leaf(key: str, value: Any) -> Any:
    return None if value is None else as_leaf(key, value)


def stack(values: Sequence[Any]) -> Array:
    """Stack leaves, in NumPy where possible so that nothing is compiled."""
    return jnp.stack(values) if is_traced(values) else np.array(values, np.float64)  # pyright: ignore[reportReturnType]


def require(key: str, value: Any, holds: Rule = lambda _: True, remedy: str = "") -> None:
    """Refuse a number that is not finite or fails `holds`. An absent one passes."""
    if value is None or not breaks(lambda x: (abs(x) <= LARGEST) & holds(x), _array(value)):
        return
    for number in np.ravel(value).tolist():
        if not np.isfinite(number):
            raise InputError(key, f"{number} is not a finite number. Give a real value.")
        if abs(number) > LARGEST:
            raise InputError(key, f"{number:g} is beyond {LARGEST:g}. Use larger units.")
        if not holds(number):
            raise InputError(key, f"{number:g} is not allowed. {remedy}")


def _array(value: Any) -> Any:
    return value if is_traced(value) else np.asarray(value, np.float64)


def require_fraction(key: str, value: Any, limit: float) -> None:
    """Refuse a figure so large that it must be a percentage typed as such."""
    require(key, value)
    if value is not None and breaks(lambda x: abs(x) < limit, _array(value)):
        number = next(x for x in np.ravel(value).tolist() if abs(x) >= limit)
        meant = np.format_float_positional(number / 100, 6, min_digits=2)
        raise InputError(
            key,
            f"{number:g} means {100 * number:g}% a year, and the limit is {100 * limit:g}%. "
            f"Write a fraction: {meant} was probably meant.",
        )


def require_spread(key: str, spread: Any) -> None:
    """Refuse a spread so large that it must be in basis points or in percent."""
    if breaks(lambda x: ~(abs(x) >= 1), _array(spread)):
        raise InputError(
            key,
            f"{spread:g} means {100 * spread:g}% a year. Write a fraction: {spread / 1e4:g} for "
            f"{spread:g} basis points, or {spread / 100:g} for {spread:g}%.",
        )


def require_confidence(confidence: float) -> float:
    level = float(as_leaf("confidence", confidence))
    meant = level / 100 if 50 <= level < 100 else 1 - level if 0 < level < 0.5 else 0.99
    remedy = f"Give a fraction from 0.5 to below 1, such as {meant:g}."
    require("confidence", level, lambda x: (x >= 0.5) & (x < 1), remedy)
    return level


def require_count(key: str, count: int, least: int, most: int | None = None) -> None:
    if not isinstance(count, int | np.integer) or not least <= count <= (most or count):
        allowed = f"{least} to {most:,}" if most else f"{least} or more"
        raise InputError(key, f"{count!r} is not allowed. Give a whole number, {allowed}.")


def require_times(key: str, times: Any, most: int) -> None:
    """Refuse a list of times that is empty, too long, not in the future or out of order."""
    if not 0 < len(times) <= most:
        raise InputError(key, f"{len(times):,} times are not allowed. Give 1 to {most:,}.")
    remedy = f"A time is in years from today, above 0 and at most {MAX_YEARS:g}."
    require(key, times, lambda x: (x > 0) & (x <= MAX_YEARS), remedy)
    require_rising(key, times)


def is_rising(numbers: Any) -> Any:
    """For each number but the first, whether it is above the one before."""
    return numbers[1:] > numbers[:-1]


def require_rising(key: str, times: Any) -> None:
    if breaks(is_rising, _array(times)):
        i = np.argmin(is_rising(_array(times)))
        raise InputError(
            key,
            f"the time {times[i + 1]:g} follows {times[i]:g}. List the times in increasing order, "
            "each once.",
        )


def require_names(key: str, names: Sequence[str]) -> None:
    """Refuse names that are empty, unprintable or used twice."""
    seen = set()
    for name in names:
        if not isinstance(name, str) or not name.strip() or any(c < " " for c in name):
            raise InputError(key, f"{name!r} cannot be a name. Use printable text.")
        if name in seen:
            raise InputError(key, f"the name {name!r} is used twice. Give each its own.")
        seen.add(name)


def replaced(module: _Module, **fields: Any) -> _Module:
    """A copy of `module` with these fields. It skips the constructor, and so all of its checks."""
    for name in fields.keys() - vars(module).keys():
        raise AttributeError(f"{type(module).__name__} has no field {name!r}")
    changed = object.__new__(type(module))
    for name, value in (vars(module) | fields).items():
        object.__setattr__(changed, name, value)
    return changed
