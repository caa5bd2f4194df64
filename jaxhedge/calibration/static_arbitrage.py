"""The fewest quotes to drop from one expiry, so that the rest allow no arbitrage.

All are puts, undiscounted and in units of the forward. They allow none if a convex curve from the
origin, with a slope from 0 to 1, passes through every spread. The highest such curve under the
asks is their lower hull, so each bid must lie under that.
"""

import numpy as np


def to_drop(
    strikes: np.ndarray, bids: np.ndarray, asks: np.ndarray, oddness: np.ndarray
) -> np.ndarray:
    """Drops, one at a time, the quote that mends the most; and of equals, the oddest.

    The strikes rise. A quote that the others' going has made harmless is then taken back.
    """
    is_kept, dropped = (asks > np.maximum(strikes - 1, 0)) & (bids < strikes), []

    def faults(without: int | None = None) -> tuple[int, set[int]]:
        rows = np.flatnonzero(is_kept & (np.arange(len(strikes)) != without))
        count, suspects = _faults(strikes[rows], bids[rows], asks[rows])
        return count, set(rows[suspects].tolist())

    while suspects := faults()[1]:
        dropped.append(min(suspects, key=lambda i: (faults(i)[0], -oddness[i])))
        is_kept[dropped[-1]] = False
    for i in dropped[::-1]:
        is_kept[i] = True
        is_kept[i] = not faults()[0]
    return ~is_kept


def _faults(strikes: np.ndarray, bids: np.ndarray, asks: np.ndarray) -> tuple[int, np.ndarray]:
    """How many bids are too high; and the worst, with the asks that make it so."""
    x, y, hull = [0.0, *strikes.tolist()], [0.0, *asks.tolist()], [0]
    for i in range(1, len(x)):
        while len(hull) > 1:
            a, b = hull[-2:]
            if (y[b] - y[a]) * (x[i] - x[a]) < (y[i] - y[a]) * (x[b] - x[a]):
                break
            hull.pop()
        hull.append(i)
    # Beyond the cheapest call, a put is worth at most that call and a short forward.
    cheapest = int(np.argmin([1.0, *(asks + 1 - strikes)]))
    hull = [i for i in hull if i <= cheapest]
    corners, values = np.take(x, hull), np.take(y, hull)
    excess = bids - np.interp(strikes, corners, values) - np.maximum(strikes - corners[-1], 0)
    if not (count := int((excess > 1e-12).sum())):
        return 0, np.zeros(0, int)
    worst = int(excess.argmax())
    right = int(np.searchsorted(corners, strikes[worst]))
    supports = np.array(hull[right - 1 : right + 1]) - 1
    return count, np.append(worst, supports[supports >= 0])
