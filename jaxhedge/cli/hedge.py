"""`jaxhedge hedge`."""

import dataclasses
from typing import Annotated

import typer

from jaxhedge.cli import options, output
from jaxhedge.display.numbers import holding, money
from jaxhedge.display.quote.bet import bet_matters, which_trade
from jaxhedge.display.quote.tables import HEADINGS, failures, warning_blocks
from jaxhedge.display.risk import trades
from jaxhedge.display.table import Block, Table
from jaxhedge.loading.load import load_with_sources
from jaxhedge.pricing.quote import quote as make_quote
from jaxhedge.pricing.results import Quote
from jaxhedge.risk.dynamic import Holdings, dynamic_hedge


def hedge(
    path: options.DealPath,
    at: Annotated[float, typer.Option(metavar="YEARS", help="The time since the deal's today.")],
    spot: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=X", help="An asset's price at that time. Repeat for each."),
    ] = None,
    fixed: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=X", help="For an average: an asset's mean fixing so far."),
    ] = None,
    exercised: Annotated[
        bool, typer.Option("--exercised", help="Every leg with `exercise_from` is gone.")
    ] = False,
    happened: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME",
            help="A shock that has come, an asset that has defaulted, or a leg that was "
            "exercised or whose barrier was crossed, such as claim or claim.2. Repeat for each.",
        ),
    ] = None,
    side: options.Side = None,
    alpha: options.Alpha = None,
    tol: options.Tol = None,
    solver: options.Solver = None,
    max_proxies: options.MaxProxies = None,
    as_json: options.Json = False,
) -> None:
    """What to hold in each index at a later time and at other prices.

    DEAL is the file as it was on the day of the trade. Give --alpha if you traded other proxies
    than it advised.
    """
    arguments = options.quote_options(side, alpha, tol, solver, max_proxies)
    prices = options.named("--spot", spot or [], "firm=95")
    means = options.named("--fixed", fixed or [], "jet=2.41")
    with (
        output.working() as progress,
        output.about(path),
        options.as_flags("fixed", "happened", time="--at", prices="--spot"),
    ):
        loaded = load_with_sources(path, progress)
        deal, filled = loaded.deal, loaded.filled
        whole = loaded.warned(make_quote(deal, progress=progress, **arguments))
        quote = whole.leading
        found = {
            name: dynamic_hedge(deal, quote, side=name)(
                at, prices, fixed=means, exercised=exercised, happened=happened or ()
            )
            for name, x in quote.sides.items()
            if x.status == "ok"
        }
    fields = {"time": at, "prices": prices, "bet": quote.bet, "warnings": quote.warnings}
    for name, x in quote.sides.items():
        fields[name] = {"status": x.status} | (
            {"alpha": x.alpha, "bet_alpha": whole.bet_alpha(name)} | dataclasses.asdict(found[name])
            if name in found
            else {"message": x.message}
        )
    levels = ", ".join(f"{name} at {x:,.10g}" for name, x in prices.items())
    state = [f"with {levels}"] * bool(levels) + [f"after {', '.join(happened or ())}"] * bool(
        happened
    )
    blocks: list[Block] = [", ".join([f"{path.name}\nAfter {at:g} years", *state])]
    blocks += [_table(whole, found), *which_trade(quote, "The index hedge is")] if found else []
    blocks += failures(quote) + warning_blocks(quote.warnings)
    blocks += filled.spot_notes if filled else []
    output.finish(output.Result(fields, blocks, bool(found)), as_json)


def _to_exercise(holdings: Holdings) -> str:
    by_leg = holdings.exercise_by_leg or {}
    if not holdings.exercise:
        return "no"
    return "yes" if len(by_leg) == 1 else ", ".join(key for key, is_due in by_leg.items() if is_due)


def _table(whole: Quote, found: dict[str, Holdings]) -> Table:
    quote = whole.leading
    table = Table(["", *(HEADINGS[name] for name in found)], words=3)
    first, notional = next(iter(found.values())), quote.notional
    if first.exercise is not None:
        table.add_row("Exercise now", *map(_to_exercise, found.values()))

    def cell(x: Holdings, index: str) -> str:
        error = max(x.error[index], notional / 5000) if x.error else 0
        shown = holding(x.index_hedge[index], index, notional)
        return f"{shown}, ± {money(error, error)}" if error else shown

    for index in first.index_hedge:
        table.add_row("Index hedge, in cash", *(cell(x, index) for x in found.values()))
    if not first.index_hedge:
        table.add_row("Index hedge", *["none: the deal has no index"] * len(found))
    if any(alphas := [quote.sides[name].alpha or {} for name in found]):
        table.add_row("Proxies traded at first", *map(trades, alphas))
    if bet_matters(whole):
        table.add_row("The bet, left out", *(trades(whole.bet_alpha(x) or {}) for x in found))
    return table
