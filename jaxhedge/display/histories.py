"""What a deal took from its histories, and how much that uncertainty moves its quote."""

from collections.abc import Sequence

from jaxhedge.books.correlation_range import End, Range
from jaxhedge.display.numbers import money
from jaxhedge.display.table import Block, Table
from jaxhedge.errors import listing
from jaxhedge.loading.histories import Filled
from jaxhedge.pricing.results import Quote


def history_blocks(quote: Quote, filled: Filled | None, ranges: Sequence[Range]) -> list[Block]:
    if filled is None:
        return []
    found = filled.estimate
    estimated = {key: x for key, x in filled.figures.items() if key not in filled.spot_dates}
    figures = listing((f"{key} = {x:.3g}" for key, x in estimated.items()), 30)
    columns = (f"{name} from {x.column!r} to {x.last_date}" for name, x in found.readings.items())
    blocks: list[Block] = [
        *filled.spot_notes,
        *[f"From prices of {found.start} to {found.end}: {figures}."] * bool(figures),
        f"Read: {listing(columns)}.",
    ]
    table = Table(["Correlation of", "90% interval", *map(str.capitalize, quote.sides)], words=4)

    def level(end: End, word: str) -> str:
        shown = f"{end.correlation[0]:.3f}" if len(end.correlation) == 1 else f"all {word}"
        return shown + "*" * end.is_cut_short

    def price(end: End, side: str) -> str:
        return "none" if (x := end.prices[side]) is None else money(x, quote.tolerance)

    for x in ranges:
        prices = (f"{price(x.low, side)} to {price(x.high, side)}" for side in quote.sides)
        names = listing((f"{a}.{b}" for a, b in x.pairs), 3)
        table.add_row(names, f"{level(x.low, 'low')} to {level(x.high, 'high')}", *prices)
    blocks += [table] if ranges else []
    if any(end.is_cut_short for x in ranges for end in (x.low, x.high)):
        blocks.append("* Short of the interval's end, which the other correlations rule out.")
    return blocks
