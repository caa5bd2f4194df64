"""Events along paths. A shock is drawn the more often, the more it would lose.

With a guess `J` of what a shock adds to the value, it comes at the intensity `λ exp(-γJ)`, and `D`
gains `∫ (λ/γ)(1 - exp(-γJ)) dt`, less `J` if it comes. Both bounds still hold, whatever the guess.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray, Scalar

from jaxhedge.numerics.elementary import SERIES_LIMIT, exp_and_ratio, log
from jaxhedge.numerics.linalg import matmul
from jaxhedge.problem.crossings import Stretch, crossed
from jaxhedge.problem.events import When
from jaxhedge.problem.problem import Problem
from jaxhedge.problem.withheld import has_barriers
from jaxhedge.solvers.strategy import Moment

Shocks = Float[Array, "shocks paths"]

STRIDE = 4


class PathStep(NamedTuple):
    start: Scalar
    length: Scalar
    date: Array
    """The place of the next date."""
    reached: Array
    """The place of the next date if the step ends on it, and otherwise -1."""
    is_stride: Array
    """Whether the step ends a stride of up to `STRIDE` steps. The last before a date does."""


class Strides(NamedTuple):
    """The same paths with their barriers judged a stride at a time, to show the bridges' bias."""

    when: When
    start: Scalar
    moves: Float[Array, "assets paths"]
    """Those at the `start` of the stride that is under way."""

    def after(self, problem: Problem, now: When, last: Stretch, draws: Array) -> "Strides":
        """The next stride, which begins where the step `last` ends. `now` has the shocks so far."""
        shocks = problem.events.shocks  # pyright: ignore[reportOptionalMemberAccess]
        when = jnp.concatenate([now[:shocks], self.when[shocks:]])
        stride = last._replace(start=self.start, before=self.moves)
        return Strides(crossed(problem, when, stride, draws), last.end, last.after)


class EventTimes(NamedTuple):
    """What has happened on each path."""

    when: When
    patience: Shocks
    moves: Float[Array, "assets paths"]
    """The assets' Gaussian moves so far, which are tracked only if the deal has a barrier."""
    log_chance: Float[Array, " paths"]
    """The log-likelihood of each path's draws so far."""
    strides: Strides | None
    """None if the bridges are exact."""

    @classmethod
    def at(cls, problem: Problem, start: Moment, key: PRNGKeyArray, paths: int) -> "EventTimes":
        shape = problem.events.shocks, paths  # pyright: ignore[reportOptionalMemberAccess]
        patience = jax.random.exponential(key, shape, jnp.float32).astype(problem.spot.dtype)
        when, moves = jax.tree.map(lambda x: jnp.tile(x, paths), (start.when, start.moves))
        is_exact = problem.events.has_exact_bridges  # pyright: ignore[reportOptionalMemberAccess]
        strides = None if is_exact else Strides(when, start.time + jnp.zeros(()), moves)
        return cls(when, patience, moves, jnp.zeros(paths), strides)

    def after(
        self, problem: Problem, step: PathStep, move: Array, jumps: Any, draws: Array
    ) -> tuple["EventTimes", Any]:
        """The events after the axes' `move`, and what `D` gains. `crossed` takes `draws`."""
        (when, patience, moves, log_chance, strides), gain = self, 0.0
        t, dt, date, reached, is_stride = step
        if len(patience):
            when, patience, gain, drawn = strike(problem, when, patience, jumps, t, dt)
            log_chance += drawn
        if has_barriers(problem):
            root = jnp.sqrt(problem.variance_rates[date])[:, None]
            moves += root * matmul(problem.frame.loadings, move)
            end = jnp.where(reached < 0, t + dt, problem.dates[date])
            stretch = Stretch(t, end, self.moves, moves, reached)
            when = crossed(problem, when, stretch, draws)
            if strides:
                held = jax.lax.stop_gradient((strides, problem, when, stretch, draws))
                strides = jax.lax.cond(is_stride, Strides.after, lambda x, *_: x, *held)
        return EventTimes(when, patience, moves, log_chance, strides), gain

    @property
    def weight(self) -> Float[Array, " paths"]:
        """Each path's likelihood ratio: 1 in value, with the derivatives of its log-chance."""
        return jnp.exp(self.log_chance - jax.lax.stop_gradient(self.log_chance))


class Struck(NamedTuple):
    when: When
    patience: Shocks
    """What is left of each shock's exponential threshold for its integrated intensity.

    The shock comes when that is used up, as in a Cox process.
    """
    gain: Float[Array, " paths"]
    """What the shocks add to `D` over the step."""
    log_chance: Float[Array, " paths"]
    """The log-likelihood of the step's draws, whose derivative stands in for theirs."""


def strike(
    problem: Problem, when: When, patience: Shocks, jumps: Shocks, t: Scalar, dt: Scalar
) -> Struck:
    """The shocks that come in one step, over which the guess of their `jumps` is held."""
    market: Any = problem.marginal.shocked
    exposure = (market.exposure(t + dt) - market.exposure(t))[:, None]
    x = jnp.clip(-problem.risk_aversion * jumps, -60, 60)
    tilt, ratio = exp_and_ratio(x)
    is_small, shocks = jnp.abs(x) < SERIES_LIMIT, len(patience)
    per_exposure = jumps * jnp.where(is_small, ratio, (tilt - 1) / jnp.where(is_small, 1, x))

    tilted, is_pending = exposure * tilt, jnp.isinf(when[:shocks])
    spent = jax.lax.stop_gradient(tilted)
    comes = is_pending & (patience < spent)
    share = jnp.where(comes, patience / jnp.where(comes, spent, 1), is_pending)
    moment = t + jnp.clip(share, 1e-3, 1 - 1e-3) * dt
    return Struck(
        when=jnp.concatenate([jnp.where(comes, moment, when[:shocks]), when[shocks:]]),
        patience=patience - spent,
        gain=(share * exposure * per_exposure - comes * jumps).sum(axis=0),
        log_chance=(log(jnp.where(comes, tilted, 1)) - share * tilted).sum(axis=0),
    )
