"""An estimate as a picture: the prices, and the first series against the others."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxhedge.display.numbers import printable, span
from jaxhedge.display.plots import pictures
from jaxhedge.estimation.results import Estimate, Figures
from jaxhedge.model.dates import DAYS_A_YEAR

if TYPE_CHECKING:
    from jaxhedge.estimation.panel import Trades

_MOST_SERIES = 10


def draw_estimate(estimate: Estimate, histories: Mapping[str, "Trades"]) -> Any:
    shown = range(min(len(estimate.names), _MOST_SERIES))
    topics = {"vol": "Volatility", "correlation": f"Correlation with {estimate.names[0]}"}
    if len(shown) == 1:
        del topics["correlation"]
    rows = [["prices"] * len(topics), list(topics)]
    rows += [[f"{topic} by date" for topic in topics]] if estimate.by_date else []
    figure = pictures.figure(11, 3.2 * len(rows))
    axes = figure.subplot_mosaic(rows)
    _prices(axes["prices"], estimate, histories)

    for topic, title in topics.items():
        series = shown if topic == "vol" else shown[1:]
        horizons = [x.horizon * DAYS_A_YEAR for x in estimate.by_horizon]
        naive = estimate.naive_vol if topic == "vol" else estimate.naive_correlation[0]
        _bands(axes[topic], horizons, estimate.by_horizon, topic, series)
        for i in series:
            axes[topic].plot(1, naive[i], "x", color=f"C{i}")
        axes[topic].axvline(estimate.horizon * DAYS_A_YEAR, color="0.4", linestyle=":")
        axes[topic].set(xscale="log", xlabel="horizon in days (×: naive; bands: 90%)")
        axes[topic].set_title(printable(f"{title}, by horizon"), loc="left")
        pictures.plain_ticks(axes[topic].xaxis, (1,))
        if estimate.by_date:
            horizon = _sharpest(estimate.by_date)
            windows = [x for x in estimate.by_date if x.horizon == horizon]
            middles = [x.start + (x.end - x.start) / 2 for x in windows]
            by_date = axes[f"{topic} by date"]
            _bands(by_date, middles, windows, topic, series)
            by_date.set_title(printable(f"{title}, over {span(horizon)}"), loc="left")
            by_date.set(xlabel="middle of the window", xlim=(estimate.start, estimate.end))
            by_date.tick_params(axis="x", labelrotation=30)
    for panel in axes.values():
        panel.grid(alpha=0.25)
    return figure


def _prices(axes: Any, estimate: Estimate, histories: Mapping[str, "Trades"]) -> None:
    start, end = np.datetime64(estimate.start), np.datetime64(estimate.end)
    names, marks = estimate.names[:_MOST_SERIES], []
    for i, name in enumerate(names):
        points: tuple[Any, Any] = ([], [])
        if history := histories.get(name):
            kept = (start <= history.dates) & (history.dates <= end)
            points = history.dates[kept], history.prices[kept] / history.prices[kept][0]
        marks += axes.plot(*points, ".", markersize=2, color=f"C{i}")
    axes.legend(marks, list(map(printable, names)), markerscale=5, fontsize="small", ncols=2)
    axes.set_yscale("log")
    axes.set_title("Prices, each over its first", loc="left")
    low, high = axes.get_ylim()
    pictures.plain_ticks(axes.yaxis, (1, 2, 5) if high > 8 * low else (1, 1.2, 1.5, 2, 3, 4, 6, 8))


def _bands(
    axes: Any, places: Sequence[Any], figures: Sequence[Figures], topic: str, series: range
) -> None:
    middle, low, high = (
        np.array([np.atleast_2d(getattr(x, topic + suffix))[0] for x in figures])
        for suffix in ("", "_low", "_high")
    )
    for i in series:
        axes.plot(places, middle[:, i], ".-", color=f"C{i}")
        axes.fill_between(places, low[:, i], high[:, i], color=f"C{i}", alpha=0.15, linewidth=0)


def _sharpest(by_date: Sequence[Figures]) -> float:
    """The shortest of the horizons that the most windows could measure."""
    horizons = [x.horizon for x in by_date]
    return max(sorted(set(horizons)), key=horizons.count)
