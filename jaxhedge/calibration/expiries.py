"""From a chain's quotes to the options worth inverting, and the market of each expiry."""

import dataclasses
import datetime
from collections.abc import Mapping

import numpy as np

from jaxhedge.calibration.parity import parity
from jaxhedge.errors import InputError
from jaxhedge.model.assets import MAX_DRIFT, MAX_RATE, MAX_VOL, Asset, Index
from jaxhedge.model.deal import Deal
from jaxhedge.model.implied import resolve
from jaxhedge.model.market import Market
from jaxhedge.model.numbers import MAX_YEARS, as_leaf, require, require_fraction
from jaxhedge.model.payoffs import Call, Put
from jaxhedge.model.proxy import Proxy

Columns = Mapping[str, np.ndarray]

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

    def __post_init__(self) -> None:
        for key, value in dataclasses.asdict(self).items():
            if value is not None or key in ("correlation", "size"):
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


def screen(chain: Columns, as_of: datetime.date | None) -> tuple[np.datetime64, np.ndarray]:
    """The day of the quotes, and for each row the reason to leave it out, or an empty string."""
    dated = chain["quote_date"][~np.isnat(chain["quote_date"])]
    if as_of is None and not len(dated):
        raise InputError(
            "as_of", "the chain does not say when it was quoted. Give the day, as in 2026-03-31."
        )
    today = np.datetime64(as_of or dated.max(), "D")
    bid, ask, expiry = chain["bid"], chain["ask"], chain["expiry"]
    has_choice = len(np.unique(dated)) > 1
    reasons = {
        "quoted on another day": has_choice & (chain["quote_date"] != today),
        "no expiry": np.isnat(expiry) | (expiry > today + int(365 * MAX_YEARS)),
        "expired": expiry <= today,
        "no strike": ~(chain["strike"] > 0),
        "zero bid": ~(bid > 0),
        "no ask": ~(ask > 0),
        "crossed": bid > ask,
    }
    return today, np.select(list(reasons.values()), list(reasons), "")


def expiries(
    chain: Columns, today: np.datetime64, given: Assumptions
) -> tuple[dict[np.datetime64, Expiry | str], list[str]]:
    """Each expiry of these sound quotes, or why it has no market; and warnings."""
    days = np.unique(chain["expiry"])
    if given.forward is not None and len(days) > 1:
        raise InputError("forward", "one cannot serve several expiries. Give a rate instead.")
    parts = {day: {key: x[chain["expiry"] == day] for key, x in chain.items()} for day in days}
    years = {day: float((day - today) / np.timedelta64(365, "D")) for day in days}
    fitted = {day: parity(*_pairs(parts[day]), years[day], given.rate) for day in days}
    rates = [found[1] for found in fitted.values() if found]
    rate = given.rate if given.rate is not None or not rates else float(np.median(rates))
    levels = chain["underlying"][chain["underlying"] > 0]
    level = float(np.median(levels)) if len(levels) else None
    markets, warnings = {}, []
    for day in days:
        if rate is None:
            raise InputError(
                "rate",
                "too few strikes have both a call and a put to imply it. Give the rate, and the "
                "forward too if the chain has neither pairs nor the underlying's level.",
            )
        found = fitted[day] or parity(*_pairs(parts[day]), years[day], rate)
        if given.forward is not None:
            found = given.forward, rate
        elif not found and level:
            found = level * np.exp(rate * years[day]), rate
            warnings.append("With no pairs of a call and a put, a forward ignores dividends.")
        markets[day] = _expiry(day, years[day], *found, level, parts[day], given) if found else ""
    if days.size and not any(markets.values()):
        raise InputError(
            "forward",
            "the chain has neither pairs of calls and puts nor a level. Give the forward.",
        )
    if given.drift is not None and not level:
        warnings.append("The chain has no level, so the drift starts from the discounted forward.")
    return {day: x or "no forward" for day, x in markets.items()}, list(dict.fromkeys(warnings))


def _pairs(part: Columns) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    mid, width = (part["bid"] + part["ask"]) / 2, part["ask"] - part["bid"]
    calls, puts = (np.flatnonzero(part["type"] == kind) for kind in ("call", "put"))
    strikes, i, j = np.intersect1d(part["strike"][calls], part["strike"][puts], return_indices=True)
    return strikes, mid[calls[i]] - mid[puts[j]], width[calls[i]] + width[puts[j]]


def _expiry(
    day: np.datetime64,
    maturity: float,
    forward: float,
    rate: float,
    level: float | None,
    part: Columns,
    given: Assumptions,
) -> Expiry | str:
    spot = forward * np.exp(-rate * maturity)
    if (vol := given.vol or _at_the_money(part, forward, rate, maturity)) is None:
        return "no volatility at the money"
    return Expiry(
        expiry=str(day),
        maturity=maturity,
        forward=float(forward),
        rate=float(rate),
        spot=float(level if level and given.drift is not None else spot),
        drift=float(rate if given.drift is None else given.drift),
        vol=vol,
    )


def _at_the_money(part: Columns, forward: float, rate: float, maturity: float) -> float | None:
    """Black's volatility at the forward, between those of the nearest strike on either side."""
    discount, strike, is_call = np.exp(-rate * maturity), part["strike"], part["type"] == "call"
    as_put = (part["bid"] + part["ask"]) / 2 - is_call * discount * (forward - strike)
    in_the_money = is_call == (strike < forward)
    asset = Asset(ASSET, spot=forward * discount, vol_from="put")
    market, points = Market(rate=rate, assets=[asset]), []
    for side in (strike <= forward, strike > forward):
        order = np.lexsort([in_the_money, np.abs(strike - forward)])
        for i in order[side[order]][:3]:
            put = Put(ASSET, strike=strike[i])
            terms = {"claim": put, "proxies": [Proxy("put", put, price=as_put[i])]}
            try:
                plain = resolve(Deal(market=market, maturity=maturity, risk_aversion=0, **terms))
            except InputError:
                continue
            points.append((strike[i], plain.market.dynamics([ASSET]).vol[0, 0]))
            break
    return float(np.interp(forward, *np.transpose(points))) if points else None
