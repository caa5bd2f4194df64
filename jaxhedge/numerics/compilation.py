"""How the checked functions compile: a user waits for that longer than for the arithmetic."""

import collections
import contextlib
import functools
import threading
from collections.abc import Callable
from contextvars import ContextVar
from typing import Any, Literal

import jax
import numpy as np
from jax.extend.core import Jaxpr, jaxprs_in_params

from jaxhedge.errors import InputError
from jaxhedge.numerics.drivers import is_traced
from jaxhedge.numerics.elementary import is_cpu
from jaxhedge.numerics.threads import CORES, check_stop

Work = Literal["little", "some", "much"]
"""What a program will do in all, and so how long it is worth optimizing.

With "some", that follows from how many numbers its operations work on.
"""

keeper: ContextVar[Callable[[str, tuple, Callable[[], Any]], Any] | None]
keeper = ContextVar("keeper", default=None)
"""A disk cache, if set: `keeper(name, arguments, make)` finds a program, or makes and keeps it."""

# Each program maps memory, and Linux allows a process only 65,530 mappings.
_MOST_PROGRAMS = 64
# Optimizing an operation takes about as long as a million unoptimized updates of a number. Below so
# many updates an operation, a program would have to run a thousand times to earn that back.
_FEW_UPDATES = 1000
# What a loop of unknown length counts as.
_PASSES = 10
# Programs that need more bytes than this, or several devices, run one at a time.
_LARGE = 2.5e8

_cores, _memory, _table = threading.Semaphore(CORES), threading.Lock(), threading.Lock()


class _Program:
    """A program that the first thread to need it compiles, while the others wait."""

    def __init__(self) -> None:
        self.lock, self.is_large = threading.Lock(), False
        self.run: Any = None


_programs: collections.OrderedDict[tuple, _Program] = collections.OrderedDict()


def require_plain(checked: str, pure: str, *arguments: Any) -> None:
    if is_traced(arguments):
        raise InputError("deal", f"{checked} cannot be traced. Use {pure} under jit and grad.")


def full_precision(precision: str | None = None) -> Any:
    """The context in which checked functions run: float64 where the device has it."""
    if precision not in (None, "float32", "float64"):
        raise InputError("precision", f"{precision!r} is not allowed. Use 'float32' or 'float64'.")
    is_float64 = jax.default_backend() != "tpu" if precision is None else precision == "float64"
    return jax.enable_x64(is_float64)


def in_float32(function: Callable) -> Callable:
    """`function` computed in float32, taking and giving plain float64 arrays."""

    def cast(tree: Any, old: type, new: type) -> Any:
        # Copies, since an array that JAX has seen in float32 fails later in float64.
        arrays = jax.tree.map(np.asarray, tree)
        return jax.tree.map(lambda x: x.astype(new if x.dtype == old else x.dtype), arrays)

    def call(*arguments: Any) -> Any:
        with jax.enable_x64(False), np.errstate(over="ignore"):
            return cast(function(*cast(arguments, np.float64, np.float32)), np.float32, np.float64)

    return call


def compiled(function: Callable, work: Work = "some") -> Callable:
    """`jax.jit` for either driver. Plain arguments give NumPy arrays, and compile quickly."""

    def call(*arguments: Any) -> Any:
        if is_traced(arguments):
            return _shared(function)(*arguments)
        check_stop()
        program = _program(function, work, arguments)
        with _memory if program.is_large else contextlib.nullcontext(), _cores:
            check_stop()
            return jax.device_get(program.run(*arguments))

    return call


def compile_ahead(function: Callable, work: Work, *arguments: Any) -> None:
    """Compile now what `compiled(function, work)` would compile for these arguments."""
    _program(function, work, arguments)


# The many places that call a function inside one trace then trace it once.
_shared = functools.cache(jax.jit)


def _program(function: Callable, work: Work, arguments: tuple) -> _Program:
    leaves, structure = jax.tree.flatten(arguments)
    shapes = tuple(map(jax.typeof, leaves))
    settings = jax.enable_x64.value, jax.default_device.value
    with _table:
        key = function, work, structure, shapes, settings
        program = _programs[key] = _programs.pop(key, None) or _Program()
        if len(_programs) > _MOST_PROGRAMS:
            _programs.popitem(last=False)

    def make() -> Any:
        # Under a name of its own, so that JAX's caches let go of it when this table does.
        alone = functools.wraps(function)(lambda *x: function(*x))
        traced = jax.jit(alone).trace(*arguments)
        operations, updates = size_of(traced.jaxpr.jaxpr)
        is_light = work == "some" and updates < _FEW_UPDATES * operations
        return traced.lower().compile(_options("little" if is_light else work))

    with program.lock:
        if program.run is None:
            name = f"{function.__module__}.{function.__qualname__} {work} {structure} {shapes}"
            keep = keeper.get()
            run = make() if keep is None else keep(f"{name} {settings}", arguments, make)
            size = getattr(run.memory_analysis(), "temp_size_in_bytes", 0)
            program.is_large = size > _LARGE or len(run.runtime_executable().local_devices()) > 1
            program.run = run
    return program


def size_of(program: Jaxpr) -> tuple[int, float]:
    """How many operations a traced program has, and about how many numbers a run of it updates."""
    operations, updates = 0, 0.0
    for step in program.eqns:
        passes = step.params.get("length", _PASSES if step.primitive.name == "while" else 1)
        inner = [size_of(x) for x in jaxprs_in_params(step.params)]
        sizes = (getattr(x.aval, "size", 1) for x in step.outvars)
        operations += sum(x for x, _ in inner) if inner else 1
        updates += passes * sum(x for _, x in inner) if inner else sum(sizes)
    return operations, updates


def _options(work: Work) -> dict[str, Any] | None:
    options: dict[str, Any] = {"xla_backend_optimization_level": 0 if work == "little" else 1}
    if work == "little":
        options["xla_cpu_parallel_codegen_split_count"] = 1
    # XLA's older code generator compiles twice as fast, in the versions that still have it.
    if work != "much" and jax.__version_info__ < (0, 11):
        options["xla_cpu_use_fusion_emitters"] = False
    return options if is_cpu() else None
