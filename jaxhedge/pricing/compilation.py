"""How the checked functions compile: a user waits for that longer than for the arithmetic."""

import functools
from collections.abc import Callable
from typing import Any

import jax


@functools.cache
def compiled(function: Callable, *, is_small: bool, static: int | None = None) -> Callable:
    """`jax.jit`, with the options that trade a little speed for a much shorter compilation."""
    options = {"xla_backend_optimization_level": 0 if is_small else 1} | _known_options()
    is_cpu = jax.default_backend() == "cpu"
    return jax.jit(function, static_argnums=static, compiler_options=options if is_cpu else None)


@functools.cache
def _known_options() -> dict[str, Any]:
    """XLA's older code generator compiles twice as fast, in the versions that still have it."""
    options = {"xla_cpu_use_fusion_emitters": False}
    try:
        jax.jit(lambda: (), compiler_options=options).lower().compile()
    except jax.errors.JaxRuntimeError:
        return {}
    return options
