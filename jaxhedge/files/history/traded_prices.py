"""The prices at which an asset changed hands. Spots and payoffs need them.

An adjusted close has every later dividend taken out. That suits returns, but nobody paid it.
"""

import numpy as np

from jaxhedge.files.history.read import History
from jaxhedge.files.history.screening import NO_VOLUMES

# An adjustment by more than this is a split or the like, for which a contract is adjusted too.
_LARGEST_DIVIDEND = 0.15


def traded_prices(history: History) -> np.ndarray:
    """One for each date of the history, and NaN where it is not known."""
    prices, beside = history.prices, history.unadjusted
    if beside is None and not _looks_adjusted(history):
        return prices
    if beside is not None and _move_together(prices, beside):
        return np.where(beside > 0, beside, np.nan)
    # Vendors adjust backwards from the latest price, which so stays a round one.
    is_last = np.arange(len(prices)) == len(prices) - 1
    return np.where(is_last & _is_round(prices), prices, np.nan)


def with_dividends_paid(prices: np.ndarray, traded: np.ndarray) -> np.ndarray | None:
    """Adjusted `prices` that drop with each dividend, as `traded` do, but not with a split."""
    known = np.flatnonzero(traded > 0)
    if len(known) < len(prices) / 2:
        return None
    steps = np.zeros(len(prices))
    steps[known[1:]] = np.diff(np.log(traded[known] / prices[known]))
    return prices * np.exp(np.cumsum(np.where(np.abs(steps) < _LARGEST_DIVIDEND, steps, 0)))


def _move_together(prices: np.ndarray, others: np.ndarray) -> bool:
    both = (prices > 0) & (others > 0)
    steps = np.abs(np.diff(np.log(others[both] / prices[both])))
    return len(steps) > 0 and bool(np.median(steps) < 0.01)


def _looks_adjusted(history: History) -> bool:
    """yfinance heads its adjusted prices "Close". They are single-precision, and off any tick.

    Currencies and coins have no tick either, but they lack volumes or trade at weekends.
    """
    prices = history.prices
    is_share = NO_VOLUMES not in history.notes and np.is_busday(history.dates).all()
    if not is_share or not len(prices) or np.abs(prices).max() > 1e30:
        return False
    is_single = np.allclose(prices, prices.astype(np.float32), rtol=1e-12, atol=0)
    return bool(is_single and np.mean(_is_round(prices)) < 0.5)


def _is_round(prices: np.ndarray) -> np.ndarray:
    """Whether each is in whole cents or has six figures at most, to single precision."""
    size = np.maximum(np.abs(prices), 1e-30)
    tick = np.minimum(10 ** (np.floor(np.log10(size)) - 5), 0.01)
    return np.abs(size - tick * np.round(size / tick)) <= 6e-8 * size + 5e-7
