"""Options that several commands share."""

import contextlib
import dataclasses
import datetime
import math
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

from jaxhedge.cli import output
from jaxhedge.display.plots.pictures import picture_format, rendered
from jaxhedge.errors import InputError
from jaxhedge.files.deal.inputs import files_named_by
from jaxhedge.files.writing import csv_bytes, is_stream, require_writable, write_whole
from jaxhedge.risk.paths.simulation import Settings
from jaxhedge.solvers.choice import SOLVERS

DealPath = Annotated[Path, typer.Argument(metavar="DEAL", help="A deal file.", readable=False)]
Side = Annotated[str | None, typer.Option(metavar="bid|ask", help="One side only.")]
Alpha = Annotated[
    list[str] | None,
    typer.Option(
        metavar="NAME=X",
        help="Sell X of proxy NAME (negative buys) instead of finding the best hedge. "
        "Repeat for each proxy; the others are not traded.",
    ),
]
Tol = Annotated[
    float | None,
    typer.Option(
        metavar="MONEY",
        help="The error allowed in the prices. By default 0.01% of the notional, or 0.1% of "
        "the value if that is less.",
    ),
]
Solver = Annotated[
    str | None, typer.Option(metavar="|".join(SOLVERS), help="By default, one that suits the deal.")
]
MaxProxies = Annotated[
    int | None,
    typer.Option(metavar="K", help="Trade only the best K proxies, and show what each is worth."),
]
TimeLimit = Annotated[
    float | None,
    typer.Option(
        metavar="SECONDS",
        help="Stop refining a quote then. A side short of its tolerance shows how far it got.",
    ),
]
Books = Annotated[
    list[Path] | None,
    typer.Option(
        "--book",
        metavar="FILE",
        help="A position that you hold: the price is what the claim adds to it. Repeat for each.",
        readable=False,
    ),
]
Float32 = Annotated[
    bool, typer.Option("--float32", help="Compute in single precision, as a TPU must.")
]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object.")]
Plot = Annotated[Path | None, typer.Option(metavar="FILE", help="Also draw a .png, .svg or .pdf.")]
DayFirst = Annotated[
    bool | None,
    typer.Option("--dayfirst/--monthfirst", " /--no-dayfirst", help="How to read 03/04/2024."),
]
Sheet = Annotated[str | None, typer.Option(metavar="NAME", help="The sheet of a workbook.")]
Decimal = Annotated[str | None, typer.Option(metavar="MARK", help="The decimal mark: . or ,")]
Encoding = Annotated[str | None, typer.Option(metavar="NAME", help="A code page, such as cp932.")]
ChainZone = Annotated[
    str | None, typer.Option(metavar="ZONE", help="Chain: where its times are in UTC.")
]
Root = Annotated[
    str | None, typer.Option(metavar="NAME", help="Chain: keep one root, such as SPXW.")
]
Expiry = Annotated[
    str | None,
    typer.Option(metavar="YYYY-MM-DD", help="Chain: keep one expiry, or give the one it lacks."),
]
StrikeScale = Annotated[
    float | None, typer.Option(metavar="X", help="Chain: multiply the strikes.")
]
QuoteScale = Annotated[
    float | None, typer.Option(metavar="X", help="Chain: multiply bids and asks.")
]
Cost = Annotated[
    float, typer.Option(metavar="BP", help="The cost of trading an index, in basis points.")
]
Confidence = Annotated[
    float, typer.Option(metavar="X", help="The level of value at risk and expected shortfall.")
]
Paths = Annotated[int, typer.Option(metavar="N", help="How many paths to simulate.")]
Rebalances = Annotated[
    int, typer.Option(metavar="N", help="How many times a path resets the index hedge.")
]
Seed = Annotated[int, typer.Option(metavar="N", help="The seed of the simulation.")]
Stress = Annotated[
    bool, typer.Option("--stress/--no-stress", help="Reprice the deal after large moves.")
]


def quote_options(
    side: str | None,
    alpha: list[str] | None,
    tol: float | None,
    solver: str | None,
    max_proxies: int | None,
    float32: bool = False,
    time_limit: float | None = None,
) -> dict[str, Any]:
    """As arguments of `quote`."""
    return {
        "side": side and side.casefold(),
        "alpha": named("--alpha", alpha, "peer_bond=0.5") if alpha else None,
        "tol": tol,
        "solver": solver and solver.casefold(),
        "max_proxies": max_proxies,
        "precision": "float32" if float32 else None,
        "time_limit": time_limit,
    }


def simulation(paths: int, rebalances: int, cost: float, confidence: float, seed: int) -> Settings:
    with as_flags("paths", "rebalances", "cost", "confidence", "seed"):
        return Settings(
            paths=paths, rebalances=rebalances, cost=cost, confidence=confidence, seed=seed
        )


def named(
    flag: str,
    items: list[str],
    example: str,
    kind: Callable[[str], Any] = float,
    form: str = "NUMBER",
) -> dict:
    """The values of a repeated `NAME=VALUE` option. A path may hold `=`, and a number cannot."""
    values = {}
    for item in items:
        name, _, value = item.rpartition("=") if kind is float else item.partition("=")
        if (name := unicodedata.normalize("NFC", name.strip())) in values:
            raise InputError(flag, f"{name!r} is given twice. Keep one.")
        try:
            if not (name and value):
                raise ValueError
            values[name] = kind(value)
        except ValueError:
            raise InputError(
                flag, f"{item!r} is not NAME={form}. Write, for example, {flag} {example}."
            ) from None
    return values


def numbers(flag: str, text: str, form: str, example: str) -> list[float]:
    """The numbers of an option that has this `form`, such as `LOW:HIGH`."""
    with contextlib.suppress(ValueError):
        found = [float(x) for x in text.split(":")]
        if len(found) == len(form.split(":")) and all(math.isfinite(10 * x) for x in found):
            return found
    raise InputError(flag, f"{text!r} is not {form}. Write, for example, {flag} {example}.")


def date(flag: str, text: str | None) -> datetime.date | None:
    try:
        return None if text is None else datetime.date.fromisoformat(text)
    except ValueError:
        raise InputError(flag, f"{text!r} is not a date. Write it as 2020-09-01.") from None


@contextlib.contextmanager
def as_flags(*keys: str, **flags: str) -> Iterator[None]:
    """Errors about these arguments of a function name the command's options instead."""
    flags |= {key: f"--{key.replace('_', '-')}" for key in keys}
    try:
        yield
    except InputError as error:
        raise InputError(flags.get(error.key, error.key), error.problem) from None


@dataclasses.dataclass(frozen=True)
class Outputs:
    """The files that `--csv` and `--plot` ask for."""

    csv: Path | None = None
    plot: Path | None = None

    def check(self, inputs: Sequence[Path]) -> None:
        """Refuse, before any long work, what could not be written."""
        inputs = files_named_by(inputs) if self.csv or self.plot else []
        if self.csv:
            require_writable("--csv", self.csv, inputs)
            if self.csv.suffix.casefold() == ".toml":
                raise InputError("--csv", f"{self.csv} looks like a deal file. Name a CSV.")
        if self.plot:
            require_writable("--plot", self.plot, inputs)
            picture_format(self.plot)
            if self.csv and self.csv.resolve() == self.plot.resolve():
                raise InputError("--plot", f"{self.plot} is also the CSV. Give each its own name.")

    def write_rows(self, rows: Sequence[dict[str, Any]], *, has_results: bool = True) -> None:
        """Rows that only say why there are no results do not replace an earlier file."""
        if self.csv and not has_results and self.csv.exists() and not is_stream(self.csv):
            output.complain(f"there is no result, so {self.csv} was left as it was.")
        elif self.csv:
            headings = list(dict.fromkeys(key for row in rows for key in row))
            cells = ([row.get(key) for key in headings] for row in rows)
            write_whole("--csv", self.csv, csv_bytes([headings, *cells]))

    def draw(self, draw: Callable[[], Any]) -> None:
        if self.plot:
            write_whole("--plot", self.plot, rendered(draw, picture_format(self.plot)))
