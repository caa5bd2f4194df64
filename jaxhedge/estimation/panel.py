"""Several histories on one clock, over the period that they share."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from jaxhedge.errors import InputError
from jaxhedge.estimation.clock import trading_time

FEWEST_PRICES = 30
FEWEST_MOVES = 10


@dataclasses.dataclass(frozen=True)
class Trades:
    """Positive prices on ascending distinct dates. Messages call them `label`."""

    label: str
    dates: np.ndarray
    prices: np.ndarray


@dataclasses.dataclass(frozen=True)
class Panel:
    """Log prices by date and series, NaN where a series did not trade."""

    labels: tuple[str, ...]
    dates: np.ndarray
    ticks: np.ndarray
    """Trading days since the first date."""
    tick: float
    """Years in a trading day."""
    log_prices: np.ndarray

    @property
    def times(self) -> np.ndarray:
        return self.ticks * self.tick

    @property
    def span(self) -> float:
        return float(self.ticks[-1] * self.tick)

    @property
    def seen(self) -> np.ndarray:
        return ~np.isnan(self.log_prices)

    @property
    def thin(self) -> np.ndarray:
        """The series that trade on less than two days in three."""
        return np.flatnonzero(self.seen.sum(axis=0) < 2 / 3 * self.ticks[-1])


def align(series: Sequence[Trades]) -> Panel:
    """Keep the period that all share: volatility changes by era, and a ratio needs one era."""
    for trades in series:
        _require_enough(trades.label, trades.prices, "", "Give a longer history.")
    latest = max(series, key=lambda trades: trades.dates[0])
    earliest = min(series, key=lambda trades: trades.dates[-1])
    start, end = latest.dates[0], earliest.dates[-1]
    if end <= start:
        raise InputError(
            earliest.label,
            f"no overlap with {latest.label}: this ends on {end}, and that begins on {start}. "
            "Give histories of the same period.",
        )
    dates = np.unique(np.concatenate([trades.dates for trades in series]))
    dates = dates[(start <= dates) & (dates <= end)]
    log_prices = np.full((len(dates), len(series)), np.nan)
    for column, trades in zip(log_prices.T, series, strict=True):
        inside = (start <= trades.dates) & (trades.dates <= end)
        _require_enough(
            trades.label,
            trades.prices[inside],
            f" in the overlap from {start}, when {latest.label} begins, to {end}, when "
            f"{earliest.label} ends",
            "Give histories that overlap for longer.",
        )
        column[np.searchsorted(dates, trades.dates[inside])] = np.log(trades.prices[inside])
    return Panel(tuple(trades.label for trades in series), dates, *trading_time(dates), log_prices)


def _require_enough(label: str, prices: np.ndarray, where: str, remedy: str) -> None:
    returns = np.diff(np.log(prices))
    moves = np.count_nonzero(np.abs(returns) > 1e-12)
    if len(prices) > 2 and not moves:
        raise InputError(
            label,
            f"the price is constant at {prices[0]:g}{where}, so it has no volatility to estimate. "
            "Give a history in which the price moves.",
        )
    if len(prices) > 2 and np.ptp(returns) < 1e-12:
        raise InputError(
            label,
            f"the price changes at a constant rate{where}, so it has no volatility to estimate. "
            "Give market prices, not accrued values.",
        )
    if len(prices) < FEWEST_PRICES:
        raise InputError(
            label,
            f"too few trades: {len(prices)}{where}. An estimate needs at least {FEWEST_PRICES}. "
            f"{remedy}",
        )
    if moves < FEWEST_MOVES:
        raise InputError(
            label,
            f"too few trades: the price is constant but for {moves} changes{where}. An estimate "
            f"needs at least {FEWEST_MOVES}. {remedy}",
        )


def naive(panel: Panel) -> tuple[np.ndarray, np.ndarray]:
    """Volatility and correlation of returns from date to date, a missing price being the last."""
    rows = np.arange(len(panel.dates))[:, None]
    last = np.maximum.accumulate(np.where(panel.seen, rows, 0), axis=0)
    last = np.maximum(last, panel.seen.argmax(axis=0))
    returns = np.diff(np.take_along_axis(panel.log_prices, last, axis=0), axis=0)
    return vol_and_correlation(np.atleast_2d(np.cov(returns.T)) * len(returns) / panel.span)


def vol_and_correlation(covariance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    vol = np.sqrt(np.diag(covariance))
    correlation = np.clip((covariance + covariance.T) / (2 * np.outer(vol, vol)), -1, 1)
    np.fill_diagonal(correlation, 1)
    return vol, correlation
