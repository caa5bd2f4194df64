"""How numbers enter the model, and the checks that they pass on the way."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.core import Tracer
from jaxtyping import Array

from jaxhedge.errors import InputError

# Sizes beyond this would overflow when squared and multiplied in the solvers.
LARGEST = 1e30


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


def is_traced(tree: Any) -> bool:
    return any(isinstance(leaf, Tracer) for leaf in jax.tree.leaves(tree))


def stack(values: Sequence[Any]) -> Array:
    """Stack leaves, in NumPy where possible so that nothing is compiled."""
    return jnp.stack(values) if is_traced(values) else np.array(values, np.float64)  # pyright: ignore[reportReturnType]


def require(
    key: str, value: Any, holds: Callable[[float], bool] = lambda _: True, remedy: str = ""
) -> None:
    """Refuse a number that is not finite or fails `holds`. Absent and traced numbers pass."""
    if value is None or is_traced(value):
        return
    for number in np.ravel(value).tolist():
        if not np.isfinite(number):
            raise InputError(key, f"{number} is not a finite number. Give a real value.")
        if abs(number) > LARGEST:
            raise InputError(key, f"{number:g} is beyond {LARGEST:g}. Use larger units.")
        if not holds(number):
            raise InputError(key, f"{number:g} is not allowed. {remedy}")


def require_fraction(key: str, value: Any, limit: float) -> None:
    """Refuse a figure so large that it must be a percentage typed as such."""
    require(key, value)
    if value is not None and not is_traced(value) and abs(number := float(value)) >= limit:
        meant = np.format_float_positional(number / 100, 6, min_digits=2)
        raise InputError(
            key,
            f"{number:g} means {100 * number:g}% a year, and the limit is {100 * limit:g}%. "
            f"Write a fraction: {meant} was probably meant.",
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
