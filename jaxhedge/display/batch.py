"""Several quotes as one table."""

from collections.abc import Sequence

from jaxhedge.books.batch import Entry
from jaxhedge.display.numbers import no_price
from jaxhedge.display.quote.tables import lead_cell
from jaxhedge.display.table import Block, Table


def batch_blocks(entries: Sequence[Entry]) -> list[Block]:
    sides = next((list(entry.quote.sides) for entry in entries if entry.quote), ["bid", "ask"])
    table, notes = Table(["Deal", *map(str.capitalize, sides)], words=3), []
    for entry in entries:
        name, quote = str(entry.path), entry.quote
        if quote is None:
            table.add_row(name, *[no_price(entry.status)] * len(sides))
            continue
        table.add_row(name, *(lead_cell(quote, side) for side in quote.sides.values()))
        notes += [f"{name}: no {key}. {x.message}" for key, x in quote.sides.items() if x.message]
        notes += [f"{name}: warning: {warning}" for warning in quote.warnings]
        notes += [f"{name}: {note}" for note in entry.filled.spot_notes] if entry.filled else []
    return [
        table,
        *notes,
        "Prices are without any bet on the proxies' quotes, and ± is the numerical error. For the "
        "hedges, use --csv or name one file.",
    ]
