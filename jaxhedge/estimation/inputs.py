"""From a path, a `History` or a pandas Series to the trades that an estimate can use."""

import dataclasses
import datetime
import os
import unicodedata
from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxhedge.errors import InputError, suggestion
from jaxhedge.estimation import jumps
from jaxhedge.estimation.panel import FEWEST_PRICES, Panel, Trades
from jaxhedge.estimation.results import Reading
from jaxhedge.extras import desk
from jaxhedge.files.arguments import factor
from jaxhedge.files.cells.headings import meaning
from jaxhedge.files.history.read import History, load_history
from jaxhedge.files.history.screening import NO_VOLUMES
from jaxhedge.files.history.traded_prices import traded_prices
from jaxhedge.model.dates import iso_date
from jaxhedge.model.numbers import require_names

# With more repeats than this, a series is taken to carry its last price forward between trades.
_MOST_REPEATS = 0.25


@dataclasses.dataclass(frozen=True)
class FromFile:
    """A history that was read with options, and its file, for messages to name."""

    path: str
    history: History
    since: datetime.date | None = None
    as_of: datetime.date | None = None
    splits: Mapping[Any, float] | None = None


@dataclasses.dataclass(frozen=True)
class Screened:
    trades: Trades
    """Splits are undone, and so are dividends if the file has adjusted prices."""
    traded: np.ndarray
    """The price that was paid in each of the trades, or NaN."""
    splits: jumps.Splits
    reading: Reading
    warnings: list[str]


def screen_all(
    histories: Mapping[str, Any],
    splits: Mapping[str, Any] | None = None,
    *,
    drops_stale: bool = True,
) -> dict[str, Screened]:
    if not callable(getattr(histories, "items", None)) or hasattr(histories, "to_frame"):
        raise InputError(
            "histories",
            f"expected names with their histories, not a {type(histories).__name__}. "
            'Write, for example, {"acme": "acme.csv", "peer": series}.',
        )
    items = list(histories.items())
    if not items:
        raise InputError("histories", "there are none. Give at least one.")
    require_names("histories", [name for name, _ in items])
    for name in (splits := splits or {}).keys() - dict(items).keys():
        hint = suggestion(str(name), dict(items))
        raise InputError(
            "splits", f"no history is {name!r}. {hint} Write {{name: {{date: ratio}}}}."
        )
    return {name: screen(name, x, splits.get(name), drops_stale) for name, x in items}


def require_no_split(screened: Mapping[str, Screened], period: np.ndarray) -> None:
    """Stop at a jump within the period that looks like a split: only the user knows if it is."""
    for name, series in screened.items():
        days, prices = series.trades.dates, series.trades.prices
        for row in jumps.like_splits(days, prices, series.splits):
            if period[0] < days[row] and days[row - 1] < period[-1]:
                fall = prices[row - 1] / prices[row]
                day, ratio = days[row], f"{jumps.usual_ratio(fall) or fall:.6g}"
                raise InputError(
                    series.trades.label,
                    f"a lasting jump may be a split: {jumps.described(days, prices, row)}. Give "
                    "the new shares for one old share, or 1 if the jump was real. In a deal's "
                    f"history that is splits = {{ {day} = {ratio} }}; for estimate, --splits "
                    f"{name}={day}={ratio}; in Python, splits={{{name!r}: {{'{day}': {ratio}}}}}.",
                )


def readings(screened: Mapping[str, Screened], panel: Panel) -> dict[str, Reading]:
    """The readings, less what fell outside the period that the histories share."""
    found = {}
    for (name, series), used in zip(screened.items(), panel.seen.sum(axis=0).tolist(), strict=True):
        left_out = series.reading.left_out
        if outside := series.reading.trades - used:
            left_out = left_out | {"outside the shared period": outside}
        found[name] = dataclasses.replace(series.reading, trades=used, left_out=left_out)
    return found


def file_stem(path: str | os.PathLike[str]) -> str:
    """In the composed form that deal files use, whatever the file system keeps."""
    return unicodedata.normalize("NFC", os.path.splitext(os.path.basename(path))[0])


def screen(name: str, given: Any, splits: Any = None, drops_stale: bool = True) -> Screened:
    if isinstance(given, str | os.PathLike):
        given = FromFile(os.fspath(given), load_history(given, traded_only=True))
    if not isinstance(given, FromFile):
        given = FromFile("", given if isinstance(given, History) else _from_series(name, given))
    source, history = given.path, given.history
    label = name if not source else source if name == file_stem(source) else f"{source} ({name})"
    dates, prices, traded = history.dates, history.prices, traded_prices(history)
    left_out = dict(history.left_out)
    # Without volumes, stale prices show as repeats, which get a note of their own below.
    notes = [note for note in history.notes if note != NO_VOLUMES]

    def leave_out(reason: str, unwanted: np.ndarray) -> int:
        nonlocal dates, prices, traded
        dates, prices, traded = dates[~unwanted], prices[~unwanted], traded[~unwanted]
        if count := int(unwanted.sum()):
            left_out[reason] = count
        return count

    try:
        splits = _checked_splits(splits or given.splits or {})
        prices = jumps.undo_splits(dates, prices, splits)
    except InputError as error:
        raise InputError(label, str(error)) from None
    period = f" since {given.since}" * bool(given.since) + f" up to {given.as_of}" * bool(
        given.as_of
    )
    leave_out(f"before {given.since}", dates < np.datetime64(given.since))
    leave_out("after as_of", dates > np.datetime64(given.as_of))
    notes += jumps.remarks(dates, prices, splits)
    if count := leave_out("not positive", prices <= 0):
        notes.append(f"Prices that are not positive were left out as missing: {count} in all.")
    if not len(prices):
        raise InputError(
            label,
            f"too few trades: no positive price{period}. "
            f"Give a history with at least {FEWEST_PRICES}.",
        )
    if jumps.jumps(dates, prices, splits):
        notes.append(
            "Jumps were kept as real moves. If one is a split or an error, the volatility is too "
            "high: give its ratio under splits, or correct the price."
        )
    repeats = np.diff(prices, prepend=np.nan) == 0
    if repeats.mean() > _MOST_REPEATS and not repeats[1:].all():
        fate = (
            "They were left out as stale, and only the changes were taken as trades."
            if drops_stale
            else "If they are stale, correlations are too low, and so is any hedge's benefit."
        )
        notes.append(f"{repeats.mean():.0%} of the prices repeat the one before. {fate}")
        leave_out("unchanged", repeats & drops_stale)
    last_date = dates[-1].item()
    since_then = [x for day, x in splits.items() if last_date < day <= (given.as_of or last_date)]
    reading = Reading(
        source=source or None,
        column=history.column or None,
        trades=len(prices),
        left_out=left_out,
        last_date=last_date,
        last_price=float(traded[-1] / np.prod(since_then)) if traded[-1] > 0 else None,
    )
    warnings = [f"{label}: {note}" for note in notes]
    return Screened(Trades(label, dates, prices), traded, splits, reading, warnings)


def _checked_splits(splits: Any) -> jumps.Splits:
    if not callable(getattr(splits, "items", None)):
        raise InputError("splits", f"{splits!r} is not allowed. Give a ratio for each date.")
    remedy = "Give the new shares for one old share: 4, or 0.1 for a reverse split."
    return {
        iso_date("splits", day): factor(f"splits.{day}", x, remedy) for day, x in splits.items()
    }


def _from_series(name: str, series: Any) -> History:
    if not hasattr(series, "to_frame") or not hasattr(series, "index"):
        raise InputError(
            name,
            f"expected a pandas Series of prices by date, or a path, not {type(series).__name__}.",
        )
    pd = desk("pandas", "Estimating from a Series")
    if series.index.inferred_type not in ("datetime64", "datetime", "date"):
        raise InputError(
            name,
            f"the index holds {series.index.inferred_type} values, not dates. "
            "Convert it, as with pandas.to_datetime.",
        )
    try:
        dates = pd.DatetimeIndex(series.index).tz_localize(None).to_numpy().astype("datetime64[D]")
        prices = pd.to_numeric(series).to_numpy(np.float64, na_value=np.nan)
    except (TypeError, ValueError) as error:
        raise InputError(name, f"{error}. Give numbers, by date.") from None
    for i in np.flatnonzero(np.isinf(prices))[:1]:
        raise InputError(
            name, f"the price on {dates[i]} is {prices[i]}. Give NaN if it is missing."
        )
    missing = np.isnan(prices) | np.isnat(dates)
    order = np.argsort(dates[~missing], kind="stable")
    dates, prices = dates[~missing][order], prices[~missing][order]
    for date in dates[1:][dates[1:] == dates[:-1]][:1]:
        raise InputError(name, f"{date} has several prices. Keep one a day, such as the last.")
    left_out = {"no price": int(missing.sum())} if missing.any() else {}
    column = "" if series.name is None else str(series.name)
    unadjusted = np.full(len(prices), np.nan) if meaning(column).role == "adjusted" else None
    return History(dates, prices, column, left_out, (), unadjusted)
