"""The proxies and the chains of several files that can still be traded on a later day."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import equinox as eqx

from jaxhedge.errors import InputError
from jaxhedge.files.deal.schema import ChainTable, ProxyTable
from jaxhedge.loading.chains import require_quotes_of
from jaxhedge.loading.save import proxy_keys
from jaxhedge.model.legs.credit import CreditLeg
from jaxhedge.model.numbers import replaced
from jaxhedge.model.proxy import Proxy
from jaxhedge.past.deal import proxy_leg_left, requoted
from jaxhedge.past.events import Past
from jaxhedge.past.holdings import Holding
from jaxhedge.positions.position import Position


class Offer(NamedTuple):
    """A proxy that can still be traded."""

    position: Position
    proxy: Proxy
    """As it stands today, under its name in that file."""
    is_fresh: bool
    """Whether its quote is of today, and of today's prices."""

    def table(self, today: Any) -> ProxyTable:
        """The proxy as a deal file of today has it. On its own day it keeps its dates."""
        file, keys = self.position.file, proxy_keys(self.proxy)
        if self.position.clock(today).days:
            return ProxyTable.model_validate(keys)
        own = file.proxies[self.proxy.name]
        changed = "price", "bid", "ask", *["coupon"] * isinstance(self.proxy.leg, CreditLeg)
        return own.but(maturity=own.maturity or file.maturity, **{x: keys.get(x) for x in changed})


def chains_of(files: Sequence[Position], past: Past, spots: Mapping[str, float]) -> dict[str, Any]:
    """Each asset's newest chain, unless its spot is given: its smile then moves from the last."""
    chains: dict[str, ChainTable] = {}
    for position in files[::-1]:
        for name, table in position.file.chains.items():
            if table.asset in {*spots, *past.prices.worthless, *(x.asset for x in chains.values())}:
                continue
            if position.clock(past.today).days and not _is_of_today(position, name, past):
                continue
            later = [x for x in table.expiries or () if not past.today or x > past.today]
            key = f"{name}_{table.asset}" if name in chains else name
            chains[key] = table.but(expiries=later or None, booked=None)
    return chains


def _is_of_today(position: Position, name: str, past: Past) -> bool:
    """Whether an older file's chain has today's quotes. It must, unless a file gives the spot."""
    table, today = position.file.chains[name], past.until
    try:
        with position.named():
            require_quotes_of(name, table, today)
    except InputError:
        if today in past.prices.stated.get(table.asset, {}):
            return False
        raise
    return True


def offers_of(
    files: Mapping[Position, bool],
    past: Past,
    quotes: Mapping[str, tuple[float, float]],
    on_chains: set[str],
) -> dict[str, Offer]:
    """By name, the proxies of these files, each of which is given with whether it is up to date.

    Old quotes on an asset give way to newer ones, which they could contradict.
    """
    named: dict[str, Offer] = {}
    for position, is_fresh in reversed([*files.items()]):
        for offer in _own_offers(position, past, is_fresh):
            if (newer := named.get(name := offer.proxy.name)) is not None:
                if eqx.tree_equal(newer.proxy.leg, offer.proxy.leg, rtol=1e-9, atol=1e-12):
                    continue
                name = position.long_name(name)
            if name in quotes:
                offer = Offer(position, requoted(offer.proxy, *quotes[name]), True)
            named[name] = offer
    taken: dict[str, Position | None] = dict.fromkeys(on_chains)
    taken |= {y: None for x in named.values() if x.is_fresh for y in x.proxy.leg.underlying.assets}

    def is_newest(offer: Offer) -> bool:
        assets = offer.proxy.leg.underlying.assets
        return {taken.setdefault(x, offer.position) for x in assets} == {offer.position}

    return {name: x for name, x in named.items() if x.is_fresh or is_newest(x)}


def fresh_names(
    files: Sequence[Position], offers: Mapping[str, Offer]
) -> dict[str, dict[str, str]]:
    """By asset, today's name for each proxy that its `vol_from` or `hazard_from` can follow.

    That is the file's own proxy if its quote is fresh; and else the newest that is, has its name
    and is on its asset.
    """
    found: dict[str, dict[str, str | None]] = {}
    for position in files:
        assets = {x.name: x.leg.assets for x in position.proxies}
        for asset, table in position.file.assets.items():
            for link in filter(None, [table.vol_from, *(table.hazard_from or ())]):
                alike = [
                    name
                    for name, (_, proxy, is_fresh) in offers.items()
                    if is_fresh and proxy.name == link
                    if assets.get(link, proxy.leg.assets) == proxy.leg.assets
                ]
                own = [name for name in alike if offers[name].position is position]
                found.setdefault(asset, {})[link] = next(iter(own or alike), None)
    return {asset: {k: x for k, x in links.items() if x} for asset, links in found.items()}


def _own_offers(position: Position, past: Past, is_fresh: bool) -> list[Offer]:
    clock, offers = position.clock(past.today), []
    for proxy in position.proxies:
        with position.named():
            leg = proxy_leg_left(
                Holding(proxy.leg, f"proxies.{proxy.name}", proxy.name, clock), past
            )
        offers += [Offer(position, replaced(proxy, leg=leg), is_fresh)] if leg else []
    return offers
