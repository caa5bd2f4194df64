"""From a chain's quotes to an asset with its smiles, and to proxies."""

import collections
import dataclasses
import datetime
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxhedge.chains import roots
from jaxhedge.chains.choice import OPTION_TYPES, Day, is_on_day, option_types, that_matter
from jaxhedge.chains.early_exercise import Dividends, UnderlyingTerms, dividends_from, value_today
from jaxhedge.chains.expiry import FittedExpiry, ScaledExpiry, fit_expiry
from jaxhedge.chains.forwards import ChainMarket
from jaxhedge.chains.readings import ExpiryQuotes
from jaxhedge.chains.screen import Columns, screen, series_of
from jaxhedge.errors import InputError, listing
from jaxhedge.model.assets import Asset
from jaxhedge.model.curves import Curve, TermLike
from jaxhedge.model.dates import years_between
from jaxhedge.model.legs.payoffs import Call, Put
from jaxhedge.model.market import Market
from jaxhedge.model.numbers import as_leaf, optional_leaf, require
from jaxhedge.model.proxy import Proxy, require_limits, require_style
from jaxhedge.model.smiles import VolSmile
from jaxhedge.numerics.threads import one_blas_thread

# The search's time grows faster than the number of proxies: on one date, several, and paths.
_MOST_PROXIES, _MOST_DATED, _MOST_ON_PATHS = 400, 200, 12
# An expiry with fewer quotes is used only if there is no other.
_FEW_QUOTES = 5
# A level from which the first forward lies further off, a year, is of another time of day.
_FASTEST_GROWTH = 0.5


@dataclasses.dataclass(frozen=True, kw_only=True)
class ExpiryAccount:
    expiry: str
    root: str | None
    settles: str
    """At the "close" or in the "morning". So does a leg that is due on that day."""
    maturity: float
    forward: float
    vol: float
    """Black's, at the forward. For a near expiry, it counts the hours."""
    quotes: int
    """Those that the smile should pass through."""
    inside: int
    """How many of those have the smile inside their spread."""
    proxies: int


@dataclasses.dataclass(frozen=True, kw_only=True)
class ChainAccount:
    """What was made of a chain."""

    as_of: str
    exercise: str
    rate: float | None
    """If put-call parity gave it."""
    expiries: list[ExpiryAccount]
    left_out: dict[str, int]
    """How many quotes are no proxies, by reason."""
    dropped: dict[str, str]
    """By name, those that the other quotes contradict, with the reason."""
    early_exercise: dict[str, float]
    """By name, what was taken off the quotes of each American proxy."""
    warnings: list[str]


class FittedChain(NamedTuple):
    """The parts of a deal that a chain gives."""

    asset: Asset
    rate: Any
    proxies: tuple[Proxy, ...]
    account: ChainAccount


@dataclasses.dataclass(frozen=True, kw_only=True)
class Request:
    """What is wanted of a chain. See `fit_chain`."""

    name: str
    asset: str
    given: dict[str, Any]
    """The asset's own arguments. If it is known to have no `dividends`, they are None."""
    as_of: datetime.date
    times: Sequence[float] | None = None
    strikes: Sequence[float] = ()
    has_average: bool = False
    expiries: Sequence[datetime.date] | None = None
    types: Sequence[str] | str | None = None
    rate: TermLike | None = None
    exercise: str | None = None
    margined: bool = False
    multiplier: float | None = None
    max_sell: float | None = None
    max_buy: float | None = None
    lot: float | None = None


def fit_listed(chain: Columns, request: Request, notes: Sequence[str] = ()) -> FittedChain:
    """The asset, rate and proxies that a chain gives. `notes` are the reader's warnings."""
    multiplier = optional_leaf("multiplier", request.multiplier)
    if multiplier is not None and request.lot is None:
        request = dataclasses.replace(request, lot=1.0)
    require("multiplier", multiplier, lambda x: x > 0, "Give the units in a contract, above 0.")
    require_limits(*(optional_leaf(x, getattr(request, x)) for x in ("max_sell", "max_buy", "lot")))
    request = dataclasses.replace(request, types=option_types(request.types))
    is_other = roots.of_other_roots(chain)
    notes = [*notes, *roots.doubts(chain, is_other)]
    left_out = collections.Counter({"another root": int(is_other.sum())})
    today, reasons = screen(chain := _rows(chain, ~is_other), request.as_of)
    left_out.update(reasons[reasons != ""])
    chain = _rows(chain, reasons == "")
    days = np.unique(chain["expiry"])
    every = {day: _at_its_hour(series_of(chain, day, today), request.times) for day in days}
    if not every:
        found = listing(f"{reason} ({count:,})" for reason, count in (+left_out).items())
        raise InputError("file", f"no quote is usable: {found}. Download the chain again.")

    with one_blas_thread():
        basis = _Basis(every, request)
        fits = basis.fits()
    for day in every.keys() - fits.keys():
        reason = "an expiry that fits no smile" if day in basis.failed else "another expiry"
        left_out[reason] += len(every[day].options["strike"])
    for fit in fits.values():
        is_unwanted = (fit.reasons == "") & ~np.isin(fit.types, request.types or ())
        fit.reasons[is_unwanted] = "not one of the types"
    _thin(fits, request)
    asset, has_smile = basis.asset(fits)
    proxies, dropped, early = [], {}, {}
    for day, fit in fits.items():
        left_out.update(fit.reasons[fit.reasons != ""])
        prefix = f"{request.name}_{day}" if len(fits) > 1 else request.name
        names = [f"{prefix}_{x}_{y:.10g}" for x, y in zip(fit.types, fit.strikes, strict=True)]
        dropped |= {names[i]: fit.reasons[i] for i in np.flatnonzero(fit.is_contradicted)}
        rows = np.flatnonzero(fit.reasons == "").tolist()
        proxies += [_proxy(names[i], fit, i, request, on_smile=has_smile) for i in rows]
        size = request.multiplier or 1.0
        early |= {names[i]: float(size * fit.premiums[i]) for i in rows if fit.premiums[i]}
    if not proxies and left_out["not one of the types"]:
        notes = [
            *notes,
            f"Nothing is hedged by it, since it has no usable {listing(request.types or ())}. "
            "Remove types, or download those options.",
        ]
    account = ChainAccount(
        as_of=str(today),
        exercise=basis.style,
        rate=basis.rate if request.rate is None else None,  # pyright: ignore[reportArgumentType]
        expiries=[_account(day, fit, every[day], today) for day, fit in fits.items()],
        left_out=dict((+left_out).most_common()),
        dropped=dropped,
        early_exercise=early,
        warnings=list(dict.fromkeys([*notes, *basis.warnings, *_doubts(fits)])),
    )
    return FittedChain(asset, basis.rate, tuple(proxies), account)


class _Basis:
    """The market on which the smiles stand."""

    def __init__(self, every: dict[Day, ExpiryQuotes], request: Request) -> None:
        self.every, self.request, self.failed = every, request, set()
        self.rate: Any = request.rate
        self.underlyings: dict[Day, UnderlyingTerms] = {}
        self.dividends, chosen = _known_dividends(request), self._chosen()
        # A chain's own level may differ by expiry, as a future's does.
        series = list(every.values())
        if "spot" in request.given:
            spot = as_leaf(key := f"assets.{request.asset}.spot", request.given["spot"])
            require(key, spot, lambda x: x > 0, "A spot must be above 0.")
            series = [x._replace(level=float(spot)) for x in series]
        exercise, last = request.exercise, every[chosen[-1]].maturity
        if request.margined:
            require_style("exercise", exercise or "european")
            exercise, series = "european", list(map(self._paid_today, series))
        flat = None if self.rate is None else self._rate_until(last)
        wanted = [list(every).index(day) for day in chosen]
        self.market = ChainMarket(series, exercise, flat, self.dividends, wanted)
        self.style, self.warnings = self.market.style, self.market.warnings
        levels = (self.market.every[i].level for i in wanted)
        self.spot = request.given.get("spot", next(filter(None, levels), None))
        if self.rate is None:
            self.rate = self.market.implied_rate(max(request.times or [last]))

    def _paid_today(self, series: ExpiryQuotes) -> ExpiryQuotes:
        """Margined quotes as premiums that are paid today."""
        if self.rate is None:
            raise InputError("rate", "margined quotes are paid at expiry, and imply none. Give it.")
        discount = float(self._market(spot=1).discount(series.maturity))
        quotes = {side: discount * series.options[side] for side in ("bid", "ask")}
        return series._replace(options={**series.options, **quotes})

    def _chosen(self) -> list[Day]:
        request, every = self.request, self.every
        if request.expiries is not None:
            days = sorted({np.datetime64(x, "D") for x in request.expiries})
            for day in [x for x in days if x not in every] or [None] * (not days):
                known = listing(map(str, every), 40)
                raise InputError("expiries", f"no usable quote has {day}. Choose from {known}.")
            usable = {day: every[day] for day in days if day not in self.failed}
        else:
            usable = {day: x for day, x in every.items() if day not in self.failed}
            full = {day: x for day, x in usable.items() if len(x.options["bid"]) >= _FEW_QUOTES}
            usable = full or usable
        if not usable:
            raise InputError("file", "no smile fits its quotes. Check their units, and the rate.")
        if request.expiries is not None or request.times is None:
            return list(usable)
        return that_matter({k: x.maturity for k, x in usable.items()}, request.times)

    def _market(self, **terms: Any) -> Market:
        return Market(rate=self.rate, assets=[Asset(self.request.asset, vol=0, **terms)])

    def _rate_until(self, time: float) -> float:
        return float(-np.log(self._market(spot=1).discount(time)) / time)

    def fits(self) -> dict[Day, FittedExpiry]:
        """Each expiry's smile, fitted from the last back, since later quotes reach further out."""
        fits, later = {}, None
        # An option in the money can be made from others only if both types trade freely.
        is_limited = self.request.max_sell is not None or self.request.max_buy is not None
        is_limited |= self.request.types != OPTION_TYPES
        scaled = [(day, self._scaled(day)) for day in self._chosen()]
        while scaled:
            day, expiry = scaled.pop()
            fit = fit_expiry(expiry, [x for _, x in scaled], later, keeps_twins=is_limited)
            if fit is None:
                self.failed.add(day)
                self.warnings.append(
                    f"The expiry {day} was left out: no smile lies inside most of its spreads, and "
                    "under those of any later expiry. Choose others with expiries."
                )
                return self.fits()
            fits[day], later = fit, fit.smile
        return dict(reversed(fits.items()))

    def _scaled(self, day: Day) -> ScaledExpiry:
        place, name = list(self.every).index(day), self.request.asset
        series, terms, given = self.market.every[place], self.request.given, None
        carry = {x: terms[x] for x in ("dividend_yield", "forward") if x in terms}
        if carry and self.spot is not None:
            market = self._market(spot=self.spot, dividends=terms.get("dividends"), **carry)
            given = float(market.forward(name, series.maturity))
        found = self.market.expiry(place, rate := self._rate_until(series.maturity), given)
        if found is None or (carry and given is None):
            raise InputError(
                f"assets.{name}.spot",
                f"the chain gives no {'level' if carry else 'level, and no pairs for a forward'}. "
                f"Add the asset's price, under [assets.{name}].",
            )
        if given and found.by_parity and abs(given / found.by_parity - 1) > 1e-3:
            self.warnings.append(
                f"assets.{name}.{next(iter(carry))} makes a forward of {given:.6g}, and the quotes "
                f"imply {found.by_parity:.6g}. Leave it out to take theirs."
            )
        self.underlyings[day] = found.underlying
        return ScaledExpiry(series, found.underlying.forward, rate, found.premiums)

    def asset(self, fits: dict[Day, FittedExpiry]) -> tuple[Asset, bool]:
        """The asset with what the fits give it, and whether its smiles are the chain's."""
        terms, first, spot = dict(self.request.given), self.underlyings[min(fits)], self.spot
        if not terms.keys() & {"drift", "dividend_yield", "forward"}:
            terms["forward"] = Curve([(x.maturity, x.forward) for x in fits.values()])
            paid = value_today(self.dividends, first.rate, first.maturity)
            growth = abs(np.log((first.forward + paid) / (spot or np.nan))) / first.maturity
            spot = spot if growth < _FASTEST_GROWTH else first.prepaid + paid if spot else None
        terms.setdefault("spot", spot or first.spot)
        if has_smile := not terms.keys() & {"vol", "vol_from", "smile", "smile_from"}:
            terms["smile"] = [
                VolSmile(
                    strikes=x.smile.strikes * x.forward,
                    vols=x.smile.deviations / x.maturity**0.5,
                    maturity=x.maturity,
                )
                for x in fits.values()
            ]
        return Asset(self.request.asset, **terms), has_smile


def _known_dividends(request: Request) -> Dividends | None:
    """The asset's cash dividends, or None if nothing says. With a yield, it has no others."""
    if (given := request.given.get("dividends")) is None:
        return () if request.given.keys() & {"dividends", "dividend_yield"} else None
    return dividends_from(f"assets.{request.asset}.dividends", given)


def _at_its_hour(series: ExpiryQuotes, times: Sequence[float] | None) -> ExpiryQuotes:
    """An expiry on the deal's clock, where a day means its close, unless a leg may share it."""
    if times is None or any(is_on_day(time, series.maturity) for time in times):
        return series
    return series._replace(maturity=series.maturity - roots.early(series.options, series.maturity))


def _rows(chain: Columns, rows: np.ndarray) -> Columns:
    return {key: column[rows] for key, column in chain.items()}


def _thin(fits: dict[Day, FittedExpiry], request: Request) -> None:
    """Of too many quotes, keeps those next to the request's strikes, and others evenly."""
    most, wanted = _MOST_DATED if len(fits) > 1 else _MOST_PROXIES, request.strikes
    most = _MOST_ON_PATHS if request.has_average else most
    if sum((x.reasons == "").sum() for x in fits.values()) <= most:
        return
    for fit in fits.values():
        rows, share = np.flatnonzero(fit.reasons == ""), max(most // len(fits), 4)
        rows = rows[np.argsort(fit.strikes[rows], stable=True)]
        distances = abs(fit.strikes[rows, None] - np.append(wanted, np.inf)).min(axis=1)
        near = rows[np.argsort(distances, stable=True)[: share // 4 * bool(len(wanted))]]
        rest = rows[~np.isin(rows, near)]
        even = rest[np.linspace(0, len(rest) - 1, min(share - len(near), len(rest))).astype(int)]
        fit.reasons[np.setdiff1d(rest, even)] = "closer to the next strike than a hedge needs"


def _proxy(name: str, fit: FittedExpiry, row: int, request: Request, *, on_smile: bool) -> Proxy:
    kind, size = Call if fit.types[row] == "call" else Put, request.multiplier or 1.0
    money = size / fit.discount if request.margined else size
    return Proxy(
        name,
        kind(request.asset, strike=fit.strikes[row], quantity=size, maturity=fit.maturity),
        bid=money * fit.bids[row],
        ask=money * fit.asks[row],
        max_sell=request.max_sell,
        max_buy=request.max_buy,
        lot=request.lot,
        margined=request.margined,
        on_smile=on_smile,
    )


def _account(day: Day, fit: FittedExpiry, series: ExpiryQuotes, today: Day) -> ExpiryAccount:
    life = roots.life(series.options, years_between(today, day))
    return ExpiryAccount(
        expiry=str(day),
        root=roots.root_of(series.options),
        settles="morning" if roots.settles_in_the_morning(series.options) else "close",
        maturity=fit.maturity,
        forward=fit.forward,
        vol=fit.deviation / life**0.5,
        quotes=fit.quotes,
        inside=fit.inside,
        proxies=int((fit.reasons == "").sum()),
    )


def _doubts(fits: dict[Day, FittedExpiry]) -> list[str]:
    return [
        f"The smile of {day} lies inside only {x.inside} of {x.quotes} spreads. Check the rate, "
        "the exercise style, and that the quotes are of one time."
        for day, x in fits.items()
        if x.inside < 0.8 * x.quotes
    ]
