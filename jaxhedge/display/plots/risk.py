"""Pictures of where a price comes from, and of what each hedge leaves."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxhedge.display.numbers import money, no_price
from jaxhedge.display.plots import pictures
from jaxhedge.display.plots.calibration import SIDE_COLOURS, draw_steps
from jaxhedge.display.risk import ROW_NAMES, resolution
from jaxhedge.display.walk import stages
from jaxhedge.risk.ladders import ScaledPrices
from jaxhedge.risk.paths.replay import Replay
from jaxhedge.risk.paths.simulation import Simulation
from jaxhedge.risk.review import Explanation, Review

_COLOURS = {
    "none": "#8c8c8c",
    "index": "#d99a00",
    "proxies": "#2a9d6f",
    "both": "#1b2f6b",
    "regression": "#c23b80",
}


def _panels(sides: Mapping[str, Any], height: float, **shared: bool) -> tuple[Any, dict[str, Any]]:
    figure = pictures.figure(9, height)
    panels = dict(
        zip(sides, figure.subplots(1, len(sides), squeeze=False, **shared)[0], strict=True)
    )
    for side, axes in panels.items():
        axes.set_title(side.capitalize(), loc="left")
        axes.xaxis.set_major_formatter(pictures.MONEY_TICKS)
    return figure, panels


def _space_ticks(axes: Any) -> None:
    """As many as there is room for, now that the length of their labels is known."""
    digits = max(len(f"{x:,.3g}" if abs(x) < 1000 else f"{x:,.0f}") for x in axes.get_xlim())
    axes.locator_params("x", nbins=min(max(28 // (digits + 2), 2), 5))


def draw_walks(review: Review, explanation: Explanation) -> Any:
    """A dot for the price after each stage, and a bar back to the price before it."""
    figure, panels = _panels(explanation.walks, 2.7, sharey=True)
    for side, axes in panels.items():
        axes.use_sticky_edges = False
        steps, before = stages(review.deal, explanation.walks[side]), None
        for row, (_, mark) in enumerate(steps):
            if mark.price is None:
                place = axes.get_yaxis_transform()
                axes.text(
                    0.5, row, no_price(mark.status), transform=place, ha="center", va="center"
                )
            else:
                axes.plot(mark.price, row, "o", color=SIDE_COLOURS[side], markersize=5)
            if mark.price is not None and before is not None:
                change = mark.price - before
                axes.barh(row, change, 0.55, before, color=SIDE_COLOURS[side], alpha=0.3)
                axes.plot([before] * 2, [row - 1, row], color="0.5", linewidth=0.7)
            before = mark.price
        axes.set_yticks(range(len(steps)), [label for label, _ in steps])
        axes.set(ylim=(len(steps) - 0.5, -0.5), xlabel="price")
        axes.grid(axis="x", alpha=0.25)
        _space_ticks(axes)
    return figure


def draw_against_hedge(steps: list[ScaledPrices]) -> Any:
    figure = pictures.figure(9, 2.8)
    draw_steps(axes := figure.add_subplot(), steps, 1)
    axes.set(xlabel="proxies traded, as a multiple of the hedge", ylabel="price")
    return figure


def draw_distributions(simulations: Mapping[str, Simulation]) -> Any:
    """Histograms, on a scale that shows the tails."""
    figure, panels = _panels(simulations, 3.4, sharey=True)
    for side, axes in panels.items():
        hedges = simulations[side].hedges
        ends = np.array([np.quantile(x.pnl, [0.002, 0.998]) for x in hedges.values()])
        low, high = ends.min(), max(ends.max(), ends.min() + 1e-9)
        edges = np.linspace(low - (high - low) / 50, high + (high - low) / 50, 61)
        for name, x in hedges.items():
            shares = 100 * np.histogram(x.pnl, edges)[0] / len(x.pnl)
            deviation = money(x.deviation, 3 * resolution(x, hedges))
            style = {"color": _COLOURS[name], "linewidth": 1.9 if name == "both" else 1.1}
            axes.stairs(shares, edges, label=f"{ROW_NAMES[name]}: {deviation}", **style)
        axes.set(xlabel="profit and loss", yscale="log", ylim=(0.01, 3000))
        axes.set_yticks([0.01, 0.1, 1, 10, 100], ["0.01%", "0.1%", "1%", "10%", "100%"])
        axes.tick_params(which="minor", left=False, labelleft=False)
        _space_ticks(axes)
        axes.legend(frameon=False, loc="upper left", fontsize="small", ncols=2, columnspacing=1)
    figure.axes[0].set_ylabel("share of paths")
    return figure


def draw_replay(replay: Replay) -> Any:
    figure = pictures.figure(9, 3.4 * len(replay.outcomes))
    panels = figure.subplots(len(replay.outcomes), 1, squeeze=False)[:, 0]
    for (side, outcomes), axes in zip(replay.outcomes.items(), panels, strict=True):
        starts = np.array([x.start for x in replay.windows if x.sides[side].pnl], "datetime64[D]")
        for name in (name for name in outcomes if name in _COLOURS):
            style = {"color": _COLOURS[name], "linewidth": 1.6 if name == "both" else 0.9}
            axes.plot(starts, outcomes[name].pnl, label=ROW_NAMES[name], **style)
        axes.set_title(f"{side.capitalize()}: profit and loss by the window's start", loc="left")
        axes.yaxis.set_major_formatter(pictures.MONEY_TICKS)
        axes.grid(alpha=0.25)
        axes.legend(frameon=False, fontsize="small", ncols=3)
    return figure
