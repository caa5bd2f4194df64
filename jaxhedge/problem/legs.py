"""A deal's legs as a table: like legs stacked, with their assets and dates as data."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxhedge.model.legs.base import Leg
from jaxhedge.model.legs.credit import CreditLeg
from jaxhedge.model.numbers import replaced, stack
from jaxhedge.numerics.drivers import member
from jaxhedge.numerics.modules import Internal
from jaxhedge.problem.padding import padded_legs
from jaxhedge.problem.schedule import Schedule, most_coupons
from jaxhedge.resolve.resolved import ResolvedDeal


class LegGroup(Internal):
    """Legs that differ only in their numbers and assets, stacked along a first axis."""

    legs: Leg
    places: Int[Array, " rows"]
    """Where each stands in the table."""
    members: Int[Array, "rows members"]
    """The assets of each. One whose price does not matter stands as the first."""
    by_date: Int[Array, "dates most"]
    """The rows that are paid on each date, filled up with -1."""

    @property
    def is_credit(self) -> bool:
        return isinstance(self.legs, CreditLeg)


class LegArrays(Internal):
    """The rows are `Deal.legs`, and then copies of quantity 0 that pad the groups."""

    groups: tuple[LegGroup, ...]
    order: Int[Array, " legs"]
    """Where each row stands when the groups are laid end to end."""
    assets: Int[Array, " legs"]
    """Each row's first asset."""
    quantity: Float[Array, " legs"]
    in_claim: Bool[Array, " legs"]
    in_book: Bool[Array, " legs"]
    is_proxy: Bool[Array, " legs"]
    is_pair: bool = eqx.field(static=True)
    """Whether the rows are just one leg of the claim and one proxy."""

    @property
    def places(self) -> Int[Array, " legs"]:
        """The row of each leg of the groups, laid end to end."""
        return jnp.concatenate([group.places for group in self.groups])

    def each(self, function: Callable[[Leg, Array, Array], Any]) -> Any:
        """`function(leg, place, members)` for every row, stacked in the table's order."""
        parts = [jax.vmap(function)(x.legs, x.places, x.members) for x in self.groups]
        if len(parts) == 1:
            return parts[0]
        return jax.tree.map(lambda *tables: jnp.concatenate(tables)[self.order], *parts)

    def flags(self, test: Callable[[Leg], bool]) -> Bool[Array, " legs"]:
        """For each row, whether its kind of leg passes the test."""
        by_group = [np.full(len(group.places), test(group.legs)) for group in self.groups]
        return jnp.asarray(np.concatenate(by_group))[self.order]

    def with_legs(self, change: Callable[[Any, Array], Leg]) -> "LegArrays":
        """With `change(legs, places)` for the stacked legs of each group."""
        groups = tuple(replaced(x, legs=change(x.legs, x.places)) for x in self.groups)
        return replaced(self, groups=groups)

    @property
    def exercisable(self) -> tuple[LegGroup, ...]:
        """The legs that may be exercised early, in the deal's order. Each is a group of one."""
        return tuple(x for x in self.groups if x.legs.exercise_from is not None)

    @property
    def is_exercisable(self) -> Any:
        """For each row, whether it may be exercised early."""
        rows = np.arange(len(self.quantity))
        return sum((x.places[0] == rows for x in self.exercisable), 0 * rows) > 0

    @property
    def is_bounded(self) -> bool:
        return all(group.legs.bounded for group in self.groups)


def tabulate(deal: ResolvedDeal) -> tuple[LegArrays, Schedule, Int[np.ndarray, " legs"]]:
    """The table, its schedule, and the place in `Deal.legs` that each row comes from."""
    legs, assets = deal.legs, {name: i for i, name in enumerate(deal.used_assets)}
    bare, alike = [_anonymous(leg) for leg in legs], {}
    credit = [place for place, leg in enumerate(legs) if isinstance(leg, CreditLeg)]
    for place in credit:
        bare[place] = bare[place].for_solvers(deal.coupon_times(place), most_coupons(deal.timeline))
    for place, leg in enumerate(bare):
        leaves, structure = jax.tree.flatten(leg)
        own = None if leg.exercise_from is None else place
        alike.setdefault((structure, tuple(map(np.shape, leaves)), own), []).append(place)

    sources, rows = list(range(len(legs))), []
    for places in alike.values():
        # The number of fixings is part of a program, so padding averages would share nothing.
        size = padded_legs(len(places), len(assets)) if bare[places[0]].fixings is None else 0
        copies = max(size - len(places), 0)
        rows.append(np.array([*places, *range(len(sources), len(sources) + copies)], np.int32))
        sources += [places[-1]] * copies
    source = np.array(sources)
    schedule, is_real = Schedule(deal.timeline, source, credit), np.arange(len(source)) < len(legs)

    def group(places: np.ndarray) -> LegGroup:
        due = np.arange(len(schedule.averaging))[:, None] == schedule.due[places][None, :]
        due &= is_real[places][None, :]
        most = min(padded_legs(due.sum(axis=1).max(), len(assets)), len(places))
        first = np.argsort(~due, axis=1, stable=True)[:, :most].astype(np.int32)
        fields: Any = (
            jax.tree.map(lambda *leaves: stack(leaves), *(bare[i] for i in source[places])),
            places,
            np.array(
                [[assets.get(x, 0) for x in legs[i].assets] for i in source[places]], np.int32
            ),
            np.where(np.take_along_axis(due, first, axis=1), first, -1),
        )
        return LegGroup(*fields)

    part = np.searchsorted(
        np.cumsum([len(deal.claim), len(deal.book), len(deal.proxies)]),
        np.arange(len(source)),
        side="right",
    )
    masks: Any = [part == i for i in range(3)]
    quantity = stack([leg.quantity for leg in legs])[source] * is_real
    order: Any = np.argsort(np.concatenate(rows)).astype(np.int32)
    first: Any = np.array([assets.get(legs[i].assets[0], 0) for i in source], np.int32)
    groups, is_pair = tuple(map(group, rows)), len(legs) == 2 and len(deal.proxies) == 1
    return LegArrays(groups, order, first, quantity, *masks, is_pair=is_pair), schedule, source


def only_leg(group: Any) -> tuple[Leg, Array, Array]:
    """The leg, place and members of a group of one."""
    return member((group.legs, group.places, group.members), 0)


def _anonymous(leg: Leg) -> Any:
    """A copy without the names and the dates, which would keep like legs from stacking."""
    knocks = (x for x in leg.clauses if x.startswith("knock"))
    barriers = {x: replaced(leg.barrier, every=None, first_watch=None) for x in knocks}
    return replaced(
        leg,
        underlying=replaced(leg.underlying, assets=("",) * len(leg.underlying.assets)),
        maturity=None,
        fixings=None if leg.fixings is None else np.zeros(0),
        counterparty=leg.counterparty and replaced(leg.counterparty, asset=""),
        **barriers,
    )
