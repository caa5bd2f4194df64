"""A market on a later day, and a newer market laid over an older one.

Both work on the arguments of the model's constructors, whatever they are. A curve keeps its dates
and any other figure stays, so a new key needs no code here.
"""

import dataclasses
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from jaxhedge.errors import InputError
from jaxhedge.model.assets import (
    ALTERNATIVES,
    CREDIT_KEYS,
    DEFAULT_EVERY,
    FIRM_KEYS,
    Asset,
    Firm,
    Index,
)
from jaxhedge.model.curves import Curve
from jaxhedge.model.dates import Clock
from jaxhedge.model.events import Shock
from jaxhedge.model.market import Market
from jaxhedge.model.numbers import replaced
from jaxhedge.model.smiles import VolSmile
from jaxhedge.past.events import Keys, Past
from jaxhedge.resolve.firms import firm_as_asset


@dataclasses.dataclass(frozen=True)
class MarketKeys:
    """A market as the arguments of its members. Unlike a `Market`, it may be incomplete."""

    rate: Any = None
    assets: Mapping[str, Keys] = dataclasses.field(default_factory=dict)
    indices: Mapping[str, Keys] = dataclasses.field(default_factory=dict)
    shocks: Mapping[str, Keys] = dataclasses.field(default_factory=dict)
    correlation: Mapping[frozenset[str], float] = dataclasses.field(default_factory=dict)

    @classmethod
    def of(cls, market: Market, maturity: Any) -> "MarketKeys":
        """A whole market's, where `maturity` is that of its deal."""
        matrix, names = np.asarray(market.correlation_matrix()), market.names
        pairs = zip(*np.triu_indices(len(names), 1), strict=True)
        return cls(
            market.rate,
            {x.name: with_own_dates(_keys(x), maturity) for x in market.assets},
            {x.name: _keys(x) for x in market.indices},
            {
                x.name: {
                    "intensity": x.intensity,
                    "sizes": dict(zip(x.assets, x.sizes, strict=True)),
                }
                for x in market.shocks
            },
            {frozenset((names[i], names[j])): float(matrix[i, j]) for i, j in pairs},
        )

    def market(self) -> Market:
        """The `Market` that complete keys make."""
        return Market(
            rate=self.rate,
            assets=[
                (Firm if "equity" in x else Asset)(name, **x) for name, x in self.assets.items()
            ],
            indices=[Index(name, **x) for name, x in self.indices.items()],
            correlation={tuple(pair): x for pair, x in self.correlation.items()},
            shocks=[Shock(name, **x) for name, x in self.shocks.items()],
        )

    def with_lenders(self, names: Collection[str]) -> set[str]:
        """These assets, and any whose smiles they borrow."""
        return {*names, *(self.assets.get(name, {}).get("smile_from", name) for name in names)}

    def only(self, assets: Collection[str], indices: Collection[str] | None = None) -> "MarketKeys":
        """The part that bears on these assets, with these indices or else all."""
        kept = {name: x for name, x in self.assets.items() if name in self.with_lenders(assets)}
        held = {name: x for name, x in self.indices.items() if indices is None or name in indices}
        shocks = {name: _striking(shock, kept) for name, shock in self.shocks.items()}
        pairs = {pair: x for pair, x in self.correlation.items() if pair <= {*kept, *held}}
        return MarketKeys(
            self.rate, kept, held, {x: y for x, y in shocks.items() if y["sizes"]}, pairs
        )

    def under(self, newer: "MarketKeys") -> "MarketKeys":
        """This market with each key that a newer one of the same day gives."""

        def merged(part: str, merge: Any) -> dict[str, Keys]:
            old, new = getattr(self, part), getattr(newer, part)
            return {name: merge(old.get(name, {}), new.get(name, {})) for name in {**new, **old}}

        def shock(old: Keys, new: Keys) -> Keys:
            return old | new | {"sizes": old.get("sizes", {}) | new.get("sizes", {})}

        return MarketKeys(
            self.rate if newer.rate is None else newer.rate,
            merged("assets", overlaid),
            merged("indices", overlaid),
            merged("shocks", shock),
            {**self.correlation, **newer.correlation},
        )

    def later(self, clock: Clock, past: Past, needed: Collection[str]) -> "MarketKeys":
        """The market at the end of this clock's span. `past` learns what has happened in it.

        The `needed` assets must have a price on that day. Any other's may stay as it was: what
        moves with a price does so in proportion, so a later step makes up for it.
        """
        past.learn(self.assets, self.shocks, clock)
        needed, rate = self.with_lenders(needed), _later(self.rate, clock)
        assets = {}
        for name, keys in self.assets.items():
            if name in past.prices.worthless and past.prices.worthless[name] <= clock.today:
                assets[name] = {"defaulted": True}
                continue
            assets[name] = _with_credit(name, _each_later(keys, clock), clock, past)
            if has_price(keys):
                assets[name] = _priced(name, self, assets[name], clock, past, name in needed)
        alive = [name for name, keys in assets.items() if "defaulted" not in keys]
        shocks = {
            name: _striking(_each_later(shock, clock), alive)
            for name, shock in self.shocks.items()
            if not past.came(name, clock)
        }
        indices = {name: _index(name, keys, clock, past) for name, keys in self.indices.items()}
        return MarketKeys(rate, assets, indices, shocks, self.correlation)


def overlaid(old: Keys, new: Keys) -> Keys:
    """One member's newer keys, and each older one that they neither replace nor rule out."""
    ruled_out = {"first_watch"} if new.keys() & {"default_barrier", "every"} else set()
    for ways in ALTERNATIVES:
        if chosen := [way for way in ways if new.keys() & way]:
            ruled_out |= {key for way in ways if way not in chosen for key in way}
    return {key: x for key, x in old.items() if key not in ruled_out} | new


def with_own_dates(keys: Keys, maturity: Any) -> Keys:
    """An asset's keys, where what is meant for the deal's maturity says which time that is."""
    own: Keys = {}
    if "forward" in keys and not isinstance(keys["forward"], Curve):
        own["forward"] = Curve([(maturity, keys["forward"])])
    if "smile" in keys:
        due = np.array(maturity, float)
        own["smile"] = tuple(replaced(x, maturity=x.maturity or due) for x in keys["smile"])
    return {"debt_maturity": maturity} | keys if "debt" in keys else keys | own


def with_implied(keys: Keys, fresh: Mapping[str, str], was: Any) -> Keys:
    """An asset's keys, where a figure with no `fresh` quote to follow stays as it was implied.

    `fresh` maps the names in `vol_from` and `hazard_from` to those of today's proxies. `was(key)`
    gives the asset as old quotes resolved it, and the clock from their day.
    """
    if "hazard_from" in keys and "vol" in keys and keys["vol"] is None:
        keys = keys | {"vol": was("hazard_from")[0].vol}
    for link, figure in (("vol_from", "vol"), ("hazard_from", "hazard")):
        if link in keys:
            names = [fresh[x] for x in linked(keys, link) if x in fresh]
            if names:
                keys = keys | {link: names[0] if figure == "vol" else names}
            else:
                asset, clock = was(link)
                keys = overlaid(keys, {figure: _later(getattr(asset, figure), clock)})
    return keys


def linked(keys: Keys, link: str) -> Sequence[str]:
    """The proxies that an asset names under `vol_from` or `hazard_from`."""
    names = keys.get(link, ())
    return [names] if isinstance(names, str) else names


def has_price(keys: Keys) -> bool:
    return bool(keys.keys() - {*CREDIT_KEYS, "defaulted"})


def _keys(member: Any) -> Keys:
    return {key: x for key, x in member.printed_fields().items() if key != "name"}


def _striking(shock: Keys, assets: Collection[str]) -> Keys:
    return shock | {"sizes": {name: x for name, x in shock["sizes"].items() if name in assets}}


def _each_later(keys: Keys, clock: Clock) -> Keys:
    later = {key: _later(value, clock) for key, value in keys.items()}
    if "dividends" in later and not isinstance(later["dividends"], Curve):
        # Unlike a curve's last value, the last dividend does not go on. A chain needs to know that.
        later["dividends"] = None
    return later


def _later(value: Any, clock: Clock) -> Any:
    """A figure as seen from the clock's today: a curve keeps its values on their dates."""
    if not isinstance(value, Curve):
        return value
    points = zip(value.times.tolist(), value.values.tolist(), strict=True)
    left = [(time - clock.elapsed, x) for time, x in points if not clock.is_past(time)]
    return Curve(left) if left else np.array(value.values[-1])


def _index(name: str, keys: Keys, clock: Clock, past: Past) -> Keys:
    """An index's spot serves only to give the hedge in units, so it may go missing."""
    keys, spot = _each_later(keys, clock), None if clock.days else keys.get("spot")
    if clock.today == past.today:
        try:
            spot = past.prices.spot(name, clock.today) or spot
        except InputError as error:
            past.prices.note(f"The hedge in {name} has no units. {error}")
    return {key: x for key, x in (keys | {"spot": spot}).items() if x is not None}


def _with_credit(name: str, keys: Keys, clock: Clock, past: Past) -> Keys:
    if name in past.defaults:
        return {key: x for key, x in keys.items() if key not in CREDIT_KEYS}
    if "default_barrier" in keys and clock.days:
        every = keys.get("every", DEFAULT_EVERY)
        first = clock.first_to_come(keys.get("first_watch", every), every)
        return keys | {"first_watch": first - clock.elapsed}
    return keys


def _priced(
    name: str, before: MarketKeys, new: Keys, clock: Clock, past: Past, is_needed: bool
) -> Keys:
    """An asset's `new` keys at today's price. `before` is the market at the clock's start."""
    old, rate = before.assets[name], before.rate
    prices, today = past.prices, clock.today
    spot = prices.spot(name, today) if is_needed else prices.stated.get(name, {}).get(today)
    if "equity" in old:
        return _firm(name, before, new, clock, past, spot, is_needed)
    if spot is None and is_needed and clock.days:
        raise no_spot(name, today, f"; or for any day, name its assets.{name}.history")
    if (spot := old.get("spot") if spot is None else spot) is None:
        return new
    has_moved = clock.days or spot != old.get("spot", spot)
    return new | {"spot": spot} | (_carried(name, old, rate, clock, spot) if has_moved else {})


def _firm(
    name: str,
    before: MarketKeys,
    new: Keys,
    clock: Clock,
    past: Past,
    value: Any,
    is_needed: bool,
) -> Keys:
    """A firm's equity moves with its share price, unless the `value` of its assets is given."""
    old = before.assets[name]
    if value is not None:
        firm = Firm(name, **{key: old[key] for key in (*FIRM_KEYS, "hazard") if key in old})
        shocks = tuple(Shock(x, **y) for x, y in before.only([name]).shocks.items())
        market = replaced(_market(before.rate, firm), shocks=shocks)
        # With a fitted hazard, the volatility is left to `with_implied`.
        vol = None if "hazard_from" in old else firm_as_asset(firm, market, None).vol
        return overlaid(new, {"spot": value, "vol": vol})
    due, has_shares = float(old["debt_maturity"]), name in past.prices.shares
    if is_needed and clock.days and (clock.is_past(due) or not has_shares):
        raise no_spot(name, clock.today, ", which for a firm is the value of all its assets")
    growth = 1.0
    if clock.days and has_shares and (is_needed or clock.today != past.today):
        growth = past.prices.share_growth(name, clock.day(0), clock.today)
    return new | {"equity": old["equity"] * growth, "debt_maturity": due - clock.elapsed}


def _carried(name: str, old: Keys, rate: Any, clock: Clock, spot: float) -> Keys:
    """Forwards keep their growth, and a smile its shape in deviations from the forward."""
    if not old.keys() & {"forward", "smile"}:
        return {}
    carry = {x: old[x] for x in ("spot", "forward", "dividend_yield", "dividends") if x in old}
    market = _market(rate, Asset(name, vol=0, **carry))
    scale = spot / float(market.forward(name, clock.elapsed))

    def left(times: Sequence[Any]) -> list[tuple[int, float]]:
        """The place and the new time of each that is to come; or the last, at its old distance."""
        later = [(i, t - clock.elapsed) for i, t in enumerate(times) if not clock.is_past(t)]
        return later or [(-1, float(times[-1]))]

    def forward(time: float) -> float:
        return scale * float(market.forward(name, clock.elapsed + time))

    def moved(smile: Any, time: float) -> VolSmile:
        moneyness = smile.strikes / market.forward(name, smile.maturity)
        strikes = forward(time) * moneyness ** (time / smile.maturity) ** 0.5
        return VolSmile(strikes=strikes, vols=smile.vols, maturity=time)

    keys: Keys = {}
    if "forward" in old:
        keys["forward"] = Curve([(t, forward(t)) for _, t in left(old["forward"].times)])
    if smiles := old.get("smile"):
        keys["smile"] = tuple(moved(smiles[i], t) for i, t in left([x.maturity for x in smiles]))
    return keys


def _market(rate: Any, asset: Any) -> Market:
    if rate is None:
        raise InputError("rate", f"this key is missing, and {asset.name} needs it. Add it.")
    return Market(rate=rate, assets=[asset])


def no_spot(name: str, day: Any, hint: str) -> InputError:
    return InputError(
        f"assets.{name}.spot",
        f"nothing gives the price of {name} on {day}. For the day of a mark, give --spot "
        f"{name}=X{hint}.",
    )
