"""`Deal.at`: a whole deal on a later day."""

import dataclasses
import functools
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

from jaxhedge.errors import InputError
from jaxhedge.model.dates import Clock, Day, iso_date
from jaxhedge.model.deal import Deal
from jaxhedge.model.legs.base import Leg
from jaxhedge.model.legs.credit import CreditLeg
from jaxhedge.model.numbers import as_leaf, replaced
from jaxhedge.model.proxy import Proxy
from jaxhedge.numerics.compilation import full_precision, require_plain
from jaxhedge.past.events import EVENT_KINDS, Past
from jaxhedge.past.facts import Facts, require_known
from jaxhedge.past.holdings import Holding, holdings_of
from jaxhedge.past.legs import Life
from jaxhedge.past.market import MarketKeys, with_implied
from jaxhedge.past.prices import PastPrices
from jaxhedge.resolve.resolved import resolve


def deal_at(deal: Deal, day: Day | str, facts: Facts | None) -> Deal:
    """What `Deal.at` returns."""
    require_plain("Deal.at", "indifference_price", deal)
    deal, facts, today = deal.checked(), facts or Facts(), iso_date("day", day)
    if (start := deal.as_of) is None:
        raise InputError("as_of", "the deal has none, so no day is later. Give it its own day.")
    if today < start:
        raise InputError("day", f"{today} is before the deal's as_of, {start}. Give a later one.")
    # Facts may speak of what an earlier step has already taken out of the deal.
    events = facts.event_days(today).items()
    told = {name: on for name, on in events if on is None or on > start or on == today}
    clock = Clock.between(start, today, favours_today=not (facts.histories or facts.shares))
    every = [x.hearing(told) for x in holdings_of(deal, clock)]
    held = every[: len(deal.claim + deal.book)]
    _require_names(deal, facts, [x for x, y in told.items() if y], every)
    past = Past(today, _prices(deal, facts, today), told, held)

    with full_precision():
        has_moved = clock.days or past.prices.stated != _prices(deal, Facts(), today).stated
        has_moved = has_moved or any(map(past.by_now, told.values()))
        quotes = {} if has_moved else {x.name: x.quotes for x in deal.proxies}
        quotes |= facts.bids_and_asks()
        paying = set() if deal.paid is None else set(held[len(deal.claim) :])
        market, lives, proxies = aged(deal, held, paying, past, clock, quotes)
    if market is None:
        raise InputError("day", f"every leg is over by {today}. `mark` gives what they paid.")
    claim, book = lives[: len(deal.claim)], lives[len(deal.claim) :]
    legs = [x.left for x in lives if x.left]
    received = sum(x.cash for life in book for x in life.payments)
    names = [x.name for x, life in zip(held, lives, strict=True) if life.left]
    return Deal(
        market=market,
        claim=[x.left for x in claim if x.left],
        book=[x.left for x in book if x.left],
        proxies=proxies,
        maturity=horizon(float(deal.maturity), clock, legs),
        risk_aversion=deal.risk_aversion,
        bet=deal.bet,
        paid=None if deal.paid is None else deal.paid - received,
        as_of=today,
        leg_names=names if deal.leg_names or len(legs) < len(held) else (),
    )


def aged(
    deal: Deal,
    held: Sequence[Holding],
    paying: Collection[Holding],
    past: Past,
    clock: Clock,
    quotes: Mapping[str, tuple[Any, Any]],
    resolved: Callable[[], Deal] | None = None,
) -> tuple[Any, list[Life], list[Proxy]]:
    """A deal's market on the clock's today, the lives of these holdings, and the proxies left.

    The market is None if every holding is over. Only the `paying` ones list their payments, and
    only proxies with `quotes` are left. If `resolved` gives the deal as it was resolved, what its
    quotes implied stays as it was, whatever they are now.
    """
    keys = MarketKeys.of(deal.market, deal.maturity)
    past.learn(keys.assets, keys.shocks, clock)
    lives = [Life(x, past, counts_cash=x in paying) for x in held]
    if not (legs := [x.left for x in lives if x.left]):
        return None, lives, []
    offered = zip(
        deal.proxies, holdings_of(deal, clock)[len(deal.claim + deal.book) :], strict=True
    )
    proxies = [
        requoted(replaced(proxy, leg=leg), *quotes[proxy.name])
        for proxy, holding in offered
        if proxy.name in quotes and (leg := proxy_leg_left(holding, past))
    ]
    legs += [x.leg for x in proxies]
    keys = keys.later(clock, past, priced_members(legs, keys)).only(members(legs))
    fresh = {} if resolved else {x.name: x.name for x in proxies}
    was = resolved or functools.cache(
        lambda: resolve(Deal.of_market(deal.market, deal.proxies, float(deal.maturity), 0))
    )
    assets = {
        name: with_implied(x, fresh, lambda _, name=name: (was().market.asset(name), clock))
        for name, x in keys.assets.items()
    }
    return dataclasses.replace(keys, assets=assets).market(), lives, proxies


def proxy_leg_left(holding: Holding, past: Past) -> Leg | None:
    """A proxy's leg today, or None if it is no longer on offer.

    One with a barrier is not: whether a leg that nobody holds was crossed is not asked.
    """
    is_watched = holding.clock.days and holding.leg.barrier
    if is_watched or members([holding.leg]) & past.defaults.keys():
        return None
    return Life(holding, past, counts_cash=False).left


def requoted(proxy: Proxy, bid: Any, ask: Any) -> Proxy:
    return replaced(proxy, price=None, bid=as_leaf("quotes", bid), ask=as_leaf("quotes", ask))


def members(legs: Sequence[Leg]) -> set[str]:
    """The assets on which these legs depend, by their prices or by their defaults."""
    return {name for leg in legs for name in (*leg.assets, leg.obligor) if name}


def priced_members(legs: Sequence[Leg], market: MarketKeys) -> set[str]:
    """The assets whose prices these legs depend on, in a payoff or through a default barrier."""
    watched = {x for x in members(legs) if "default_barrier" in market.assets.get(x, {})}
    return watched | {x for leg in legs if not isinstance(leg, CreditLeg) for x in leg.assets}


def horizon(maturity: float, clock: Clock, legs: Sequence[Any]) -> float:
    """A deal's maturity from today; or once that is past, the last of its legs'."""
    if clock.days and clock.is_past(maturity):
        return max(float(leg.maturity) for leg in legs)
    return maturity - clock.elapsed


def _prices(deal: Deal, facts: Facts, today: Day) -> PastPrices:
    """The facts' prices, and the deal's own spots on its day."""
    members: Any = deal.market.assets + deal.market.indices
    own = [(x.name, deal.as_of, float(x.spot)) for x in members if getattr(x, "spot", None)]
    prices = PastPrices.of(facts, deal.as_of, today, traded_at=own)
    return prices.stating(deal.as_of, {name: spot for name, _, spot in own}, is_news=False)


def _require_names(
    deal: Deal, facts: Facts, events: Sequence[str], holdings: Sequence[Holding]
) -> None:
    """Prices of other assets do no harm, since one that is needed and missing is asked for."""
    known = {*deal.market.asset_names, *(x.name for x in deal.market.shocks)}
    known |= {name for x in holdings if x.has_event for name in (x.name, x.key)}
    require_known("happened", events, known, EVENT_KINDS)
    require_known("quotes", facts.quotes, deal.proxy_names, "proxy")
