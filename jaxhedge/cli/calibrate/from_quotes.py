"""`jaxhedge calibrate` for many quotes: a table of them on deal files, or an option chain."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from jaxhedge.calibration.expiries import ASSET, INDEX
from jaxhedge.calibration.fit import fit_risk_aversion
from jaxhedge.calibration.from_files import (
    calibrate_chain,
    calibrate_listed,
    deal_path,
    listed_quotes,
)
from jaxhedge.cli import options, output
from jaxhedge.display import calibration as tables
from jaxhedge.display.plots.calibration import draw_listed, draw_smile
from jaxhedge.errors import InputError, suggestion

if TYPE_CHECKING:
    from jaxhedge.files.quote_list import QuoteList

_CHAIN_INPUTS = {"vol": f"assets.{ASSET}.vol", "correlation": f"correlation.{ASSET}.{INDEX}"}


def read_table(path: Path, **reading: Any) -> "QuoteList | None":
    # The readers compile many patterns, which the other commands should not wait for.
    from jaxhedge.files.options import Options
    from jaxhedge.files.quote_list import load_quote_list

    return load_quote_list(path, Options(**reading))


def _is_surface(fit: str | None) -> bool:
    if (word := (fit or "one").casefold()) not in ("one", "surface"):
        raise InputError("--fit", f"{fit!r} is unknown. {suggestion(word, ['one', 'surface'])}")
    return word == "surface"


def run_table(
    path: Path,
    table: "QuoteList",
    solving: dict[str, Any],
    outputs: options.Outputs,
    fit: str | None = None,
    free: Sequence[str] = (),
) -> output.Result:
    fitting = {"surface": _is_surface(fit), "free": free}
    outputs.check([deal_path(path, row) for row in table.rows])
    with output.working() as progress:
        quotes = listed_quotes(table, path, progress)
        listed = calibrate_listed(*quotes, **fitting, **solving, progress=progress)
    if has_points := any(x.risk_aversion for x in listed.calibrations):
        outputs.draw(lambda: draw_listed(listed))
    has_answer = has_points or listed.fit.status == "ok"
    outputs.write_rows(tables.listed_rows(listed), has_results=has_answer)
    return output.Result(listed.to_dict(), tables.listed_blocks(listed), has_answer)


def run_chain(
    path: Path,
    reading: dict[str, Any],
    market: dict[str, Any],
    outputs: options.Outputs,
    fit: str | None = None,
    free: Sequence[str] = (),
) -> output.Result:
    surface, fitted = _is_surface(fit), None
    for key in set(free) - _CHAIN_INPUTS.keys():
        raise InputError("--free", f"a chain has no {key!r}. {suggestion(key, _CHAIN_INPUTS)}")
    with output.working() as progress, options.as_flags("drift", "correlation", "rate"):
        smile = calibrate_chain(path, **market, **reading, progress=progress)
        if (fit or free) and smile.implied:
            keys = [_CHAIN_INPUTS[key] for key in free]
            fitted = fit_risk_aversion(
                smile.observations(), surface=surface, free=keys, progress=progress
            )
    outputs.write_rows(tables.smile_rows(smile), has_results=bool(smile.implied))
    if smile.implied:
        outputs.draw(lambda: draw_smile(smile, fitted))
    fields = {"risk_aversion": fitted and fitted.risk_aversion, "fit": fitted and fitted.to_dict()}
    blocks = tables.smile_blocks(smile, fitted)
    return output.Result(fields | smile.to_dict(), blocks, bool(smile.implied))
