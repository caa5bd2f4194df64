"""What each of a deal's events does, and the states that they can lead to."""

import functools
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Int

from jaxhedge.model.legs.credit import CreditLeg
from jaxhedge.resolve.resolved import ResolvedDeal

MAX_STATES = 128


class Effect(NamedTuple):
    """What one event does to the legs, given by their places, and to the assets, by their names."""

    defaults: frozenset[int] = frozenset()
    """The legs whose obligor defaults in this event."""
    knocks: frozenset[int] = frozenset()
    moves: frozenset[str] = frozenset()
    """The assets whose prices the event changes, short of taking them to 0."""
    kills: frozenset[str] = frozenset()


class _Needs(NamedTuple):
    """What one leg depends on, and what ends it."""

    prices: frozenset[str]
    barrier: frozenset[str]
    """The name of the leg's obligor if that has a default barrier, and otherwise empty."""
    is_credit: bool
    knocks_out: bool


class States(NamedTuple):
    """The states that a deal's events can lead to, the first being that of no event.

    Histories that leave the same to pay are one state. A state with nothing left to pay has no row,
    and its place is the number of rows.
    """

    happened: Bool[Any, "states events"]
    """For each state, the events of one history that leads to it."""
    following: Int[Any, "events states"]


def effects(deal: ResolvedDeal) -> tuple[Effect, ...]:
    """The effect of each event: those of `Deal.shocks`, and then those of `Deal.watches`."""
    obligors, priced = [leg.obligor for leg in deal.legs], frozenset(deal.priced_assets)
    shocks = (
        Effect(
            defaults=frozenset(i for i, name in enumerate(obligors) if name in x.defaults),
            moves=priced.intersection(x.assets).difference(x.defaults),
            kills=priced.intersection(x.defaults),
        )
        for x in deal.shocks
    )
    watches = (
        Effect(defaults=frozenset(x.legs)) if x.is_default else Effect(knocks=frozenset(x.legs))
        for x in deal.watches
    )
    return *shocks, *watches


def states(deal: ResolvedDeal) -> States | None:
    """The states that the deal's events can lead to, or None if there are over `MAX_STATES`."""
    watched = {x.name for x in deal.watches if x.is_default}
    needs = tuple(
        _Needs(
            frozenset(() if (is_credit := isinstance(leg, CreditLeg)) else leg.assets),
            frozenset(watched & {leg.obligor}),  # pyright: ignore[reportArgumentType]
            is_credit,
            leg.knock_out is not None,
        )
        for leg in deal.legs
    )
    found = _explore(effects(deal), needs)
    return found and States(*map(np.array, found))


@functools.lru_cache(16)
def _explore(events: tuple[Effect, ...], needs: tuple[_Needs, ...]) -> States | None:
    def left(history: frozenset[int]) -> tuple | None:
        """All that the future depends on, or None if nothing is left to pay."""
        defaulted, knocked, _, killed = (
            frozenset().union(*(events[e][part] for e in history)) for part in range(4)
        )
        alive = frozenset(
            i
            for i, x in enumerate(needs)
            if not (x.is_credit and i in defaulted) and not (x.knocks_out and i in knocked)
        )
        prices = {name for i in alive for name in needs[i].prices}
        prices |= {name for i in alive - defaulted for name in needs[i].barrier}
        moved = frozenset(e for e in history if events[e].moves & (prices - killed))
        return (
            (alive, defaulted & alive, knocked & alive, killed & prices, moved) if alive else None
        )

    histories, following = [frozenset()], []
    places = {left(frozenset()): 0, None: -1}
    for history in histories:
        for event in range(len(events)):
            if (key := left(history | {event})) not in places:
                places[key] = len(histories)
                histories.append(history | {event})
            following.append(places[key])
        if len(histories) > MAX_STATES:
            return None
    table = np.array(following, np.int32).reshape(len(histories), len(events)).T
    happened = np.array([[e in x for e in range(len(events))] for x in histories], bool)
    return States(happened, np.where(table < 0, len(histories), table))
