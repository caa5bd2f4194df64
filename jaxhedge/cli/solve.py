"""`jaxhedge solve`."""

from typing import Annotated

import typer

from jaxhedge.cli import options, output
from jaxhedge.display.solve import solved_blocks
from jaxhedge.errors import InputError
from jaxhedge.varying import solving


def solve(
    path: options.DealPath,
    key: Annotated[
        str,
        typer.Option(
            "--for",
            metavar="KEY",
            help="The number to find, by its path in the deal file, such as claim.2.strike.",
        ),
    ],
    bid: Annotated[float | None, typer.Option(metavar="X", help="The bid to meet.")] = None,
    ask: Annotated[float | None, typer.Option(metavar="X", help="The ask to meet.")] = None,
    between: Annotated[
        str | None,
        typer.Option(metavar="LOW:HIGH", help="Search only here, as for one of several roots."),
    ] = None,
    side: Annotated[
        str | None, typer.Option(metavar="bid|ask", help="Optional: --bid or --ask says which.")
    ] = None,
    alpha: options.Alpha = None,
    tol: options.Tol = None,
    solver: options.Solver = None,
    max_proxies: options.MaxProxies = None,
    float32: options.Float32 = False,
    time_limit: options.TimeLimit = None,
    books: options.Books = None,
    as_json: options.Json = False,
) -> None:
    """Find the number in a deal that gives a price: a strike, a coupon, a correlation.

    Exit status: 0 if there is exactly one, 2 for bad input, 3 if there are several or none.
    """
    arguments = options.quote_options(side, alpha, tol, solver, max_proxies, float32, time_limit)
    with options.as_flags("bid", "ask"):
        given = solving.target(bid, ask)[0]
    if arguments.pop("side") not in (None, given):
        raise InputError("--side", f"{side!r} is not the side of --{given}. Leave it out.")
    if between is not None:
        arguments["between"] = options.numbers("--between", between, "LOW:HIGH", "0.2:0.9")
    with output.working() as progress, output.about(path), options.as_flags("between", key="--for"):
        found = solving.solve(
            path, key, bid=bid, ask=ask, books=books or (), progress=progress, **arguments
        )
    blocks = solved_blocks(path.name, found)
    output.finish(output.Result(found.to_dict(), blocks, found.status == "ok"), as_json)
