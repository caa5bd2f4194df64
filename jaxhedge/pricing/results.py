"""What `quote` returns: plain numbers and names, one field for each key of the JSON."""

import dataclasses
import datetime
from collections.abc import Collection, Iterable
from typing import Any

from jaxhedge.hedging.belief import Belief
from jaxhedge.model.deal import Deal
from jaxhedge.model.numbers import replaced
from jaxhedge.shown import Shown
from jaxhedge.solvers.base import Solver

FORMAT = 1


def by_name(names: Iterable[str], values: Any) -> dict[str, float]:
    # Adding zero turns -0.0 into 0.0.
    return {name: float(value) + 0.0 for name, value in zip(names, values, strict=True)}


@dataclasses.dataclass(frozen=True, kw_only=True)
class BondFigures:
    """A price as a credit desk reads it. A rate that no price gives is None."""

    convention: str
    """`zero_coupon`, where all rates compound continuously; `coupon_bond`; or `cds`."""
    per_100: float
    """Of face. A coupon bond's is clean, and a CDS's is its upfront."""
    accrued: float
    """Per 100 of face: a bond's interest up to the settlement, or a CDS's rebate."""
    cash: float
    """What changes hands at the settlement: the price, less any rebate."""
    yield_to_maturity: float | None
    """A coupon bond's compounds at its frequency."""
    spread: float | None
    """A bond's Z-spread, which compounds as its yield does; or a CDS's quoted spread."""
    par_spread: float | None = None
    """A CDS's spread on its asset's own curve of default."""
    per_basis_point: float | None
    """What the price gains, in money, when that spread rises by a basis point."""
    default_probability: float | None
    """By the maturity, in the real world. For a zero-coupon bond, of ending below the face."""
    default_by_year: list[float] | None
    """By the end of each year, and last by the maturity."""


@dataclasses.dataclass(frozen=True, kw_only=True)
class OptionFigures:
    per_unit: float
    implied_vol: float | None
    """Black's, on the asset's forward. None if no volatility gives the price."""


@dataclasses.dataclass(frozen=True, kw_only=True)
class ListedBounds:
    """What the claim can be sold and bought for by replication in the proxies, with no model."""

    lower: float | None
    upper: float | None


@dataclasses.dataclass(frozen=True, kw_only=True)
class ExercisePoint:
    """At `time`, exercise if the underlying is `above` and `below` whichever levels are given."""

    time: float
    above: float | None
    below: float | None
    leg: str
    """The key of the leg to exercise, such as `claim[leg 2]`."""


@dataclasses.dataclass(frozen=True, kw_only=True)
class Premium:
    """One leg's share of a strip's price. It is no price for that leg by itself."""

    time: float
    """Of its last fixing, or else its maturity."""
    premium: float
    per_unit: float


@dataclasses.dataclass(frozen=True)
class PriceEstimate:
    """A price that was not refined to a tolerance. Both numbers are None unless it is `ok`."""

    status: str
    price: float | None = None
    error: float | None = None


@dataclasses.dataclass(frozen=True, kw_only=True)
class HedgeOnly:
    """A side as `bet = false` gives it: a price, with the very trades that earn it."""

    price: float
    error: float
    alpha: dict[str, float]
    """How many of each proxy to sell, against the claim and the book. Negative is buy."""
    index_hedge: dict[str, float]
    index_hedge_error: dict[str, float] | None = None
    """From Monte Carlo, or with a `Custom` payoff."""
    index_units: dict[str, float] | None = None
    rounding_cost: float | None = None
    premiums: list[Premium] | None = None
    """These three are as in `Side`."""


@dataclasses.dataclass(frozen=True, kw_only=True)
class BestEstimate:
    """How far a side got that is short of its tolerance."""

    price: float
    error: float
    alpha: dict[str, float]


@dataclasses.dataclass(frozen=True, kw_only=True, repr=False)
class Side(Shown):
    """The bid or the ask. Unless `status` is `"ok"`, it has only a `message` and any `estimate`."""

    status: str
    """`ok`, `unbounded`, `arbitrage`, `declined` or `not_converged`. Any other is a failure too."""
    price: float | None = None
    """What the claim adds to the best that can be done without it, in money today."""
    gross_price: float | None = None
    """What the claim and the proxies add to holding no proxies."""
    error: float | None = None
    """An estimate of the distance of both prices from the exact ones."""
    risk_charge: float | None = None
    """How much worse than the quote's `fair_value` the price is that the table leads with."""
    discount_percent: float | None = None
    """If the claim is a holding of an asset: how far that price is below the fair value, in
    percent of it. An ask's is negative, since it is a premium."""
    gap: float | None = None
    """The most that better hedges could move the price. It is part of `error`."""
    alpha: dict[str, float] | None = None
    """How many of each proxy to sell. Negative is buy."""
    alpha_for_claim: dict[str, float] | None = None
    """What the claim adds to the trade. With a bet, `hedge_only` has the one to do by itself."""
    index_hedge: dict[str, float] | None = None
    """Cash to hold in each index today, against the risk of the whole position."""
    index_hedge_error: dict[str, float] | None = None
    """From Monte Carlo, or with a `Custom` payoff."""
    index_units: dict[str, float] | None = None
    """`index_hedge` in units, for each index that has a spot."""
    rounding_cost: float | None = None
    """With lots: what the best trade in any amounts is worth above `alpha`. No trade in whole lots
    can gain more than that."""
    premiums: list[Premium] | None = None
    """If the claim is a strip: `price`, shared among its legs."""
    index_merton: dict[str, float] | None = None
    """Cash to hold in each index for its premium alone. None without risk aversion."""
    hedge_only: HedgeOnly | None = None
    """Unless the hedge was given: this side with the mid quotes taken as fair."""
    solves: dict[str, int] | None = None
    """How many the `search` for this side's hedge took on the last solver, and how many `other`."""
    lower: float | None = None
    upper: float | None = None
    standard_error: float | None = None
    """From Monte Carlo only: its bounds on `gross_price` at `alpha`, and their standard error."""
    bond: BondFigures | None = None
    """If the claim is a bond, with or without coupons, or a CDS."""
    option: OptionFigures | None = None
    """If the claim is a plain call or put on an asset with a smile."""
    price_without_default: float | None = None
    cva: float | None = None
    cva_error: float | None = None
    """If the claim has a counterparty: the price were it sure to pay, and what its risk costs."""
    exercise_boundary: list[ExercisePoint] | None = None
    """If a leg may be exercised early: some of the times at which that can pay."""
    message: str | None = None
    """Why there is no price, and what to do."""
    estimate: BestEstimate | None = None
    """If refinement ran out of time or of room."""

    def to_dict(self) -> dict[str, Any]:
        fields = dataclasses.asdict(self)
        if self.status != "ok":
            keys = "status", "price", "message", *["estimate"] * bool(self.estimate)
            return {key: fields[key] for key in keys}
        if hedge := fields["hedge_only"]:
            fields["hedge_only"] = {key: x for key, x in hedge.items() if x is not None}
        return {key: x for key, x in fields.items() if x is not None or key == "index_merton"}


@dataclasses.dataclass(frozen=True, kw_only=True)
class AssetInputs:
    """An asset as it was priced. A curve shows as its mean up to the deal's maturity.

    With a smile, `vol` is Black's at the forward for that maturity.
    """

    spot: float
    vol: float
    drift: float
    drift_source: str
    """`given`, and held when other inputs move; or `default` or `forward`, and following them."""
    vol_source: str
    """`given`, `equity`, `quote` or `smile`."""
    forward: float
    """For the deal's maturity: the price at which a forward is fair without risk aversion."""
    forwards: list[tuple[float, float]]
    """The same for each time at which a leg on the asset ends, as a curve."""
    forward_source: str
    """The key that sets them: `forward`, `dividends`, `dividend_yield` or `drift`. Or `chain`; or
    `rate`, if nothing does and the price grows at the rate."""


@dataclasses.dataclass(frozen=True, kw_only=True)
class SelectionRow:
    """One side without the bet, with the first few of the chosen proxies."""

    status: str
    price: float | None
    error: float | None
    risk: float | None
    """The standard deviation that is left of the claim after its hedges, in the small-γ model."""


@dataclasses.dataclass(frozen=True, kw_only=True)
class Pick:
    """What one more proxy brings. The first pick of a selection has none."""

    proxy: str | None
    bid: SelectionRow | None = None
    ask: SelectionRow | None = None


@dataclasses.dataclass(frozen=True, kw_only=True, repr=False)
class Quote(Shown):
    """Bid, ask and hedges. A side that was not asked for is None, and absent from `to_dict`."""

    format: int = FORMAT
    solver: str
    resolution: dict[str, Any]
    """The arguments of the finest solver that was used."""
    precision: str
    tolerance: float
    notional: float
    optimized: bool
    """False if the hedge was given."""
    bet: bool = True
    """The deal's: whether prices and trades include a bet on the proxies' quotes."""
    fair_value: float | None = None
    """What the claim is worth with no charge for risk, with the proxies' mids taken as fair."""
    fair_value_error: float | None = None
    warnings: list[str]
    assets: dict[str, AssetInputs]
    hazards: dict[str, list[tuple[float, float]]] = dataclasses.field(default_factory=dict)
    """Each asset's, given or fitted, as a curve."""
    bonds: dict[str, BondFigures]
    """For the proxies that are bonds or CDS, at their mid quotes."""
    alpha_without_claim: dict[str, float] | None
    """The best trade with no claim: a bet on the quotes, and a hedge of any book."""
    bid: Side | None = None
    ask: Side | None = None
    selection: list[Pick] | None = None
    """With `max_proxies`: the proxies in the order chosen."""
    listed_bounds: ListedBounds | None = None
    """If the claim is plain, on an asset with a smile, and proxies on that share its date."""
    final_solver: Solver | None = dataclasses.field(default=None, repr=False, compare=False)
    """The solver itself, which risk goes on with. It is no part of the JSON."""
    belief: Belief | None = dataclasses.field(default=None, repr=False, compare=False)
    """What made the mid quotes fair on that solver. Like all below, it is no part of the JSON."""
    fair: "Quote | None" = dataclasses.field(default=None, repr=False, compare=False)
    """The sides in full that `hedge_only` comes from, if a bet was taken out of all."""
    deal: Deal | None = dataclasses.field(default=None, repr=False, compare=False)
    """The deal that was quoted, which the tables need."""
    as_of: datetime.date | None = dataclasses.field(default=None, repr=False, compare=False)
    """The day for which it was quoted, if the deal has one."""

    @property
    def sides(self) -> dict[str, Side]:
        return {name: side for name, side in (("bid", self.bid), ("ask", self.ask)) if side}

    @property
    def leading(self) -> "Quote":
        """The quote that the table leads with: as `bet = false` gives it, where that is known."""
        if self.fair is None:
            return self
        names = "bid", "ask", "alpha_without_claim", "solver", "resolution", "final_solver"
        own = {name: getattr(self.fair, name) for name in (*names, "belief")}
        deal = self.deal and replaced(self.deal, bet=False)
        return dataclasses.replace(self, **own, bet=False, fair=None, deal=deal)

    def with_chain_forwards(self, names: Collection[str]) -> "Quote":
        """The quote, saying that any `forward` of these assets is from an option chain."""
        fitted = {
            name: dataclasses.replace(x, forward_source="chain")
            for name, x in self.assets.items()
            if name in names and x.forward_source == "forward"
        }
        return dataclasses.replace(self, assets=self.assets | fitted)

    def bet_alpha(self, side: str) -> dict[str, float] | None:
        """What the bet adds to the `leading` trade of a side. None if none was taken out."""
        whole, hedge = self.sides[side].alpha, self.fair and self.fair.sides[side].alpha
        return {name: x - hedge[name] for name, x in whole.items()} if whole and hedge else None

    def to_dict(self) -> dict[str, Any]:
        """The object that `jaxhedge price --json` prints."""
        apart = dict.fromkeys(["bid", "ask", "final_solver", "belief", "fair", "deal", "as_of"])
        fields = dataclasses.asdict(dataclasses.replace(self, **apart))
        fields = {key: x for key, x in fields.items() if key not in apart}
        for key in [x for x in ("selection", "listed_bounds") if fields[x] is None]:
            del fields[key]
        return fields | {name: side.to_dict() for name, side in self.sides.items()}
