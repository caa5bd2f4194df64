"""Work side by side behaves as it would in a row."""

import time

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxhedge.numerics import threads
from jaxhedge.numerics.compilation import compiled


@pytest.fixture(autouse=True)
def _several_cores(monkeypatch):
    monkeypatch.setattr(threads, "CORES", 2)


@pytest.mark.parametrize("is_x64", [False, True])
def test_threads_keep_the_order_and_the_precision_and_compile_once(is_x64):
    traces = []

    def double(x):
        traces.append(x)
        return 2 * x

    with jax.enable_x64(is_x64):
        found = threads.side_by_side(compiled(double, "little"), np.arange(6.0))
    assert found == [0, 2, 4, 6, 8, 10]
    assert {x.dtype for x in found} == {np.dtype("float64" if is_x64 else "float32")}
    assert len(traces) == 1


@pytest.mark.parametrize("step", [1, -1])
def test_an_error_is_raised_as_it_is_and_stops_the_other_work(step):
    def endless():
        while True:
            compiled(jnp.sqrt, "little")(np.ones(()))
            time.sleep(0.001)

    with pytest.raises(ZeroDivisionError):
        threads.together(*[lambda: 1 / 0, endless][::step])
