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

from jaxhedge.numerics.compilation import compiled, work_around_solves
from jaxhedge.numerics.linalg import matmul
from jaxhedge.problem.crossings import drawn, draws_needed
from jaxhedge.problem.problem import FURTHEST, Problem

# The lattice has the density of a Cauchy distribution with this scale, in deviations.
_SCALE = 2.0


class Sample(NamedTuple):
    log_weights: Float[Array, " outcomes"]
    """Under the drift `m`, without risk aversion. The weights sum to 1."""
    payoffs: Float[Array, "legs outcomes"]


def is_quadrature(problem: Problem) -> bool:
    return len(problem.spot) == len(problem.schedule.payments) == 1 and problem.events is None


def sample(problem: Problem, cutoff: Scalar | float, *, has_proxies: bool) -> Sample:
    legs = len(problem.legs.quantity)
    each, least = (6, 256) if is_quadrature(problem) else (32, 2048)
    size = min(max(each * legs, 2048), 8192) if has_proxies else least
    dates, events = len(problem.schedule.payments), problem.events
    noise = _noise(0, dates, len(problem.spot), size + legs)
    draws = None if events is None else _noise(1, draws_needed(events, dates), size + legs)
    return compiled(_sample, work_around_solves(legs))(problem, cutoff + np.zeros(()), noise, draws)


@functools.lru_cache(6)
def _noise(seed: int, *shape: int) -> np.ndarray:
    return np.random.default_rng(seed).standard_normal(shape, np.float32)


def _sample(
    problem: Problem, cutoff: Scalar, noise: Float[Array, "dates axes size"], draws: Any
) -> Sample:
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
    own, flat = along[np.arange(size) % legs].T, noise.reshape(-1, size).astype(x.dtype)
    flat += own * (x - (own * flat).sum(axis=0))[None, :]
    squares = matmul(along, flat) ** 2
    log_weights = -jax.nn.logsumexp(squares / 2 - jnp.log(_SCALE**2 + squares), axis=0)
    log_weights -= 14 * (np.arange(size) < legs)
    paths, when = flat.reshape(noise.shape), None
    if problem.events is not None:
        when, log_ratio = drawn(problem, paths, draws)
        log_weights = log_ratio + (log_weights if problem.events.has_prices else 0)
    payoffs = problem.on_paths(paths, cutoff, None, when)
    return Sample(jax.nn.log_softmax(log_weights), payoffs)
