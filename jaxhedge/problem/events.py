"""A deal's events as arrays: its shocks, and then its barriers."""

from collections.abc import Callable, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxhedge.model.legs.underlyings import Single, Underlying
from jaxhedge.model.numbers import TIE, replaced, stack
from jaxhedge.model.watches import Watch
from jaxhedge.numerics.modules import Internal
from jaxhedge.problem.states import States, effects, states
from jaxhedge.resolve.resolved import ResolvedDeal

When = Float[Array, "events paths"]
"""The time at which each event has happened on each path, or infinity."""

# Watching a barrier all the time is like watching, at each step, one that is this many deviations
# of a step nearer: Broadie, Glasserman and Kou's -ζ(1/2) / √(2π).
CONTINUITY = 0.5826


class BarrierGroup(Internal):
    """Barriers that differ only in their numbers and assets, stacked along a first axis."""

    underlying: Underlying
    places: Int[Array, " rows"]
    """Each row's place among the deal's barriers."""
    members: Int[Array, "rows members"]
    is_continuous: bool = eqx.field(static=True)


class Events(Internal):
    defaults: Bool[Array, "legs events"]
    """Whether the event is a default of the leg's obligor."""
    knocks: Bool[Array, "legs events"]
    past: Bool[Array, " events"]
    """Whether each event has only just happened, as in a stress test."""
    groups: tuple[BarrierGroup, ...]
    levels: Float[Array, " barriers"]
    signs: Float[Array, " barriers"]
    are_tied: Bool[Array, ""]
    """Whether the legs that share a barrier still agree on its level."""
    barrier: Int[Array, " legs"]
    """The place of a side of each leg's barrier, or else of its default barrier, or else -1."""
    movers: Int[Array, " movers"]
    """The shocks that change a price on which something then depends."""
    is_default: Bool[Array, "shocks assets"]
    states: States | None
    """The states that the events can lead to, or None if they are too many for a grid."""
    has_prices: bool = eqx.field(static=True)

    def __init__(self, deal: ResolvedDeal, sources: Int[np.ndarray, " legs"]) -> None:
        """Tabulate the deal's events. `sources` has each leg row's place in `Deal.legs`."""
        legs, watches, shocks, done = deal.legs, deal.watches, deal.shocks, effects(deal)

        def table(field: str) -> Any:
            rows = [[i in getattr(x, field) for x in done] for i in sources]
            return np.array(rows, bool).reshape(len(sources), len(done))

        self.defaults, self.knocks = table("defaults"), table("knocks")
        self.past, self.states = np.zeros(len(done), bool), states(deal)  # pyright: ignore[reportAttributeAccessIssue]
        self.has_prices, names = bool(deal.priced_assets), deal.used_assets
        is_default = [[name in x.defaults for name in names] for x in shocks]
        self.is_default = np.array(is_default, bool).reshape(len(shocks), len(names))  # pyright: ignore[reportAttributeAccessIssue]
        in_payoffs = deal.payoff_assets
        movers = [i for i, x in enumerate(done) if x.moves or x.kills & in_payoffs]
        self.movers = np.array(movers, np.int32)  # pyright: ignore[reportAttributeAccessIssue]

        barrier, alike = np.full(len(legs), -1, np.int32), {}
        for place, watch in enumerate(watches):
            barrier[list(watch.legs)] = place
            bare = replaced(watch.underlying, assets=("",) * len(watch.underlying.assets))
            kind = jax.tree.structure(bare), watch.barrier.every is None
            members = [names.index(name) for name in watch.underlying.assets]
            alike.setdefault(kind, []).append((bare, place, members))
        self.barrier = barrier[sources]  # pyright: ignore[reportAttributeAccessIssue]
        self.groups = tuple(
            _group(rows, is_continuous) for (_, is_continuous), rows in alike.items()
        )
        given: Any = [_levels(x, legs) for x in watches]
        self.levels = stack([x.mean() for x in given])
        self.signs = stack([x.barrier.sign for x in watches])
        self.are_tied = (
            stack([abs(x - x[0]).max() - TIE * abs(x[0]) for x in given]).max(initial=0) <= 0
        )

    @property
    def shocks(self) -> int:
        return len(self.past) - len(self.levels)

    @property
    def has_continuous(self) -> bool:
        return any(group.is_continuous for group in self.groups)

    @property
    def has_exact_bridges(self) -> bool:
        """Whether a Brownian bridge gives the exact chance of each crossing between two times.

        It does for one barrier on one asset, with no shocks.
        """
        continuous = [x for x in self.groups if x.is_continuous]
        is_plain = all(isinstance(x.underlying, Single) for x in continuous) and not self.shocks
        return not continuous or (is_plain and sum(len(x.places) for x in continuous) == 1)

    def so_far(self) -> When:
        """The event times of one path on which just the `past` events have happened, at time 0."""
        return jnp.where(self.past, 0.0, jnp.inf)[:, None]

    def is_beyond(self, barrier: Array, level: Array) -> Array:
        return self.signs[barrier] * (level - self.levels[barrier]) <= 0

    def each_barrier(self, function: Callable[..., Any]) -> Any:
        """`function(underlying, place, members, is_continuous)` for each barrier, stacked."""
        parts = [
            jax.vmap(function, (0, 0, 0, None))(x.underlying, x.places, x.members, x.is_continuous)
            for x in self.groups
        ]
        order = jnp.argsort(jnp.concatenate([x.places for x in self.groups]))
        return jax.tree.map(lambda *tables: jnp.concatenate(tables)[order], *parts)

    def state(self, happened: Bool[Array, "events *paths"]) -> Int[Array, "*paths"]:
        """The place among the `states` of the state that these events lead to."""
        following: Any = self.states and self.states.following
        count = following.shape[1]
        following = jnp.pad(following, ((0, 0), (0, 1)), constant_values=count)
        state = jnp.zeros(happened.shape[1:], following.dtype)
        for row, has in zip(following, happened, strict=True):
            state = jnp.where(has, row[state], state)
        return state


def first(chosen: Bool[Array, " events"], when: When) -> Float[Array, " paths"]:
    """The time of the first of the `chosen` events on each path, or infinity."""
    return jnp.where(chosen[:, None], when, jnp.inf).min(axis=0, initial=jnp.inf)


def _levels(watch: Watch, legs: Sequence[Any]) -> Float[Array, " legs"]:
    """A barrier's level, as each of the legs that share it has it."""
    if watch.is_default:
        return stack([watch.barrier.level])
    side = "below" if watch.barrier.sign > 0 else "above"
    return stack([getattr(legs[place].barrier, side) for place in watch.legs])


def _group(rows: list[tuple], is_continuous: bool) -> BarrierGroup:
    underlyings, places, members = zip(*rows, strict=True)
    indices: Any = (np.array(x, np.int32) for x in (places, members))
    stacked = jax.tree.map(lambda *leaves: stack(leaves), *underlyings)
    return BarrierGroup(stacked, *indices, is_continuous=is_continuous)
