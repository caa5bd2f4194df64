"""Leaves one price a day, and says what in a history should not be trusted unseen."""

import numpy as np

from jaxhedge.errors import InputError, listing
from jaxhedge.files.cells.dates import Dates
from jaxhedge.files.wording import counted, option

_SPLITS = (1.5, 2, 2.5, 3, 4, 5, 6, 7, 8, 10, 15, 20, 25, 30, 40, 50)

NO_VOLUMES = "The file gives no volumes, so every price is taken as a trade."


def trades(
    rows: np.ndarray, is_traded: np.ndarray, traded_only: bool, notes: list[str]
) -> np.ndarray:
    """The rows to keep. An index or a fixing has no volume at all, and keeps every row."""
    if not is_traded.any():
        if traded_only:
            notes.append(NO_VOLUMES)
        return rows
    if not traded_only and not is_traded.all():
        notes.append(
            f"{(~is_traded).sum()} of {len(rows)} prices have no volume, so may not be trades. "
            f"Leave them out with {option('traded_only', True)}."
        )
    return rows[is_traded] if traded_only else rows


def local_days(dates: Dates, rows: np.ndarray, notes: list[str]) -> np.ndarray:
    """Midnight east of Greenwich is the day before in UTC, so the week seems to start on Sunday."""
    days = dates.days[rows]
    has_sundays = np.is_busday(days, weekmask="Sun").sum() > 1
    is_early = has_sundays and not np.is_busday(days, weekmask="Fri Sat").any()
    # Some markets do trade from Sunday to Thursday, but their stamps are not late in the day.
    if is_early and (dates.seconds[rows] >= 15 * 3600).all():
        notes.append(
            "The times are late in the day from Sunday to Thursday, as local midnights are in "
            "UTC. Each date was moved to the next day."
        )
        return dates.days + np.timedelta64(1, "D")
    return dates.days


def one_a_day(
    dates: Dates,
    prices: np.ndarray,
    lines: np.ndarray,
    rows: np.ndarray,
    left_out: dict[str, int],
    notes: list[str],
) -> np.ndarray:
    """The row of each day's last price, oldest first."""
    steps = np.diff(dates.days[rows]).astype(int)
    if (steps > 0).any() and (steps < 0).any():
        odd = steps < 0 if (steps > 0).sum() >= (steps < 0).sum() else steps > 0
        row = rows[odd.argmax() + 1]
        notes.append(
            f"The dates are out of order, first at {dates.days[row]} on line {lines[row]}. "
            "They were sorted; check that none is mistyped."
        )
    rows = rows[np.lexsort((dates.seconds[rows], dates.days[rows]))]
    is_same_day = np.diff(dates.days[rows]).astype(int) == 0
    is_repeat = is_same_day & (np.diff(dates.seconds[rows]) == 0)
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
            raise InputError(
                "",
                f"{len(conflicts)} dates repeat with other prices: {example}. "
                "Keep one series, or add a column that names the series of each row.",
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


def remarks(days: np.ndarray, prices: np.ndarray) -> list[str]:
    """Sentences on prices that are not positive, and on jumps."""
    notes = []
    is_positive = prices > 0
    if len(bad := np.flatnonzero(~is_positive)):
        shown = listing((f"{prices[i]:.10g} on {days[i]}" for i in bad), 3)
        notes.append(f"{counted(len(bad), 'non-positive price')}, with no logarithm: {shown}.")
    days, prices = days[is_positive], prices[is_positive]
    moves = np.abs(np.diff(np.log(prices)))
    jumps = [i for i in np.flatnonzero(moves > np.log(1.4)).tolist() if _stands_out(moves, i)]
    if jumps:
        jumps.sort(key=lambda i: -moves[i])
        shown = listing((_jump(prices[i], prices[i + 1], days[i + 1]) for i in jumps), 3)
        notes.append(f"{counted(len(jumps), 'jump')} that may be a split or an error: {shown}.")
    return notes


def _stands_out(moves: np.ndarray, i: int) -> bool:
    """Whether a move dwarfs those around it, as it does not in a yield near zero."""
    around = np.concatenate([moves[max(i - 20, 0) : i], moves[i + 1 : i + 21]])
    return len(around) == 0 or moves[i] > 6 * np.median(around)


def _jump(before: float, after: float, day: np.datetime64) -> str:
    ratio = max(before, after) / min(before, after)
    split = min(_SPLITS, key=lambda split: abs(ratio / split - 1))
    terms = f"{split:g}-for-1" if after < before else f"1-for-{split:g}"
    like = f" (like a {terms} split)" if abs(ratio / split - 1) < 0.05 else ""
    return f"{before:.6g} to {after:.6g} on {day}{like}"
