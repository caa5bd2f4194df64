"""The market of a later day, from those of several files.

The oldest file's market is aged to the next file's day, that file's keys are laid over it, and so
on. What a file leaves to a history or a chain stays left out, so that it is found anew.
"""

import dataclasses
import functools
from collections.abc import Collection, Mapping, Sequence
from typing import Any

from jaxhedge.errors import InputError
from jaxhedge.files.deal.schema import BookedTable
from jaxhedge.hedging.objective import BASIS_POINT
from jaxhedge.loading.legs import term_from
from jaxhedge.loading.load import Loaded, Progress, load_market
from jaxhedge.loading.past_prices import facts_in
from jaxhedge.model.assets import CREDIT_KEYS, FIRM_KEYS
from jaxhedge.model.curves import Curve, as_term
from jaxhedge.model.dates import Clock, Day
from jaxhedge.model.numbers import replaced
from jaxhedge.past.deal import members
from jaxhedge.past.events import Keys, Past
from jaxhedge.past.facts import require_known
from jaxhedge.past.market import MarketKeys, linked, no_spot, with_implied, with_own_dates
from jaxhedge.past.prices import PastPrices
from jaxhedge.positions.position import Position
from jaxhedge.positions.tables import correlation_pairs, market_tables, model_keys
from jaxhedge.pricing.pricer import Pricer
from jaxhedge.resolve.exact import misfit_of_mids, size
from jaxhedge.resolve.resolved import ResolvedDeal, resolve
from jaxhedge.solvers.choice import solver_for

_VOL_KEYS = {"vol", "vol_from", "smile", "history", *FIRM_KEYS}
_CHAIN_KEYS = ("spot", "forward", "smile")


class Markets:
    """The markets of a book's files, the oldest first, and the facts that go with them."""

    def __init__(
        self, positions: Sequence[Position], told: Mapping[str, Day | None], progress: Progress
    ) -> None:
        self.positions, self.progress = positions, progress
        _require_known_names(positions)
        facts = facts_in([x.file for x in positions])
        self.facts = dataclasses.replace(facts, happened=facts.event_days(None) | {**told})
        self.told = self.facts.event_days(None)
        self.told_of_legs = told
        """What was said beside the files, and so may be of a leg in any of them."""
        self.openings = {position: Opening(self, position) for position in positions}

    def prices(self, today: Day | None, spots: Mapping[str, float] | None = None) -> PastPrices:
        """What the files give, with these `spots` of today."""
        traded_at = [
            (name, x.file.as_of, table.spot)
            for x in self.positions
            for name, table in x.file.assets.items()
            if x.has_legs and x.file.as_of and table.spot
        ]
        traded_at += [(y.index, y.on, y.price) for x in self.positions for y in x.file.index_trades]
        prices = PastPrices.of(self.facts, self.positions[0].file.as_of, today, traded_at=traded_at)
        return prices.stating(today, spots or {})

    def upto(self, day: Day | None) -> list[Position]:
        return [x for x in self.positions if day is None or x.file.as_of <= day]

    def keys(
        self,
        files: Sequence[Position],
        past: Past,
        priced: Collection[str] = (),
        on_chains: Collection[str] = (),
    ) -> MarketKeys:
        """The market of these files on the past's day. Only the `priced` assets keep their prices.

        Those `on_chains` take theirs from a chain of that day, and not from an older one.
        """
        today, market, day = past.today, MarketKeys(), files[0].file.as_of
        priced = {*priced, *on_chains}
        for position in files[::-1]:
            priced |= {
                x.smile_from
                for name, x in position.file.assets.items()
                if name in priced and x.smile_from
            }
        todays = [x.file for x in files if x.file.as_of == today]
        restated = {name for x in todays for name, y in x.assets.items() if y.equity is not None}
        # A chain gives its asset's spot, unless a stated forward or smile has to move with that.
        carried = {name for x in files for name, y in x.file.assets.items() if y.forward or y.smile}
        needed = priced - restated - ({*on_chains} - carried)

        def step(market: MarketKeys, until: Day | None) -> MarketKeys:
            clock = Clock.between(day, until, favours_today=not self.facts.histories)
            return market.later(clock, past, needed if until == today else ())

        for position in files:
            market, day = step(market, position.file.as_of), position.file.as_of
            with position.named():
                own = self._own_keys(position, past.prices, priced, on_chains)
            market = _cleared(market, own).under(own) if position.has_legs else market.under(own)
        market = step(market, today)
        assets = {
            name: _for_chain(keys, past.prices, name, today) if name in on_chains else keys
            for name, keys in market.assets.items()
        }
        return dataclasses.replace(market, assets=assets)

    def implied(
        self,
        market: MarketKeys,
        files: Sequence[Position],
        fresh: Mapping[str, Mapping[str, str]],
        today: Day | None,
    ) -> MarketKeys:
        """The market with `vol_from` and `hazard_from` following only each asset's `fresh` quotes.

        Without one, a figure stays as the newest file with such a quote implied it.
        """

        def was(name: str, link: str) -> tuple[Any, Clock]:
            names = linked(market.assets[name], link)
            for position in (x for x in files[::-1] if x.file.proxies.keys() & names):
                opening = self.openings[position]
                if name in opening.deal.market.asset_names:
                    asset = opening.deal.market.asset(name)
                    if getattr(asset, link, None):
                        implied = opening.resolved.market.asset(name)
                        multiples = (
                            asset.hazard_multiple,
                            market.assets[name].get("hazard_multiple"),
                        )
                        return _at_multiple(implied, *multiples), position.clock(today)
            problem = f"no file has a quote of {names[0]} from a day on which this key held."
            raise InputError(f"assets.{name}.{link}", f"{problem} Add the proxy beside the key.")

        assets = {
            name: with_implied(keys, fresh.get(name, {}), functools.partial(was, name))
            for name, keys in market.assets.items()
        }
        return dataclasses.replace(market, assets=assets)

    def _own_keys(
        self,
        position: Position,
        prices: PastPrices,
        priced: Collection[str],
        on_chains: Collection[str],
    ) -> MarketKeys:
        """What one file says, on its own day."""
        file, rate = position.file, position.file.rate
        tables = dict(file.assets)
        for chain in (x for x in file.chains.values() if x.asset not in on_chains):
            lacks_rate = not on_chains and all(x.file.rate is None for x in self.positions)
            if priced and (chain.asset in priced or lacks_rate):
                gave = chain.booked or self.openings[position].fitted(chain.asset)
                own = tables[chain.asset]
                missing = (x for x in _CHAIN_KEYS if getattr(own, x) is None)
                tables[chain.asset] = own.but(**{x: getattr(gave, x) for x in missing})
                rate = gave.rate if lacks_rate else rate
        assets = {}
        for name, table in tables.items():
            keys = model_keys(file, f"assets.{name}", table)
            if name not in priced:
                keys = {key: x for key, x in keys.items() if key in (*CREDIT_KEYS, "defaulted")}
            elif "spot" not in keys and keys.keys() & {"forward", "smile"} and file.as_of:
                # These move with the spot, and so need that of their own day.
                if spot := prices.spot(name, file.as_of):
                    keys["spot"] = spot
                elif name not in on_chains:
                    raise no_spot(name, file.as_of, ", or add spot beside its forward or smile")
            assets[name] = with_own_dates(keys, position.maturity)
        return MarketKeys(
            as_term("rate", term_from(file, "rate", rate)),
            assets,
            {name: model_keys(file, f"indices.{name}", x) for name, x in file.indices.items()},
            {name: model_keys(file, f"shocks.{name}", x) for name, x in file.shocks.items()},
            correlation_pairs(file),
        )


class Opening:
    """The market of one file on its own day, with its proxies. It is loaded only if needed."""

    def __init__(self, markets: Markets, position: Position) -> None:
        self._markets, self._position = markets, position

    @functools.cached_property
    def loaded(self) -> Loaded:
        markets, position, file = self._markets, self._position, self._position.file
        files = markets.positions[: markets.positions.index(position) + 1]
        # A chain counts by what the file kept of it, since a later download replaces it.
        chains = {name: x for name, x in file.chains.items() if not x.booked}
        names = members([x.leg for x in position.proxies]) | {x.asset for x in chains.values()}
        names |= set(file.assets) if position.has_legs else set()
        for name, table in (x for y in files for x in y.file.assets.items()):
            if file.proxies.keys() & {table.vol_from, *(table.hazard_from or ())}:
                names.add(name)
        own = {name: x.spot for name, x in file.assets.items() if x.spot}
        past = Past(file.as_of, markets.prices(file.as_of, own), markets.told, [])
        market = markets.keys(files, past, names, {x.asset for x in chains.values()})
        market = market.only(names, file.indices if position.has_legs else None)
        fresh = {asset: {name: name for name in file.proxies} for asset in market.assets}
        market = markets.implied(market, files[:-1], fresh, file.as_of)
        # A chain's expiries are chosen for the legs.
        legs = {} if chains else {"claim": [], "book": []}
        with position.named():
            file = file.but(**market_tables(market), **legs, chains=chains, index_trades=[])
            return load_market(file, markets.progress)

    @property
    def deal(self) -> Any:
        return self.loaded.deal

    def fitted(self, asset: str) -> Any:
        """The rate, spot, forwards and smiles that the file's chain on this asset gives."""
        complete = self.loaded.complete
        figures = {key: getattr(complete.assets[asset], key) for key in _CHAIN_KEYS}
        return BookedTable.model_construct(rate=complete.rate, **figures)

    @functools.cached_property
    def resolved(self) -> ResolvedDeal:
        with self._position.named():
            return resolve(replaced(self.deal, claim=(), book=(), bet=False).reordered())

    @functools.cached_property
    def belief(self) -> dict[str, tuple[float, float]]:
        """What made the proxies' mids fair on that day, unless the model did so by itself.

        For each proxy in the belief, this has its amount at a risk aversion of 1 for money of
        today, and the ceiling on prices under which that was found.
        """
        deal = self.resolved
        aversion = float(deal.risk_aversion / deal.market.discount(deal.maturity))
        if not aversion or misfit_of_mids(deal) is not None:
            return {}
        tolerance = BASIS_POINT * max(size(x.leg) for x in deal.proxies)
        pricer = Pricer.of(deal, solver_for(deal, None), tolerance).believing()
        if not pricer.belief or pricer.lacks_belief:
            return {}
        amounts = zip(deal.proxy_names, pricer.belief.solution.alpha, strict=True)
        return {name: (aversion * float(x), float(pricer.ceiling)) for name, x in amounts}


def _cleared(market: MarketKeys, deal: MarketKeys) -> MarketKeys:
    """An older market without what a newer file with legs describes.

    Such a file is a whole deal. If it gives a volatility and no drift, it means the default drift.
    """

    def rest(old: Keys, new: Keys) -> Keys:
        has_price, has_credit = bool(new.keys() & _VOL_KEYS), bool(new.keys() & CREDIT_KEYS)
        kept = (x for x in old if not (has_credit if x in CREDIT_KEYS else has_price))
        return {key: old[key] for key in (*kept, *old.keys() & {"history"})}

    parts: Any = {
        part: {
            name: rest(x, getattr(deal, part).get(name, {}))
            for name, x in getattr(market, part).items()
        }
        for part in ("assets", "indices")
    }
    return dataclasses.replace(market, **parts)


def _at_multiple(asset: Any, old: Any, new: Any) -> Any:
    """An asset whose hazard was fitted at an `old` multiple of its quotes', at a `new` one."""
    old, new = (1.0 if x is None else float(x) for x in (old, new))
    if old == new or not isinstance(asset.hazard, Curve):
        return asset
    if not old:
        problem = "the hazard was last fitted at a multiple of 0."
        raise InputError(f"assets.{asset.name}.hazard_multiple", f"{problem} Give a new quote too.")
    return replaced(asset, hazard=replaced(asset.hazard, values=asset.hazard.values * new / old))


def _require_known_names(positions: Sequence[Position]) -> None:
    """Refuse a correlation or a shock that names what no file has."""
    assets = {name for x in positions for name in x.file.assets}
    names = assets | {name for x in positions for name in x.file.indices}
    for position in positions:
        with position.named():
            paired = sorted(set().union(*correlation_pairs(position.file)))
            require_known("correlation", paired, names, "asset or index")
            for name, shock in position.file.shocks.items():
                require_known(f"shocks.{name}.sizes", shock.sizes, assets, "asset")


def _for_chain(keys: Keys, prices: PastPrices, name: str, today: Day | None) -> Keys:
    """An asset's keys without an older spot, which today's chain gives again."""
    if today in prices.stated.get(name, {}) or keys.keys() & {"forward", "smile"}:
        return keys
    return {key: x for key, x in keys.items() if key != "spot"}
