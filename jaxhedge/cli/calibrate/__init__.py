"""`jaxhedge calibrate`: its options, and which kind of calibration they ask for."""

from pathlib import Path
from typing import Annotated, Any

import typer

from jaxhedge.cli import options, output
from jaxhedge.cli.calibrate import from_deal, from_quotes
from jaxhedge.errors import InputError, listing
from jaxhedge.model.dates import iso_date


def _option(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text)


def calibrate(
    path: Annotated[
        Path | None,
        typer.Argument(
            metavar="[FILE]",
            help="A deal file, a table of quotes on deal files, or an option chain.",
            readable=False,
        ),
    ] = None,
    bid: Annotated[float | None, _option("X", "Deal: the most that you would pay.")] = None,
    ask: Annotated[float | None, _option("X", "Deal: the least that you would accept.")] = None,
    win: Annotated[
        float | None, _option("X", "You would just take an even bet to win X or --lose Y.")
    ] = None,
    lose: Annotated[float | None, _option("Y", "With --win.")] = None,
    loss_limit: Annotated[float | None, _option("MONEY", "The most that you may lose.")] = None,
    confidence: Annotated[float | None, _option("X", "With --loss-limit; 0.99 by default.")] = None,
    relative: Annotated[float | None, _option("R", "Relative risk aversion.")] = None,
    wealth: Annotated[float | None, _option("MONEY", "With --relative.")] = None,
    position: Annotated[
        str | None, _option("[INDEX=]CASH", "Deal: what you hold of an index for its premium.")
    ] = None,
    vol: Annotated[float | None, _option("X", "Chain: by default, at the money.")] = None,
    drift: Annotated[float | None, _option("X", "Chain: by default, the forward's.")] = None,
    correlation: Annotated[
        float | None, _option("X", "Chain: with the hedging index; 0 by default.")
    ] = None,
    size: Annotated[float | None, _option("N", "Chain: the units held; 1 by default.")] = None,
    forward: Annotated[float | None, _option("X", "Chain: by default, from parity.")] = None,
    rate: Annotated[float | None, _option("X", "Chain: by default, from parity.")] = None,
    as_of: Annotated[str | None, _option("YYYY-MM-DD", "Chain: the day of the quotes.")] = None,
    exercise: Annotated[
        str | None, _option("european|american", "Chain: by default, what the quotes show.")
    ] = None,
    dividends: Annotated[
        str | None, _option("DATE=CASH,...", 'American chain: by ex day, or "" for none.')
    ] = None,
    root: options.Root = None,
    expiry: options.Expiry = None,
    strike_scale: options.StrikeScale = None,
    quote_scale: options.QuoteScale = None,
    fit: Annotated[
        str | None,
        _option("one|surface", "Table or chain: fit one γ, or γ(T, K). A table's default is one."),
    ] = None,
    free: Annotated[
        list[str] | None,
        _option(
            "KEY", "Also fit this input: assets.NAME.vol or correlation.A.B. A chain's is vol."
        ),
    ] = None,
    tol: options.Tol = None,
    solver: options.Solver = None,
    sheet: options.Sheet = None,
    decimal: options.Decimal = None,
    encoding: options.Encoding = None,
    timezone: options.ChainZone = None,
    dayfirst: options.DayFirst = None,
    plot: options.Plot = None,
    csv: Annotated[Path | None, _option("FILE", "Also write the table as a CSV.")] = None,
    as_json: options.Json = False,
) -> None:
    """Find the risk aversion: from quotes, or from a bet, a loss limit, wealth or a position.

    Exit status: 0 with a risk aversion, 2 for bad input, 3 if there is none.
    """
    stated = {"bid": bid, "ask": ask, "win": win, "lose": lose, "loss_limit": loss_limit}
    stated |= {"confidence": confidence, "relative": relative, "wealth": wealth}
    stated = _given(stated | {"position": position})
    market = {"vol": vol, "drift": drift, "correlation": correlation, "size": size, "rate": rate}
    market |= {"forward": forward, "as_of": options.date("--as-of", as_of)}
    market |= {"dividends": None if dividends is None else _dividends(dividends)}
    market = _given(market | {"exercise": exercise and exercise.casefold()})
    fitting = _given({"fit": fit, "free": free})
    reading = {"decimal": decimal, "sheet": sheet, "encoding": encoding}
    of_chain = {"root": root, "expiry": expiry, "timezone": timezone}
    of_chain |= {"strike_scale": strike_scale, "quote_scale": quote_scale}
    solving = {"tol": tol, "solver": solver and solver.casefold()}
    (outputs := options.Outputs(csv, plot)).check([path] if path else [])

    flags = *stated, *of_chain, "vol", "size", "forward", "as_of", "exercise", "free"
    flags += ("dividends",)
    with options.as_flags(*flags, surface="--fit"):
        if path is None or stated or path.suffix.casefold() == ".toml":
            _refuse(
                market | fitting | reading | of_chain,
                "a table of quotes or a chain, not to one deal",
            )
            result = from_deal.run(path, stated, solving, outputs)
        elif table := from_quotes.read_table(path, **reading):
            _refuse(
                market | of_chain, "an option chain. A table's deal files hold their own markets"
            )
            result = from_quotes.run_table(path, table, solving, outputs, **fitting)
        else:
            _refuse(solving, "deals. A chain has a solver of its own")
            reading |= of_chain | {"dayfirst": dayfirst}
            result = from_quotes.run_chain(path, reading, market, outputs, **fitting)
    output.finish(result, as_json)


def _dividends(text: str) -> list[tuple[Any, float]]:
    pairs = (x.partition("=") for x in text.split(",") if x.strip())
    try:
        return [(iso_date("--dividends", day), float(cash)) for day, _, cash in pairs]
    except ValueError:
        problem = f"{text!r} is not ex days with their cash."
        raise InputError("--dividends", f"{problem} Write 2027-03-10=0.6,2027-06-09=0.6.") from None


def _given(values: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in values.items() if value is not None}


def _refuse(values: dict[str, Any], home: str) -> None:
    if flags := [f"--{key.replace('_', '-')}" for key in _given(values)]:
        raise InputError(listing(flags), f"this belongs to {home}. Leave it out.")
