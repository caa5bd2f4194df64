"""The table of the forwards that a quote assumed."""

from collections.abc import Sequence

from jaxhedge.display.numbers import significant, span
from jaxhedge.display.table import Block, Table
from jaxhedge.model.dates import day_after
from jaxhedge.pricing.results import Quote

_MOST_ASSETS = 12
_ORIGINS = {
    "forward": "the forward given",
    "chain": "the chain",
    "drift": "the drift given",
    "dividends": "the rate, less dividends",
    "dividend_yield": "the rate, less the dividend yield",
    "rate": "growing at the rate",
}


def forward_blocks(quote: Quote, names: Sequence[str]) -> list[Block]:
    """For each of these assets, the forwards to the first and to the last end of a leg on it."""
    assets = [(name, quote.assets[name]) for name in names if name in quote.assets]
    if not assets:
        return []
    table = Table(["Forward of", "From", "For", "Spot", "Forward"], words=3)
    for name, asset in assets[:_MOST_ASSETS]:
        for time, price in dict([*asset.forwards[:1], *asset.forwards[-1:]]).items():
            figures = significant(asset.spot, 6), significant(price, 6)
            table.add_row(name, _ORIGINS[asset.forward_source], when(quote, time), *figures)
    blocks: list[Block] = [table]
    if len(assets) > _MOST_ASSETS:
        blocks.append(f"The JSON has the forwards of {len(assets) - _MOST_ASSETS} more assets.")
    if any(x.forward_source == "rate" and x.vol_source != "equity" for _, x in assets):
        blocks.append(
            "Only what pays nothing and costs nothing to hold grows at the rate. Give a commodity "
            "or a currency its forward, and a share its dividends."
        )
    return blocks


def when(quote: Quote, time: float) -> str:
    """A time as a date, if the quote has a day of its own."""
    return str(day_after(quote.as_of, time)) if quote.as_of else span(time)
