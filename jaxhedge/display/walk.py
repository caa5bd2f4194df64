"""The walk from the Black-Scholes value to the quote."""

from jaxhedge.display.numbers import money, no_price
from jaxhedge.display.quote.bet import which_trade
from jaxhedge.display.table import Block, Table
from jaxhedge.model.deal import Deal
from jaxhedge.pricing.results import PriceEstimate
from jaxhedge.risk.attribution import Walk
from jaxhedge.risk.review import Explanation, Review


def stages(deal: Deal, walk: Walk) -> list[tuple[str, PriceEstimate]]:
    """Those that the deal has the means for."""
    return [
        ("Black-Scholes value", walk.black_scholes),
        ("Drift", walk.drift),
        ("Unhedged risk", walk.unhedged),
        *[("The index saves", walk.index)] * bool(deal.market.indices),
        *[("Quotes taken as fair", walk.quotes)] * bool(deal.proxies and not deal.bet),
        *[("The proxies save", walk.proxies), ("Spreads", walk.spreads)] * bool(deal.proxies),
    ]


def walk_blocks(review: Review, explanation: Explanation) -> list[Block]:
    columns = [stages(review.deal, walk) for walk in explanation.walks.values()]
    error = max(mark.error or 0 for column in columns for _, mark in column)
    step = max(error, review.quote.tolerance)
    headings = (x for side in explanation.walks for x in ("Change", side.capitalize()))
    table = Table(["", *headings])
    for row, (label, _) in enumerate(columns[0]):
        cells = []
        for column in columns:
            before, mark = column[row - 1][1].price if row else None, column[row][1]
            if mark.price is None:
                cells += ["", no_price(mark.status)]
            else:
                change = "" if before is None else money(mark.price - before, step)
                cells += [change, money(mark.price, step)]
        table.add_row(label, *cells, is_bold=row == len(columns[0]) - 1)
    return [
        table,
        "The Black-Scholes value has no risk aversion, and lets each asset grow at the rate or "
        "along its forward curve. Drift is the effect of any drift that the deal gives. Unhedged "
        "risk is the charge for bearing all of it, and each later row gives some back or adds "
        f"a cost. These prices are within {money(error + step / 2, step)}.",
        *which_trade(review.quote, "From here on, the figures are"),
    ]
