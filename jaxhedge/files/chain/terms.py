"""An option's root, type, strike and dates, from its columns and its symbol, which must agree."""

import contextlib
import dataclasses
import functools
from typing import NamedTuple

import numpy as np

from jaxhedge.errors import InputError
from jaxhedge.files.cells.dates import counting, read_dates
from jaxhedge.files.cells.numbers import is_missing
from jaxhedge.files.chain.symbols import Contract, kind_in_cell
from jaxhedge.files.options import Context
from jaxhedge.files.wording import at, counted, fault, option

CODES = {"": 0, "call": 1, "put": 2}

Terms = list[Contract | None]


class Rows(NamedTuple):
    lines: list[int]
    fields: dict[str, list[str]]

    def column(self, field: str) -> list[str]:
        return self.fields.get(field) or [""] * len(self.lines)

    def take(self, rows: list[int]) -> "Rows":
        fields = {field: [cells[i] for i in rows] for field, cells in self.fields.items()}
        return Rows([self.lines[i] for i in rows], fields)


def roots(cells: Rows, terms: Terms) -> list[str]:
    """From the symbols, or else from the column of names that tells the most underlyings apart."""
    if any(terms):
        known = {x.root for x in terms if x}
        return [*known] * len(terms) if len(known) == 1 else [x.root if x else "" for x in terms]
    columns = [x for field, x in cells.fields.items() if field.startswith("root")]
    # A name that has only one strike is the option's own.
    strikes = cells.column("strike")
    columns = [x for x in columns if len(set(x)) < len(set(zip(x, strikes, strict=True)))]
    return max(columns, key=lambda x: len(set(x)), default=[""] * len(terms))


def types(cells: Rows, terms: Terms) -> np.ndarray:
    code = functools.cache(lambda cell: CODES[kind_in_cell(cell)])
    written = np.array([code(cell) for cell in cells.fields["type"]], int)
    implied = np.array([CODES[x.kind] if x else 0 for x in terms], int)
    _require_agreement(cells, "type", (written != implied) & (written * implied > 0))
    return np.maximum(written, implied)


def strikes(cells: Rows, terms: Terms, written: np.ndarray) -> np.ndarray:
    implied = np.array([float(x.strike) if x and x.strike else np.nan for x in terms])
    _require_agreement(cells, "strike", np.abs(written - implied) > 0.0051)
    return np.where(np.isnan(written), implied, written)


def _require_agreement(cells: Rows, field: str, differs: np.ndarray) -> None:
    if differs.any():
        row = differs.argmax()
        scale = f", or give {option('strike_scale', 0.001)} for thousandths" * (field == "strike")
        raise fault(
            f"{at(cells.lines[row], cells.fields['symbol'][row])} names another {field} than "
            f"{str(cells.fields[field][row])!r}. Correct one of them{scale}."
        )


def dates(cells: Rows, terms: Terms, context: Context) -> tuple[np.ndarray, np.ndarray]:
    """Expiries and quote dates. Either column may settle the order of day and month for both."""
    day = functools.cache(lambda term: np.datetime64((term and term.expiry) or "NaT", "D"))
    implied = np.array([day(term) for term in terms], "datetime64[D]")
    expiries, quoted = cells.fields["expiry"], cells.fields["quote_date"]

    def read(dayfirst: bool | None) -> tuple[np.ndarray, np.ndarray]:
        options = dataclasses.replace(context.options, dayfirst=dayfirst)
        trial = dataclasses.replace(context, options=options)
        if counting(expiries[:200]) or counting(quoted[:200]) or options.timezone:
            expiry, quote = (_days(x, cells.lines, trial) for x in (expiries, quoted))
        else:
            expiry, quote = np.split(_days(expiries + quoted, cells.lines * 2, trial), 2)
        return expiry, quote

    try:
        written, quote_date = read(context.options.dayfirst)
    except InputError:
        if context.options.dayfirst is not None or np.isnat(implied).all():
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
        context.notes.append(
            f"{counted(differs.sum(), 'option')} with another expiry in the symbol, which was "
            f"taken, first on line {cells.lines[differs.argmax()]}."
        )
    return np.where(differs | np.isnat(written), implied, written), quote_date


def _days(cells: list[str], lines: list[int], context: Context) -> np.ndarray:
    first: dict[str, int] = {}
    for cell, line in zip(cells, lines, strict=True):
        first.setdefault(cell, line)
    found = read_dates(list(first), list(first.values()), context).days
    for (cell, line), day in zip(first.items(), found, strict=True):
        if np.isnat(day) and not is_missing(cell):
            raise fault(f"{at(line, cell)} is not a date. Write it as 2027-03-19.")
    places = {cell: i for i, cell in enumerate(first)}
    return found[np.array([places[cell] for cell in cells], int)]


def name_sides_by_prices(sides: list[dict[str, np.ndarray]], notes: list[str]) -> None:
    """Calls grow cheaper as the strike rises and puts dearer. Doubt leaves the types unknown."""
    slopes = []
    for side in sides:
        steps = np.sign(np.diff(side["strike"]) * np.diff(side["ask"]))
        slopes.append(np.nansum(steps) / max(np.nansum(np.abs(steps)), 1))
    if min(slopes) < -0.5 and max(slopes) > 0.5:
        half = "left" if slopes[0] < 0 else "right"
        codes = [CODES["call" if slope < 0 else "put"] for slope in slopes]
        if (sides[0]["type"] == codes[1]).all():
            raise fault(f"by their prices the calls are on the {half}. Correct the headings.")
        if not any(side["type"].any() for side in sides):
            sides[0]["type"][:], sides[1]["type"][:] = codes
            notes.append(f"No heading names the calls. By their prices they are on the {half}.")
