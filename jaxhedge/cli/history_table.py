"""What a deal took from its histories, and how much that uncertainty moves its quote."""

from collections.abc import Sequence

from rich import box
from rich.console import Console
from rich.table import Table

from jaxhedge.cli.quote_table import money
from jaxhedge.errors import listing
from jaxhedge.pricing.results import Quote
from jaxhedge.workflows.correlation_range import End, Range
from jaxhedge.workflows.deal_histories import Filled


def print_histories(
    console: Console, quote: Quote, filled: Filled, ranges: Sequence[Range]
) -> None:
    found = filled.estimate
    figures = listing(
        (f"{key} = {x:.{6 if key.endswith('.spot') else 3}g}" for key, x in filled.figures.items()),
        30,
    )
    console.print(f"From prices of {found.start} to {found.end}: {figures}.")
    columns = (f"{name} from {x.column!r} to {x.last_date}" for name, x in found.readings.items())
    console.print(f"Read: {listing(columns)}.")
    if not ranges:
        return
    table = Table("Correlation of", "90% interval", box=box.SIMPLE_HEAD, pad_edge=False)
    for name in quote.sides:
        table.add_column(name.capitalize(), overflow="fold")

    def level(end: End, word: str) -> str:
        shown = f"{end.correlation[0]:.3f}" if len(end.correlation) == 1 else f"all {word}"
        return shown + "*" * end.is_cut_short

    def price(end: End, side: str) -> str:
        return "none" if (x := end.prices[side]) is None else money(x, quote.tolerance)

    for x in ranges:
        prices = (f"{price(x.low, side)} to {price(x.high, side)}" for side in quote.sides)
        names = listing((f"{a}.{b}" for a, b in x.pairs), 3)
        table.add_row(names, f"{level(x.low, 'low')} to {level(x.high, 'high')}", *prices)
    console.print(table)
    if any(end.is_cut_short for x in ranges for end in (x.low, x.high)):
        console.print("* Short of the interval's end, which the other correlations rule out.")
