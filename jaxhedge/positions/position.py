"""A position file, with its legs and proxies as the model has them."""

import contextlib
import dataclasses
import functools
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from jaxhedge.errors import InputError
from jaxhedge.files.deal.read import read_deal_file
from jaxhedge.files.deal.schema import AssetTable, DealFile, HistoryTable
from jaxhedge.loading.dates import is_paid, signed_years, written_out
from jaxhedge.loading.legs import leg_from
from jaxhedge.loading.load import proxy_from, require_later_records
from jaxhedge.loading.past_prices import own_prices, with_past_fixings
from jaxhedge.model.dates import Clock, Day
from jaxhedge.model.legs.base import require_maturity
from jaxhedge.model.numbers import replaced
from jaxhedge.model.proxy import Proxy
from jaxhedge.past.facts import leg_name, require_known
from jaxhedge.past.holdings import Holding, Settlement
from jaxhedge.past.prices import PastPrices


@dataclasses.dataclass(frozen=True, eq=False)
class Position:
    """One of the files of a book. It may have no legs, and give only a newer market."""

    path: Path
    file: DealFile
    is_alone: bool = True
    """Whether it is the book's only file. If it is not, errors name it."""

    def named(self) -> contextlib.AbstractContextManager[None]:
        return naming(self.path, is_alone=self.is_alone)

    def long_name(self, name: str) -> str:
        """The name of one of its proxies or legs, where another file has the same one."""
        return f"{self.path.stem}_{name}"

    @property
    def has_legs(self) -> bool:
        return bool(self.file.claim or self.file.book)

    @property
    def maturity(self) -> float:
        with self.named():
            return signed_years(self.file, "maturity", self.file.maturity)

    def clock(self, today: Day | None) -> Clock:
        has_histories = any(x.history for x in self.file.assets.values())
        return Clock.between(self.file.as_of, today, favours_today=not has_histories)

    @functools.cached_property
    def tables(self) -> list[tuple[str, Any]]:
        """The book's tables after their keys, with one for each leg of a strip."""
        with self.named():
            return written_out(self.file, "book")

    def traded_by(self, day: Day | None) -> list[tuple[str, Any]]:
        return [(key, x) for key, x in self.tables if x.traded is None or x.traded <= day]

    def holdings(
        self, today: Day | None, told: Mapping[str, Day | None], *, counts_cash: bool
    ) -> list[Holding]:
        """The legs that were traded by a day. `told` adds to what the file says happened to them.

        A leg that was paid before the file's own day matters only if one `counts_cash`.
        """
        told = {leg_name(name): day for name, day in self.file.happened.items()} | {**told}
        held = [x for x in self.traded_by(today) if counts_cash or not is_paid(self.file, x[1])]
        with self.named():
            return [self._holding(key, x, self.clock(today)).hearing(told) for key, x in held]

    @functools.cached_property
    def proxies(self) -> list[Proxy]:
        """The file's proxies on its own day, each with a maturity of its own."""
        with self.named():
            tables = self.file.proxies.items()
            found = [proxy_from(self.file, name, x, self._prices) for name, x in tables]
        maturities = (np.array(x.leg.maturity or self.maturity, float) for x in found)
        return [
            replaced(x, leg=replaced(x.leg, maturity=t))
            for x, t in zip(found, maturities, strict=True)
        ]

    @functools.cached_property
    def _prices(self) -> PastPrices:
        return own_prices(self.file)

    def _holding(self, key: str, table: Any, clock: Clock) -> Holding:
        file = self.file
        end = signed_years(file, f"{key}.maturity", table.maturity) or self.maturity
        if is_paid(file, table):
            # No constructor takes a maturity that is past.
            end = signed_years(file, key, table.maturity)
            unread = {"fixings": None, "past_fixings": None} if table.settled else {}
            table = table.but(maturity=None, exercise_from=None, **unread)
        else:
            require_maturity(self.maturity)  # pyright: ignore[reportArgumentType]
        leg = leg_from(file, key, with_past_fixings(file, key, table, self._prices))
        return Holding(
            replaced(leg, maturity=np.array(end, float)),
            key,
            table.name or key,
            clock,
            start=signed_years(file, key, table.traded or 0.0),
            settled=table.settled and Settlement(table.settled.on, table.settled.cash),
        )


class _InFileError(InputError):
    """An error that already names its file."""


@contextlib.contextmanager
def naming(path: Path, *, is_alone: bool) -> Iterator[None]:
    """Inside, an error in one of several files names that file."""
    try:
        yield
    except InputError as error:
        is_named = is_alone or isinstance(error, _InFileError)
        raise error if is_named else _InFileError(str(path), str(error)) from None


def read_positions(paths: Sequence[Path], histories: Mapping[str, Path]) -> list[Position]:
    """The files in the order given. `histories` add to those that they name, or replace them."""
    positions, names = [], set()
    for i, path in enumerate(paths):
        with naming(path, is_alone=len(paths) == 1):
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
        positions.append(Position(path, file.but(**parts), len(paths) == 1))
    require_known("histories", histories, names, "asset or index")
    return positions


def oldest_first(positions: Sequence[Position]) -> list[Position]:
    """The files in the order in which each overrides those before it."""
    for position in (x for x in positions if x.file.as_of is None and len(positions) > 1):
        with position.named():
            raise InputError(
                "as_of", "this key is missing. With several files, each needs its day."
            )
    # Of one day's files, one with no book counts, as it is there for its market; else the first.
    newest_first = sorted(
        positions, key=lambda x: (x.file.as_of or Day.min, not x.file.book), reverse=True
    )
    return newest_first[::-1]


def require_traded_by(positions: Sequence[Position], today: Day) -> None:
    for position in positions:
        with position.named():
            if (traded := position.file.as_of) is None:
                problem = f"the file has none, so {today} is no known time after it."
                raise InputError("as_of", f"{problem} Add the day of the trade at its top.")
            if today < traded:
                problem = f"{today} is before the trade, on {traded}."
                raise InputError("as_of", f"{problem} Give that day or a later one.")
