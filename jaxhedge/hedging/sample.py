"""A weighted sample of what the legs pay, which sizes them up and steers the search.

Nothing in it enters a price. Each outcome moves one leg's asset along a lattice that reaches as far
as any grid does, with all else drawn given that move. On one asset and one date it is therefore a
quadrature, and elsewhere an importance sample that sees every leg's tails.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Scalar

from jaxhedge.numerics.linalg import matmul, total
from jaxhedge.problem.arrays import DealArrays
from jaxhedge.problem.crossings import drawn, draws_needed
from jaxhedge.problem.events import When
from jaxhedge.problem.problem import FURTHEST, Problem

# The lattice has the density of a Cauchy distribution with this scale, in deviations.
_SCALE = 2.0


class Sample(NamedTuple):
    log_weights: Float[Array, " outcomes"]
    """The outcomes' log-probabilities under the drift `m`, without risk aversion."""
    payoffs: Float[Array, "legs outcomes"]


def is_quadrature(problem: Problem) -> bool:
    return len(problem.spot) == len(problem.schedule.payments) == 1 and problem.events is None


class Draws(NamedTuple):
    """The outcomes of a sample and their weights, which do not depend on the ceiling."""

    log_weights: Float[Array, " outcomes"]
    paths: Float[Array, "dates axes outcomes"]
    when: When | None


def noise_for(deal: DealArrays, *, has_proxies: bool) -> tuple[np.ndarray, np.ndarray | None]:
    """The standard normals that `draw` takes: for the prices, and for any events."""
    legs, dates, events = len(deal.legs.quantity), len(deal.schedule.payments), deal.events
    assets = len(deal.market.spot)
    each, least = (6, 256) if assets == dates == 1 and events is None else (32, 2048)
    size = legs + (min(max(each * legs, 2048), 8192) if has_proxies else least)
    for_events = None if events is None else _noise(1, draws_needed(events, dates), size)
    return _noise(0, dates, assets, size), for_events


@functools.lru_cache(6)
def _noise(seed: int, *shape: int) -> np.ndarray:
    return np.random.default_rng(seed).standard_normal(shape, np.float32)


def draw(problem: Problem, noise: Float[Array, "dates axes size"], draws: Any) -> Draws:
    strikes, assets = problem.strikes, problem.legs.assets
    dates, legs, size = problem.payment_dates, len(strikes), noise.shape[2]
    is_before = jnp.arange(len(dates))[None, :] <= problem.payment_rows[:, None]
    shares = jnp.where(is_before, jnp.diff(dates, prepend=0)[None, :], 0)
    shares /= shares.sum(axis=1, keepdims=True)
    # Row j: the unit vector along which the noise moves the asset of leg j by its date.
    along = (jnp.sqrt(shares)[:, :, None] * problem.directions[assets][:, None, :]).reshape(
        legs, -1
    )

    # The strikes come first. They weigh next to nothing, but no spread between them is missed.
    even = (2 * np.arange(size - legs) + 1) / (size - legs) - 1
    x = jnp.append(strikes, _SCALE * np.tan(even * np.arctan(FURTHEST / _SCALE)))
    own = jnp.tile(along.T, -(-size // legs))[:, :size]
    flat = noise.reshape(-1, size).astype(x.dtype)
    flat += own * (x - (own * flat).sum(axis=0))[None, :]
    squares = matmul(along, flat) ** 2
    log_weights = -jax.nn.logsumexp(squares / 2 - jnp.log(_SCALE**2 + squares), axis=0)
    log_weights -= 14 * (np.arange(size) < legs)
    paths, when = flat.reshape(noise.shape), None
    if problem.events is not None:
        when, log_ratio = drawn(problem, paths, draws)
        log_weights = log_ratio + (log_weights if problem.events.has_prices else 0)
    return Draws(log_weights - jnp.log(total(jnp.exp(log_weights))), paths, when)


def paid(problem: Problem, draws: Draws, cutoff: Scalar | float) -> Sample:
    """The sample of what the legs pay in these outcomes, under the ceiling `cutoff`."""
    return Sample(draws.log_weights, problem.on_paths(draws.paths, cutoff, None, draws.when))
