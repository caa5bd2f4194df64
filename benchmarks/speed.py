"""All the speed benchmarks, or the named ones. Lines with `=` are the results.

    python benchmarks/speed.py [NAME]... [--plot]

With `--plot`, the manual's picture is drawn again.
"""

import importlib
import sys

import jax

NAMES = "basket_put against_differences machine_limit paper_claims memory contracts"
NAMES += " calibration hedge_risk"

if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    sys.stdout.reconfigure(line_buffering=True)
    for name in [x for x in sys.argv[1:] if x != "--plot"] or NAMES.split():
        options = {"plot": "--plot" in sys.argv} if name == "against_differences" else {}
        importlib.import_module(name).main(**options)
