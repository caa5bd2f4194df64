"""`jaxhedge book`."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import typer

from jaxhedge.cli import options, output, protecting
from jaxhedge.display.numbers import significant
from jaxhedge.display.quote.tables import failures, warning_blocks
from jaxhedge.display.table import Block, Table
from jaxhedge.errors import InputError
from jaxhedge.files.deal.read import read_deal_file
from jaxhedge.files.deal.schema import DealFile
from jaxhedge.files.deal.write import plain
from jaxhedge.files.writing import require_new, require_writable, write_new
from jaxhedge.hedging.objective import side_sign
from jaxhedge.loading.load import Loaded, Progress, load_tables
from jaxhedge.model.dates import Day
from jaxhedge.model.deal import Deal
from jaxhedge.model.numbers import require
from jaxhedge.positions.against import load_against
from jaxhedge.positions.booking import booked, position_text
from jaxhedge.positions.fills import costs_per_100, leg_costs
from jaxhedge.pricing.quote import quote as make_quote
from jaxhedge.protection.goal import Goal


def book(
    path: options.DealPath,
    target: Annotated[
        Path, typer.Option("--output", "-o", metavar="FILE", help="The new position file.")
    ],
    side: Annotated[
        str | None,
        typer.Option(metavar="bid|ask", help="bid if you bought the claim, ask if you sold it."),
    ] = None,
    price: Annotated[
        float | None,
        typer.Option(metavar="MONEY", help="For the whole claim. By default, the quote."),
    ] = None,
    per_100: Annotated[
        list[float] | None,
        typer.Option(
            "--per-100",
            metavar="X",
            help="In place of --price: a bond's clean price, or a swap's upfront, per 100 of face. "
            "Repeat for each leg.",
        ),
    ] = None,
    as_of: Annotated[
        str | None,
        typer.Option(
            metavar="DATE",
            help="The day of the trade. By default the deal's, or that of its prices, or today.",
        ),
    ] = None,
    alpha: options.Alpha = None,
    tol: options.Tol = None,
    solver: options.Solver = None,
    max_proxies: options.MaxProxies = None,
    books: options.Books = None,
    protect: protecting.Protect = False,
    minimize: protecting.Minimize = None,
    confidence: protecting.Confidence = None,
    budget: protecting.Budget = None,
    paths: protecting.Paths = None,
    seed: Annotated[int | None, typer.Option(metavar="N", help="The seed of those paths.")] = None,
    as_json: options.Json = False,
) -> None:
    """Write down a deal that was done: the claim and its hedge, with what was paid."""
    arguments = options.quote_options(side, alpha, tol, solver, max_proxies)
    side_sign((side := arguments["side"]) or "bid")
    goals = {"minimize": minimize, "confidence": confidence, "budget": budget}
    goals |= {"paths": paths, "seed": seed}
    goal = protecting.goal(**goals)
    require("--price", price)
    require("--per-100", per_100)
    if per_100 and price is not None:
        raise InputError("--per-100", "--price is given too. Keep one.")
    day = options.date("--as-of", as_of)
    require_new("-o", target)
    require_writable("-o", target)
    with output.working() as progress, output.about(path):
        file = read_deal_file(path)
        file = file.but(as_of=day or file.as_of)
        others = {"alpha": alpha, "tol": tol, "solver": solver, "max_proxies": max_proxies}
        is_protected = protecting.is_asked(file, protect, own=goals, others=others)
        if file.claim and side is None:
            raise InputError("--side", "give bid if you bought the claim, or ask if you sold it.")
        fill = _Fill(side or "bid", price, per_100 or [])
        if is_protected:
            done = _protected(path, books or [], day, fill, goal, progress)
        else:
            loaded = (
                load_against(path, books, day, progress) if books else load_tables(file, progress)
            )
            done = _quoted(loaded, file, fill, arguments, progress)
    if (position := done.position) is None:
        blocks = [*done.words, "Without an answer, nothing was booked."]
        return output.finish(
            output.Result(done.fields | {"position": None}, blocks, False), as_json
        )

    write_new("-o", target, position_text(position, target.parent).encode())
    table, legs = (
        Table([f"Booked on {position.as_of}", "Quantity", "Paid"]),
        position.book[len(file.book) :],
    )
    for leg in legs:
        table.add_row(str(leg.name), significant(leg.quantity, 7), significant(leg.paid or 0, 7))
    trades = position.index_trades[len(file.index_trades) :]
    for trade in trades:
        table.add_row(f"{trade.index}, at {trade.price:,.7g}", significant(trade.units, 6))
    verdict = (
        f"Wrote {target}. Correct its figures if your fills differed; what you were paid is "
        f"negative. Later, run: jaxhedge mark {target} --as-of DATE"
    )
    rows = [{key: getattr(x, key) for key in ("name", "quantity", "paid")} for x in legs]
    fields = {"position": str(target), "as_of": str(position.as_of), "booked": plain(rows)}
    fields["index_trades"] = [dict(x) | {"on": str(x.on)} for x in trades]
    return output.finish(
        output.Result(done.fields | fields, [table, *done.words, verdict]), as_json
    )


class _Fill(NamedTuple):
    """How any claim was traded."""

    side: str
    price: float | None
    per_100: list[float]

    def given(self, deal: Deal) -> list[float]:
        """The cost of each leg, if they were given one by one."""
        return costs_per_100(deal, self.per_100) if self.per_100 else []


class _Done(NamedTuple):
    position: DealFile | None
    fields: dict[str, Any]
    """The JSON of the quote or of the protection."""
    words: list[Block]


def _quoted(
    loaded: Loaded, file: DealFile, fill: _Fill, arguments: dict[str, Any], progress: Progress
) -> _Done:
    given, side = fill.given(loaded.deal), fill.side
    quote = loaded.warned(make_quote(loaded.deal, progress=progress, **arguments))
    if quote.sides[side].status != "ok":
        return _Done(None, quote.to_dict(), [*failures(quote)])
    position = booked(
        loaded, file, quote, side, leg_costs(loaded.deal, quote, side, fill.price, given)
    )
    hedge = (quote.sides[side].hedge_only or quote.sides[side]).index_hedge or {}
    unwritten = [
        f"The hedge in {name} was not written down, and will be missing from the profit, since the "
        f"index has no spot. Add one, and your trade under [[index_trades]]."
        for name, cash in hedge.items()
        if abs(cash) > quote.tolerance and position.indices[name].spot is None
    ]
    words = [*loaded.notes, *unwritten, *warning_blocks(quote.warnings)]
    return _Done(position, quote.to_dict(), words)


def _protected(
    path: Path,
    books: list[Path],
    day: Day | None,
    fill: _Fill,
    goal: Goal,
    progress: Callable[[str], None],
) -> _Done:
    # SciPy's solvers take long to import, which a quote should not wait for.
    from jaxhedge.protection.protect import protect_file

    done = protect_file(
        path, goal, progress, side=fill.side, books=books, as_of=day, has_past=False
    )
    if (found := done.protection).status != "ok":
        return _Done(None, found.to_dict(), [str(found.message)])
    position = done.position(fill.price, fill.given(done.loaded.deal))
    return _Done(position, found.to_dict(), [*found.notes, *warning_blocks(found.warnings)])
