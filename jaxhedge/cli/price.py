"""`jaxhedge price`."""

from pathlib import Path
from typing import Annotated

import typer

from jaxhedge.books.batch import batch_rows, quote_files, with_ranges
from jaxhedge.cli import options, output
from jaxhedge.display.batch import batch_blocks
from jaxhedge.display.histories import history_blocks
from jaxhedge.display.quote.tables import headline, quote_blocks, warning_blocks
from jaxhedge.display.smiles import chain_blocks
from jaxhedge.pricing.results import FORMAT


def price(
    paths: Annotated[
        list[Path],
        typer.Argument(metavar="DEAL...", help="One deal file, or several.", readable=False),
    ],
    side: options.Side = None,
    alpha: options.Alpha = None,
    tol: options.Tol = None,
    solver: options.Solver = None,
    max_proxies: options.MaxProxies = None,
    float32: options.Float32 = False,
    time_limit: options.TimeLimit = None,
    books: options.Books = None,
    csv: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="Also write a CSV, with a row for each side of each deal."
        ),
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Quote deals: bid, ask, the proxies to trade and the index to hold.

    Exit status: 0 if a side of every deal was priced, 2 for bad input, 3 if there is no answer.
    """
    arguments = options.quote_options(side, alpha, tol, solver, max_proxies, float32, time_limit)
    (outputs := options.Outputs(csv)).check([*paths, *(books or ())])
    with output.working() as progress:
        entries = list(
            quote_files(paths, progress, books=books or (), has_ranges=as_json, **arguments)
        )

    for entry in entries:
        if entry.error:
            output.complain(entry.error)
    if len(entries) > 1:
        if as_json:
            output.print_json({"format": FORMAT, "deals": [entry.to_dict() for entry in entries]})
        else:
            output.show(*batch_blocks(entries))
    elif (only := entries[0]).quote and only.deal:
        if as_json:
            output.print_json(only.result())
        else:
            deal, quote = only.deal, only.quote
            output.show(headline(only.path.name, deal, quote), *quote_blocks(deal, quote))
            output.show(*only.notes, *chain_blocks(only.chains))
            output.show(*warning_blocks(quote.warnings))
            if only.filled:
                # The quote is on the screen while this longer work is done.
                with output.working() as progress:
                    ranges = with_ranges(only, progress, **arguments).ranges
                output.show(*history_blocks(quote, only.filled, ranges))
    outputs.write_rows(batch_rows(entries), has_results=any(x.status == "ok" for x in entries))
    if any(entry.status == "bad_input" for entry in entries):
        raise typer.Exit(output.BAD_INPUT)
    if any(entry.status != "ok" for entry in entries):
        raise typer.Exit(output.NO_ANSWER)
