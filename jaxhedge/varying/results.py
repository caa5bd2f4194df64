"""What `solve` and `sweep` return."""

import dataclasses
from typing import Any

from jaxhedge.pricing.results import Quote, Side
from jaxhedge.shown import Shown


@dataclasses.dataclass(frozen=True, kw_only=True, repr=False)
class Solved(Shown):
    """The number that gives a price, or a `message` saying why not if `status` is not `ok`."""

    status: str
    """`ok`, `unattainable`, `ambiguous`, `not_converged`, or the status of a side with no price."""
    key: str
    side: str
    price: float
    """The price that was to be met."""
    value: float | None = None
    error: float | None = None
    """The numerical error in `value`: that of the price, over the slope."""
    slope: float | None = None
    """The change in the price for each unit of the number."""
    searched: list[float] | None = None
    """The lowest and the highest value tried that had a price."""
    attainable: list[float] | None = None
    """The lowest and the highest price over the values tried."""
    candidates: list[float] = dataclasses.field(default_factory=list)
    """The values that give the price, if the status is `ambiguous`. They have no stated error."""
    message: str | None = None
    quote: Quote | None = None
    """The quote for `side` at `value`. Its `leading` has the price that was met."""

    def to_dict(self) -> dict[str, Any]:
        """The object that `jaxhedge solve --json` prints."""
        fields = dataclasses.asdict(dataclasses.replace(self, quote=None))
        return fields | {"quote": self.quote and self.quote.to_dict()}


@dataclasses.dataclass(frozen=True, kw_only=True)
class SweepPoint:
    """The leading price and hedge at one value. A side that was not asked for is None."""

    value: float
    bid: Side | None = None
    ask: Side | None = None
    """Each has a `status`; then `price`, `error`, `alpha` and `index_hedge`, or a `message`."""
    tolerance: float | None = None
    notional: float | None = None
    is_interpolated: bool = False
    """Whether its figures come from those of other points. The error then covers that too."""

    @property
    def sides(self) -> dict[str, Side]:
        return {name: side for name, side in (("bid", self.bid), ("ask", self.ask)) if side}

    def to_dict(self) -> dict[str, Any]:
        sides = {name: side.to_dict() for name, side in self.sides.items()}
        for side in sides.values():
            side.pop("index_merton", None)
        return {key: x for key, x in vars(self).items() if key not in ("bid", "ask")} | sides


@dataclasses.dataclass(frozen=True, kw_only=True, repr=False)
class Sweep(Shown):
    """Prices and hedges along one number of a deal, in the order of the values given."""

    key: str
    points: list[SweepPoint]
    warnings: list[str]

    @property
    def has_price(self) -> bool:
        return any(side.status == "ok" for x in self.points for side in x.sides.values())

    def to_dict(self) -> dict[str, Any]:
        """The object that `jaxhedge sweep --json` prints."""
        points = [x.to_dict() for x in self.points]
        return {"key": self.key, "points": points, "warnings": self.warnings}
