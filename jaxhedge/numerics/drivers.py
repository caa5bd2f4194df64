"""Code written once that runs in two ways: traced by JAX, or step by step in NumPy.

Traced arguments need the first. Plain ones take the second, since it compiles nothing.
"""

import contextlib
import functools
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from equinox.internal import unvmap_any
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
    """A function that runs one of two branches, which take no argument."""
    choose: Callable[[Any, Callable, Callable], Any]
    """A `cond` for cheap branches. Traced, both run, which is quicker to compile."""
    together: Callable[..., list[Any]]
    """A function that returns the results of independent jobs, which take no argument."""
    arithmetic: Callable[[], contextlib.AbstractContextManager]
    """A context in which products have full precision, and overflow gives infinity silently."""


def driver_for(*trees: Any) -> Driver:
    return _TRACED if is_traced(trees) else _PYTHON


def on_either_driver(function: Callable, *, static: str | None = None) -> Callable:
    """`function` under `jax.jit` if an argument is traced, and else as it is, on NumPy arrays."""
    traced = jax.jit(function, static_argnames=static)

    @functools.wraps(function)
    def call(*arguments: Any, **options: Any) -> Any:
        if is_traced(arguments):
            return traced(*arguments, **options)
        return function(*jax.tree.map(np.asarray, arguments), **options)

    return call


def without_derivative(function: Callable, *arguments: Any) -> Any:
    """`function(*arguments)` as a constant. Under `grad` with no `jit`, it sees plain numbers."""
    if not is_traced(arguments):
        return function(*arguments)

    @eqx.filter_custom_jvp
    def constant(arguments: tuple) -> Any:
        return function(*jax.lax.stop_gradient(arguments))

    @constant.def_jvp
    def _(primals: tuple, tangents: tuple) -> tuple[Any, Any]:
        result = without_derivative(function, *primals[0])
        return result, jax.tree.map(lambda _: None, result)

    return constant(arguments)


def _traced_while(goes_on: Callable, step: Callable, state: Any) -> Any:
    state = _strong(state)

    def typed(state: Any) -> Any:
        return jax.tree.map(lambda new, old: jnp.asarray(new, old.dtype), step(state), state)

    return jax.lax.while_loop(goes_on, typed, state)


def _traced_cond(condition: Any, yes: Callable, no: Callable) -> Any:
    if not is_traced(condition):
        return _branch(condition, yes, no)
    return jax.lax.cond(condition, lambda: _strong(yes()), lambda: _strong(no()))


def _traced_choose(condition: Any, yes: Callable, no: Callable) -> Any:
    return select(condition, yes(), no()) if is_traced(condition) else _branch(condition, yes, no)


def _branch(condition: Any, yes: Callable, no: Callable) -> Any:
    return yes() if condition else no()


def _strong(tree: Any) -> Any:
    """The pytree with no weak types and with int32 integers, so that branches and loops agree."""

    def cast(leaf: Any) -> jax.Array:
        kind = jnp.asarray(leaf).dtype
        return jnp.asarray(leaf, jnp.int32 if jnp.issubdtype(kind, jnp.signedinteger) else kind)

    return jax.tree.map(cast, tree)


def _python_while(goes_on: Callable, step: Callable, state: Any) -> Any:
    while goes_on(state):
        state = step(state)
    return state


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


def each(function: Callable, items: Sequence, driver: Driver) -> list:
    """`[function(x) for x in items]`. Traced items share one loop, so `function` compiles once."""
    if len(items) == 1 or driver is _PYTHON:
        return side_by_side(function, items)
    results = jax.lax.map(function, jax.tree.map(lambda *xs: jnp.stack(xs), *_strong(items)))
    return [member(results, i) for i in range(len(items))]


def member(batch: Any, i: Any) -> Any:
    """Member `i` of a batch of pytrees, stacked along their first axes."""
    return jax.tree.map(lambda leaf: leaf[i], batch)


def in_any_of_batch(condition: Any) -> Any:
    """The condition; or under `vmap`, whether it holds for any member.

    `vmap` runs both arms of a branch on a member's own condition, but only one on this.
    """
    return unvmap_any(condition) if is_traced(condition) else condition


def select(condition: Any, yes: Any, no: Any) -> Any:
    """The pytree `yes` if the condition holds, and otherwise `no`, like `where` on each leaf."""
    if not is_traced(condition):
        return yes if condition else no
    return jax.tree.map(lambda a, b: a if a is b else jnp.where(condition, a, b), yes, no)


_TRACED = Driver(
    jnp,
    _traced_while,
    _traced_cond,
    _traced_choose,
    lambda *jobs: [job() for job in jobs],
    lambda: jax.default_matmul_precision("highest"),
)
_PYTHON = Driver(
    np,
    _python_while,
    _branch,
    _branch,
    together,
    _python_arithmetic,
)
