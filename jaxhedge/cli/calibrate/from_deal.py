"""`jaxhedge calibrate` for one deal or none: from a quote, or from what the user knows."""

import dataclasses
from pathlib import Path
from typing import Any

from jaxhedge.calibration import preferences
from jaxhedge.calibration.checked import calibrate
from jaxhedge.calibration.from_files import load_for_calibration
from jaxhedge.cli import options, output
from jaxhedge.display.calibration import calibration_blocks, ladder_blocks, risk_aversion_line
from jaxhedge.display.plots.calibration import draw_ladders
from jaxhedge.display.quote.bet import which_trade
from jaxhedge.display.quote.tables import failures, warning_blocks
from jaxhedge.display.table import Block
from jaxhedge.errors import InputError, listing
from jaxhedge.model.deal import Deal
from jaxhedge.numerics.compilation import full_precision
from jaxhedge.pricing.pricer import Pricer, with_risk_aversion
from jaxhedge.pricing.quote import quote
from jaxhedge.risk.ladders import ladders
from jaxhedge.varying.solving import notional_of

# Each way to a risk aversion: the options that it needs, and those that it may have.
_WAYS = {
    ("bid",): (),
    ("ask",): (),
    ("win", "lose"): (),
    ("loss_limit",): ("confidence",),
    ("relative", "wealth"): (),
    ("position",): (),
}


def run(
    path: Path | None, stated: dict[str, Any], solving: dict[str, Any], outputs: options.Outputs
) -> output.Result:
    way = _way(stated)
    if path is None:
        if way in ("bid", "ask", "position") or outputs.csv or outputs.plot:
            raise InputError("FILE", "these options need a deal file. Name one.")
        risk_aversion = _known(way, stated, None)
        fields = {"status": "ok", "risk_aversion": risk_aversion, "times_notional": None}
        line = (
            f"{risk_aversion_line(risk_aversion, None, None)} Add a deal file to see γ × notional."
        )
        return output.Result(fields, [line])
    if way in ("bid", "ask") and path.suffix.casefold() in (".csv", ".xlsx", ".xls"):
        raise InputError(
            way, f"it needs a deal file, and {path} holds its own quotes. Leave it out."
        )
    with output.working() as progress:
        with output.about(path):
            deal, warnings = load_for_calibration(path, progress)
        if way in ("bid", "ask"):
            found = calibrate(deal, **stated, **solving, progress=progress)
            fields, blocks = found.to_dict(), calibration_blocks(found)
            risk_aversion, result = found.risk_aversion, found.quote
        else:
            risk_aversion, notional = (
                _known(way, stated, deal),
                notional_of(deal, solving["solver"]),
            )
            result = quote(with_risk_aversion(deal, risk_aversion), **solving, progress=progress)
            fields = {"status": "ok", "risk_aversion": risk_aversion, "notional": notional}
            fields |= {"quote": result.to_dict()}
            blocks: list[Block] = [
                risk_aversion_line(risk_aversion, None, notional),
                *failures(result),
            ]
        if risk_aversion is None or result is None:
            return output.Result(fields | {"times_notional": None}, blocks, has_answer=False)
        with full_precision():
            pricer = Pricer.after(with_risk_aversion(deal, risk_aversion), result.leading)
            steps = ladders(pricer.coarser(), ["bid", "ask"], progress)

    warnings += result.warnings
    fields |= {"times_notional": risk_aversion * result.notional, "warnings": warnings}
    against = {f"against_{key}": x for key, x in dataclasses.asdict(steps).items()}
    outputs.draw(lambda: draw_ladders(steps, risk_aversion * result.notional))
    outputs.write_rows(
        [
            {"against": key, "factor": step["factor"], "side": side} | mark
            for key, ladder in dataclasses.asdict(steps).items()
            for step in ladder
            for side, mark in step["marks"].items()
        ]
    )
    blocks += ladder_blocks(steps, risk_aversion, result.notional, result.tolerance)
    blocks += which_trade(result.leading, "These prices are")
    blocks.append(f"To use it, write risk_aversion = {risk_aversion:.5g} in {path.name}.")
    return output.Result(fields | against, blocks + warning_blocks(warnings))


def _way(stated: dict[str, Any]) -> str:
    def flags(keys: Any, joint: str = ", ") -> str:
        return joint.join(f"--{key.replace('_', '-')}" for key in keys)

    for needed, optional in _WAYS.items():
        if set(needed) <= stated.keys() <= {*needed, *optional}:
            return needed[0]
    choices = listing(flags(needed, " with ") for needed in _WAYS)
    found = f"{flags(stated)} is not one way to" if stated else "nothing says how to"
    raise InputError(
        "",
        f"{found} find the risk aversion. Give one of {choices}; or name an option chain, or a "
        "table of quotes, which may hold both sides.",
    )


def _known(way: str, stated: dict[str, Any], deal: Deal | None) -> float:
    with options.as_flags(limit="--loss-limit", cash="--position", index="--position"):
        if way == "win":
            return preferences.risk_aversion_from_bet(**stated)
        if way == "relative":
            return preferences.risk_aversion_from_wealth(**stated)
        if way == "loss_limit" or deal is None:
            return preferences.risk_aversion_from_loss_limit(*stated.values())
        text = stated["position"] if "=" in stated["position"] else f"*={stated['position']}"
        ((index, cash),) = options.named("--position", [text], "spx=1e6").items()
        return preferences.risk_aversion_from_position(deal, cash, None if index == "*" else index)
