"""The fewest quotes to drop from one expiry, so that the rest allow no arbitrage.

All are puts, undiscounted and in units of the forward. They allow none if a convex curve from the
origin, with a slope from 0 to 1, passes through every spread. The highest such curve under the
asks is their lower hull, so each bid must lie under that.
"""

import functools

import numpy as np

# Lists up to this long are all tried. Longer ones are made greedily.
_MOST_TRIED = 5


def to_drop(
    strikes: np.ndarray, bids: np.ndarray, asks: np.ndarray, oddness: np.ndarray
) -> np.ndarray:
    """The strikes rise. Among equally short lists, it takes the oddest quotes."""
    is_possible = (asks > np.maximum(strikes - 1, 0)) & (bids < strikes)

    def kept(dropped: frozenset[int]) -> np.ndarray:
        return is_possible & ~np.isin(np.arange(len(strikes)), list(dropped))

    @functools.cache
    def faults(dropped: frozenset[int]) -> tuple[int, list[int]]:
        rows = np.flatnonzero(kept(dropped))
        count, suspects = _faults(strikes[rows], bids[rows], asks[rows])
        return count, rows[suspects].tolist()

    # One of each fault's suspects must go, so the lists grow as a tree.
    lists = {frozenset[int]()}
    while True:
        best = min(lists, key=lambda x: (faults(x)[0], -oddness[list(x)].sum()))
        if not faults(best)[0]:
            break
        lists = {
            x | {i} for x in (lists if len(best) < _MOST_TRIED else [best]) for i in faults(x)[1]
        }
    for i in sorted(best):
        best = best if faults(best - {i})[0] else best - {i}
    return ~kept(best)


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
