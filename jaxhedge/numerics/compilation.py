"""How the checked functions compile: a user waits for that longer than for the arithmetic."""

import functools
from collections.abc import Callable
from contextvars import ContextVar
from typing import Any

import jax

from jaxhedge.errors import InputError
from jaxhedge.numerics.drivers import is_traced

keeper: ContextVar[Callable[[Any, str], Callable] | None] = ContextVar("keeper", default=None)
"""If set, this turns a jitted function and its name into one that keeps its programs on disk."""


def require_plain(checked: str, pure: str, *arguments: Any) -> None:
    if is_traced(arguments):
        raise InputError("deal", f"{checked} cannot be traced. Use {pure} under jit and grad.")


def full_precision(precision: str | None = None) -> Any:
    """The context in which checked functions run: float64 where the device has it."""
    if precision not in (None, "float32", "float64"):
        raise InputError("precision", f"{precision!r} is not allowed. Use 'float32' or 'float64'.")
    is_float64 = jax.default_backend() != "tpu" if precision is None else precision == "float64"
    return jax.enable_x64(is_float64)


def compiled(function: Callable, *, is_small: bool) -> Callable:
    """`jax.jit` for either driver. Plain arguments give NumPy arrays, and compile quickly.

    A function that `is_small` does too little work to be worth optimized code.
    """

    def call(*arguments: Any) -> Any:
        if is_traced(arguments):
            return _shared(function)(*arguments)
        jitted, keep = _jitted(function, is_small), keeper.get()
        name = f"{function.__module__}.{function.__qualname__} {is_small}"
        return jax.device_get((jitted if keep is None else keep(jitted, name))(*arguments))

    return call


# The many places that call a function inside one trace then trace it once.
_shared = functools.cache(jax.jit)


@functools.cache
def _jitted(function: Callable, is_small: bool) -> Callable:
    options = {"xla_backend_optimization_level": 0 if is_small else 1}
    # XLA's older code generator compiles twice as fast, in the versions that still have it.
    options |= {"xla_cpu_use_fusion_emitters": False} if jax.__version_info__ < (0, 11) else {}
    is_cpu = jax.default_backend() == "cpu"
    return jax.jit(function, compiler_options=options if is_cpu else None)
