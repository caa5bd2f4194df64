"""What a user waits: each whole process, with an empty cache and a warm one.

Usage: python benchmarks/waits.py [JOB]... Times are in units of `python -c "import jax"`.
The jobs in `LONG` take minutes, and run only when named.
"""

import compileall
import os
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

import waits_deals
from timing import DEALS

import jaxhedge
from jaxhedge.cli.init import TEMPLATES

# A process starts with its parent's peak memory as its own, so a small one stands in between.
LAUNCHER = """
import resource, subprocess, sys, time
began = time.perf_counter()
subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, check=True)
print(time.perf_counter() - began, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""

LONG = ("barriers_risk", "exercise_risk", "twenty_report", "bond_with_cds", "twenty_cds")


def run(*arguments, cache=""):
    """Seconds and peak megabytes of one Python process."""
    command = [sys.executable, "-c", LAUNCHER, sys.executable, *arguments]
    printed = subprocess.check_output(command, env=os.environ | {"JAXHEDGE_CACHE_DIR": cache})
    seconds, peak = map(float, printed.split())
    return seconds, peak / (1e6 if sys.platform == "darwin" else 1e3)


def imports():
    """Seconds for each of a few processes that only import JAX."""
    return [run("-c", "import jax")[0] for _ in range(3)]


def jobs(folder):
    """By name, the command's arguments."""

    def written(name, text):
        (path := folder / f"{name}.toml").write_text(text, encoding="utf-8")
        return path

    examples = ["one_proxy", "coupons", "three_proxies", "peer_chain", "bond_with_cds"]
    texts = {name: path.read_text(encoding="utf-8") for name, path in TEMPLATES.items()} | {
        "monthly_strip": waits_deals.strip(12),
        "one_month_average": waits_deals.one_month_average(),
        "fifty_proxies": waits_deals.peers(50),
        "twenty_cds": waits_deals.peers_with_cds(20),
        "year_of_averages": waits_deals.year_of_averages(),
    }
    found = {name: ["price", DEALS / f"{name}.toml"] for name in examples}
    found["whole_chain"] = ["price", Path(__file__).parent / "deals" / "whole_chain.toml"]
    found |= {name: ["price", written(name, text)] for name, text in texts.items()}
    found["airline"] = ["protect", found["airline"][1], "--budget", "2000000"]
    found["one_month_average"] += ["--side", "bid"]
    found["longer_strip"] = ["price", written("strip", waits_deals.strip(26))]
    written("changed", waits_deals.strip(27).replace("diesel", "gasoil"))
    found["risk"] = ["risk", DEALS / "one_proxy.toml"]
    found["report"] = ["report", DEALS / "one_proxy.toml", "-o", folder / "report.html"]
    found["mark"] = ["mark", DEALS.parent / "position.toml", "--as-of", "2026-07-01"]
    found["mark"] += ["--spot", "acme=90", "--spot", "peer=95"]
    found["ten_bonds_mark"] = ["mark", written("bonds", waits_deals.bonds_with_cds(10))]
    found["ten_bonds_mark"] += ["--as-of", "2026-07-01"]
    found["barriers_risk"] = ["risk", DEALS / "bond_with_cds.toml"]
    found["exercise_risk"] = ["risk", written("american", waits_deals.american_put())]
    found["twenty_report"] = ["report", written("twenty", waits_deals.peers(20))]
    return found


def main(*names):
    # As pip does when it installs, though not from a working copy.
    compileall.compile_dir(Path(jaxhedge.__file__).parent, quiet=1)
    print("The whole process, in imports of JAX: empty cache, warm cache, peak memory, one import")
    after = imports()
    with tempfile.TemporaryDirectory() as folder:
        known = jobs(Path(folder))
        for name in names or [x for x in known if x not in LONG]:
            first = known[name]
            # The second strip has another name for an asset, and one more leg and date.
            second = ["price", Path(folder) / "changed.toml"] if name == "longer_strip" else first
            with tempfile.TemporaryDirectory() as cache:
                (cold, memory), (warm, _) = (
                    run("-m", "jaxhedge", *x, cache=cache) for x in (first, second)
                )
            # A shared machine's speed drifts, so each job has the unit that was timed around it.
            before, after = after, imports()
            unit = statistics.median(before + after)
            waits = f"{cold / unit:5.1f} {warm / unit:5.1f}"
            print(f"  = {name:18} {waits} {memory:6,.0f} MB {unit:5.2f} s", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
