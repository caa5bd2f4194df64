"""Peak memory on the default grids for three, four and five assets, each in its own process."""

import resource
import subprocess
import sys

import jax
import numpy as np
from random_deals import many_bonds

import jaxhedge as jh


def main():
    print("Peak memory of the process, at a given hedge")
    for assets in (3, 4, 5):
        # A child would inherit this process's peak, but not a shell's child.
        subprocess.run(
            ["sh", "-c", '"$@"; exit', "-", sys.executable, __file__, str(assets)], check=True
        )


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    deal, peaks = many_bonds(proxies := int(sys.argv[1]) - 1), []
    for function in (jh.indifference_price, jax.grad(jh.indifference_price)):
        jax.block_until_ready(function(deal, np.full(proxies, 0.2), solver="strang"))
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        peaks.append(peak / (1e6 if sys.platform == "darwin" else 1e3))
    print(f"  = {proxies + 1} assets: {peaks[0]:,.0f} MB, and {peaks[1]:,.0f} MB with the gradient")
