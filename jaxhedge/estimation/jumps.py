"""Jumps in a price history: which deserve a warning, which look like splits, and undoing those."""

import datetime
from collections.abc import Mapping

import numpy as np

from jaxhedge.errors import InputError, listing

Splits = Mapping[datetime.date, float]
"""New shares for one old share, by the first day of trading in the new ones."""

_USUAL_RATIOS = (1.5, 2, 2.5, 3, 4, 5, 6, 7, 8, 10, 15, 20, 25, 30, 40, 50, 100)
# From here on the usual ratios lie so close that a day's own move can take a split to any ratio.
_ANY_RATIO = 1.8
_NEARBY = 20


def remarks(days: np.ndarray, prices: np.ndarray, splits: Splits | None = None) -> list[str]:
    """Sentences on prices that are not positive, and on jumps."""
    bad = [
        f"{x:.10g} on {day}" for day, x in zip(days[prices <= 0], prices[prices <= 0], strict=True)
    ]
    days, prices = days[prices > 0], prices[prices > 0]
    leaps = [described(days, prices, row) for row in jumps(days, prices, splits or {})]
    kinds = {
        "non-positive price{}, with no logarithm": bad,
        "jump{} that may be a split or an error": leaps,
    }
    return [
        f"{len(found)} {kind.format('s' * (len(found) > 1))}: {listing(found, 3)}."
        for kind, found in kinds.items()
        if found
    ]


def jumps(days: np.ndarray, prices: np.ndarray, splits: Splits, times: float = 6) -> list[int]:
    """The rows, largest first, to which a positive price leaps by `times` its usual move.

    A yield near zero often doubles, and so may a price over a long gap. Neither stands out.
    Nor does a jump that `splits` calls real, with a ratio of 1.
    """
    moves = np.abs(np.diff(np.log(prices)))
    changes = np.flatnonzero(moves)
    # Time runs from one change to the next, so a price that is carried forward counts as absent.
    elapsed = np.diff(days[np.append(0, changes + 1)]).astype(float) if len(changes) else changes
    daily = moves[changes] / np.sqrt(elapsed)
    found = []
    for k in np.flatnonzero(moves[changes] > np.log(1.4)).tolist():
        nearby = np.append(daily[max(k - _NEARBY, 0) : k], daily[k + 1 : k + 1 + _NEARBY])
        if not len(nearby) or daily[k] > times * np.median(nearby):
            found.append(int(changes[k]) + 1)
    real = {_first_row(days, day) for day, ratio in splits.items() if ratio == 1}
    return sorted(set(found) - real, key=lambda row: -moves[row - 1])


def _first_row(days: np.ndarray, day: datetime.date) -> int:
    return int(np.searchsorted(days, np.datetime64(day)))


def described(days: np.ndarray, prices: np.ndarray, row: int) -> str:
    before, after = prices[row - 1 : row + 1]
    words = f"{before:.6g} to {after:.6g} on {days[row]}"
    if ratio := usual_ratio(before / after):
        return f"{words} (like a {max(ratio, 1):g}-for-{max(1 / ratio, 1):g} split)"
    return words


def usual_ratio(fall: float) -> float | None:
    """The split that divides a price by about this much, if there is one."""
    ratios = np.append(_USUAL_RATIOS, np.reciprocal(_USUAL_RATIOS))
    misses = np.abs(np.log(fall / ratios))
    return float(ratios[misses.argmin()]) if misses.min() < 0.04 else None


def like_splits(days: np.ndarray, prices: np.ndarray, splits: Splits) -> list[int]:
    """The rows of the jumps that are of a split's size, and that last."""
    logs, found = np.log(prices), []
    # A thin series can move by a half in earnest, so a small split must stand out further.
    clear = jumps(days, prices, splits, times=12)
    for row in sorted(jumps(days, prices, splits)):
        move = logs[row] - logs[row - 1]
        shift = np.median(logs[row : row + _NEARBY]) - np.median(logs[max(row - _NEARBY, 0) : row])
        has_size = abs(move) > np.log(_ANY_RATIO) or (row in clear and usual_ratio(np.exp(-move)))
        if has_size and 0.5 < shift / move < 1.5:
            found.append(row)
    return found


def undo_splits(days: np.ndarray, prices: np.ndarray, splits: Splits) -> np.ndarray:
    """The prices for one share of the last day. A split that they do not show is refused."""
    adjusted, is_positive = prices.copy(), prices > 0
    days, prices = days[is_positive], prices[is_positive]
    # Several splits may lie between two trades.
    ratios: dict[int, float] = {}
    for day, ratio in splits.items():
        row = _first_row(days, day)
        ratios[row] = ratios.get(row, 1) * ratio
    for row, ratio in ratios.items():
        if 0 < row < len(days) and ratio != 1:
            before, after = prices[row - 1 : row + 1]
            # A small stock dividend can hide in the day's own move.
            if abs(np.log(before / after / ratio)) > max(abs(np.log(before / after)), 0.15):
                raise InputError(
                    "splits",
                    f"the price goes from {before:.6g} to {after:.6g} on "
                    f"{days[row]}, which is no split of {ratio:g} new shares for one. Correct the "
                    "date or the ratio, or remove it if the prices are adjusted already.",
                )
            adjusted[np.flatnonzero(is_positive)[:row]] /= ratio
    return adjusted
