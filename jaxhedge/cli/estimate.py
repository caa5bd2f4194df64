"""`jaxhedge estimate`."""

import unicodedata
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

import typer

from jaxhedge.cli import options, output
from jaxhedge.display.estimate import estimate_blocks
from jaxhedge.display.plots.estimate import draw_estimate
from jaxhedge.errors import InputError, suggestion
from jaxhedge.estimation import estimate as workflow
from jaxhedge.estimation.as_toml import market_toml
from jaxhedge.estimation.lookalikes import borrow_correlations, require_borrowable


def estimate(
    paths: Annotated[
        list[Path],
        typer.Argument(metavar="FILE...", help="Price histories, as downloaded.", readable=False),
    ],
    horizon: Annotated[
        float, typer.Option(metavar="YEARS", help="The span of the returns: a deal's maturity.")
    ] = 1.0,
    method: Annotated[
        str,
        typer.Option(
            metavar="|".join(workflow.METHODS),
            help="Wavelets check the filter at short horizons, and show changes over time.",
        ),
    ] = "kalman",
    column: Annotated[
        list[str] | None,
        typer.Option(
            metavar="[FILE=]NAME",
            help="The column to read, in every file or in one. Repeat for several series.",
        ),
    ] = None,
    sheet: Annotated[
        list[str] | None, typer.Option(metavar="[FILE=]NAME", help="The sheet of a workbook.")
    ] = None,
    decimal: Annotated[
        list[str] | None, typer.Option(metavar="[FILE=]MARK", help="The decimal mark: . or ,")
    ] = None,
    encoding: Annotated[
        list[str] | None, typer.Option(metavar="[FILE=]NAME", help="A code page, such as cp932.")
    ] = None,
    timezone: Annotated[
        list[str] | None,
        typer.Option(metavar="[FILE=]ZONE", help="The market's, where times are in UTC."),
    ] = None,
    dayfirst: options.DayFirst = None,
    splits: Annotated[
        list[str] | None,
        typer.Option(
            metavar="[NAME=]DATE=RATIO",
            help="New shares for one old share, or 1 for a real jump. Repeat for each.",
        ),
    ] = None,
    since: Annotated[
        str | None, typer.Option(metavar="YYYY-MM-DD", help="Leave out earlier prices.")
    ] = None,
    borrow: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME=A,B",
            help="Add an asset NAME with no history, which resembles the series A and B.",
        ),
    ] = None,
    similarity: Annotated[
        float | None,
        typer.Option(metavar="X", help="With --borrow: its correlation with them, from 0 to 1."),
    ] = None,
    plot: options.Plot = None,
    as_json: options.Json = False,
    as_toml: Annotated[
        bool, typer.Option("--toml", help="Print the market's tables for a deal file.")
    ] = False,
    index: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="With --toml: write this series as a traded index."),
    ] = None,
) -> None:
    """Estimate volatilities and correlations from price histories, even stale ones.

    Exit status: 0 with an estimate, 2 for bad input, 3 if there is none.
    """
    # The readers compile many patterns, which the other commands should not wait for.
    from jaxhedge.cli.estimate_files import read_files, with_splits
    from jaxhedge.estimation.inputs import screen

    if as_json and as_toml:
        raise InputError("--toml", "it cannot be printed together with --json. Keep one.")
    if index and not as_toml:
        raise InputError("--index", "it only shapes the deal file's tables. Add --toml.")
    (outputs := options.Outputs(plot=plot)).check(paths)
    histories = read_files(
        paths,
        columns=column or [],
        reading={"sheet": sheet, "decimal": decimal, "encoding": encoding, "timezone": timezone},
        dayfirst=dayfirst,
        start=options.date("--since", since),
    )
    histories = with_splits(histories, splits or [])
    borrowers = _borrowers(borrow or [], similarity, list(histories))
    indices = _indices(index or [], [*histories, *borrowers])

    with output.working() as progress:
        result = workflow.estimate(
            histories, horizon=horizon, method=method.casefold(), progress=progress
        )
    for name, like in borrowers.items():
        result = borrow_correlations(result, name, like=like, similarity=similarity or 0)

    outputs.draw(
        lambda: draw_estimate(result, {x: screen(x, y).trades for x, y in histories.items()})
    )
    if as_json:
        output.print_json(result.to_dict())
    elif as_toml:
        print(market_toml(result, indices), end="")
    else:
        output.show(*estimate_blocks(result))


def _borrowers(
    items: list[str], similarity: float | None, names: Sequence[str]
) -> dict[str, list[str]]:
    """Checked before the fit, which a typing error should not have to wait for."""
    if similarity is None:
        if items:
            raise InputError(
                "--borrow", "say how alike they are: add, for example, --similarity 0.8."
            )
        return {}
    if not items:
        raise InputError("--similarity", "nothing borrows. Add, for example, --borrow acme=peer.")
    borrowers = {}
    for item in items:
        name, equals, rest = (x.strip() for x in unicodedata.normalize("NFC", item).partition("="))
        if not equals:
            raise InputError(
                "--borrow", f"{item!r} is not NAME=A,B. Write, for example, acme={names[0]}."
            )
        like = [rest] if rest in names else [part.strip() for part in rest.split(",")]
        with options.as_flags("similarity", name="--borrow", like="--borrow"):
            require_borrowable([*names, *borrowers], name, like, similarity)
        borrowers[name] = like
    return borrowers


def _indices(items: list[str], names: Sequence[str]) -> list[str]:
    indices = [unicodedata.normalize("NFC", item) for item in items]
    for name in indices:
        if name not in names:
            raise InputError("--index", f"no series is {name!r}. {suggestion(name, names)}")
    return indices
