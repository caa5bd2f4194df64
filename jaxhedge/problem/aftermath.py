"""What events do to a problem and to its legs' payments."""

from typing import TYPE_CHECKING, Any

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Scalar

from jaxhedge.model.legs.base import Leg
from jaxhedge.model.legs.credit import CreditLeg
from jaxhedge.model.legs.underlyings import Scenarios
from jaxhedge.model.numbers import replaced
from jaxhedge.problem.events import first

if TYPE_CHECKING:
    from jaxhedge.problem.problem import Problem


def after(problem: "Problem", happened: Bool[Array, " events"]) -> "Problem":
    """The problem just after these events, and after any continuous barrier that they cross."""
    events: Any = problem.events
    if events.has_continuous:
        prices = problem.spot * jnp.exp(problem.marginal.jumps(happened))

        def is_crossed(underlying: Any, place: Array, members: Array, is_continuous: bool) -> Array:
            level = underlying.level(Scenarios(prices[members]))
            return is_continuous & events.is_beyond(place, level)

        happened = happened | jnp.pad(events.each_barrier(is_crossed), (events.shocks, 0))
    return problem.replace(events=replaced(events, past=happened))


def given(problem: "Problem", happened: Bool[Array, " events"]) -> "Problem":
    """The prices and the legs on them after these events, as a problem that has no others."""
    events: Any = problem.events
    is_knocked, has_defaulted = (
        (x & happened[None, :]).any(1) for x in (events.knocks, events.defaults)
    )
    is_off = is_knocked != problem.legs.flags(lambda leg: leg.knock_in is not None)
    legs = problem.legs.with_legs(lambda legs, places: legs.with_default(has_defaulted[places]))
    legs = replaced(legs, quantity=jnp.where(is_off, 0, legs.quantity))
    spot = problem.spot * jnp.exp(problem.marginal.jumps(happened))
    return problem.with_spot(spot).replace(legs=legs)


def credit(problem: "Problem", default: Float[Array, " n"]) -> Float[Array, "legs n"]:
    """Each credit leg's total discounted payments, for each of these times of default."""

    def pays(leg: Leg, place: Array, _: Array) -> Array:
        if isinstance(leg, CreditLeg):
            return credit_of(problem, leg, place, default)
        return jnp.zeros(default.shape)

    return problem.legs.quantity[:, None] * problem.legs.each(pays)


def credit_of(
    problem: "Problem", leg: CreditLeg, place: Array, default: Float[Array, " n"]
) -> Array:
    """The total discounted payments of one unit of this credit leg, for each time of default."""
    coupons: Any = problem.schedule.coupons
    return leg.paid(problem.dates[coupons[place]], problem.discount, default)


def paid_with_events(
    problem: "Problem",
    leg: Leg,
    place: Array,
    members: Array,
    unshocked: Array,
    held: Scalar,
    when: Any,
) -> Array:
    """One leg's row of `Problem.payoffs` under events, from its assets' prices before shocks."""
    events: Any = problem.events
    known, due = events.so_far() if when is None else when, problem.schedule.due[place]
    date, is_credit = problem.dates[due], isinstance(leg, CreditLeg)
    prices = Scenarios(unshocked * jnp.exp(problem.marginal.aftereffect(known, date)[members]))
    default, knock = first(events.defaults[place], known), first(events.knocks[place], known)
    if when is None and events.groups and (is_credit or leg.barrier) and leg.fixings is None:
        barrier, level = events.barrier[place], leg.underlying.level(prices.part(leg.own))
        looks = problem.schedule.watched[barrier]  # pyright: ignore[reportOptionalSubscript]
        is_watched = (barrier >= 0) & (is_credit | looks[due] | ~looks.any())
        is_beyond = (
            leg.barrier.is_beyond(level) if leg.barrier else events.is_beyond(barrier, level)
        )
        found = jnp.where(is_beyond & is_watched, date, jnp.inf)
        default = jnp.minimum(default, found) if is_credit else default
        knock = jnp.minimum(knock, found)
    if isinstance(leg, CreditLeg):
        paid = problem.legs.quantity[place] * credit_of(problem, leg, place, default)
        return jnp.broadcast_to(paid, unshocked.shape[1:])
    paid = leg.with_default(default <= date).pays(prices, held)
    return problem.amount[place] * jnp.where(leg.is_on(knock <= date), paid, 0)
