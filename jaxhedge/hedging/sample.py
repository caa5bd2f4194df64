"""A weighted sample of what the legs pay, which sizes them up and steers the search.

Nothing in it enters a price. Each outcome moves one leg's asset along a lattice that reaches as far
as any grid does, with all else drawn given that move. On one asset and one date it is therefore a
quadrature, and elsewhere an importance sample that sees every leg's tails.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Scalar

from jaxhedge.numerics.compilation import compiled, work_around_solves
from jaxhedge.numerics.linalg import matmul
from jaxhedge.problem.problem import FURTHEST, Problem

# The lattice has the density of a Cauchy distribution with this scale, in deviations.
_SCALE = 2.0


class Sample(NamedTuple):
    log_weights: Float[Array, " outcomes"]
    """Under the drift `m`, without risk aversion. The weights sum to 1."""
    payoffs: Float[Array, "legs outcomes"]


def is_quadrature(problem: Problem) -> bool:
    return len(problem.spot) == len(problem.schedule.payments) == 1


def sample(problem: Problem, cutoff: Scalar | float, *, has_proxies: bool) -> Sample:
    legs = len(problem.legs.quantity)
    each, least = (6, 256) if is_quadrature(problem) else (32, 2048)
    size = min(max(each * legs, 2048), 8192) if has_proxies else least
    noise = _noise(len(problem.schedule.payments), len(problem.spot), size + legs)
    return compiled(_sample, work_around_solves(legs))(problem, cutoff + np.zeros(()), noise)


@functools.lru_cache(4)
def _noise(dates: int, axes: int, size: int) -> np.ndarray:
    return np.random.default_rng(0).standard_normal((dates, axes, size), np.float32)


def _sample(problem: Problem, cutoff: Scalar, noise: Float[Array, "dates axes size"]) -> Sample:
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
    payoffs = problem.on_paths(flat.reshape(noise.shape), cutoff)
    return Sample(jax.nn.log_softmax(log_weights), payoffs)
