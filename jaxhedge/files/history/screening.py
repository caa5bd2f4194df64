"""Leaves one trade a day, and says what in a history should not be trusted unseen."""

import numpy as np

from jaxhedge.files.cells.timezones import Dates
from jaxhedge.files.options import Context
from jaxhedge.files.wording import counted, fault, option

NO_VOLUMES = "The file gives no volumes, so every price is taken as a trade."


def trades(rows: np.ndarray, is_traded: np.ndarray, only: bool, context: Context) -> np.ndarray:
    """The rows to keep. An index or a fixing has no volume at all, and keeps every row."""
    if only and is_traded.any():
        context.left_out["no volume"] = int((~is_traded).sum())
        return rows[is_traded]
    if only:
        context.notes.append(NO_VOLUMES)
    elif is_traded.any() and not is_traded.all():
        context.notes.append(
            f"{(~is_traded).sum()} of {len(rows)} prices have no volume, so may not be trades. "
            f"Leave them out with {option('traded_only', True)}."
        )
    return rows


def one_a_day(
    dates: Dates,
    prices: np.ndarray,
    lines: np.ndarray,
    rows: np.ndarray,
    are_trades: bool,
    context: Context,
) -> np.ndarray:
    """The row of each day's last price, oldest first."""
    notes, left_out = context.notes, context.left_out
    steps = np.diff(dates.days[rows]).astype(int)
    if (steps > 0).any() and (steps < 0).any():
        odd = steps < 0 if (steps > 0).sum() >= (steps < 0).sum() else steps > 0
        row = rows[odd.argmax() + 1]
        notes.append(
            f"The dates are out of order, first at {dates.days[row]} on line {lines[row]}. "
            "They were sorted; check that none is mistyped."
        )
    # Trades within one second are in the order of the file, which may be newest first.
    rows = rows[::-1] if are_trades and steps.sum() < 0 else rows
    rows = rows[np.lexsort((dates.seconds[rows], dates.days[rows]))]
    is_same_day = np.diff(dates.days[rows]).astype(int) == 0
    is_repeat = is_same_day & (np.diff(dates.seconds[rows]) == 0)
    if are_trades:
        is_repeat &= np.abs(np.diff(prices[rows])) > 0.1 * np.abs(prices[rows][1:])
    conflicts = np.flatnonzero(is_repeat & (np.diff(prices[rows]) != 0))
    left_out["duplicate date"] = repeats = int(is_repeat.sum())
    left_out["earlier in the day"] = earlier = int(is_same_day.sum()) - repeats
    if len(conflicts):
        a, b = rows[conflicts[0]], rows[conflicts[0] + 1]
        example = (
            f"{dates.days[a]} has {prices[a]:.10g} on line {lines[a]} "
            f"and {prices[b]:.10g} on line {lines[b]}"
        )
        if len(conflicts) > max(2, len(rows) / 10):
            raise fault(
                f"{len(conflicts)} dates repeat with other prices: {example}. "
                "Keep one series, or add a column that names the series of each row."
            )
        notes.append(
            f"{counted(repeats, 'duplicate date')}, {len(conflicts)} with another price: "
            f"{example}. The one lower in the file was kept."
        )
    elif repeats:
        first = dates.days[rows[is_repeat.argmax()]]
        notes.append(f"{counted(repeats, 'duplicate date')} with the same price, first {first}.")
    if earlier:
        notes.append("Some days have prices at several times. The last of each day was kept.")
    return rows[np.append(~is_same_day, True)]
