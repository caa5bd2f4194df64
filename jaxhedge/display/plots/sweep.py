"""A picture of prices and hedges along one number."""

from typing import Any

import numpy as np

from jaxhedge.display.plots import pictures
from jaxhedge.display.plots.calibration import SIDE_COLOURS
from jaxhedge.display.sweep import MOST_HEDGES, hedge_columns
from jaxhedge.varying.results import Sweep

_HEDGES = {"alpha": "proxies to sell", "index_hedge": "cash in the index"}
_STYLES = ("-", "--", ":", "-.", (0, (6, 1)), (0, (1, 3)))


def draw_sweep(found: Sweep) -> Any:
    """The prices, and below them each kind of hedge. A point with no price leaves a gap."""
    sides, values = list(found.points[0].sides), np.array([x.value for x in found.points])
    hedges = {
        label: columns
        for field, label in _HEDGES.items()
        if any((columns := {x: hedge_columns(found, x, field) for x in sides}).values())
    }
    figure = pictures.figure(8, 3.6 + 2.2 * len(hedges))
    layout = {"sharex": True, "squeeze": False, "height_ratios": [3, *[2] * len(hedges)]}
    panels = figure.subplots(1 + len(hedges), 1, **layout)[:, 0]
    for side in sides:
        price = np.array([x.sides[side].price for x in found.points], float)
        error = np.array([x.sides[side].error for x in found.points], float)
        if np.isfinite(price).any():
            colour = SIDE_COLOURS[side]
            panels[0].plot(values, price, ".-", color=colour, label=side)
            panels[0].fill_between(values, price - error, price + error, color=colour, alpha=0.2)
    for axes, by_side in zip(panels[1:], hedges.values(), strict=True):
        for side, columns in by_side.items():
            for (name, column), line in zip(columns.items(), _STYLES[:MOST_HEDGES], strict=False):
                style = {"color": SIDE_COLOURS[side], "linestyle": line, "label": f"{side}: {name}"}
                axes.plot(values, np.array(column, float), **style)
    for axes, label in zip(panels, ["price", *hedges], strict=True):
        axes.set_ylabel(label)
        axes.yaxis.set_major_formatter(pictures.MONEY_TICKS)
        axes.grid(alpha=0.25)
        axes.legend(frameon=False, fontsize="small", ncols=2)
    panels[-1].set_xlabel(found.key)
    return figure
