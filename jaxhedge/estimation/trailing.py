"""Volatilities and correlations from one window of the past, quickly enough to do for hundreds."""

import numpy as np

# Returns over this many rows hide most of the effect of markets that close at different hours.
ROWS = 5


def trailing(years: np.ndarray, log_prices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From overlapping returns over `ROWS` rows, taken to have a mean of 0. A row is a date."""
    returns = log_prices[ROWS:] - log_prices[:-ROWS]
    covariance = returns.T @ returns / (years[ROWS:] - years[:-ROWS]).sum()
    vol = np.sqrt(np.diag(covariance))
    scale = np.where(vol > 0, vol, 1)
    correlation = covariance / np.outer(scale, scale)
    np.fill_diagonal(correlation, 1)
    return vol, correlation.clip(-1, 1)
