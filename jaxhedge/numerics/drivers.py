"""Code written once that runs in two ways: traced by JAX, or step by step in NumPy.

Pure functions need the first. Checked functions take the second, since it compiles nothing.
"""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.core import Tracer

from jaxhedge.numerics.threads import one_blas_thread, side_by_side, together


def is_traced(tree: Any) -> bool:
    return any(isinstance(leaf, Tracer) for leaf in jax.tree.leaves(tree))


def array_module(*trees: Any) -> Any:
    """`jax.numpy` if anything is traced, and otherwise NumPy, which compiles nothing."""
    return jnp if is_traced(trees) else np


class Driver(NamedTuple):
    """An array module, with control flow as in `jax.lax`."""

    xp: Any
    while_loop: Callable[[Callable, Callable, Any], Any]
    cond: Callable[[Any, Callable, Callable], Any]
    """Both branches take no argument."""
    map: Callable[[Callable, Any], Any]
    together: Callable[..., list[Any]]
    """The results of some functions that take no argument, and do not depend on each other."""
    arithmetic: Callable[[], contextlib.AbstractContextManager]
    """Inside, products have full precision, and overflow gives infinity without a warning."""


def driver_for(*trees: Any) -> Driver:
    return _TRACED if is_traced(trees) else _PYTHON


def _traced_while(goes_on: Callable, step: Callable, state: Any) -> Any:
    state = _strong(state)

    def typed(state: Any) -> Any:
        return jax.tree.map(lambda new, old: jnp.asarray(new, old.dtype), step(state), state)

    return jax.lax.while_loop(goes_on, typed, state)


def _traced_cond(condition: Any, yes: Callable, no: Callable) -> Any:
    return jax.lax.cond(condition, lambda: _strong(yes()), lambda: _strong(no()))


def _strong(tree: Any) -> Any:
    """Arrays without weak types and with one kind of integer, as both branches must agree."""

    def cast(leaf: Any) -> jax.Array:
        kind = jnp.asarray(leaf).dtype
        return jnp.asarray(leaf, jnp.int32 if jnp.issubdtype(kind, jnp.signedinteger) else kind)

    return jax.tree.map(cast, tree)


def _traced_map(function: Callable, items: Any) -> Any:
    if len(jax.tree.leaves(items)[0]) != 1:
        return jax.lax.map(function, items)
    return jax.tree.map(lambda x: jnp.asarray(x)[None], function(member(items, 0)))


def _python_while(goes_on: Callable, step: Callable, state: Any) -> Any:
    while goes_on(state):
        state = step(state)
    return state


def _python_map(function: Callable, items: Any) -> Any:
    count = len(jax.tree.leaves(items)[0])
    results = side_by_side(lambda i: function(member(items, i)), range(count))
    return jax.tree.map(lambda *xs: np.stack(xs), *results)


@contextlib.contextmanager
def _python_arithmetic() -> Iterator[None]:
    with np.errstate(all="ignore"), one_blas_thread():
        yield


def scan(step: Callable, state: Any, items: Any) -> Any:
    """The stacked outputs of `jax.lax.scan`, or of the same loop in NumPy if nothing is traced."""
    if is_traced((state, items)):
        return jax.lax.scan(step, state, items)[1]
    outputs = []
    for item in zip(*items, strict=True):
        state, output = step(state, item)
        outputs.append(output)
    return np.array(outputs)


def member(batch: Any, i: Any) -> Any:
    """One of a batch of pytrees."""
    return jax.tree.map(lambda leaf: leaf[i], batch)


def select(condition: Any, yes: Any, no: Any) -> Any:
    """`where`, on pytrees."""
    if not is_traced(condition):
        return yes if condition else no
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), yes, no)


_TRACED = Driver(
    jnp,
    _traced_while,
    _traced_cond,
    _traced_map,
    lambda *jobs: [job() for job in jobs],
    lambda: jax.default_matmul_precision("highest"),
)
_PYTHON = Driver(
    np,
    _python_while,
    lambda condition, yes, no: yes() if condition else no(),
    _python_map,
    together,
    _python_arithmetic,
)
