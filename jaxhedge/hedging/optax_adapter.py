"""The search and optax, both ways: a user's optimizer in our loop, and our step in a user's."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import optax
from jaxtyping import Scalar

from jaxhedge.errors import Status
from jaxhedge.hedging.quotes import Quotes, Vector
from jaxhedge.hedging.search import Search, SearchState
from jaxhedge.numerics.drivers import select
from jaxhedge.solvers.base import Evaluation, Linearization

_MAX_STEPS = 5000
# The gap costs more than a step of most optimizers does, so it is measured only so often.
_CHECK_EVERY = 10


def follow(
    search: Search, first: SearchState, cutoff: Any, optimizer: optax.GradientTransformation
) -> SearchState:
    """The search's last state when `optimizer` chooses the trials. The gap says when to stop."""
    objective, quotes, driver = search.objective, search.quotes, search.objective.driver
    inner = optax.with_extra_args_support(optimizer)

    def iterate(last: tuple[SearchState, Any]) -> tuple[SearchState, Any]:
        (state, inner_state), alpha = last, last[0].trial
        weights = objective.weights(search.sign, alpha)
        plan = objective.plan(weights, cutoff)
        solve = objective.linearize(weights, plan, cutoff)

        def loss(alpha: Vector) -> Scalar:
            level = objective.evaluate(objective.weights(search.sign, alpha), plan, cutoff).value
            return -level - alpha @ quotes.mid

        value = solve.evaluation.value + quotes.premium(alpha)
        slope = solve.slope[objective.proxies] - quotes.mid
        trial, inner_state = _with_frictions(inner, inner_state, quotes, alpha, -value, slope, loss)
        fresh = SearchState.at(alpha, jnp)
        is_due = state.solves % _CHECK_EVERY == 0
        now = driver.cond(is_due, lambda: search.step(fresh, solve), lambda: state)
        is_running = now.is_running & (state.solves < _MAX_STEPS) & jnp.isfinite(trial.sum())
        return now._replace(
            trial=trial, solves=state.solves + 1, is_running=is_running
        ), inner_state

    start = first, inner.init(first.trial)
    return driver.while_loop(lambda last: last[0].is_running, iterate, start)[0]


def _with_frictions(
    optimizer: optax.GradientTransformationExtraArgs,
    state: Any,
    quotes: Quotes,
    alpha: Vector,
    value: Scalar,
    slope: Vector,
    loss: Callable[[Vector], Scalar],
) -> tuple[Vector, Any]:
    """The hedge and the optimizer's state after one step on `loss` plus spreads, within limits.

    A smooth optimizer followed by a projection would stop at the wrong point. This one sees the
    steepest one-sided slope, which is 0 at a kink or limit that holds, and no step crosses a kink.
    """
    half_spread, lower, upper = quotes.half_spread, quotes.lower, quotes.upper
    up = jnp.where(alpha < upper, slope + jnp.where(alpha < 0, -1, 1) * half_spread, 0)
    down = jnp.where(alpha > lower, slope + jnp.where(alpha > 0, 1, -1) * half_spread, 0)
    steepest = jnp.minimum(up, 0) + jnp.maximum(down, 0)
    heading = jnp.where(alpha == 0, -steepest, alpha)
    is_at_bound = (steepest == 0) & ((alpha <= lower) | (alpha >= upper))
    is_at_bound |= (half_spread > 0) & (heading == 0)

    def confine(x: Vector) -> Vector:
        x = jnp.where((half_spread > 0) & (x * heading < 0), 0, x)
        return jnp.where(is_at_bound, alpha, quotes.clip(x))

    def total(x: Vector) -> Scalar:
        return loss(x := confine(x)) + (half_spread * jnp.sign(heading) * x).sum()

    steps, state = optimizer.update(
        steepest, state, alpha, value=value, grad=steepest, value_fn=total
    )
    return confine(alpha + jnp.asarray(steps)), state


def search_update(
    search: Search, gradient: Vector, state: SearchState, alpha: Vector, loss: Scalar
) -> tuple[Vector, SearchState]:
    """The search's step as optax's `update`, for a `loss` of `-V_s` up to a constant."""
    objective, quotes = search.objective, search.quotes
    marginal = gradient + jax.grad(quotes.premium)(alpha)
    by_leg = jnp.pad(marginal, (objective.first_proxy, 0))
    solve = Linearization(Evaluation(-loss - quotes.premium(alpha), {}), by_leg, None)
    with objective.driver.arithmetic():
        later = search.step(state._replace(trial=alpha), solve)
    state = select(state.is_running, later, state)
    goal = jnp.where(state.is_running, state.trial, state.best)
    return jnp.where(state.is_running | (state.status == Status.OK), goal - alpha, jnp.nan), state
