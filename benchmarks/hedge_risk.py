"""What Greeks, a large simulation and a report cost."""

import tempfile
from pathlib import Path

import jax
import numpy as np
from first_quote import run
from timing import DEALS, compiled, example, median_seconds

import jaxhedge as jh

SIMULATION = (
    "import sys, jaxhedge as jh;"
    "jh.simulate(jh.load_deal(sys.argv[1]), paths=100_000, rebalances=250)"
)


def greeks():
    print("All first-order Greeks, over one price at the same hedge")
    for name in ("one_proxy", "three_proxies"):
        deal = example(name)
        arguments = deal, np.full(len(deal.proxies), 0.2)
        functions = jh.indifference_price, jax.grad(jh.indifference_price)
        price, slopes = median_seconds([compiled(x, *arguments)[0] for x in functions], *arguments)
        print(f"  = {name}: {1e3 * slopes:.1f} ms = {slopes / price:.1f} prices")


def simulation():
    print("Both sides and every hedge, on 100,000 paths of 250 steps")
    seconds, memory = run("-c", SIMULATION, DEALS / "one_proxy.toml")
    print(f"  = one_proxy: {memory:,.0f} MB at the peak, in {seconds:.0f} s")


def report():
    print("`jaxhedge report`, over `jaxhedge price`")
    times = {}
    for command in ("price", "report"):
        with tempfile.TemporaryDirectory() as cache:
            arguments = ["-m", "jaxhedge", command, DEALS / "one_proxy.toml"]
            arguments += ["-o", Path(cache) / "report.html"] * (command == "report")
            times[command] = [run(*arguments, cache=cache)[0] for _ in range(4)]
    for label, pick in {"empty cache": lambda x: x[0], "warm": lambda x: np.median(x[1:])}.items():
        price, page = map(pick, times.values())
        print(f"  = {label}: {page:.1f} s = {page / price:.1f} times {price:.1f} s")


def main():
    greeks()
    simulation()
    report()
