"""`protect`, on a deal or on a file with its histories and other positions."""

import dataclasses
import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from jaxhedge.errors import InputError, listing
from jaxhedge.files.deal.read import read_deal_file
from jaxhedge.files.deal.schema import DealFile
from jaxhedge.loading.histories import read_histories
from jaxhedge.loading.load import Loaded, load_tables
from jaxhedge.model.dates import Day
from jaxhedge.model.deal import Deal
from jaxhedge.numerics.compilation import require_plain
from jaxhedge.positions.against import load_against
from jaxhedge.positions.booking import with_trade
from jaxhedge.positions.fills import shared_costs
from jaxhedge.protection.goal import Goal
from jaxhedge.protection.results import Protection
from jaxhedge.protection.stages import protection_of


def protect(
    deal: Deal | str | os.PathLike[str],
    *,
    minimize: str = Goal.minimize,
    confidence: float = Goal.confidence,
    budget: float | None = None,
    side: str = "bid",
    histories: Mapping[str, Any] | None = None,
    paths: int | None = None,
    seed: int = Goal.seed,
    progress: Callable[[str], None] | None = None,
) -> Protection:
    """The trade in the proxies, made once, that leaves what is held the least risk.

    What is held is the deal's book, and any claim: bought, or sold if `side` is "ask". `minimize`
    is "shortfall", the mean of the worst `1 - confidence` of the losses, or "deviation". The
    premium, net of what is sold, stays within `budget`. Mid quotes are taken as fair, and the
    deal's risk aversion plays no part. With `histories`, a file or a pandas Series for each asset,
    the trade is also tried on real prices; a deal file's own are used too. `paths` is rounded up to
    a power of two.

    >>> import jaxhedge as jh
    >>> assets = [jh.Asset("jet", spot=2.5, vol=0.3), jh.Asset("oil", spot=2.5, vol=0.3)]
    >>> market = jh.Market(rate=0, assets=assets, correlation=[[1, 0.9], [0.9, 1]])
    >>> fuel = jh.Forward("jet", strike=2.5, quantity=-420_000)
    >>> future = jh.Proxy("future", jh.Forward("oil", strike=2.5, quantity=42_000), price=0, lot=1)
    >>> deal = jh.Deal(market=market, book=fuel, proxies=[future], maturity=1, risk_aversion=0)
    >>> jh.protect(deal, minimize="deviation").alpha
    {'future': -9.0}
    """
    goal = Goal(minimize=minimize, confidence=confidence, budget=budget, paths=paths, seed=seed)
    tell = progress or (lambda _: None)
    if not isinstance(deal, Deal):
        return protect_file(Path(deal), goal, tell, side=side, histories=histories).protection
    require_plain("protect", "indifference_price", deal)
    return protection_of(deal, goal, side, histories or {}, tell)


class Protected(NamedTuple):
    file: DealFile
    """As it is written."""
    loaded: Loaded
    side: str
    protection: Protection

    def position(self, price: float | None, given: Sequence[float]) -> DealFile:
        """The position after the trade. Any claim cost `price`, or each of its legs as `given`."""
        costs = list(given) or shared_costs(self.loaded.deal, price)
        return with_trade(self.loaded, self.file, self.side, costs, self.protection.alpha or {}, {})


def protect_file(
    path: Path,
    goal: Goal,
    progress: Callable[[str], None],
    *,
    side: str | None = None,
    books: Sequence[Path] = (),
    as_of: Day | None = None,
    histories: Mapping[str, Any] | None = None,
    has_past: bool = True,
) -> Protected:
    """The best trade for a file and any positions in `books`, on the file's day or on `as_of`.

    If it `has_past`, the trade is tried on the histories that the file names and on `histories`.
    """
    file = read_deal_file(path)
    file, side = file.but(as_of=as_of or file.as_of), side or "bid"
    if books:
        loaded = load_against(path, books, as_of, progress, is_quoted=False)
    elif file.book or file.claim:
        loaded = load_tables(file, progress, needs_risk_aversion=False)
    else:
        raise InputError("book", "this key is missing. Add what you hold or owe under [[book]].")
    given = dict(histories or {})
    found = protection_of(
        loaded.deal,
        goal,
        side,
        _histories(loaded.complete, given) if has_past else {},
        progress,
        needs_past=bool(given),
        early_exercise=loaded.early_exercise,
    )
    warnings = [
        *loaded.warnings,
        *found.warnings,
        *_later_records(file),
        *_indices_held(loaded.complete),
    ]
    notes = [*found.notes, *loaded.notes, *(loaded.filled.spot_notes if loaded.filled else ())]
    found = dataclasses.replace(found, notes=notes, warnings=list(dict.fromkeys(warnings)))
    return Protected(file, loaded, side, found)


def _histories(file: DealFile, given: Mapping[str, Any]) -> dict[str, Any]:
    """Those that the file names and those `given`. Files are read only up to the deal's day."""
    files = {name: Path(x) for name, x in given.items() if isinstance(x, str | os.PathLike)}
    return read_histories(file, files) | {name: given[name] for name in given.keys() - files}


def _later_records(file: DealFile) -> list[str]:
    """A warning that a position has gone on since its own day."""
    has_later_legs = any(x.settled or x.traded not in (None, file.as_of) for x in file.book)
    if not (file.happened or has_later_legs):
        return []
    return [
        f"This is the position as it stood on {file.as_of}, without what it records of later days. "
        "For today's, write today's market in a file, and give this one with --book."
    ]


def _indices_held(file: DealFile) -> list[str]:
    """A warning that a position holds units of an index, which a static hedge knows nothing of."""
    units = {x.index: 0.0 for x in file.index_trades}
    for trade in file.index_trades:
        units[trade.index] += trade.units
    if not (held := [name for name, x in units.items() if abs(x) > 1e-9]):
        return []
    return [
        f"These figures are for a book that no longer holds its {listing(held)}. Close that too."
    ]
