"""Fills in what a deal file leaves out, from the price histories that it names."""

import dataclasses
import datetime
import itertools
import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from jaxhedge.errors import InputError, suggestion
from jaxhedge.estimation.estimate import estimate
from jaxhedge.estimation.results import Estimate, Reading
from jaxhedge.files.deal.read import correlations
from jaxhedge.files.deal.schema import DealFile, HistoryTable, MatrixTable
from jaxhedge.past.prices import OLDEST_SPOT


@dataclasses.dataclass(frozen=True)
class Filled:
    """What the histories supplied."""

    estimate: Estimate
    figures: dict[str, float]
    """By key of the deal file."""
    pairs: list[tuple[str, str]]
    """The pairs whose correlation was estimated."""
    spot_dates: dict[str, str]
    """By key of the deal file, the day of the trade that gave each spot."""

    @property
    def spot_notes(self) -> list[str]:
        dates = self.spot_dates.items()
        return [
            f"{key} = {self.figures[key]:.6g} is the last trade, on {day}." for key, day in dates
        ]


def fill_from_histories(
    file: DealFile, horizon: float, progress: Callable[[str], None] | None
) -> tuple[DealFile, Filled | None]:
    """The file with no figure missing that a history can give. What it states is kept."""
    tables = {name: x for name, x in _tables(file).items() if x[1].history}
    stated = correlations(file)
    pairs = [
        (a, b)
        for a, b in itertools.combinations(tables, 2)
        if not isinstance(stated, MatrixTable) and not {(a, b), (b, a)} & stated.keys()
    ]
    missing = {name: _missing(part, table) for name, (part, table) in tables.items()}
    needed = [name for name in tables if missing[name] or any(name in pair for pair in pairs)]
    if not needed:
        return file, None

    keys = {name: f"{tables[name][0]}.{name}" for name in needed}
    histories = {x: read_history(keys[x], tables[x][1].history, file.as_of) for x in needed}
    spots = _spots(file, histories, [name for name in needed if "spot" in missing[name]])
    found = estimate(histories, horizon=horizon, progress=progress)
    parts: dict[str, Any] = {"assets": dict(file.assets), "indices": dict(file.indices)}
    figures = {}
    for name, vol in zip(found.names, found.vol.tolist(), strict=True):
        part, table = tables[name]
        values = {x: spots[name].last_price if x == "spot" else vol for x in missing[name]}
        parts[part][name] = table.but(**values)
        figures |= {f"{keys[name]}.{field}": value for field, value in values.items()}
    parts["correlation"] = dict(file.correlation)
    for a, b in pairs:
        value = float(found.correlation[needed.index(a), needed.index(b)])
        parts["correlation"][a] = parts["correlation"].get(a, {}) | {b: value}
        figures[f"correlation.{a}.{b}"] = value
    dates = {f"assets.{name}.spot": str(x.last_date) for name, x in spots.items()}
    today = file.as_of or max(x.last_date for x in found.readings.values())
    for name, index in parts["indices"].items():
        # Its spot gives only the hedge in units, so the deal can do without.
        last = found.readings.get(name) if index.spot is None else None
        if last and last.last_price and today - last.last_date <= OLDEST_SPOT:
            parts["indices"][name], key = index.but(spot=last.last_price), f"indices.{name}.spot"
            figures[key], dates[key] = last.last_price, str(last.last_date)
    return file.but(**parts), Filled(found, figures, pairs, dates)


def _spots(file: DealFile, histories: Mapping[str, Any], names: list[str]) -> dict[str, Reading]:
    """The last trade of each of these names, if it can stand for today's price."""
    from jaxhedge.estimation.inputs import screen

    last = {name: screen(name, history).reading for name, history in histories.items()}
    today = file.as_of or max(x.last_date for x in last.values())
    for name in names:
        key, found = f"assets.{name}.spot", last[name]
        if today - found.last_date > OLDEST_SPOT:
            raise InputError(
                key,
                f"the last trade in {found.source} was on {found.last_date}, over "
                f"{OLDEST_SPOT.days} days before {'as_of' if file.as_of else 'the newest price'}, "
                f"{today}. Give spot, or a newer history.",
            )
        if found.last_price is None:
            raise InputError(
                key,
                f"{found.source} has only an adjusted price for {found.last_date}, at which nobody "
                "traded. Give spot, or a history that has the unadjusted close too.",
            )
    return {name: last[name] for name in names}


def read_histories(file: DealFile, others: Mapping[str, Path]) -> dict[str, Any]:
    """Each history that the file names, unless `others` has a file for that name."""
    tables = _tables(file)
    for name in others.keys() - tables.keys():
        raise InputError("histories", f"no asset or index is {name!r}. {suggestion(name, tables)}")
    return {
        name: read_history(name, HistoryTable(file=str(others[name])), file.as_of)
        if name in others
        else read_history(f"{part}.{name}", table.history, file.as_of)
        for name, (part, table) in tables.items()
        if name in others or table.history
    }


def for_replay(file: DealFile, histories: Mapping[str, Any]) -> DealFile:
    """The file with stand-ins for the figures that a replay estimates anew in each window."""
    from jaxhedge.estimation.inputs import screen

    parts: dict[str, Any] = {"assets": {}, "indices": {}, "correlation": {}}
    tables = _tables(file)
    for name, (part, table) in tables.items():
        last = 1.0
        if name in histories:
            series = screen(name, histories[name], drops_stale=False)
            last = series.reading.last_price or float(series.trades.prices[-1])
        values = {x: last if x == "spot" else 0.2 for x in _missing(part, table)}
        parts[part][name] = table.but(**values)
    for a, b in itertools.combinations(tables, 2):
        parts["correlation"].setdefault(a, {})[b] = 0.0
    return file.but(**parts)


def _tables(file: DealFile) -> dict[str, tuple[str, Any]]:
    return {
        name: (part, table)
        for part in ("assets", "indices")
        for name, table in getattr(file, part).items()
    }


def _missing(part: str, table: Any) -> list[str]:
    """The keys that a table leaves to its history. A firm's gives only its share's volatility."""
    if part == "indices":
        fields = ["vol"]
    elif table.equity is not None or table.debt is not None:
        fields = ["equity_vol"]
    else:
        fields = ["spot"] if table.vol_from or table.smile else ["spot", "vol"]
    return [field for field in fields if getattr(table, field) is None]


def read_history(key: str, table: HistoryTable, as_of: datetime.date | None) -> Any:
    # The readers compile many patterns, which a deal without histories should not wait for.
    from jaxhedge.estimation.inputs import FromFile
    from jaxhedge.files.history.read import load_history

    path, options = Path(table.file), table.model_dump(exclude={"file", "since", "splits"})
    try:
        history = load_history(path, traded_only=True, **options)
    except InputError as error:
        has_option = re.search(f"--({'|'.join(options)})", error.problem)
        example = (
            f' Here that is a key: history = {{ file = "...", {has_option[1]} = ... }}.'
            if has_option
            else ""
        )
        raise InputError(f"{key}.history", f"{error}{example}") from None
    return FromFile(str(path), history, table.since, as_of, table.splits)
