"""`jaxhedge sweep`."""

from pathlib import Path
from typing import Annotated

import numpy as np
import typer

from jaxhedge.cli import options, output
from jaxhedge.display.plots.sweep import draw_sweep
from jaxhedge.display.sweep import sweep_blocks, sweep_rows
from jaxhedge.errors import InputError
from jaxhedge.varying import sweeping

_FORM, _EXAMPLE = "KEY=FROM:TO:COUNT", "assets.a.vol=0.1:0.5:9"


def sweep(
    path: options.DealPath,
    vary: Annotated[
        list[str],
        typer.Option(
            metavar=_FORM,
            help="The number, by its path in the deal file, and COUNT evenly spaced values for "
            f"it: up to {sweeping.MAX_POINTS:,}.",
        ),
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
        typer.Option(metavar="FILE", help="Also write a CSV, with a row for each side of a point."),
    ] = None,
    plot: options.Plot = None,
    as_json: options.Json = False,
) -> None:
    """Price and hedge a deal along a range of one of its numbers.

    Exit status: 0 if any point has a price, 2 for bad input, 3 if none has.
    """
    arguments = options.quote_options(side, alpha, tol, solver, max_proxies, float32, time_limit)
    key, values = _range(vary)
    (outputs := options.Outputs(csv, plot)).check([path, *(books or ())])
    with output.working() as progress, output.about(path), options.as_flags(key="--vary"):
        found = sweeping.sweep(path, key, values, books=books or (), progress=progress, **arguments)
    outputs.write_rows(sweep_rows(found), has_results=found.has_price)
    if found.has_price:
        outputs.draw(lambda: draw_sweep(found))
    blocks = [path.name, *sweep_blocks(found)]
    output.finish(output.Result(found.to_dict(), blocks, found.has_price), as_json)


def _range(vary: list[str]) -> tuple[str, list[float]]:
    if len(vary) > 1:
        raise InputError("--vary", f"it is given {len(vary)} times. A sweep varies one number.")
    key, _, text = vary[0].rpartition("=")
    if not key:
        problem = f"{vary[0]!r} is not {_FORM}."
        raise InputError("--vary", f"{problem} Write, for example, --vary {_EXAMPLE}.")
    first, last, count = options.numbers("--vary", text, "FROM:TO:COUNT", _EXAMPLE)
    if count != round(count) or (count == 1 and first != last):
        raise InputError("--vary", f"a COUNT of {count:g} is not allowed. Give a whole 2 or more.")
    sweeping.require_few_points("--vary", round(count))
    # Rounding gives 0.3 and 0 where a person would write them, and not their neighbours.
    places = 14 - int(np.log10(max(abs(first), abs(last)) or 1))
    return key, [round(x, places) + 0.0 for x in np.linspace(first, last, round(count)).tolist()]
