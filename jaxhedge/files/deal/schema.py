"""The deal file's schema: which keys exist, and the type of each. Ranges are the model's affair."""

from typing import Annotated, Any, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict

from jaxhedge.files.deal.values import (
    Count,
    Date,
    Dates,
    Dividends,
    Fixings,
    Names,
    Number,
    Term,
    Time,
    listed,
)

FORMAT = 1
MAX_LEGS = 10_000
MISSING = "this key is missing. Add it; `jaxhedge init` shows an example."


class _Table(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True)

    def but(self, **values: Any) -> Self:
        """A copy with other values, which are not checked."""
        return self.model_copy(update=values)


class _Source(_Table):
    """A vendor's file, with the options that every reader has."""

    file: str
    sheet: str | None = None
    decimal: str | None = None
    dayfirst: bool | None = None
    encoding: str | None = None
    timezone: str | None = None


class HistoryTable(_Source):
    column: str | None = None
    since: Date = None
    splits: dict[str, Number] = {}


HistoryKey = Annotated[
    HistoryTable | None, BeforeValidator(lambda x: {"file": x} if isinstance(x, str) else x)
]


class SmileTable(_Table):
    strikes: list[Number]
    vols: list[Number]
    maturity: Time = None


Smiles = Annotated[list[SmileTable] | None, BeforeValidator(listed)]


class BookedTable(_Table):
    """What a chain gave on the day of a trade, since a later download replaces it."""

    rate: Term | None = None
    spot: Number | None = None
    forward: Term | None = None
    smile: Smiles = None


class ChainTable(_Source):
    asset: str
    multiplier: Number | None = None
    exercise: str | None = None
    margined: bool = False
    expiries: Dates = None
    types: Names = None
    max_sell: Number | None = None
    max_buy: Number | None = None
    lot: Number | None = None
    root: str | None = None
    expiry: Date = None
    strike_scale: Number | None = None
    quote_scale: Number | None = None
    booked: BookedTable | None = None


class AssetTable(_Table):
    history: HistoryKey = None
    spot: Number | None = None
    vol: Term | None = None
    drift: Term | None = None
    dividend_yield: Term | None = None
    forward: Term | None = None
    dividends: Dividends | None = None
    vol_from: str | None = None
    smile: Smiles = None
    smile_from: str | None = None
    equity: Number | None = None
    equity_vol: Number | None = None
    debt: Number | None = None
    debt_maturity: Time = None
    defaulted: bool | None = None
    hazard: Term | None = None
    hazard_from: Names = None
    hazard_multiple: Number | None = None
    default_barrier: Number | None = None
    every: Number | None = None
    first_watch: Number | None = None


class ShockTable(_Table):
    intensity: Term
    sizes: dict[str, Number]


class IndexTable(_Table):
    history: HistoryKey = None
    spot: Number | None = None
    vol: Term | None = None
    drift: Term | None = None


class CounterpartyTable(_Table):
    asset: str
    debt: Number | None = None
    recovery: Number | None = None


class BarrierTable(_Table):
    below: Number | None = None
    above: Number | None = None
    every: Number | None = None
    first_watch: Number | None = None


class RepeatTable(_Table):
    count: Count
    months: Count = 1


class LegTable(_Table):
    type: str
    strike: Number | None = None
    face: Number | None = None
    coupon: Number | None = None
    frequency: Number | None = None
    recovery: Number | None = None
    quantity: Number = 1.0
    maturity: Time = None
    cap: Number | None = None
    asset: str | None = None
    weights: dict[str, Number] | None = None
    best_of: list[str] | None = None
    worst_of: list[str] | None = None
    exercise_from: Time = None
    fixings: Fixings = None
    past_fixings: list[Number] | None = None
    coupon_times: list[Time] | None = None
    day_count: str | None = None
    issued: Time = None
    settlement_days: Count | None = None
    calendar: str | None = None
    repeat: RepeatTable | None = None
    counterparty: CounterpartyTable | None = None
    knock_out: BarrierTable | None = None
    knock_in: BarrierTable | None = None


class SettledTable(_Table):
    on: Date
    cash: Number


class ClaimTable(LegTable):
    name: str | None = None


class BookTable(ClaimTable):
    paid: Number | None = None
    traded: Date = None
    settled: SettledTable | None = None


class IndexTradeTable(_Table):
    index: str
    on: Date
    units: Number
    price: Number


class ProxyTable(LegTable):
    price: Number | None = None
    bid: Number | None = None
    ask: Number | None = None
    max_sell: Number | None = None
    max_buy: Number | None = None
    lot: Number | None = None
    quoted_as: str = "money"
    exercise: str = "european"
    margined: bool = False
    on_smile: bool = False


class MatrixTable(_Table):
    names: list[str]
    matrix: list[list[Number]]


# The keys under which a file has a list of tables, and what each table is.
LISTS = {"claim": "leg", "book": "leg", "index_trades": "trade"}


class DealFile(_Table):
    format: int = FORMAT
    as_of: Date = None
    maturity: Time
    rate: Term | None = None
    risk_aversion: Number | None = None
    bet: bool = True
    paid: Number | None = None
    assets: dict[str, AssetTable] = {}
    chains: dict[str, ChainTable] = {}
    indices: dict[str, IndexTable] = {}
    correlation: dict[str, Any] = {}
    shocks: dict[str, ShockTable] = {}
    claim: Annotated[list[ClaimTable], BeforeValidator(listed)] = []
    book: Annotated[list[BookTable], BeforeValidator(listed)] = []
    index_trades: Annotated[list[IndexTradeTable], BeforeValidator(listed)] = []
    proxies: dict[str, ProxyTable] = {}
    happened: dict[str, Date] = {}


class Pairs(_Table):
    correlation: dict[str, dict[str, Number]]


class Matrix(_Table):
    correlation: MatrixTable
