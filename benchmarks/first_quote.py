"""The whole `jaxhedge price` process, with an empty and a warm cache, against importing JAX."""

import os
import statistics
import subprocess
import sys
import tempfile

from timing import DEALS

# A process starts with its parent's peak memory as its own, so a small one stands in between.
LAUNCHER = """
import resource, subprocess, sys, time
began = time.perf_counter()
subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, check=True)
print(time.perf_counter() - began, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def run(*arguments, cache=""):
    """Seconds and peak megabytes of one Python process."""
    command = [sys.executable, "-c", LAUNCHER, sys.executable, *arguments]
    printed = subprocess.check_output(command, env=os.environ | {"JAXHEDGE_CACHE_DIR": cache})
    seconds, peak = map(float, printed.split())
    return seconds, peak / (1e6 if sys.platform == "darwin" else 1e3)


def main():
    print("The whole process")
    for name, repeats in {"one_proxy": 2, "three_proxies": 1}.items():
        rounds, command = [], ("-m", "jaxhedge", "price", DEALS / f"{name}.toml")
        for _ in range(repeats):
            with tempfile.TemporaryDirectory() as cache:
                cold, warm = run(*command, cache=cache), run(*command, cache=cache)
            rounds.append((run("-c", "import jax")[0], *cold, warm[0]))
        bare, cold, memory, warm = map(statistics.median, zip(*rounds, strict=True))
        print(
            f"  = {name}: cold {cold:.1f} s = {cold / bare:.1f} imports of JAX, in {memory:,.0f} "
            f"MB; warm {warm:.1f} s = {warm / bare:.1f} imports of {bare:.2f} s"
        )
