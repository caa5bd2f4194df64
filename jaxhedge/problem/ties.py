"""A digital whose strike is its own barrier's level, as in a no-touch.

A grid smooths each of the two jumps, and the product of two smoothed jumps in one place is wrong
by a share of the spacing. On the day of payment one of the two decides nothing, and is left out.
"""

from typing import Any

import jax.numpy as jnp
from jaxtyping import Array, Bool

from jaxhedge.model.legs.base import Leg
from jaxhedge.model.numbers import replaced
from jaxhedge.problem.problem import Problem


def without_idle_jumps(problem: Problem) -> Problem:
    """The problem in which a digital's strike lies far off, if it is knocked out there anyway."""
    events: Any = problem.events

    def moved(legs: Any, places: Array) -> Leg:
        if not (legs.jump() and legs.knock_out):
            return legs
        looks = problem.schedule.watched[events.barrier[places]]  # pyright: ignore[reportOptionalSubscript]
        is_due = problem.schedule.due[places][:, None] == jnp.arange(looks.shape[1])[None, :]
        is_watched, strike = (looks & is_due).any(axis=1) | ~looks.any(axis=1), legs.strike
        for side in legs.knock_out.sides:
            far = side.level - 10 * side.sign * (abs(side.level) + problem.spot.max())
            strike = jnp.where(is_watched & side.is_beyond(legs.strike), far, strike)
        return replaced(legs, strike=strike)

    return problem.replace(legs=problem.legs.with_legs(moved))


def needed_looks(problem: Problem) -> Bool[Array, "barriers dates"] | None:
    """The dates on which each barrier is watched, less those on which it changes no payment.

    A last look cannot knock in a digital that pays only on the safe side.
    """
    events: Any = problem.events
    watched, legs = problem.schedule.watched, problem.legs
    if watched is None or not any(x.legs.jump() and x.legs.knock_in for x in legs.groups):
        return watched

    def pays_only_if_safe(leg: Leg, *_: Array) -> Bool[Array, " barriers"]:
        if not (leg.knock_in and (jump := leg.jump())):
            return jnp.zeros(len(events.levels), bool)
        return (events.signs * jump[1] > 0) & (events.signs * (jump[0] - events.levels) >= 0)

    is_affected = (events.knocks | events.defaults)[:, events.shocks :]
    last = problem.schedule.due[:, None] - legs.each(pays_only_if_safe)
    latest = jnp.where(is_affected, last, -1).max(axis=0)
    return watched & (jnp.arange(watched.shape[1])[None, :] <= latest[:, None])
