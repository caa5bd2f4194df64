"""Calibration from files: an option chain, or a table of quotes on deal files."""

import dataclasses
import datetime
import os
from collections.abc import Callable, Sequence
from pathlib import Path, PureWindowsPath
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxhedge.calibration.by_strike import Smile, smile
from jaxhedge.calibration.checked import Calibration, calibrate
from jaxhedge.calibration.expiries import Assumptions
from jaxhedge.calibration.fit import fit_risk_aversion
from jaxhedge.calibration.parameters import FreeInputs, strikes_of
from jaxhedge.calibration.results import Fit, Observation
from jaxhedge.chains.choice import chain_day
from jaxhedge.chains.early_exercise import Dividends, dividends_from
from jaxhedge.chains.roots import Columns
from jaxhedge.errors import InputError, listing
from jaxhedge.files.wording import option
from jaxhedge.loading.load import load_with_sources
from jaxhedge.model.dates import years_between
from jaxhedge.model.deal import Deal
from jaxhedge.model.numbers import replaced
from jaxhedge.numerics.compilation import full_precision
from jaxhedge.pricing.pricer import with_risk_aversion
from jaxhedge.resolve.resolved import resolve

if TYPE_CHECKING:
    import pandas

    from jaxhedge.files.chain.read import Chain
    from jaxhedge.files.quote_list import QuoteList, QuoteRow

_KINDS = {"type": str, "expiry": "datetime64[D]", "quote_date": "datetime64[D]"}
_KINDS |= dict.fromkeys(["strike", "bid", "ask", "underlying"], float)


def calibrate_chain(
    chain: "pandas.DataFrame | str | os.PathLike[str]",
    *,
    vol: float | None = None,
    drift: float | None = None,
    correlation: float = 0.0,
    size: float = 1.0,
    forward: float | None = None,
    rate: float | None = None,
    as_of: datetime.date | None = None,
    exercise: str | None = None,
    dividends: Sequence[tuple[float | datetime.date, float]] | None = None,
    progress: Callable[[str], None] | None = None,
    **reading: Any,
) -> Smile:
    """The risk aversion behind each out-of-the-money quote of a file, or of `read_chain`'s table.

    By default `forward` and `rate` come from put-call parity, `vol` from the quotes at the money,
    and `drift` from the forward. `correlation` is the underlying's with the index that hedges it,
    and `size` is the number of units held. The quotes fix only `γ (1 - correlation²) × size`.

    `exercise` is "european" or "american", and by default whichever the quotes show. American
    quotes may need `dividends`: pairs of an ex day, as a date or in years, and its cash. Any other
    options are those of `read_chain`, of which a table takes `root` and `expiry`.
    """
    given = Assumptions(
        vol=vol,
        drift=drift,
        correlation=correlation,
        size=size,
        forward=forward,
        rate=rate,
        exercise=exercise,
    )
    read = _read(chain, reading)
    if len(roots := sorted(set(map(str, read.columns.get("root", ()))))) > 1:
        raise InputError(
            "root",
            "the chain has several roots, each with a market of its own: "
            f"{listing(map(repr, roots))}. Choose one, as in {option('root', roots[-1])}.",
        )
    if dividends is not None:
        given = dataclasses.replace(given, dividends=_to_come(dividends, read.columns, as_of))
    with full_precision():
        found = smile(read.columns, given, as_of, progress or (lambda _: None))
    unread = [f"Rows that were not read ({why}): {n:,}." for why, n in read.left_out.items()]
    return dataclasses.replace(found, warnings=[*read.notes, *unread, *found.warnings])


def _to_come(dividends: Any, chain: Columns, as_of: datetime.date | None) -> Dividends:
    """The dividends that go ex after the day of the quotes, with their times in years."""
    today = chain_day(chain, as_of)
    try:
        pairs = [
            (years_between(today, x) if isinstance(x, datetime.date) else float(x), cash)
            for x, cash in dividends
        ]
    except (TypeError, ValueError):
        problem = f"expected pairs of an ex day and its cash, not {dividends!r}."
        raise InputError("dividends", problem) from None
    later = sorted(x for x in pairs if not x[0] <= 0)
    return dividends_from("dividends", later) if later else ()


def _read(table: Any, reading: dict[str, Any]) -> "Chain":
    from jaxhedge.chains.read import Chain, chosen, load_quotes

    if isinstance(table, str | os.PathLike):
        return load_quotes(table, **reading)
    for key in reading.keys() - {"root", "expiry"}:
        raise InputError(key, "a table takes no such option. Give it to read_chain.")
    try:
        columns = {key: np.asarray(table[key]).astype(kind) for key, kind in _KINDS.items()}
    except (KeyError, TypeError, ValueError) as error:
        raise InputError("chain", f"it needs the columns of read_chain ({error}).") from None
    for kind in set(columns["type"].tolist()) - {"call", "put"}:
        raise InputError("chain", f"{kind!r} is not a type. Write 'call' or 'put'.")
    roots = table.get("root", [""] * len(columns["type"]))
    whole = Chain(columns | {"root": np.asarray(roots).astype(str)}, {}, ())
    return chosen(whole, root=reading.get("root"), expiry=reading.get("expiry"))


@dataclasses.dataclass(frozen=True)
class Listed:
    """Quotes on deals, each with its own risk aversion, and a fit to them all."""

    observations: list[Observation]
    calibrations: list[Calibration]
    fit: Fit
    warnings: list[str]

    def to_dict(self) -> dict[str, Any]:
        quotes = [
            {"name": x.name} | {key: y for key, y in found.to_dict().items() if key != "quote"}
            for x, found in zip(self.observations, self.calibrations, strict=True)
        ]
        fit = self.fit.to_dict()
        return {"risk_aversion": fit["risk_aversion"], "quotes": quotes, "fit": fit} | {
            "warnings": self.warnings
        }


def listed_quotes(
    table: "QuoteList", path: Path, progress: Callable[[str], None]
) -> tuple[list[Observation], list[str]]:
    """The table's quotes and warnings. Deal files are sought beside it."""
    deals: dict[str, Deal] = {}
    observations, warnings = [], list(table.notes)
    for row in table.rows:
        try:
            if row.deal not in deals:
                deals[row.deal], notes = load_for_calibration(deal_path(path, row), progress)
                warnings += notes
            found = list(_observations(deals[row.deal], row))
        except InputError as error:
            raise InputError(f"{path}: line {row.line} ({row.deal})", str(error)) from None
        observations += found
        warnings += [f"Line {row.line} has no quote, and was left out."] * (not found)
    if not observations:
        raise InputError(str(path), "no row has a bid or an ask. Fill some in.")
    if unweighted := sum(x.spread is None for x in observations):
        warnings.append(f"Quotes with no spread ({unweighted}) count as 2% of their price wide.")
    return observations, warnings


def deal_path(table: Path, row: "QuoteRow") -> Path:
    """The suffix may be left out, and the table may come from Windows."""
    names = row.deal, PureWindowsPath(row.deal).as_posix()
    tried = [table.parent / os.path.expanduser(x + end) for x in names for end in ("", ".toml")]
    return next((path for path in tried if os.path.isfile(path)), tried[0])


def load_for_calibration(path: Path, progress: Callable[[str], None]) -> tuple[Deal, list[str]]:
    """A deal, whose file may leave out the risk aversion; and warnings about its histories."""
    loaded = load_with_sources(path, progress, needs_risk_aversion=False)
    deal, filled = loaded.deal, loaded.filled
    return deal, loaded.warnings + (filled.spot_notes if filled else [])


def _observations(deal: Deal, row: "QuoteRow") -> list[Observation]:
    numbers, name = row.numbers, Path(row.deal).name.removesuffix(".toml")
    terms = {key: numbers[key] for key in ("strike", "maturity", "quantity") if key in numbers}
    if terms:
        if len(deal.claim) > 1:
            raise InputError(
                next(iter(terms)), "the claim has several legs. Leave this cell empty."
            )
        changes = {key: np.array(x) for key, x in terms.items()}
        deal = replaced(deal, claim=tuple(replaced(x, **changes) for x in deal.claim)).checked()
        name += "".join(f", {key} {x:g}" for key, x in terms.items())
    width = numbers.get("ask", np.nan) - numbers.get("bid", np.nan)
    if width < 0:
        raise InputError("bid", f"{numbers['bid']:g} is above the ask. Are the two swapped?")
    spread = numbers.get("spread", width if width > 0 else None)
    return [
        Observation(deal, numbers[side], side=side, spread=spread, name=name)
        for side in ("bid", "ask")
        if side in numbers
    ]


def calibrate_listed(
    observations: list[Observation],
    warnings: list[str],
    *,
    surface: bool,
    free: Sequence[str],
    tol: float | None,
    solver: str | None,
    progress: Callable[[str], None],
) -> Listed:
    with full_precision():
        deals = [resolve(x.deal) for x in observations]
    # What the fit would refuse is refused before the long work.
    FreeInputs(free, deals)
    if surface:
        strikes_of(deals)
    found = []
    for i, x in enumerate(observations):
        progress(f"implying γ from quote {i + 1} of {len(observations)}")
        found.append(calibrate(x.deal, tol=tol, solver=solver, **{x.side: x.price}))  # pyright: ignore[reportArgumentType]
    implied = [x.risk_aversion for x in found if x.risk_aversion] or [1 / found[0].notional]
    start = float(np.exp(np.median(np.log(implied))))
    usable = [
        dataclasses.replace(x, deal=with_risk_aversion(x.deal, start))
        for x, alone in zip(observations, found, strict=True)
        if alone.status not in ("arbitrage", "declined")
    ]
    fit = Fit(status="not_converged", message="No quote has a price to fit.")
    if usable:
        fit = fit_risk_aversion(
            usable, surface=surface, free=free, solver=solver, progress=progress
        )
    return Listed(observations, found, fit, warnings)
