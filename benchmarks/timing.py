"""Timing that keeps compilation apart."""

import statistics
import time
from pathlib import Path

import jax

import jaxhedge as jh

DEALS = Path(__file__).parents[1] / "examples" / "deals"


def example(name):
    return jh.load_deal(DEALS / f"{name}.toml")


def seconds(function, *arguments):
    began = time.perf_counter()
    jax.block_until_ready(function(*arguments))
    return time.perf_counter() - began


def compiled(function, *arguments):
    """The compiled function, and the seconds that tracing and compiling it took."""
    began = time.perf_counter()
    program = jax.jit(function).lower(*arguments).compile()
    return program, time.perf_counter() - began


def median_seconds(functions, *arguments, budget=2.0):
    """The median time of each function. They take turns, so that noise hits all alike."""
    times, began = [[] for _ in functions], time.perf_counter()
    while not times[0] or time.perf_counter() - began < budget:
        for function, taken in zip(functions, times, strict=True):
            taken.append(seconds(function, *arguments))
    return [statistics.median(taken) for taken in times]
