"""An estimate as tables that read without the manual."""

import itertools
import math

from jaxhedge.display.numbers import span
from jaxhedge.display.quote.tables import warning_blocks
from jaxhedge.display.table import Block, Table
from jaxhedge.estimation.results import Estimate, Figures

_METHODS = {"kalman": "Kalman filter", "wavelet": "Wavelets"}


def estimate_blocks(estimate: Estimate) -> list[Block]:
    names = list(estimate.names)
    blocks: list[Block] = [
        f"{_METHODS[estimate.method]}, prices of {estimate.start} to {estimate.end}\n"
        f"Returns over {span(estimate.horizon)}, with 90% intervals",
        _volatilities(estimate),
    ]
    if len(names) > 1:
        blocks.append(_correlations(estimate))
    for other in range(min(1, len(names) - 1), len(names)) if estimate.by_date else ():
        topic = f"Correlation of {names[0]} with" if other else "Volatility of"
        blocks += [f"{topic} {names[other]}", _by_date(estimate, other)]
    notes = ["Naive: from daily returns, with the last price standing in on days without one."]
    if estimate.by_date:
        notes.append("±: the longer side of the interval. Blank: too few trades to measure.")
    for name, reading in estimate.readings.items():
        left_out = ", ".join(f"{count:,} ({reason})" for reason, count in reading.left_out.items())
        notes.append(
            f"{name}: used {reading.trades:,} prices of {reading.column!r} in {reading.source}; "
            f"left out {left_out or 'none'}."
        )
    return [*blocks, *notes, *warning_blocks(estimate.warnings)]


def _table(*headings: str) -> Table:
    return Table(list(headings), words=len(headings))


def _volatilities(estimate: Estimate) -> Table:
    table = _table("Volatility", "Estimate", "Interval", "Naive")
    for i, name in enumerate(estimate.names):
        table.add_row(name, *_cells(estimate, i, i), f"{estimate.naive_vol[i]:#.2g}")
    return table


def _correlations(estimate: Estimate) -> Table:
    table = _table("Correlation of", "with", "Estimate", "Interval", "Naive")
    for (i, first), (j, second) in itertools.combinations(enumerate(estimate.names), 2):
        naive = f"{estimate.naive_correlation[i, j]:.2f}"
        table.add_row(first, second, *_cells(estimate, i, j), naive)
    return table


def _by_date(estimate: Estimate, other: int) -> Table:
    """The first series against another, in the last four windows that do not overlap."""
    windows = {(x.start, x.end) for x in estimate.by_date}
    shown = []
    for start, end in sorted(windows, reverse=True):
        if len(shown) < 4 and (not shown or end <= shown[0][0]):
            shown.insert(0, (start, end))
    table = _table("Horizon", "All dates", *(f"{a:%Y-%m} to\n{b:%Y-%m}" for a, b in shown))
    local = {(x.horizon, x.start, x.end): x for x in estimate.by_date}
    for whole in estimate.by_horizon:
        row = [whole, *(local.get((whole.horizon, *window)) for window in shown)]
        table.add_row(span(whole.horizon), *(_brief(x, other) if x else "" for x in row))
    return table


def _interval(figures: Figures, i: int, j: int) -> tuple[float, float, float]:
    if i == j:
        return figures.vol[i], figures.vol_low[i], figures.vol_high[i]
    return figures.correlation[i, j], figures.correlation_low[i, j], figures.correlation_high[i, j]


def _places(width: float) -> int:
    """Enough decimals to show the interval's width, and no more."""
    return min(6, max(2, math.ceil(-math.log10(width / 2)))) if width > 1e-9 else 2


def _cells(figures: Figures, i: int, j: int) -> tuple[str, str]:
    value, low, high = _interval(figures, i, j)
    places = _places(high - low)
    return f"{value:.{places}f}", f"{low:.{places}f} to {high:.{places}f}"


def _brief(figures: Figures, other: int) -> str:
    value, low, high = _interval(figures, 0, other)
    margin = max(value - low, high - value)
    return f"{value:.{_places(2 * margin)}f} ±{margin:.{_places(2 * margin)}f}"
