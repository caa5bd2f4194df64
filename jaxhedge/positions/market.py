"""A position's assets, indices and shocks, moved to a later day and to its prices."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxhedge.errors import InputError
from jaxhedge.files.deal.schema import AssetTable, IndexTable, ShockTable, SmileTable
from jaxhedge.loading.dates import Clock, signed_years
from jaxhedge.loading.market import is_firm
from jaxhedge.model.assets import DEFAULT_EVERY, CreditTerms
from jaxhedge.model.curves import Curve
from jaxhedge.model.numbers import replaced
from jaxhedge.positions.events import PastEvents
from jaxhedge.positions.position import Day, Position
from jaxhedge.resolve.firms import firm_as_asset

# A defaulted asset's price, as a share of what it was. Solvers take logarithms.
_NOTHING = 1e-9
CREDIT_KEYS = tuple(CreditTerms.__annotations__)


@dataclasses.dataclass(frozen=True)
class Move:
    """From a position's `as_of` to `today`."""

    position: Position
    today: Any
    events: PastEvents

    @property
    def clock(self) -> Clock:
        return self.position.clock(self.today)

    @property
    def maturity(self) -> float:
        return self._years("maturity", self.position.file.maturity)

    def _years(self, key: str, time: Any) -> Any:
        return signed_years(self.position.file, key, time)

    def term(self, key: str, value: Any) -> Any:
        """A curve keeps its values on their dates."""
        if isinstance(value, Curve):
            value = list(zip(value.times.tolist(), value.values.tolist(), strict=True))
        if not isinstance(value, list):
            return None if value is None else float(value)
        points = [(self._years(key, time), x) for time, x in value]
        left = [(t - self.clock.elapsed, x) for t, x in points if not self.clock.is_past(t)]
        return left or points[-1][1]

    def has_moved(self, name: str) -> bool:
        """Whether time has passed, or the asset has another spot than in the file."""
        stated = self.events.prices.stated.get(name, {}).get(self.today)
        own = self.position.file.assets[name].spot
        return bool(self.clock.days) or stated not in (None, own)

    def shock(self, name: str, assets: set[str]) -> ShockTable | None:
        table = self.position.file.shocks[name]
        sizes = {
            x: y
            for x, y in table.sizes.items()
            if x in assets and x not in self.events.prices.defaults
        }
        came, start = self.events.told.get(name), self.position.file.as_of or Day.min
        if (came and came > start) or not sizes:
            return None
        return table.but(
            sizes=sizes, intensity=self.term(f"shocks.{name}.intensity", table.intensity)
        )

    def index(self, name: str, vol: float | None) -> IndexTable:
        table, prices = self.position.file.indices[name], self.events.prices
        terms = {x: self.term(f"indices.{name}.{x}", getattr(table, x)) for x in ("vol", "drift")}
        try:
            spot = prices.spot(name, self.today) if self.today else table.spot
        except InputError as error:
            spot = prices.note(f"The hedge in {name} has no units. {error}")
        return table.but(**terms | ({} if vol is None else {"vol": vol}), spot=spot)

    def has_chain(self, name: str) -> bool:
        return any(x.asset == name for x in self.position.file.chains.values())

    def price(
        self,
        name: str,
        vol: float | None,
        fresh: Mapping[str, str],
        *,
        has_chain: bool,
        is_first: bool,
    ) -> AssetTable:
        """An asset's table, but for its `credit`. Only the first file keeps its horizon.

        `fresh` has the proxies with a quote of today, each with its name in the merged file.
        """
        key, table = f"assets.{name}", self.position.file.assets[name]
        if self.has_chain(name) and not has_chain:
            table = self.position.opening.complete.assets[name]
        if self.has_moved(name) or (is_firm(table) and not is_first):
            table = self._at_todays_price(name, table, has_chain)
        else:
            table = self._with_own_dates(table)
        fields = "vol", "drift", "dividend_yield"
        table = table.but(**{x: self.term(f"{key}.{x}", getattr(table, x)) for x in fields})
        if vol is not None:
            if table.smile or has_chain or is_firm(table) or not (table.spot or table.history):
                problem = f"{name} has no plain volatility to replace."
                raise InputError("vols", f"{problem} Give its market in a newer file.")
            return table.but(vol=vol, vol_from=None)
        if table.vol_from and table.vol_from not in fresh:
            return table.but(vol_from=None, vol=float(self._was(name).vol))
        return table.but(vol_from=table.vol_from and fresh[table.vol_from])

    def credit(self, name: str, fresh: Mapping[str, str]) -> dict[str, Any]:
        """The asset's `CREDIT_KEYS`."""
        key, table = f"assets.{name}.hazard", self.position.file.assets[name]
        if name in self.events.defaults:
            return dict.fromkeys(CREDIT_KEYS)
        keys = {x: getattr(table, x) for x in CREDIT_KEYS} | {
            "hazard": self.term(key, table.hazard)
        }
        if table.hazard_from and all(x in fresh for x in table.hazard_from):
            keys["hazard_from"] = [fresh[x] for x in table.hazard_from]
        elif table.hazard_from:
            hazard = self.term(key, self._was(name).hazard)
            keys |= {"hazard": hazard, "hazard_from": None, "hazard_multiple": None}
        if table.default_barrier is not None and self.clock.days:
            keys["first_watch"] = self._next_watch(table.every or DEFAULT_EVERY, table.first_watch)
        return keys

    def _was(self, name: str) -> Any:
        return self.position.offered.market.asset(name)

    def _with_own_dates(self, table: AssetTable) -> AssetTable:
        """What is for the deal's maturity says so, since another file's may be the horizon."""
        smiles = [x.but(maturity=x.maturity or self.maturity) for x in table.smile or ()]
        is_number = isinstance(table.forward, int | float)
        forward = [(self.maturity, table.forward)] if is_number else table.forward
        return table.but(smile=smiles or None, forward=forward)

    def _at_todays_price(self, name: str, table: AssetTable, has_chain: bool) -> AssetTable:
        key, prices, opening = f"assets.{name}", self.events.prices, table.spot
        if has_chain and table.forward is None and table.smile is None:
            return table.but(spot=None)
        if not (has_chain or opening or table.history or is_firm(table)):
            return table
        if name in prices.defaults:
            return AssetTable(spot=_NOTHING * float(self._was(name).spot), vol=0.2)
        spot = prices.spot(name, self.today)
        if is_firm(table):
            value, vol = (spot, self._was(name).vol) if spot else self._firm(name)
            bare = dict.fromkeys(["equity", "equity_vol", "debt", "history"])
            return table.but(**bare, spot=float(value), vol=float(vol))
        if spot is None:
            raise _no_spot(name, self.today, f"; or for any day, name its {key}.history")
        if opening and prices.has_history(name) and self.clock.days:
            prices.require_same_units(name, self.position.file.as_of, opening)
        if table.forward is None and table.smile is None:
            return table.but(spot=spot)
        return self._with_carry(name, self._with_own_dates(table).but(spot=spot))

    def _firm(self, name: str) -> tuple[Any, Any]:
        """Its value and volatility, from its equity at today's share price."""
        clock, prices, was = self.clock, self.events.prices, self._was(name)
        if not clock.days:
            return was.spot, was.vol
        if name not in prices.sources or clock.is_past(self.maturity):
            raise _no_spot(name, self.today, ", which for a firm is the value of all its assets")
        then, now = prices.share_prices(name, self.position.file.as_of, self.today)
        firm = self.position.opening.deal.market.asset(name)
        later = replaced(self.position.offered, maturity=np.array(self.maturity - clock.elapsed))
        found = firm_as_asset(later, replaced(firm, equity=firm.equity * now / then))
        return found.spot, found.vol

    def _with_carry(self, name: str, table: Any) -> AssetTable:
        """Forwards keep their growth, and a smile its shape in deviations from the forward."""
        market, was, clock = self.position.offered.market, self._was(name), self.clock
        scale = table.spot / float(market.forward(was, clock.elapsed))

        def left(items: list[Any], times: list[Any]) -> list[tuple[Any, float, float]]:
            """Each to come, with its old time and its new one; or else the last, a year on."""
            years = [self._years(f"assets.{name}", x) for x in times]
            dated = zip(items, years, strict=True)
            later = [(x, t, t - clock.elapsed) for x, t in dated if not clock.is_past(t)]
            return later or [(items[-1], years[-1], years[-1])]

        def forward(time: float) -> float:
            return scale * float(market.forward(was, clock.elapsed + time))

        if table.forward is not None:
            times = [time for time, _ in table.forward]
            table = table.but(forward=[(new, forward(new)) for *_, new in left(times, times)])
        smiles = []
        for x, old, new in (
            left(table.smile, [x.maturity for x in table.smile]) if table.smile else ()
        ):
            moneyness = (np.array(x.strikes) / market.forward(was, old)) ** (new / old) ** 0.5
            strikes = (forward(new) * moneyness).tolist()
            smiles.append(SmileTable.model_construct(strikes=strikes, vols=x.vols, maturity=new))
        return table.but(smile=smiles or None)

    def _next_watch(self, every: float, first: float | None) -> float:
        time = first or every
        time += every * max((self.clock.elapsed - time) // every, 0)
        while self.clock.is_past(time):
            time += every
        return time - self.clock.elapsed


def _no_spot(name: str, day: Day | None, hint: str) -> InputError:
    return InputError(
        f"assets.{name}.spot",
        f"nothing gives the price of {name} on {day}. For the day of a mark, give --spot "
        f"{name}=X{hint}.",
    )
