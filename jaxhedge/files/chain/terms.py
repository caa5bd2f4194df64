"""An option's type, strike and dates, from its columns and its symbol, which must agree."""

import contextlib
import functools
from typing import NamedTuple

import numpy as np

from jaxhedge.errors import InputError
from jaxhedge.files.cells.dates import counting, read_dates
from jaxhedge.files.cells.numbers import is_missing
from jaxhedge.files.chain.symbols import Contract, kind_in_cell
from jaxhedge.files.wording import at, counted

CODES = {"": 0, "call": 1, "put": 2}

Terms = list[Contract | None]


class Cells(NamedTuple):
    lines: list[int]
    fields: dict[str, list[str]]

    def take(self, rows: list[int]) -> "Cells":
        fields = {field: [cells[i] for i in rows] for field, cells in self.fields.items()}
        return Cells([self.lines[i] for i in rows], fields)


def types(cells: Cells, terms: Terms) -> np.ndarray:
    code = functools.cache(lambda cell: CODES[kind_in_cell(cell)])
    written = np.array([code(cell) for cell in cells.fields["type"]], int)
    implied = np.array([CODES[x.kind] if x else 0 for x in terms], int)
    _require_agreement(cells, "type", (written != implied) & (written * implied > 0))
    return np.maximum(written, implied)


def strikes(cells: Cells, terms: Terms, written: np.ndarray) -> np.ndarray:
    implied = np.array([float(x.strike) if x and x.strike else np.nan for x in terms])
    _require_agreement(cells, "strike", np.abs(written - implied) > 0.0051)
    return np.where(np.isnan(written), implied, written)


def _require_agreement(cells: Cells, field: str, differs: np.ndarray) -> None:
    if differs.any():
        row = differs.argmax()
        raise InputError(
            "",
            f"{at(cells.lines[row], cells.fields['symbol'][row])} names another {field} than "
            f"{str(cells.fields[field][row])!r}. Correct one of them.",
        )


def dates(
    cells: Cells, terms: Terms, dayfirst: bool | None, notes: list[str]
) -> tuple[np.ndarray, np.ndarray]:
    """Expiries and quote dates. Either column may settle the order of day and month for both."""
    day = functools.cache(lambda term: np.datetime64(term.expiry if term else "NaT", "D"))
    implied = np.array([day(term) for term in terms], "datetime64[D]")
    expiries, quoted = cells.fields["expiry"], cells.fields["quote_date"]

    def read(dayfirst: bool | None) -> tuple[np.ndarray, np.ndarray]:
        if counting(expiries[:200]) or counting(quoted[:200]):
            expiry, quote = (_days(x, cells.lines, dayfirst, notes) for x in (expiries, quoted))
        else:
            expiry, quote = np.split(_days(expiries + quoted, cells.lines * 2, dayfirst, notes), 2)
        return expiry, quote

    try:
        written, quote_date = read(dayfirst)
    except InputError:
        if dayfirst is not None or np.isnat(implied).all():
            raise
        fitting = []
        for order in (True, False):
            with contextlib.suppress(InputError):
                fitting += [order] if (read(order)[0] == implied).any() else []
        if len(fitting) != 1:
            raise
        written, quote_date = read(fitting[0])
    # Until 2015 American symbols gave the Saturday after the last day of trading.
    if (differs := np.abs(written - implied) > np.timedelta64(2, "D")).any():
        notes.append(
            f"{counted(differs.sum(), 'option')} with another expiry in the symbol, which was "
            f"taken, first on line {cells.lines[differs.argmax()]}."
        )
    return np.where(differs | np.isnat(written), implied, written), quote_date


def _days(
    cells: list[str], lines: list[int], dayfirst: bool | None, notes: list[str]
) -> np.ndarray:
    first: dict[str, int] = {}
    for cell, line in zip(cells, lines, strict=True):
        first.setdefault(cell, line)
    found = read_dates(list(first), list(first.values()), dayfirst, notes).days
    for (cell, line), day in zip(first.items(), found, strict=True):
        if np.isnat(day) and not is_missing(cell):
            raise InputError("", f"{at(line, cell)} is not a date. Write it as 2027-03-19.")
    places = {cell: i for i, cell in enumerate(first)}
    return found[np.array([places[cell] for cell in cells], int)]


def name_sides_by_prices(sides: list[dict[str, np.ndarray]], notes: list[str]) -> None:
    """Calls grow cheaper as the strike rises and puts dearer. Doubt leaves the types unknown."""
    slopes = []
    for side in sides:
        steps = np.sign(np.diff(side["strike"]) * np.diff(side["ask"]))
        slopes.append(np.nansum(steps) / max(np.nansum(np.abs(steps)), 1))
    if min(slopes) < -0.5 and max(slopes) > 0.5:
        for side, slope in zip(sides, slopes, strict=True):
            side["type"][:] = CODES["call" if slope < 0 else "put"]
        half = "left" if slopes[0] < 0 else "right"
        notes.append(f"No heading names the calls. By their prices they are on the {half}.")
