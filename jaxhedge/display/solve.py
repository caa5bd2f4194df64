"""A number that was solved for, with the quote that it gives."""

from jaxhedge.display.numbers import estimate
from jaxhedge.display.quote.tables import headline, quote_blocks, warning_blocks
from jaxhedge.display.table import Block
from jaxhedge.varying.results import Solved


def solved_blocks(title: str, found: Solved) -> list[Block]:
    quote = found.quote
    if found.value is None or quote is None or quote.deal is None:
        return [f"No value of {found.key} ({found.status}). {found.message}"]
    low, high = found.searched or (found.value,) * 2
    return [
        f"{found.key} = {estimate(found.value, found.error or 0)} gives the {found.side} of "
        f"{found.price:,.10g}.",
        f"± is the numerical error: that of the price, over its slope of {found.slope:,.4g} for "
        f"each unit of this number. The search covered {low:.4g} to {high:.4g}.",
        "",
        headline(f"{title}, with {found.key} = {found.value:.8g}", quote.deal, quote),
        *quote_blocks(quote.deal, quote),
        *warning_blocks(quote.warnings),
    ]
