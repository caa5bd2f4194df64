"""From a chain's quotes to the options worth inverting, and the market of each expiry."""

import dataclasses

import numpy as np

from jaxhedge.chains.early_exercise import Dividends
from jaxhedge.chains.forwards import ChainMarket
from jaxhedge.chains.readings import ExpiryQuotes
from jaxhedge.chains.roots import life
from jaxhedge.chains.screen import Columns, series_of
from jaxhedge.errors import InputError
from jaxhedge.model.assets import MAX_DRIFT, MAX_RATE, MAX_VOL, Asset, Index
from jaxhedge.model.deal import Deal
from jaxhedge.model.legs.payoffs import Call, Put
from jaxhedge.model.market import Market
from jaxhedge.model.numbers import as_leaf, require, require_fraction
from jaxhedge.numerics.black import implied_deviation

ASSET, INDEX = "underlying", "index"


@dataclasses.dataclass(frozen=True, kw_only=True)
class Assumptions:
    """What a chain does not say. None is taken from the chain."""

    vol: float | None
    drift: float | None
    correlation: float
    size: float
    forward: float | None
    rate: float | None
    exercise: str | None = None
    dividends: Dividends | None = None

    def __post_init__(self) -> None:
        for key, value in dataclasses.asdict(self).items():
            is_number = value is not None and key not in ("exercise", "dividends")
            if is_number or key in ("correlation", "size"):
                require(key, as_leaf(key, value))
        for key in ("vol", "size", "forward"):
            require(key, getattr(self, key), lambda x: x > 0, "Give a number above 0.")
        for key, limit in {"vol": MAX_VOL, "drift": MAX_DRIFT, "rate": MAX_RATE}.items():
            require_fraction(key, getattr(self, key), limit)
        remedy = (
            "At ±1 the index hedges all the risk, so every risk aversion gives the same price. "
            "Give a correlation strictly between -1 and 1."
        )
        require("correlation", self.correlation, lambda x: abs(x) < 1, remedy)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Expiry:
    expiry: str
    maturity: float
    forward: float
    rate: float
    spot: float
    drift: float
    vol: float
    exercise: str = "european"

    def deal(self, kind: str, strike: float, given: Assumptions) -> Deal:
        """The index earns the rate, so its volatility is immaterial."""
        market = Market(
            rate=self.rate,
            assets=[Asset(ASSET, spot=self.spot, vol=self.vol, drift=self.drift)],
            indices=[Index(INDEX, vol=0.2)],
            correlation={(ASSET, INDEX): given.correlation},
        )
        claim = (Call if kind == "call" else Put)(ASSET, strike=strike, quantity=given.size)
        return Deal(market=market, claim=claim, maturity=self.maturity, risk_aversion=0)


def expiries(
    chain: Columns, today: np.datetime64, given: Assumptions
) -> tuple[dict[np.datetime64, Expiry | str], np.ndarray, list[str]]:
    """Each expiry of these sound quotes or why it has no market, premiums, and warnings.

    A premium is the part of a quote that pays for the right to exercise early.
    """
    days, premiums = np.unique(chain["expiry"]), np.zeros(len(chain["expiry"]))
    if not days.size:
        return {}, premiums, []
    if given.forward is not None and len(days) > 1:
        raise InputError("forward", "one cannot serve several expiries. Give a rate instead.")
    every = [series_of(chain, day, today) for day in days]
    every = [x._replace(maturity=life(x.options, x.maturity)) for x in every]
    market, markets = ChainMarket(every, given.exercise, given.rate, given.dividends), {}
    style, warnings = market.style, market.warnings
    for place, (day, series) in enumerate(zip(days, market.every, strict=True)):
        rate = market.implied_rate(series.maturity) if given.rate is None else given.rate
        if found := market.expiry(place, rate, given.forward):
            premiums[chain["expiry"] == day] = found.premiums
        markets[day] = found and _expiry(
            day, series, found.underlying.forward, rate, found.premiums, style, given
        )
    if not any(markets.values()):
        raise InputError(
            "forward",
            "the chain has neither pairs of calls and puts nor a level. Give the forward.",
        )
    has_level = all(series.level for series in market.every)
    if style == "american":
        warnings.append(
            "The options were taken as American, and the premium for early exercise was taken off "
            "each quote."
        )
    if given.drift is not None and not has_level:
        warnings.append("The chain has no level, so the drift starts from the discounted forward.")
    markets = {day: x or "no forward" for day, x in markets.items()}
    return markets, premiums, list(dict.fromkeys(warnings))


def _expiry(
    day: np.datetime64,
    series: ExpiryQuotes,
    forward: float,
    rate: float,
    premiums: np.ndarray,
    style: str,
    given: Assumptions,
) -> Expiry | str:
    options, maturity, level = series
    spot = forward * np.exp(-rate * maturity)
    european = {**options, "bid": options["bid"] - premiums, "ask": options["ask"] - premiums}
    if (vol := given.vol or _at_the_money(european, forward, rate, maturity)) is None:
        return "no volatility at the money"
    return Expiry(
        expiry=str(day),
        maturity=maturity,
        forward=float(forward),
        rate=float(rate),
        spot=float(level if level and given.drift is not None else spot),
        drift=float(rate if given.drift is None else given.drift),
        vol=vol,
        exercise=style,
    )


def _at_the_money(part: Columns, forward: float, rate: float, maturity: float) -> float | None:
    """Black's volatility at the forward, between those of the nearest strike on either side."""
    discount, strike, is_call = np.exp(-rate * maturity), part["strike"], part["type"] == "call"
    mid = (part["bid"] + part["ask"]) / 2 / (discount * forward)
    intrinsic = np.maximum(np.where(is_call, 1, -1) * (1 - strike / forward), 0)
    vols = implied_deviation(strike / forward, mid - intrinsic) / maturity**0.5
    order, points = np.lexsort([intrinsic > 0, np.abs(strike - forward)]), []
    for side in (strike <= forward, strike > forward):
        usable = [i for i in order[side[order]][:3] if vols[i] < MAX_VOL]
        points += [(strike[i], vols[i]) for i in usable[:1]]
    return float(np.interp(forward, *np.transpose(points))) if points else None
