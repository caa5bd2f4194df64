"""What a user of the pure functions waits: the first call in a fresh process, and a later one.

Usage: python benchmarks/first_calls.py [CALL]... The first call includes tracing and compiling, in
float64 and with no flag set, and is in units of `python -c "import jax"`.
"""

import statistics
import subprocess
import sys
import time

import jax
import numpy as np
import plain_price
from timing import example, median_seconds, seconds
from waits import imports

import jaxhedge as jh


def calls():
    """By name, a function and its arguments."""
    deal, three, alpha = example("one_proxy"), example("three_proxies"), np.array([0.3])
    price, both = jh.indifference_price, jax.value_and_grad(jh.indifference_price)
    return {
        "plain_best": (jax.jit(plain_price.bid), plain_price.ONE_PROXY),
        "plain_gradient": (jax.jit(jax.value_and_grad(plain_price.bid)), plain_price.ONE_PROXY),
        "given": (jax.jit(price), deal, alpha),
        "given_slope": (jax.jit(jax.grad(price, 1)), deal, alpha),
        "best": (jax.jit(price), deal),
        "best_no_bet": (jax.jit(price), deal.replace(bet=False)),
        "gradient": (jax.jit(both), deal),
        "best_eager": (price, deal),
        "gradient_eager": (both, deal),
        "implied": (jax.jit(jh.implied_risk_aversion), deal, 78.0),
        "three_gradient": (jax.jit(both), three),
    }


def measure(name):
    """Prints the seconds of the first call and of a later one, and the first number it gives."""
    jax.config.update("jax_enable_x64", True)
    function, *arguments = calls()[name]
    jax.devices()
    first = seconds(function, *arguments)
    time.sleep(0.2)
    (later,) = median_seconds([function], *arguments)
    print(first, later, np.ravel(jax.tree.leaves(function(*arguments))[0])[0])


def main(*names):
    print("First call, in imports of JAX; a later call; the result; one import")
    after = imports()
    for name in names or calls():
        printed = subprocess.check_output([sys.executable, __file__, "--measure", name])
        first, later, result = map(float, printed.split())
        before, after = after, imports()
        unit = statistics.median(before + after)
        figures = f"{first / unit:5.1f} {1e3 * later:9.2f} ms {result:18.12g} {unit:5.2f} s"
        print(f"  = {name:16} {figures}", flush=True)


if __name__ == "__main__":
    measure(sys.argv[2]) if sys.argv[1:2] == ["--measure"] else main(*sys.argv[1:])
