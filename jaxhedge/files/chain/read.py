"""An option chain from a vendor's file, with an account of what was left out."""

import dataclasses
import itertools
import os

import numpy as np

from jaxhedge.files.cells.dates import hours_of_day
from jaxhedge.files.cells.headings import fold
from jaxhedge.files.cells.numbers import is_missing, is_number, read_numbers
from jaxhedge.files.chain import terms
from jaxhedge.files.chain.layout import ChainLayout, Side, chain_layout, is_chain_header
from jaxhedge.files.chain.symbols import contract, is_total, kind_named, with_text
from jaxhedge.files.options import Context, Options
from jaxhedge.files.tables.alignment import Alignment, leave_out_strays
from jaxhedge.files.tables.sheet import Row, Sheet, shared
from jaxhedge.files.tables.sheets import find_in_file
from jaxhedge.files.wording import fault

Columns = dict[str, np.ndarray]


@dataclasses.dataclass(frozen=True, eq=False)
class Chain:
    columns: Columns
    """As `read_chain` describes them. A file also gives `root`, `quote_hour` and `line`."""
    left_out: dict[str, int]
    notes: tuple[str, ...]


def read_options(path: str | os.PathLike[str], options: Options) -> Chain:
    """Every option in the file, as it stands there. An `InputError` has the path as its key."""
    return find_in_file(path, options, lambda sheet: _chain(sheet, options))


def _chain(sheet: Sheet, options: Options) -> Chain:
    layout = chain_layout(sheet)
    context = sheet.context(options, layout.body)
    sides, notes = [_options(x, context) for x in _rows(sheet, layout, context)], context.notes
    notes += layout.notes
    if layout.sides[0]["bid"] == layout.sides[0]["ask"]:
        notes.append("The file has only settlement prices. Each stands for both bid and ask.")
    if len(sides) == 2:
        terms.name_sides_by_prices(sides, notes)
    columns = {name: np.concatenate([side[name] for side in sides]) for name in sides[0]}
    if not len(columns["type"]):
        raise fault("no row has both a strike and a quote. Download the chain again.")
    if (is_unknown := columns["type"] == 0).any():
        raise fault(
            f"nothing says whether line {columns['line'][is_unknown.argmax()]} is a call or a put. "
            "Correct its type or symbol, or add a column headed Type."
        )
    columns["type"] = np.where(columns["type"] == terms.CODES["call"], "call", "put")
    return Chain(columns, dict(+context.left_out), tuple(dict.fromkeys(notes)))


def _rows(sheet: Sheet, layout: ChainLayout, context: Context) -> list[terms.Rows]:
    """Each side's cells by field. Lines of text between the rows supply what has no column."""
    alignment, header = Alignment(sheet, layout.header, layout.body), layout.header
    columns = {place: list[str]() for side in layout.sides for place in side.values()}
    heads = {"type": kind_named(sheet.name), "expiry": "", "quote_date": "", "underlying": ""}
    lines, above = [], []
    for before, row in itertools.pairwise(itertools.chain([Row(0, [])], sheet.rows())):
        if row.line <= header.line or not any(_has_option(row, x) for x in layout.sides):
            if row.line < header.line or not is_chain_header(row):
                heads = with_text(heads, row, before, row.line > header.line, context.notes)
            elif [*map(fold, row.cells)] != [*map(fold, header.cells)]:
                problem = f"line {row.line} begins a table with other headings"
                raise fault(f"{problem}. Keep one in a file.")
        elif is_total(row.cells):
            context.left_out["total"] += 1
        else:
            alignment.check(row, layout.sides[0]["bid"])
            lines.append(row.line)
            above.append(heads)
            for place, cells in columns.items():
                cells.append(shared(row.cell(place)))
    context.notes.extend(alignment.notes())

    def rows(side: Side, kind: str) -> terms.Rows:
        found = {field: columns[place] for field, place in side.items()}
        if "type" not in side and (kind or "symbol" in side or len(layout.sides) > 1):
            found["type"] = [kind] * len(lines)
        titled = {field: [x[field] for x in above] for field in heads if field not in found}
        return terms.Rows(lines, titled | found)

    return list(map(rows, layout.sides, layout.kinds))


def _has_option(row: Row, side: Side) -> bool:
    figures = (row.cell(side[field]) for field in ("strike", "bid", "ask") if field in side)
    symbol = row.cell(side["symbol"]) if "symbol" in side else ""
    return any(map(is_number, figures)) or contract(symbol) is not None


def _options(cells: terms.Rows, context: Context) -> Columns:
    """The options of one side, with a code for the type that is 0 where it is unknown."""
    names, strikes, bids, asks = map(cells.column, ("symbol", "strike", "bid", "ask"))
    symbols = {symbol: contract(symbol) for symbol in set(names)}
    contracts = [symbols[name] for name in names]
    has_strike = [is_number(x) or (y and y.strike) for x, y in zip(strikes, contracts, strict=True)]
    is_lost = np.array([not x for x in has_strike], bool)
    quotes = [bid if is_number(bid) else ask for bid, ask in zip(bids, asks, strict=True)]
    keys = strikes if "strike" in cells.fields else names
    leave_out_strays(is_lost, "strike", keys, quotes, cells.lines, context)
    is_empty = np.array([all(map(is_missing, pair)) for pair in zip(bids, asks, strict=True)], bool)
    context.left_out["no quote"] += int((is_empty & ~is_lost).sum())
    rows = np.flatnonzero(~is_lost & ~is_empty).tolist()
    cells, contracts = cells.take(rows), [contracts[i] for i in rows]

    def numbers(field: str, scale: float | None = None) -> np.ndarray:
        if not any(cells.column(field)):
            return np.full(len(rows), np.nan)
        # Dividing by 1,000 gives the nearest float, and multiplying by 0.001 may not.
        return read_numbers(cells.fields[field], cells.lines, context) / (1 / (scale or 1))

    expiry, quote_date = terms.dates(cells, contracts, context)
    level = numbers("underlying")
    middle = (numbers("underlying bid") + numbers("underlying ask")) / 2
    return {
        "type": terms.types(cells, contracts),
        "expiry": expiry,
        "strike": terms.strikes(cells, contracts, numbers("strike", context.options.strike_scale)),
        "bid": numbers("bid", context.options.quote_scale),
        "ask": numbers("ask", context.options.quote_scale),
        "underlying": np.where(np.isnan(level), middle, level),
        "quote_date": quote_date,
        "quote_hour": hours_of_day(cells.fields["quote_date"]),
        "root": np.array(terms.roots(cells, contracts), str),
        "line": np.array(cells.lines, int),
    }
