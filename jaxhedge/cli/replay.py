"""`jaxhedge replay`."""

from pathlib import Path
from typing import Annotated

import typer

from jaxhedge.cli import options, output
from jaxhedge.display.plots.risk import draw_replay
from jaxhedge.display.replay import replay_blocks, replay_rows
from jaxhedge.loading.load import load_for_replay
from jaxhedge.risk.paths.replay import replay as run_replay


def replay(
    path: options.DealPath,
    history: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME=FILE",
            help="The prices of an asset or an index, if the deal names no `history` for it.",
        ),
    ] = None,
    side: options.Side = None,
    alpha: options.Alpha = None,
    lookback: Annotated[
        float, typer.Option(metavar="YEARS", help="How far back each window's estimate looks.")
    ] = 1.0,
    step: Annotated[int, typer.Option(metavar="DAYS", help="The time between starts.")] = 30,
    every: Annotated[
        int, typer.Option(metavar="N", help="Trade the indices on every Nth day with prices.")
    ] = 1,
    cost: options.Cost = 0.0,
    confidence: options.Confidence = 0.95,
    solver: options.Solver = None,
    csv: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also write a CSV, with a row a window.")
    ] = None,
    plot: options.Plot = None,
    as_json: options.Json = False,
) -> None:
    """How each hedge would have done on real prices, over rolling windows."""
    given = options.quote_options(side, alpha, None, solver, None)
    files = options.named("--history", history or [], "jet=jet.csv", Path, "FILE")
    flags = options.as_flags(
        "lookback", "step", "every", "cost", "confidence", histories="--history"
    )
    with output.working() as progress, output.about(path), flags:
        deal, histories = load_for_replay(path, files)
        inputs = [path, *(Path(x.path) for x in histories.values())]
        (outputs := options.Outputs(csv, plot)).check(inputs)
        found = run_replay(
            deal,
            histories,
            **{key: given[key] for key in ("side", "alpha", "solver")},
            lookback=lookback,
            step=step,
            every=every,
            cost=cost,
            confidence=confidence,
            progress=progress,
        )
    if found.outcomes:
        outputs.write_rows(replay_rows(found))
        outputs.draw(lambda: draw_replay(found))
    blocks = replay_blocks(path.name, found)
    output.finish(output.Result(found.to_dict(), blocks, bool(found.outcomes)), as_json)
