"""The same work on JAX's default device and on the CPU, each in a process of its own.

Usage: python benchmarks/accelerator.py. Without an accelerator both are the CPU, which shows the
noise. Times leave out compilation, and the prices must agree within their errors.
"""

import json
import os
import subprocess
import sys

import jax
import numpy as np
from random_deals import many_bonds
from timing import example, median_seconds

import jaxhedge as jh


def quoted(deal):
    bid = jh.quote(deal, side="bid").bid
    return bid.price, bid.error


def jobs():
    """By name, a function that gives a price and what it may be off by."""
    four, fifty, one = example("three_proxies"), many_bonds(50), example("one_proxy").checked()
    book = jax.device_put(jh.stack_deals([one] * 256))
    prices = jax.jit(jax.vmap(lambda deal: jh.indifference_price(deal, np.full(1, 0.3))))
    return {
        "a bid on four assets": lambda: quoted(four),
        "a bid with fifty proxies": lambda: quoted(fifty),
        "256 deals at a given hedge": lambda: (float(prices(book)[-1]), 0.005),
    }


def measure():
    jax.config.update("jax_enable_x64", jax.default_backend() != "tpu")
    found = {name: [*job(), *median_seconds([job])] for name, job in jobs().items()}
    print(json.dumps([jax.devices()[0].device_kind, found]))


def main():
    command = [sys.executable, __file__, "measure"]
    (device, there), (_, on_cpu) = (
        json.loads(subprocess.check_output(command, env=os.environ | platform))
        for platform in ({}, {"JAX_PLATFORMS": "cpu"})
    )
    print(f"The CPU's time over that on the default device, {device}")
    for name, (price, error, seconds) in there.items():
        cpu_price, cpu_error, cpu_seconds = on_cpu[name]
        assert abs(price - cpu_price) <= error + cpu_error, (name, price, cpu_price)
        print(f"  = {name}: {cpu_seconds / seconds:.2f} ({seconds:.3g} s)")


if __name__ == "__main__":
    measure() if sys.argv[1:] else main()
