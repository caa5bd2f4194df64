"""`jaxhedge protect`."""

from pathlib import Path
from typing import Annotated

import typer

from jaxhedge.cli import options, output, protecting
from jaxhedge.display.plots.protection import draw_protection
from jaxhedge.display.protection import frontier_rows, protection_blocks
from jaxhedge.protection.protect import protect_file


def protect(
    path: Annotated[
        Path, typer.Argument(metavar="FILE", help="A deal file or a position.", readable=False)
    ],
    minimize: protecting.Minimize = None,
    confidence: protecting.Confidence = None,
    budget: protecting.Budget = None,
    side: Annotated[
        str | None,
        typer.Option(metavar="bid|ask", help="ask if the file has a claim, and you sold it."),
    ] = None,
    books: Annotated[
        list[Path] | None,
        typer.Option(
            "--book",
            metavar="FILE",
            help="A position that you hold, which is taken to FILE's day. Repeat for each.",
            readable=False,
        ),
    ] = None,
    history: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME=FILE", help="An asset's past prices, if FILE names no `history` for it."
        ),
    ] = None,
    paths: protecting.Paths = None,
    seed: options.Seed = 0,
    csv: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also write a CSV, with a row a budget.")
    ] = None,
    plot: options.Plot = None,
    as_json: options.Json = False,
) -> None:
    """What to buy or sell, once, to leave what you hold the least risk."""
    goal = protecting.goal(
        minimize=minimize, confidence=confidence, budget=budget, paths=paths, seed=seed
    )
    histories = options.named("--history", history or [], "jet=jet.csv", Path, "FILE")
    (outputs := options.Outputs(csv, plot)).check([path, *(books or ()), *histories.values()])
    flags = options.as_flags("paths", "side", histories="--history")
    with output.working() as progress, output.about(path), flags:
        given = {"side": side and side.casefold(), "books": books or (), "histories": histories}
        found = protect_file(path, goal, progress, **given).protection
    if has_answer := found.status == "ok":
        outputs.write_rows(frontier_rows(found))
        outputs.draw(lambda: draw_protection(found))
    blocks = protection_blocks(path.name, found)
    output.finish(output.Result(found.to_dict(), blocks, has_answer), as_json)
