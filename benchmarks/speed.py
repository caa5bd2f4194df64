"""What a user waits for, or the named speed benchmarks. Lines with `=` are the results.

    python benchmarks/speed.py [NAME]... [--all] [--plot]

`--all` adds those of the kernels. With `--plot`, the manual's picture is drawn again.
"""

import importlib
import sys

import jax

WAITS = "first_calls waits basket_put growth "
KERNELS = "against_differences machine_limit paper_claims memory contracts calibration hedge_risk"

if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    sys.stdout.reconfigure(line_buffering=True)
    usual = WAITS + KERNELS * ("--all" in sys.argv)
    for name in [x for x in sys.argv[1:] if not x.startswith("--")] or usual.split():
        options = {"plot": "--plot" in sys.argv} if name == "against_differences" else {}
        importlib.import_module(name).main(**options)
