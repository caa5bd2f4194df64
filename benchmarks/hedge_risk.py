"""What Greeks and a large simulation cost."""

import jax
import numpy as np
from timing import DEALS, compiled, example, median_seconds
from waits import run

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


def main():
    greeks()
    simulation()
