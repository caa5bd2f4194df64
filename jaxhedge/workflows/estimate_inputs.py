"""From a path, a `History` or a pandas Series to the trades that an estimate can use."""

import dataclasses
import datetime
import os
import unicodedata
from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxhedge.errors import InputError
from jaxhedge.estimation.panel import FEWEST_PRICES, Panel, Trades
from jaxhedge.estimation.results import Reading
from jaxhedge.extras import desk
from jaxhedge.files.history.read import History, load_history
from jaxhedge.files.history.screening import NO_VOLUMES, remarks
from jaxhedge.model.numbers import require_names

# With more repeats than this, a series is taken to carry its last price forward between trades.
_MOST_REPEATS = 0.25


@dataclasses.dataclass(frozen=True)
class FromFile:
    """A history that was read with options, and its file, for messages to name."""

    path: str
    history: History
    since: datetime.date | None = None


@dataclasses.dataclass(frozen=True)
class Screened:
    trades: Trades
    reading: Reading
    warnings: list[str]


def screen_all(histories: Mapping[str, Any], *, drops_stale: bool = True) -> dict[str, Screened]:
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
    return {name: _screen(name, history, drops_stale) for name, history in items}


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


def _screen(name: str, given: Any, drops_stale: bool) -> Screened:
    if isinstance(given, str | os.PathLike):
        given = FromFile(os.fspath(given), load_history(given, traded_only=True))
    source, since = (given.path, given.since) if isinstance(given, FromFile) else (None, None)
    label = (
        name if source is None else source if name == file_stem(source) else f"{source} ({name})"
    )
    if isinstance(given, FromFile):
        history = given.history
    else:
        history = given if isinstance(given, History) else _from_series(name, given)

    dates, prices, left_out = history.dates, history.prices, dict(history.left_out)
    # Without volumes, stale prices show as repeats, which get a note of their own below.
    notes = [note for note in history.notes if note != NO_VOLUMES]

    def leave_out(reason: str, unwanted: np.ndarray) -> int:
        nonlocal dates, prices
        dates, prices = dates[~unwanted], prices[~unwanted]
        if count := int(unwanted.sum()):
            left_out[reason] = count
        return count

    if since:
        leave_out(f"before {since}", dates < np.datetime64(since))
    if count := leave_out("not positive", prices <= 0):
        notes.append(f"Prices that are not positive were left out as missing: {count} in all.")
    if not len(prices):
        raise InputError(
            label,
            f"too few trades: no positive price{f' since {since}' if since else ''}. "
            f"Give a history with at least {FEWEST_PRICES}.",
        )
    last_date, last_price = dates[-1].item(), float(prices[-1])
    if remarks(dates, prices):
        notes.append(
            "Jumps were kept as real moves. If one is a split or an error, the volatility is too "
            "high: give adjusted prices, or a history that starts after it."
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
    reading = Reading(
        source=source,
        column=history.column or None,
        trades=len(prices),
        left_out=left_out,
        last_date=last_date,
        last_price=last_price,
    )
    return Screened(Trades(label, dates, prices), reading, [f"{label}: {x}" for x in notes])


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
    return History(dates, prices, column, left_out, tuple(remarks(dates, prices)))
