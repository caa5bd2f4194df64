"""`protect` on a deal file: with its histories, against other positions, and as a new position."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from jaxhedge.errors import InputError, listing
from jaxhedge.files.deal.read import read_deal_file
from jaxhedge.files.deal.schema import DealFile
from jaxhedge.loading.histories import read_histories
from jaxhedge.loading.load import Loaded, load_tables
from jaxhedge.model.dates import Day
from jaxhedge.positions.against import load_against
from jaxhedge.positions.booking import with_trade
from jaxhedge.positions.fills import shared_costs
from jaxhedge.protection.protect import protection_of
from jaxhedge.protection.request import Request
from jaxhedge.protection.results import Protection


class Protected(NamedTuple):
    file: DealFile
    """As it is written."""
    loaded: Loaded
    side: str
    protection: Protection

    def position(self, price: float | None, given: Sequence[float]) -> DealFile:
        """The position after the trade. Any claim cost `price`, or each of its legs as `given`."""
        costs = list(given) or shared_costs(self.loaded.deal, price)
        file = with_trade(self.loaded, self.file, self.side, costs, self.protection.alpha or {}, {})
        # A mark needs a risk aversion, and at 0 it gives the fair values.
        return file.but(risk_aversion=file.risk_aversion or 0.0)


def protect_file(
    path: Path,
    request: Request,
    progress: Callable[[str], None],
    *,
    side: str | None = None,
    books: Sequence[Path] = (),
    as_of: Day | None = None,
    histories: Mapping[str, Path] | None = None,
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
    found = protection_of(
        loaded.deal,
        request,
        side,
        read_histories(loaded.complete, histories or {}) if has_past else {},
        progress,
        needs_past=bool(histories),
        early_exercise=loaded.early_exercise,
    )
    warnings = [*loaded.warnings, *found.warnings, *_left_out(loaded.complete)]
    notes = [*found.notes, *loaded.notes, *(loaded.filled.spot_notes if loaded.filled else ())]
    found = dataclasses.replace(found, notes=notes, warnings=list(dict.fromkeys(warnings)))
    return Protected(file, loaded, side, found)


def _left_out(file: DealFile) -> list[str]:
    """A warning that a position holds units of an index, which a static hedge knows nothing of."""
    units = {x.index: 0.0 for x in file.index_trades}
    for trade in file.index_trades:
        units[trade.index] += trade.units
    if not (held := [name for name, x in units.items() if abs(x) > 1e-9]):
        return []
    return [
        f"These figures are for a book that no longer holds its {listing(held)}. Close that too."
    ]
