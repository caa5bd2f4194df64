"""A position file, and what the user adds to it for one day."""

import contextlib
import dataclasses
import datetime
import functools
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from jaxhedge.errors import InputError, suggestion
from jaxhedge.files.deal.read import read_deal_file
from jaxhedge.files.deal.schema import AssetTable, DealFile, HistoryTable, LegTable
from jaxhedge.hedging.solution import Solution
from jaxhedge.loading.dates import Clock, written_out
from jaxhedge.loading.load import Loaded, Progress, load_tables, require_later_records
from jaxhedge.model.deal import Deal
from jaxhedge.model.numbers import replaced
from jaxhedge.pricing.pricer import Pricer
from jaxhedge.resolve.resolved import resolve
from jaxhedge.solvers.choice import solver_for

Day = datetime.date


@dataclasses.dataclass(frozen=True, kw_only=True)
class News:
    """What no file says, by name."""

    spots: Mapping[str, float] = dataclasses.field(default_factory=dict)
    vols: Mapping[str, float] = dataclasses.field(default_factory=dict)
    quotes: Mapping[str, tuple[float, float]] = dataclasses.field(default_factory=dict)
    happened: Mapping[str, Day | None] = dataclasses.field(default_factory=dict)
    """The day of an event, or None if it has not happened."""


@dataclasses.dataclass(frozen=True, eq=False)
class Position:
    path: Path
    file: DealFile
    progress: Progress = None
    is_alone: bool = True
    """If it is not, errors name its file."""

    @contextlib.contextmanager
    def named(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise error if self.is_alone else InputError(str(self.path), str(error)) from None

    def long_name(self, proxy: str) -> str:
        """For one of its proxies, where another file's has the same name."""
        return f"{self.path.stem}_{proxy}"

    def clock(self, today: Day | None) -> Clock:
        start = self.file.as_of
        has_histories = any(x.history for x in self.file.assets.values())
        return Clock(start, (today - start).days if today else 0, not has_histories)

    @functools.cached_property
    def legs(self) -> list[tuple[str, Any]]:
        """The book's, written out and each with its maturity, after their keys."""
        with self.named():
            tables = written_out(self.file, "book")
        return [(key, x.but(maturity=x.maturity or self.file.maturity)) for key, x in tables]

    @functools.cached_property
    def opening(self) -> Loaded:
        """As it was on its `as_of`. A chain counts by what the file kept of it."""
        file = self.file
        for name, chain in file.chains.items():
            if kept := chain.booked:
                table = file.assets.get(chain.asset, AssetTable())
                keys = (x for x in ("spot", "forward", "smile") if getattr(table, x) is None)
                file = file.but(
                    assets=file.assets
                    | {chain.asset: table.but(**{x: getattr(kept, x) for x in keys})},
                    chains={key: x for key, x in file.chains.items() if key != name},
                    rate=kept.rate if file.rate is None else file.rate,
                )
        if not (file.claim or any(x.traded in (None, file.as_of) for x in file.book)):
            file = file.but(claim=[*file.proxies.values()][:1] or _any_leg(file))
        return load_tables(file, self.progress, needs_risk_aversion=False)

    @functools.cached_property
    def offered(self) -> Deal:
        """The opening market and proxies, resolved, with one leg that stands in for a claim."""
        deal = self.opening.deal
        return resolve(replaced(deal, claim=deal.legs[-1:], book=()).reordered())

    @functools.cached_property
    def belief(self) -> Solution | None:
        """What made its proxies' quotes fair on that day, if anything did."""
        deal = replaced(self.offered, bet=False)
        if not (deal.proxies and deal.risk_aversion):
            return None
        pricer = Pricer.of(deal, solver_for(deal, None)).believing()
        return pricer.belief.solution if pricer.belief and not pricer.lacks_belief else None

    def believed(self, name: str) -> float:
        """The belief's amount of one proxy."""
        names = self.offered.proxy_names
        return float(self.belief.alpha[names.index(name)]) if self.belief and name in names else 0.0


def _any_leg(file: DealFile) -> list[LegTable]:
    names = [*file.assets, *(x.asset for x in file.chains.values())]
    return [LegTable(type="cds", asset=name, face=1.0, coupon=0.0) for name in names[:1]]


def read_positions(
    paths: Sequence[Path], histories: Mapping[str, Path], progress: Progress
) -> list[Position]:
    """In the order given. `histories` add to those that the files name, or replace them."""
    positions, names = [], set()
    for i, path in enumerate(paths):
        blank = Position(path, DealFile(maturity=1.0), progress, len(paths) == 1)
        with blank.named():
            file = read_deal_file(path)
            require_later_records(file)
            if path.is_file() and any(x.is_file() and path.samefile(x) for x in paths[:i]):
                raise InputError("", "it is named twice, and would count twice. Name it once.")
        assets = {x.asset: AssetTable() for x in file.chains.values()} | file.assets
        parts: dict[str, Any] = {"assets": assets, "indices": dict(file.indices)}
        for tables in parts.values():
            names |= tables.keys()
            for name in tables.keys() & histories.keys():
                tables[name] = tables[name].but(history=HistoryTable(file=str(histories[name])))
        positions.append(dataclasses.replace(blank, file=file.but(**parts)))
    require_known("histories", histories, names, "asset or index")
    return positions


def require_known(key: str, given: Mapping[str, Any], known: Any, kind: str) -> None:
    for name in (x for x in given if x not in known):
        raise InputError(key, f"no {kind} is {name!r}. {suggestion(str(name), sorted(known))}")
