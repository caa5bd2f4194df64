"""Which columns of an option chain hold what: one option a row, or calls beside puts."""

import dataclasses
import itertools
import re
from collections.abc import Callable

from jaxhedge.errors import InputError, listing
from jaxhedge.files.cells.date_spelling import is_date, split_clock
from jaxhedge.files.cells.dates import counting
from jaxhedge.files.cells.headings import PRICES, fold, meaning, mentions, says, words
from jaxhedge.files.cells.numbers import is_missing, is_number
from jaxhedge.files.chain.symbols import UNDERLYING, contract, is_day, kind_in_cell, kind_named
from jaxhedge.files.tables.sheet import Row, Sheet
from jaxhedge.files.tables.sheets import AbsentError
from jaxhedge.files.wording import fault, quoted

_STRIKE = """strike* strk exercise basispreis ausubung* exercice ejercicio exercicio esercizio
    uitoefen* страик 行使 行权 履約 행사"""
_NOT_STRIKE = "style type date distance"
_NOT_QUOTE = "time date exch* condition yield implied vol* amount amt lots orders contracts"
_TYPE = "*typ* *call* *put* right cp* kind"

Places = dict[str, list[int]]
"""All the columns that may hold each field."""
Side = dict[str, int]
"""The columns of one option on a row, by field."""


@dataclasses.dataclass(frozen=True)
class ChainLayout:
    header: Row
    body: list[Row]
    """A sample of the rows of quotes."""
    sides: list[Side]
    kinds: list[str]
    """For each side "call" or "put", or "" where the headings do not say."""
    notes: list[str]


def chain_layout(sheet: Sheet) -> ChainLayout:
    rows = sheet.sample
    start = _header_row(rows)
    header = rows[start]
    named = [_field(cell) for cell in header.cells]
    quotes = [i for i, field in enumerate(named) if field in ("bid", "ask")]
    has_quotes = any(is_number(row.cell(i)) for row in rows[start:] for i in quotes)
    if is_settled := not (has_quotes and {"bid", "ask"} <= set(named)):
        quotes = [i for i, field in enumerate(named) if field == "settlement"]
    body = [row for row in rows[start + 1 :] if any(is_number(row.cell(i)) for i in quotes)]
    if not body:
        raise AbsentError(
            "", f"there are no quotes under the headings on line {header.line}. Download it again."
        )
    above = rows[start - 1] if start else Row(0, [])
    places: Places = {}
    for place, field in enumerate(named):
        # A heading that spans two rows may have its only word in the upper one.
        field = field or ("" if header.cells[place] else _field(above.cell(place)))
        if field := _confirmed(field, [row.cell(place) for row in body]):
            places.setdefault(field, []).append(place)
    if is_settled:
        places["bid"] = places["ask"] = quotes
    for field in ("bid", "ask"):
        # Beside a "bid price", any other column about the bid is something else.
        prices = [i for i in places[field] if says(header.cells[i], "price px")]
        places[field] = prices or places[field]
    places |= {f"root {place}": [place] for place in places.pop("root", [])}
    if "strike" not in places and "symbol" not in places:
        raise _without_strike(header, body)
    places, notes = _one_snapshot(header, places)
    sides = _sides(header, places)
    return ChainLayout(header, body, sides, _kinds(header, above, sides), notes)


def _header_row(rows: list[Row]) -> int:
    """The headings of the first table of options. One above it may quote the underlying."""

    def lists_options(i: int) -> bool:
        below = itertools.takewhile(lambda row: not is_chain_header(row), rows[i + 1 : i + 6])
        has_symbols = any(contract(cell) for row in below for cell in row.cells[:50])
        return has_symbols or any(map(is_strike, rows[i].cells))

    if starts := [i for i, row in enumerate(rows[:100]) if is_chain_header(row)]:
        return next(filter(lists_options, starts), starts[0])
    for i, row in enumerate(rows[:100]):
        prices = [x for x in row.cells if meaning(x).role in PRICES and not _field(x)]
        if prices and not any(map(is_number, row.cells)) and lists_options(i):
            raise AbsentError(
                "",
                f"the options have only a last price, {quoted(prices[0])} on line {row.line}, and "
                "no bid and ask. Last trades are of different times, so download the quotes. If "
                "these are settlement prices, head the column Settlement.",
            )
    raise AbsentError(
        "",
        "no row of headings names a bid and an ask, or a strike and a settlement price. An "
        "option chain needs them, with each option's strike, type and expiry, or its symbol.",
    )


def _without_strike(header: Row, body: list[Row]) -> InputError:
    problem = f"no heading on line {header.line} names the strike"
    for symbol in (x for x in body[0].cells if re.search(r"[A-Z]\d", x) and not is_date(x)):
        has_letter = re.search(r"[\dA-Z][A-X]\d+(\.\d+)?(-\w)?$", symbol)
        cause = "seems to have a letter for its month" if has_letter else "is in no known spelling"
        return fault(
            f"{problem}, and the symbol {quoted(symbol)} {cause}, which is not read. Add columns "
            "headed Strike, Type and Expiry."
        )
    return fault(f"{problem}. Add one: Strike.")


def _one_snapshot(header: Row, places: Places) -> tuple[Places, list[str]]:
    """Of quotes at several times or depths, as bid_1545 and bid_eod, the first; and a note."""
    marks = [re.findall(r"\d+|eod", fold(cell)) for cell in header.cells]
    first, *others = (marks[place] for place in places["bid"])
    others = [mark for mark in others if mark != first]
    if not (first and others and all(others)) or _is_pair(header, places):
        return places, []
    kept = {field: [i for i in found if marks[i] not in others] for field, found in places.items()}
    if not kept["ask"]:
        return places, []
    taken = listing(quoted(header.cells[i]) for i in sorted({*kept["bid"], *kept["ask"]}))
    note = f"The file has several sets of quotes, and {taken} were taken."
    return {x: y for x, y in kept.items() if y}, [f"{note} For another, remove those columns."]


def is_chain_header(row: Row) -> bool:
    fields = set(map(_field, row.cells))
    has_figures = any(is_number(cell) or re.search(r":\s*\d", cell) for cell in row.cells)
    return not has_figures and ({"bid", "ask"} <= fields or {"strike", "settlement"} <= fields)


def is_strike(heading: str) -> bool:
    return _field(heading) == "strike"


def _field(heading: str) -> str:
    role, parts = meaning(heading).role, words(heading)
    if says(heading, _STRIKE) and not says(heading, _NOT_STRIKE) and role in ("", "price"):
        return "strike"
    if says(heading, UNDERLYING) and role != "key":
        return "underlying" if role in ("", *PRICES) else f"underlying {role}"
    if role in ("bid", "ask"):
        is_spread = sum(meaning(word).role in ("bid", "ask") for word in parts) > 1
        return "" if says(heading, _NOT_QUOTE) or is_spread else role
    if role in ("date", "time") or says(heading, "updated"):
        # The last trade may be weeks older than the quote.
        if says(heading, "last* ltd") and not says(heading, "updated"):
            return ""
        return "time" if parts == ["time"] else "quote_date"
    return {"expiry": role, "settlement": role, "key": "root"}.get(role, "")


def _confirmed(field: str, cells: list[str]) -> str:
    """The field that the column's cells bear out. Symbols and types need no heading."""
    present = [cell for cell in cells[:: 1 + len(cells) // 60] if not is_missing(cell)]

    def most(test: Callable[[str], object]) -> bool:
        return 2 * sum(bool(test(cell)) for cell in present) > len(present)

    if field in ("bid", "ask", "strike"):
        return field
    if most(contract):
        return "symbol"
    if field == "time":
        # Times on several days are those of the last trades.
        field = "quote_date" if len({split_clock(cell)[0] for cell in present}) == 1 else ""
    if field in ("expiry", "quote_date"):
        if most(is_day) or counting(present) not in (None, "year", "month"):
            return field
        # A month with no day dates nothing, but it keeps the months apart.
        return "root" if field == "expiry" and (most(is_date) or counting(present)) else ""
    if field.startswith("underlying") and most(is_number):
        return field
    if field in ("root", "underlying") and not most(kind_in_cell):
        return "root"
    return "type" if most(kind_in_cell) else ""


def _is_pair(header: Row, places: Places) -> bool:
    """Whether a row holds a call beside a put."""
    kinds = [kind_named(header.cells[place]) for place in places["bid"]]
    names = [" ".join(words(header.cells[place])) for place in places["bid"]]
    # Two bids with a type on each row are one option at two times, or at two depths.
    is_one_option = any(len(places.get(field, ())) == 1 for field in ("type", "symbol"))
    return len(kinds) == 2 and (all(kinds) or (names[0] == names[1] and not is_one_option))


def _sides(header: Row, places: Places) -> list[Side]:
    count = len(places["bid"])
    kinds = [kind_named(header.cells[place]) for place in places["bid"]]
    if count != len(places["ask"]) or not (count == 1 or _is_pair(header, places)):
        shown = listing(quoted(header.cells[i]) for i in sorted({*places["bid"], *places["ask"]}))
        raise fault(f"several columns may hold the quotes: {shown}. Keep one bid and one ask.")
    if len(strikes := places.get("strike", ())) > count:
        shown = listing(quoted(header.cells[place]) for place in strikes)
        raise fault(f"several columns may hold the strike: {shown}. Keep one.")

    def own(field: str, side: int) -> int:
        found = places[field]
        named = [i for i in found if kinds[side] and kind_named(header.cells[i]) == kinds[side]]
        if field == "type" and count == 1:
            # An exchange's code or a flag may be a C too.
            named = [i for i in found if mentions(" ".join(words(header.cells[i])), _TYPE)]
        return (named or found[side if len(found) == count else 0 :])[0]

    return [{field: own(field, side) for field in places} for side in range(count)]


def _kinds(header: Row, above: Row, sides: list[Side]) -> list[str]:
    kinds = [kind_named(header.cells[side["bid"]]) for side in sides]
    if len(sides) == 1 or all(kinds):
        return kinds
    for row in (header, above):
        mentioned = list(dict.fromkeys(filter(None, map(kind_named, row.cells))))
        # Merged cells say which half is which, but are not always saved above their half.
        if len(mentioned) == 2:
            return mentioned
    return ["", ""]
