"""`jaxhedge mark`."""

import contextlib
from pathlib import Path
from typing import Annotated, Any

import typer

from jaxhedge.cli import options, output
from jaxhedge.display.mark import mark_blocks
from jaxhedge.errors import listing
from jaxhedge.positions.mark import mark as make_mark


def _repeated(metavar: str, help: str) -> Any:
    return typer.Option(metavar=metavar, help=f"{help} Repeat for each.")


def mark(
    paths: Annotated[
        list[Path],
        typer.Argument(
            metavar="FILE...", help="A position, or several as one book.", readable=False
        ),
    ],
    as_of: Annotated[
        str | None,
        typer.Option(
            metavar="DATE", help="The day of the mark. By default, the newest file's own."
        ),
    ] = None,
    since: Annotated[
        str | None,
        typer.Option(metavar="DATE", help="Give the profit since this day, and not the trade."),
    ] = None,
    spot: Annotated[list[str] | None, _repeated("NAME=X", "A price on that day.")] = None,
    vol: Annotated[list[str] | None, _repeated("NAME=X", "A volatility on that day.")] = None,
    quote: Annotated[
        list[str] | None, _repeated("NAME=BID/ASK", "A proxy's quote on that day, or one price.")
    ] = None,
    happened: Annotated[
        list[str] | None,
        _repeated(
            "NAME=DATE",
            "When a shock came, an asset defaulted, or a leg's barrier was crossed or it was "
            "exercised; or NAME=no.",
        ),
    ] = None,
    history: Annotated[
        list[str] | None, _repeated("NAME=FILE", "Prices that the position does not name.")
    ] = None,
    tol: options.Tol = None,
    solver: options.Solver = None,
    time_limit: options.TimeLimit = None,
    as_json: options.Json = False,
) -> None:
    """A position's value on a day, its profit, and the trades to make then. No file is changed."""
    days = options.named("--happened", happened or [], "acme=2027-03-19", str, "DATE")
    arguments: dict[str, Any] = {
        "as_of": options.date("--as-of", as_of),
        "since": options.date("--since", since),
        "spots": options.named("--spot", spot or [], "jet=2.05"),
        "vols": options.named("--vol", vol or [], "jet=0.35"),
        "quotes": options.named("--quote", quote or [], "diesel_put=8150/8350", _quote, "BID/ASK"),
        "happened": {x: None if y.casefold() == "no" else y for x, y in days.items()},
        "histories": options.named("--history", history or [], "jet=jet.csv", Path, "FILE"),
    }
    flags = options.as_flags(
        "since", "happened", spots="--spot", vols="--vol", quotes="--quote", histories="--history"
    )
    about = output.about(paths[0]) if len(paths) == 1 else contextlib.nullcontext()
    with output.working() as progress, about, flags:
        found = make_mark(
            paths, **arguments, tol=tol, solver=solver, time_limit=time_limit, progress=progress
        )
    blocks = mark_blocks(listing(path.name for path in paths), found)
    output.finish(output.Result(found.to_dict(), blocks, found.status == "ok"), as_json)


def _quote(text: str) -> tuple[float, float]:
    bid, slash, ask = text.partition("/")
    return float(bid), float(ask if slash else bid)
