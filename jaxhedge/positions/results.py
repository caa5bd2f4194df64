"""What `mark` returns."""

import dataclasses
from typing import Any

from jaxhedge.past.legs import Payment
from jaxhedge.positions.profit import ProfitParts
from jaxhedge.pricing.results import FORMAT, Quote
from jaxhedge.shown import Shown


@dataclasses.dataclass(frozen=True, kw_only=True)
class LegMark:
    """One line of a book: a leg, a strip, or the trades in an index. All add up to the book."""

    name: str
    assets: list[str]
    fair_value: float | None
    risk_charge: float | None
    """Its share of the book's. None if the book has no value."""
    paid: float | None
    received: float | None
    profit: float | None
    """`fair_value - risk_charge + received - paid`, less the same on the day `since`."""


@dataclasses.dataclass(frozen=True, kw_only=True, repr=False)
class Mark(Shown):
    """A book on one day. Unless `status` is `"ok"`, it has a `message`, and no value or profit."""

    format: int = FORMAT
    status: str
    """As for a side of a quote."""
    as_of: str | None = None
    value: float | None = None
    """The book's certainty equivalent with the best further trade: the gross bid of its legs."""
    error: float | None = None
    fair_value: float | None = None
    """What the legs are worth with no charge for risk. A book with no `value` may still have it."""
    fair_value_error: float | None = None
    risk_charge: float | None = None
    """`fair_value - value`."""
    legs: list[LegMark] = dataclasses.field(default_factory=list)
    alpha: dict[str, float] | None = None
    """The best further trade: how many more of each proxy to sell. Negative is buy."""
    index_hedge: dict[str, float] | None = None
    """Cash to hold in each index after that trade."""
    index_hedge_error: dict[str, float] | None = None
    index_units: dict[str, float] | None = None
    rounding_cost: float | None = None
    """These three are as in a `Side`."""
    index_units_held: dict[str, float] | None = None
    """The sum of the trades so far in each index that has any."""
    paid: float | None = None
    """What the legs cost. Negative was received."""
    received: float | None = None
    """The sum of the `payments`."""
    profit: float | None = None
    """`value + received - paid`, less the same on the day `since`. It counts no interest on that
    cash."""
    since: str | None = None
    profit_parts: ProfitParts | None = None
    payments: list[Payment] = dataclasses.field(default_factory=list)
    """What the legs have paid so far, and what the trades in indices have gained."""
    spots: dict[str, float] = dataclasses.field(default_factory=dict)
    bet: bool | None = None
    """Whether the value and the trade include a bet on the proxies' quotes. They do only where
    it could not be taken out, or where the quotes are a chain's and leave nothing to bet on."""
    bet_alpha: dict[str, float] | None = None
    value_with_bet: float | None = None
    """If a bet was taken out: what it would add to `alpha`, and the value with it."""
    notes: list[str] = dataclasses.field(default_factory=list)
    """What was taken to be so."""
    warnings: list[str] = dataclasses.field(default_factory=list)
    message: str | None = None
    quote: Quote | None = dataclasses.field(default=None, compare=False)
    """A quote of the legs that are left, as a claim. With its `deal`, it serves `greeks` and
    `stress`. It is no part of the JSON."""

    def to_dict(self) -> dict[str, Any]:
        """The object that `jaxhedge mark --json` prints."""
        fields = dataclasses.asdict(dataclasses.replace(self, quote=None))
        return {key: x for key, x in fields.items() if x is not None or key == "value"}
