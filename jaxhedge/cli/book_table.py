"""Several quotes as one table."""

from collections.abc import Sequence

from rich import box
from rich.console import Console
from rich.table import Table

from jaxhedge.cli.output import printable
from jaxhedge.cli.quote_table import price_cell
from jaxhedge.workflows.book import Entry


def print_book(console: Console, entries: Sequence[Entry]) -> None:
    sides = next((list(entry.quote.sides) for entry in entries if entry.quote), ["bid", "ask"])
    table, notes = Table(box=box.SIMPLE_HEAD, pad_edge=False), []
    for heading in ("deal", *sides):
        table.add_column(heading.capitalize(), overflow="fold")
    for entry in entries:
        name, quote = printable(str(entry.path)), entry.quote
        if quote is None:
            table.add_row(name, *[f"none: {entry.status.replace('_', ' ')}"] * len(sides))
            continue
        table.add_row(name, *(price_cell(quote, side, "price") for side in quote.sides.values()))
        notes += [f"{name}: no {key}. {x.message}" for key, x in quote.sides.items() if x.message]
        notes += [f"{name}: warning: {warning}" for warning in quote.warnings]
    console.print(table)
    for note in [*notes, "± is the numerical error. For the hedges, use --csv or name one file."]:
        console.print(note)
