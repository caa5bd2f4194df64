"""Which columns of an option chain hold what: one option a row, or calls beside puts."""

import dataclasses
import re
from collections.abc import Callable

from jaxhedge.errors import InputError, listing
from jaxhedge.files.cells.date_spelling import is_date, split_clock
from jaxhedge.files.cells.dates import counting
from jaxhedge.files.cells.headings import PRICES, meaning, mentions, words
from jaxhedge.files.cells.numbers import is_missing, is_number
from jaxhedge.files.chain.symbols import UNDERLYING, contract, kind_in_cell, kind_named
from jaxhedge.files.tables.sheet import Row, Sheet
from jaxhedge.files.tables.sheets import AbsentError
from jaxhedge.files.wording import quoted

_STRIKE = """strike* strk exercise basispreis ausubung* exercice ejercicio exercicio esercizio
    uitoefen* страик 行使 行权 履約 행사"""
_NOT_STRIKE = "style type date distance"
_NOT_QUOTE = "time date exch* condition yield implied vol volatility"
_TYPE = "*typ* *call* *put* right cp* kind"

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


def chain_layout(sheet: Sheet) -> ChainLayout:
    rows = sheet.sample
    start = next((i for i, row in enumerate(rows[:100]) if is_chain_header(row)), None)
    if start is None:
        raise AbsentError(
            "",
            "no row of headings names a bid and an ask. An option chain needs both, with each "
            "option's strike, type and expiry, or its symbol.",
        )
    header = rows[start]
    named = [_field(cell) for cell in header.cells]
    quotes = [i for i, field in enumerate(named) if field in ("bid", "ask")]
    body = [row for row in rows[start + 1 :] if any(is_number(row.cell(i)) for i in quotes)]
    if not body:
        raise AbsentError(
            "", f"there are no quotes under the headings on line {header.line}. Download it again."
        )
    above = rows[start - 1] if start else Row(0, [])
    places: dict[str, list[int]] = {}
    for place, field in enumerate(named):
        # A heading that spans two rows may have its only word in the upper one.
        field = field or ("" if header.cells[place] else _field(above.cell(place)))
        if field := _confirmed(field, [row.cell(place) for row in body]):
            places.setdefault(field, []).append(place)
    sides = _sides(header, places)
    return ChainLayout(header, body, sides, _kinds(header, above, sides))


def is_chain_header(row: Row) -> bool:
    has_figures = any(is_number(cell) or re.search(r":\s*\d", cell) for cell in row.cells)
    return not has_figures and {"bid", "ask"} <= set(map(_field, row.cells))


def is_strike(heading: str) -> bool:
    return _field(heading) == "strike"


def _field(heading: str) -> str:
    role, parts = meaning(heading).role, words(heading)

    def says(vocabulary: str) -> bool:
        return any(mentions(word, vocabulary) for word in parts)

    if says(_STRIKE) and not says(_NOT_STRIKE) and role in ("", "price"):
        return "strike"
    if says(UNDERLYING):
        return "underlying" if role in ("", *PRICES) else f"underlying {role}"
    if role in ("bid", "ask"):
        is_spread = sum(meaning(word).role in ("bid", "ask") for word in parts) > 1
        return "" if says(_NOT_QUOTE) or is_spread else role
    if role in ("date", "time") or says("updated"):
        # The last trade may be weeks older than the quote.
        if says("last ltd") and not says("updated"):
            return ""
        return "time" if parts == ["time"] else "quote_date"
    return role if role == "expiry" else ""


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
        return field if most(is_date) or counting(present) else ""
    if field.startswith("underlying"):
        return field if most(is_number) else ""
    return "type" if most(kind_in_cell) else ""


def _sides(header: Row, places: dict[str, list[int]]) -> list[Side]:
    count = len(places["bid"])
    kinds = [kind_named(header.cells[place]) for place in places["bid"]]
    names = [" ".join(words(header.cells[place])) for place in places["bid"]]
    # Two bids with a type on each row are one option at two times, or at two depths.
    is_one_option = any(len(places.get(field, ())) == 1 for field in ("type", "symbol"))
    is_pair = count == 2 and (all(kinds) or (names[0] == names[1] and not is_one_option))
    if count != len(places["ask"]) or not (count == 1 or is_pair):
        shown = listing(quoted(header.cells[i]) for i in sorted(places["bid"] + places["ask"]))
        raise InputError(
            "", f"several columns may hold the quotes: {shown}. Keep one bid and one ask an option."
        )
    if "strike" not in places and "symbol" not in places:
        raise InputError("", f"no heading on line {header.line} names the strike. Add one: Strike.")
    if len(strikes := places.get("strike", ())) > count:
        shown = listing(quoted(header.cells[place]) for place in strikes)
        raise InputError("", f"several columns may hold the strike: {shown}. Keep one.")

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
