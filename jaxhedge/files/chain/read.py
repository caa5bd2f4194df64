"""An option chain from a vendor's file, with an account of what was left out."""

import collections
import dataclasses
import os
import re

import numpy as np

from jaxhedge.errors import InputError
from jaxhedge.files.cells.numbers import (
    Convention,
    is_missing,
    is_number,
    read_numbers,
    require_mark,
)
from jaxhedge.files.chain import terms as chain_terms
from jaxhedge.files.chain.layout import ChainLayout, Side, chain_layout, is_chain_header
from jaxhedge.files.chain.symbols import (
    contract,
    date_role,
    dates_in,
    is_total,
    kind_named,
    level_in,
)
from jaxhedge.files.chain.terms import Cells
from jaxhedge.files.tables.alignment import Alignment, count_strays
from jaxhedge.files.tables.sheet import Row, Sheet, shared
from jaxhedge.files.tables.sheets import find_in_file
from jaxhedge.files.wording import at, counted

Columns = dict[str, np.ndarray]


@dataclasses.dataclass(frozen=True, eq=False)
class Chain:
    columns: Columns
    """As `read_chain` describes them."""
    left_out: dict[str, int]
    notes: tuple[str, ...]


def load_chain(
    path: str | os.PathLike[str],
    *,
    dayfirst: bool | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> Chain:
    """`read_chain` without pandas or warnings. An `InputError` has the path as its key."""
    require_mark(decimal)
    try:
        return find_in_file(path, sheet, lambda sheet: _chain(sheet, dayfirst, decimal))
    except InputError as error:
        raise InputError(os.fspath(path), error.problem) from None


def _chain(sheet: Sheet, dayfirst: bool | None, decimal: str | None) -> Chain:
    layout, notes, left_out = chain_layout(sheet), [], collections.Counter[str]()
    convention = sheet.convention(decimal, layout.body)
    sides = [
        _options(cells, dayfirst, convention, left_out, notes)
        for cells in _cells(sheet, layout, left_out, notes)
    ]
    if len(sides) == 2 and not any(side["type"].any() for side in sides):
        chain_terms.name_sides_by_prices(sides, notes)
    columns = {name: np.concatenate([side[name] for side in sides]) for name in sides[0]}
    if not len(columns["type"]):
        raise InputError("", "no row has both a strike and a quote. Download the chain again.")
    if (is_unknown := columns["type"] == 0).any():
        raise InputError(
            "",
            f"nothing says whether line {columns['line'][is_unknown.argmax()]} is a call or a put. "
            "Correct its type or symbol, or add a column headed Type.",
        )
    order = np.lexsort([columns[name] for name in ("strike", "expiry", "type", "quote_date")])
    columns = {name: values[order] for name, values in columns.items()}
    notes += _remarks(columns)
    columns["type"] = np.where(columns["type"] == chain_terms.CODES["call"], "call", "put")
    del columns["line"]
    return Chain(columns, dict(+left_out), tuple(dict.fromkeys(notes)))


def _cells(
    sheet: Sheet, layout: ChainLayout, left_out: collections.Counter[str], notes: list[str]
) -> list[Cells]:
    """Each side's cells by field. Lines of text between the rows supply what has no column."""
    alignment, header = Alignment(sheet, layout.header, layout.body), layout.header
    columns = {place: list[str]() for side in layout.sides for place in side.values()}
    context = {"type": kind_named(sheet.name), "expiry": "", "quote_date": "", "underlying": ""}
    lines, contexts = [], []
    for row in sheet.rows():
        if row.line <= header.line or not _has_option(row, layout.sides):
            if row.line < header.line or not is_chain_header(row):
                context = _with_text(context, row, row.line > header.line, notes)
            elif row.cells != header.cells:
                raise InputError(
                    "", f"line {row.line} begins a table with other headings. Keep one in a file."
                )
        elif is_total(row.cells):
            left_out["total"] += 1
        else:
            alignment.check(row, layout.sides[0]["bid"])
            lines.append(row.line)
            contexts.append(context)
            for place, cells in columns.items():
                cells.append(shared(row.cell(place)))
    notes += alignment.notes()

    def fields(side: Side, kind: str) -> dict[str, list[str]]:
        found = {field: columns[place] for field, place in side.items()}
        if "type" not in side and (kind or "symbol" in side or len(layout.sides) > 1):
            found["type"] = [kind] * len(lines)
        return {x: [each[x] for each in contexts] for x in context if x not in found} | found

    return [Cells(lines, fields(*pair)) for pair in zip(layout.sides, layout.kinds, strict=True)]


def _has_option(row: Row, sides: list[Side]) -> bool:
    for side in sides:
        for field in ("strike", "bid", "ask"):
            if field in side and is_number(row.cell(side[field])):
                return True
    return any("symbol" in side and contract(row.cell(side["symbol"])) for side in sides)


def _with_text(
    context: dict[str, str], row: Row, is_within: bool, notes: list[str]
) -> dict[str, str]:
    """The context of the rows below a title, or below the heading of a group."""
    context = context.copy()
    text = " ".join(row.cells)
    # A lone C or P in a title, as in S&P, is no type.
    context["type"] = kind_named(re.sub(r"\b[A-Za-z]{1,2}\b", " ", text)) or context["type"]
    context["underlying"] = level_in(row.cells) or context["underlying"]
    expiries = []
    for lead, date in dates_in(row.cells):
        role = date_role(lead)
        if role == "expiry" or (is_within and not role):
            expiries.append(date)
        elif role == "date" or not (role or context["quote_date"]):
            context["quote_date"] = date
            if not role:
                notes.append(f"The date on {at(row.line, date)} is taken as that of the quotes.")
    # A group whose expiry cannot be read must not inherit that of the group above.
    if expiries or (is_within and re.search(r"\d", text)):
        context["expiry"] = expiries[0] if len(expiries) == 1 else ""
    return context


def _options(
    cells: Cells,
    dayfirst: bool | None,
    convention: Convention,
    left_out: collections.Counter[str],
    notes: list[str],
) -> Columns:
    """The options of one side, with a code for the type that is 0 where it is unknown."""
    symbols = {symbol: contract(symbol) for symbol in set(cells.fields.get("symbol", ()))}
    blank = [""] * len(cells.lines)
    names = cells.fields.get("symbol", blank)
    terms = [symbols.get(name) for name in names]
    strikes, bids, asks = (
        cells.fields.get("strike", blank),
        cells.fields["bid"],
        cells.fields["ask"],
    )
    is_lost = np.array(
        [not (is_number(x) or (y and y.strike)) for x, y in zip(strikes, terms, strict=True)], bool
    )
    keys = strikes if "strike" in cells.fields else names
    quotes = [bid if is_number(bid) else ask for bid, ask in zip(bids, asks, strict=True)]
    left_out["no strike"] += count_strays(
        is_lost, "strike", keys, quotes, np.array(cells.lines), notes
    )
    is_empty = np.array(
        [is_missing(a) and is_missing(b) for a, b in zip(bids, asks, strict=True)], bool
    )
    left_out["no quote"] += int((is_empty & ~is_lost).sum())
    rows = np.flatnonzero(~is_lost & ~is_empty).tolist()
    cells, terms = cells.take(rows), [terms[i] for i in rows]

    def numbers(field: str) -> np.ndarray:
        if not any(cells.fields.get(field, ())):
            return np.full(len(rows), np.nan)
        return read_numbers(cells.fields[field], cells.lines, convention, notes)

    expiry, quote_date = chain_terms.dates(cells, terms, dayfirst, notes)
    level, middle = (
        numbers("underlying"),
        (numbers("underlying bid") + numbers("underlying ask")) / 2,
    )
    return {
        "type": chain_terms.types(cells, terms),
        "expiry": expiry,
        "strike": chain_terms.strikes(cells, terms, numbers("strike")),
        "bid": numbers("bid"),
        "ask": numbers("ask"),
        "underlying": np.where(np.isnan(level), middle, level),
        "quote_date": quote_date,
        "line": np.array(cells.lines, int),
    }


def _remarks(columns: Columns) -> list[str]:
    bid, ask, expiry = columns["bid"], columns["ask"], columns["expiry"]
    keys = np.array([columns[x].astype(float) for x in ("type", "expiry", "strike", "quote_date")])
    faults = {
        "a bid above the ask": (bid > ask) & (ask > 0),
        "a negative quote": (bid < 0) | (ask < 0),
        "a strike that is not positive": columns["strike"] <= 0,
        "no expiry": np.isnat(expiry),
        "an expiry before the quote date": expiry < columns["quote_date"],
        "the same terms as another": np.append(False, (np.diff(keys) == 0).all(axis=0)),
    }
    notes = [
        f"{counted(is_faulty.sum(), 'option')} with {fault}, first on line "
        f"{columns['line'][is_faulty].min()}."
        for fault, is_faulty in faults.items()
        if is_faulty.any()
    ]
    strikes, dearest = columns["strike"], np.fmax.reduce(np.fmax(bid, ask))
    if (strikes % 100 == 0).all() and 500 * dearest < np.median(strikes):
        notes.append("The strikes dwarf every quote. Check that they are not in thousandths.")
    return notes
