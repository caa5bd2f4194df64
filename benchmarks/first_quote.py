"""The whole `jaxhedge price` process, with an empty and a warm cache, against importing JAX."""

import os
import statistics
import subprocess
import sys
import tempfile
import time

from timing import DEALS


def run(*arguments, cache=""):
    """Seconds and peak megabytes of one Python process."""
    began = time.perf_counter()
    environment = os.environ | {"JAXHEDGE_CACHE_DIR": cache}
    process = subprocess.Popen(
        [sys.executable, *arguments], env=environment, stdout=subprocess.DEVNULL
    )
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"{' '.join(map(str, arguments))} failed")
    return time.perf_counter() - began, usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)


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
