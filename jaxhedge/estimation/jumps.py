"""Jumps in a price history: which deserve a warning, which look like splits, and undoing those."""

import datetime
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from jaxhedge.errors import InputError, listing

Splits = Mapping[datetime.date, float]
"""New shares for one old share, by the first day of trading in the new ones."""

_USUAL_RATIOS = (1.5, 2, 2.5, 3, 4, 5, 6, 7, 8, 10, 15, 20, 25, 30, 40, 50, 100)
# From here on the usual ratios lie so close that a day's own move can take a split to any ratio.
_ANY_RATIO = 1.8
_NEARBY, _STANDS_OUT = 20, 6
_LASTING = np.timedelta64(90, "D")


def remarks(days: np.ndarray, prices: np.ndarray, splits: Splits | None = None) -> list[str]:
    """Sentences on prices that are not positive, and on jumps."""
    bad = [
        f"{x:.10g} on {day}" for day, x in zip(days[prices <= 0], prices[prices <= 0], strict=True)
    ]
    days, prices = days[prices > 0], prices[prices > 0]
    leaps = [described(days, prices, x.row) for x in jumps(days, prices, splits or {})]
    kinds = {
        "non-positive price{}, with no logarithm": bad,
        "jump{} that may be a split or an error": leaps,
    }
    return [
        f"{len(found)} {kind.format('s' * (len(found) > 1))}: {listing(found, 3)}."
        for kind, found in kinds.items()
        if found
    ]


class Jump(NamedTuple):
    row: int
    """Of the first price after it."""
    multiple: float
    """Of the median move nearby."""
    daily_multiple: float
    """The same, with each move scaled to one day. A long gap makes it small."""


def jumps(days: np.ndarray, prices: np.ndarray, splits: Splits) -> list[Jump]:
    """The moves of positive prices that dwarf those nearby, largest first.

    A yield near zero often doubles, so there a doubling is no jump. Nor is a move that `splits`
    calls real, with a ratio of 1.
    """
    # Time runs from one change to the next, so a price that is carried forward counts as absent.
    rows = np.flatnonzero(np.diff(prices, prepend=np.nan) != 0)
    moves = np.abs(np.diff(np.log(prices[rows])))
    sizes = np.array([moves, moves / np.sqrt(np.diff(days[rows]).astype(float))])
    real = {_first_row(days, day) for day, ratio in splits.items() if ratio == 1}
    found = []
    for k in sorted(np.flatnonzero(moves > np.log(1.4)).tolist(), key=lambda k: -moves[k]):
        nearby = np.hstack([sizes[:, max(k - _NEARBY, 0) : k], sizes[:, k + 1 : k + 1 + _NEARBY]])
        multiples = sizes[:, k] / np.median(nearby, axis=1) if nearby.size else np.full(2, np.inf)
        if multiples.max() > _STANDS_OUT and rows[k + 1] not in real:
            found.append(Jump(int(rows[k + 1]), *multiples))
    return found


def _first_row(days: np.ndarray, day: datetime.date) -> int:
    return int(np.searchsorted(days, np.datetime64(day)))


def described(days: np.ndarray, prices: np.ndarray, row: int) -> str:
    before, after = prices[row - 1 : row + 1]
    words = f"{before:.6g} to {after:.6g} on {days[row]}"
    if ratio := usual_ratio(before / after):
        return f"{words} (like a {max(ratio, 1):g}-for-{max(1 / ratio, 1):g} split)"
    return words


def usual_ratio(fall: float, within: float = 0.04) -> float | None:
    """The split that divides a price by about this much, if there is one."""
    ratios = np.append(_USUAL_RATIOS, np.reciprocal(_USUAL_RATIOS))
    misses = np.abs(np.log(fall / ratios))
    return float(ratios[misses.argmin()]) if misses.min() < within else None


def like_splits(days: np.ndarray, prices: np.ndarray, splits: Splits) -> list[int]:
    """The rows of the jumps that are of a split's size, and that last."""
    logs, found = np.log(prices), []
    for row, _, daily_multiple in sorted(jumps(days, prices, splits)):
        move = logs[row] - logs[row - 1]
        first = min(np.searchsorted(days, days[row - 1] - _LASTING), max(row - 3, 0))
        last = max(np.searchsorted(days, days[row] + _LASTING), row + 3)
        shift = np.median(logs[row:last]) - np.median(logs[first:row])
        if abs(move) > np.log(_ANY_RATIO):
            is_like = usual_ratio(np.exp(-move)) or daily_multiple > _STANDS_OUT
        else:
            # Prices do move by a third or a half in earnest, so a small split needs more to show.
            is_like = usual_ratio(np.exp(-move), 0.025) and daily_multiple > 2 * _STANDS_OUT
        if is_like and shift / move > 0.5:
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
