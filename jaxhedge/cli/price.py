"""`jaxhedge price`."""

import unicodedata
from pathlib import Path
from typing import Annotated

import typer

from jaxhedge.cli import output
from jaxhedge.cli.book_table import print_book
from jaxhedge.cli.cache import use_compilation_cache
from jaxhedge.cli.history_table import print_histories
from jaxhedge.cli.quote_table import print_quote
from jaxhedge.errors import InputError
from jaxhedge.files.writing import csv_bytes, require_writable, write_whole
from jaxhedge.pricing.results import FORMAT
from jaxhedge.solvers.choice import SOLVERS
from jaxhedge.workflows.book import book_rows, quote_files


def price(
    paths: Annotated[
        list[Path],
        typer.Argument(metavar="DEAL...", help="One deal file, or several.", readable=False),
    ],
    side: Annotated[
        str | None, typer.Option(metavar="bid|ask", help="Price one side only.")
    ] = None,
    alpha: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME=X",
            help="Sell X of proxy NAME (negative buys) instead of finding the best hedge. "
            "Repeat for each proxy; the others are not traded.",
        ),
    ] = None,
    tol: Annotated[
        float | None,
        typer.Option(
            metavar="MONEY",
            help="The error allowed in the prices. By default 0.01% of the notional, or 0.1% of "
            "the value if that is less.",
        ),
    ] = None,
    solver: Annotated[
        str | None,
        typer.Option(metavar="|".join(SOLVERS), help="By default, one that suits the deal."),
    ] = None,
    max_proxies: Annotated[
        int | None,
        typer.Option(
            metavar="K", help="Trade only the best K proxies, and show what each is worth."
        ),
    ] = None,
    float32: Annotated[
        bool, typer.Option("--float32", help="Compute in single precision, as a TPU must.")
    ] = False,
    csv: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="Also write a CSV, with a row for each side of each deal."
        ),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
) -> None:
    """Quote deals: bid, ask, the proxies to trade and the index to hold.

    Exit status: 0 if a side of every deal was priced, 2 for bad input, 3 if there is no answer.
    """
    options = {"side": side and side.casefold(), "tol": tol, "solver": solver and solver.casefold()}
    options |= {"alpha": parse_alpha(alpha) if alpha else None, "max_proxies": max_proxies}
    options |= {"precision": "float32" if float32 else None}
    if csv:
        require_writable("--csv", csv, paths)
        if csv.suffix.casefold() == ".toml":
            raise InputError("--csv", f"{csv} looks like a deal file. Name the CSV to write.")
    use_compilation_cache()
    with output.progress() as progress:
        entries = list(quote_files(paths, progress, **options))

    for entry in entries:
        if entry.error:
            output.complain(entry.error)
    if len(entries) > 1:
        if as_json:
            output.print_json({"format": FORMAT, "deals": [entry.to_dict() for entry in entries]})
        else:
            print_book(output.console(), entries)
    elif (only := entries[0]).quote and only.deal:
        if as_json:
            output.print_json(only.result())
        else:
            print_quote(output.console(), only.path.name, only.deal, only.quote)
            if only.filled:
                print_histories(output.console(), only.quote, only.filled, only.ranges)
    if csv:
        write_whole("--csv", csv, csv_bytes(book_rows(entries)))
    if any(entry.status == "bad_input" for entry in entries):
        raise typer.Exit(output.BAD_INPUT)
    if any(entry.status != "ok" for entry in entries):
        raise typer.Exit(output.NO_ANSWER)


def parse_alpha(items: list[str]) -> dict[str, float]:
    hedge = {}
    for item in items:
        name, _, number = unicodedata.normalize("NFC", item).rpartition("=")
        if (name := name.strip()) in hedge:
            raise InputError("--alpha", f"{name!r} is given twice. Keep one.")
        try:
            hedge[name] = float(number if name else "")
        except ValueError:
            raise InputError(
                "--alpha",
                f"{item!r} is not NAME=NUMBER. Write, for example, --alpha peer_bond=0.5.",
            ) from None
    return hedge
