"""Splitting, on either Gauss transform, against our own finite differences at equal error."""

import numpy as np
from ladders import descend, measure
from timing import DEALS, example

import jaxhedge as jh

ERROR = 1e-3
PLOT = DEALS.parents[1] / "docs" / "error-against-time.svg"

AVERSE = [(33, 3), (49, 4), (65, 5), (81, 6), (97, 8), (129, 10)]
THREE = [(19, 1), (23, 2), (27, 2), (33, 2)]


def compare(title, deal, alpha, exact, ladders, axes):
    print(title)
    best = {}
    for name, solvers in ladders.items():
        # The plot needs every rung, so all are run before the ladder is descended.
        rungs = [measure(solver, exact, deal, np.array(alpha)) for solver in solvers]
        best[name] = descend(rungs, lambda rung: rung, ERROR)[1]
        print(f"  {name} errors:", *(f"{rung.error:.4f}" for rung in rungs))
        print(f"  {name} at {best[name]}")
        axes.loglog([1e3 * x.seconds for x in rungs], [x.error for x in rungs], "o-", label=name)
    axes.axhline(ERROR, color="grey", linewidth=0.8, linestyle=":")
    axes.set(title=title, xlabel="milliseconds", ylabel="error in the price")
    axes.legend(frameon=False)
    ours = best.pop("Strang")
    for name, rung in best.items():
        bound = "over " if rung.error > ERROR else ""
        print(f"  = {name}: {bound}{rung.seconds / ours.seconds:.1f} times as long as Strang")


def main(plot=False):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 3.6), layout="constrained")
    left, right = figure.subplots(1, 2)
    ladders = {
        "Strang": [jh.Strang(nodes=n, steps=j, width=5) for n, j in AVERSE],
        "finite differences": [
            jh.FiniteDifferences(nodes=n, width=5) for n in (49, 73, 97, 121, 145)
        ],
        "Strang on the IFGT": [
            jh.Strang(nodes=n, steps=j, width=5, transform="ifgt") for n, j in AVERSE[1:5]
        ],
    }
    # The certainty equivalent is from tests/reference.py.
    exact = -19.876580 * np.exp(-0.06) + 79
    compare("One proxy, strong risk aversion", example("averse"), [1.0], exact, ladders, left)

    deal, alpha = example("three_proxies"), [1.4, -0.2, -0.1]
    exact = float(jh.indifference_price(deal, alpha, solver=jh.Strang(nodes=47, steps=4, width=5)))
    ladders = {
        "Strang": [jh.Strang(nodes=n, steps=j) for n, j in THREE],
        "finite differences": [jh.FiniteDifferences(nodes=n) for n in (25, 31, 37, 43)],
    }
    compare("Three proxies", deal, alpha, exact, ladders, right)
    if plot:
        figure.savefig(PLOT, metadata={"Date": None})
