"""`jaxhedge book`."""

from pathlib import Path
from typing import Annotated

import typer

from jaxhedge.cli import options, output
from jaxhedge.display.quote import failures, warning_blocks
from jaxhedge.display.table import Table
from jaxhedge.files.deal.read import read_deal_file
from jaxhedge.files.deal.write import plain
from jaxhedge.files.writing import require_new, require_writable, write_new
from jaxhedge.hedging.objective import side_sign
from jaxhedge.loading.load import load_tables
from jaxhedge.model.numbers import require
from jaxhedge.positions.against import load_against
from jaxhedge.positions.booking import booked, position_text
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
        typer.Option(metavar="MONEY", help="At which the claim was traded. By default, the quote."),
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
    day = options.date("--as-of", as_of)
    require_new("-o", target)
    require_writable("-o", target)
    with output.working() as progress, output.about(path):
        file = read_deal_file(path)
        file = file.but(as_of=day or file.as_of)
        loaded = load_against(path, books, day, progress) if books else load_tables(file, progress)
        quote = loaded.warned(make_quote(loaded.deal, progress=progress, **arguments))
        is_priced = quote.sides[side].status == "ok"
        position = booked(loaded, file.book, quote, side, price) if is_priced else None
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
        table.add_row(str(leg.name), f"{leg.quantity:,.7g}", f"{leg.paid:,.7g}")
    verdict = (
        f"Wrote {target}. Correct its figures if your fills differed; what you were paid is "
        f"negative. Later, run: jaxhedge mark {target} --as-of DATE"
    )
    rows = [{key: getattr(x, key) for key in ("name", "quantity", "paid")} for x in legs]
    fields = {"position": str(target), "as_of": str(position.as_of), "booked": plain(rows)}
    blocks = [table, *loaded.notes, *warning_blocks(quote.warnings), verdict]
    return output.finish(output.Result(quote.to_dict() | fields, blocks), as_json)
