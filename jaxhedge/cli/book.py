"""`jaxhedge book`."""

from pathlib import Path
from typing import Annotated

import typer

from jaxhedge.cli import options, output
from jaxhedge.display.numbers import significant
from jaxhedge.display.quote.tables import failures, warning_blocks
from jaxhedge.display.table import Table
from jaxhedge.errors import InputError
from jaxhedge.files.deal.read import read_deal_file
from jaxhedge.files.deal.write import plain
from jaxhedge.files.writing import require_new, require_writable, write_new
from jaxhedge.hedging.objective import side_sign
from jaxhedge.loading.load import load_tables
from jaxhedge.model.numbers import require
from jaxhedge.positions.against import load_against
from jaxhedge.positions.booking import booked, position_text
from jaxhedge.positions.fills import costs_per_100, leg_costs
from jaxhedge.pricing.quote import quote as make_quote


def book(
    path: options.DealPath,
    side: Annotated[
        str,
        typer.Option(metavar="bid|ask", help="bid if you bought the claim, ask if you sold it."),
    ],
    target: Annotated[
        Path, typer.Option("--output", "-o", metavar="FILE", help="The new position file.")
    ],
    price: Annotated[
        float | None,
        typer.Option(metavar="MONEY", help="For the whole claim. By default, the quote."),
    ] = None,
    per_100: Annotated[
        list[float] | None,
        typer.Option(
            "--per-100",
            metavar="X",
            help="In place of --price: a bond's clean price, or a swap's upfront, per 100 of face. "
            "Repeat for each leg.",
        ),
    ] = None,
    as_of: Annotated[
        str | None,
        typer.Option(
            metavar="DATE",
            help="The day of the trade. By default the deal's, or that of its prices, or today.",
        ),
    ] = None,
    alpha: options.Alpha = None,
    tol: options.Tol = None,
    solver: options.Solver = None,
    max_proxies: options.MaxProxies = None,
    books: options.Books = None,
    as_json: options.Json = False,
) -> None:
    """Write down a deal that was done: the claim and its hedge, with what was paid."""
    arguments = options.quote_options(side, alpha, tol, solver, max_proxies)
    side_sign(side := arguments["side"])
    require("--price", price)
    require("--per-100", per_100)
    if per_100 and price is not None:
        raise InputError("--per-100", "--price is given too. Keep one.")
    day = options.date("--as-of", as_of)
    require_new("-o", target)
    require_writable("-o", target)
    with output.working() as progress, output.about(path):
        file = read_deal_file(path)
        file = file.but(as_of=day or file.as_of)
        loaded = load_against(path, books, day, progress) if books else load_tables(file, progress)
        given = costs_per_100(loaded.deal, per_100) if per_100 else []
        quote = loaded.warned(make_quote(loaded.deal, progress=progress, **arguments))
        position = None
        if quote.sides[side].status == "ok":
            costs = leg_costs(loaded.deal, quote, side, price, given)
            position = booked(loaded, file, quote, side, costs)
    if position is None:
        blocks = [*failures(quote), "Without a price, nothing was booked."]
        return output.finish(
            output.Result(quote.to_dict() | {"position": None}, blocks, False), as_json
        )

    write_new("-o", target, position_text(position, target.parent).encode())
    table, legs = (
        Table([f"Booked on {position.as_of}", "Quantity", "Paid"]),
        position.book[len(file.book) :],
    )
    for leg in legs:
        table.add_row(str(leg.name), significant(leg.quantity, 7), significant(leg.paid or 0, 7))
    trades = position.index_trades[len(file.index_trades) :]
    for trade in trades:
        table.add_row(f"{trade.index}, at {trade.price:,.7g}", significant(trade.units, 6))
    hedge = (quote.sides[side].hedge_only or quote.sides[side]).index_hedge or {}
    unwritten = [
        f"The hedge in {name} was not written down, and will be missing from the profit, since the "
        f"index has no spot. Add one, and your trade under [[index_trades]]."
        for name, cash in hedge.items()
        if abs(cash) > quote.tolerance and position.indices[name].spot is None
    ]
    verdict = (
        f"Wrote {target}. Correct its figures if your fills differed; what you were paid is "
        f"negative. Later, run: jaxhedge mark {target} --as-of DATE"
    )
    rows = [{key: getattr(x, key) for key in ("name", "quantity", "paid")} for x in legs]
    fields = {"position": str(target), "as_of": str(position.as_of), "booked": plain(rows)}
    fields["index_trades"] = [dict(x) | {"on": str(x.on)} for x in trades]
    blocks = [table, *loaded.notes, *unwritten, *warning_blocks(quote.warnings), verdict]
    return output.finish(output.Result(quote.to_dict() | fields, blocks), as_json)
