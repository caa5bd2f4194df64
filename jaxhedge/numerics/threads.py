"""Independent work of the checked functions, side by side. XLA releases Python's lock."""

import concurrent.futures
import contextlib
import contextvars
import functools
import os
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar

import jax
import numpy as np
from threadpoolctl import ThreadpoolController

Result = TypeVar("Result")

CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1

_stops: contextvars.ContextVar[tuple[Callable[[], bool], ...]]
_stops = contextvars.ContextVar("stops", default=())


class StoppedError(Exception):
    """The error by which `check_stop` ends work between two solves."""


@contextlib.contextmanager
def until(is_over: Callable[[], bool]) -> Iterator[None]:
    """A context in which `check_stop` raises once `is_over()`, in the threads it starts too."""
    token = _stops.set((*_stops.get(), is_over))
    try:
        yield
    finally:
        _stops.reset(token)


def check_stop() -> None:
    if any(is_over() for is_over in _stops.get()):
        raise StoppedError


def deadline(seconds: float | None) -> Callable[[], bool]:
    """A function that says whether `seconds` have passed since this call. None means never."""
    end = time.monotonic() + (np.inf if seconds is None else seconds)
    return lambda: time.monotonic() >= end


@contextlib.contextmanager
def one_blas_thread() -> Iterator[None]:
    """A context in which BLAS runs on one thread.

    On a busy machine, its threads wait for each other far longer than small products take.
    """
    with _thread_pools().limit(limits=1, user_api="blas"):
        yield


_thread_pools = functools.cache(ThreadpoolController)


def side_by_side(function: Callable[[Any], Result], items: Iterable) -> list[Result]:
    """`[function(x) for x in items]`, each in a thread that has this one's settings."""
    items = list(items)
    # Processes that share devices must all run their programs in the same order.
    if len(items) < 2 or CORES < 2 or jax.process_count() > 1:
        return [function(x) for x in items]
    is_x64, errors, is_left = jax.enable_x64.value, np.geterr(), threading.Event()
    device = jax.default_device.value

    def run(item: Any) -> Result:
        with jax.enable_x64(is_x64), jax.default_device(device), np.errstate(**errors):  # pyright: ignore[reportArgumentType]
            return function(item)

    pool = concurrent.futures.ThreadPoolExecutor(min(len(items), max(CORES, 4)))
    with one_blas_thread(), until(is_left.is_set), pool:
        try:
            jobs = [pool.submit(contextvars.copy_context().run, run, x) for x in items]
            for job in concurrent.futures.as_completed(jobs):
                job.result()
            return [job.result() for job in jobs]
        finally:
            # After an error or an interrupt, the others stop at their next solve.
            is_left.set()


def together(*jobs: Callable[[], Any]) -> list[Any]:
    return side_by_side(lambda job: job(), jobs)
