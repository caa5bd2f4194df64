"""Pictures of what a trade of least risk does."""

from typing import Any

import numpy as np

from jaxhedge.display.plots import pictures
from jaxhedge.display.protection import measure_name
from jaxhedge.protection.goal import MEASURES
from jaxhedge.protection.results import Protection

_COLOURS = {"Before": "#8c8c8c", "After": "#1b2f6b"}


def draw_protection(found: Protection) -> Any:
    """The risk left by premium, the losses in the model, and any on real prices."""
    figure = pictures.figure(9, 6.2 if found.past else 3.4)
    panels = figure.subplot_mosaic([["budget", "losses"], *[["past", "past"]] * bool(found.past)])
    _by_premium(panels["budget"], found)
    _losses(panels["losses"], found)
    if past := found.past:
        starts, axes = np.array([x.start for x in past.windows], "datetime64[D]"), panels["past"]
        for label, outcome in zip(_COLOURS, (past.before, past.after), strict=True):
            axes.plot(starts, -outcome.pnl, color=_COLOURS[label], label=label, linewidth=1.2)
        axes.set_title("Loss on real prices, by the window's start", loc="left")
        axes.yaxis.set_major_formatter(pictures.MONEY_TICKS)
        axes.grid(alpha=0.25)
        axes.legend(frameon=False, ncols=2)
    return figure


def _by_premium(axes: Any, found: Protection) -> None:
    figure = MEASURES[found.minimize]
    premiums, risks = zip(*((x.premium, getattr(x, figure)) for x in found.frontier), strict=True)
    axes.plot(premiums, risks, ".-", color=_COLOURS["After"])
    axes.plot(found.premium, getattr(found.after, figure), "o", color="#c2511d", label="This trade")
    axes.axhline(getattr(found.before, figure), color=_COLOURS["Before"], label="No trade")
    axes.set_title(measure_name(found).capitalize(), loc="left")
    axes.set(xlabel="premium", ylim=(0, None))
    axes.yaxis.set_major_formatter(pictures.MONEY_TICKS)
    _money_ticks(axes)


def _losses(axes: Any, found: Protection) -> None:
    outcomes = zip(_COLOURS, (found.before, found.after), strict=True)
    losses = {label: -x.pnl for label, x in outcomes if x}
    ends = np.array([np.quantile(x, [0.002, 0.998]) for x in losses.values()])
    edges = np.histogram_bin_edges(ends, 60)
    for label, x in losses.items():
        shares = 100 * np.histogram(x, edges)[0] / len(x)
        axes.stairs(shares, edges, color=_COLOURS[label], label=label, linewidth=1.4)
    axes.set_title("Loss in the model", loc="left")
    axes.set(xlabel="loss", ylabel="% of paths")
    _money_ticks(axes)


def _money_ticks(axes: Any) -> None:
    axes.xaxis.set_major_formatter(pictures.MONEY_TICKS)
    axes.locator_params("x", nbins=3)
    axes.legend(frameon=False)
