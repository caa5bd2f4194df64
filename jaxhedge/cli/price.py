"""`jaxhedge price`."""

import unicodedata
from pathlib import Path
from typing import Annotated

import typer

from jaxhedge.cli import output
from jaxhedge.cli.cache import use_compilation_cache
from jaxhedge.cli.quote_table import print_quote
from jaxhedge.errors import InputError
from jaxhedge.pricing.quote import quote
from jaxhedge.solvers.choice import SOLVERS
from jaxhedge.workflows.load import load_deal


def price(
    path: Annotated[
        Path, typer.Argument(metavar="DEAL", help="A deal file, in TOML.", readable=False)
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
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
) -> None:
    """Quote a deal: bid, ask, the proxies to trade and the index to hold.

    Exit status: 0 if a side was priced, 2 for bad input, 3 if there is no answer.
    """
    hedge = parse_alpha(alpha) if alpha else None
    try:
        deal = load_deal(path)
    except InputError as error:
        raise InputError(str(path), str(error)) from None
    use_compilation_cache()
    with output.progress() as progress:
        side = side and side.casefold()
        result = quote(
            deal,
            side=side,
            alpha=hedge,
            tol=tol,
            solver=solver,
            max_proxies=max_proxies,
            progress=progress,
        )
    if as_json:
        output.print_json(result.to_dict())
    else:
        print_quote(output.console(), path.name, deal, result)
    if not any(priced.status == "ok" for priced in result.sides.values()):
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
