"""The Kalman filter. Pure: it takes the caller's precision, and suits `jit` and `grad`.

The log price of series i is `x_i + u_i + ε_i`. The values `x` are correlated Brownian motions with
drift, each pricing error `u_i` is an Ornstein-Uhlenbeck process of its own, and `ε_i` is white.
"""

from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Scalar

BLOCKS = 32


class Parameters(NamedTuple):
    """Rates are per year."""

    covariance: Any
    drift: Any
    reversion: Any
    error_variance: Any
    """The stationary variance of `u`."""
    noise_variance: Any


class Observations(NamedTuple):
    """Dates in `BLOCKS` equal blocks, padded with dates on which nothing happens."""

    elapsed: Float[np.ndarray, "blocks dates"]
    seen: Float[np.ndarray, "blocks dates n"]
    log_prices: Float[np.ndarray, "blocks dates n"]
    prior_mean: Float[np.ndarray, " n"]
    prior_variance: Float[np.ndarray, " n"]
    """What is believed of `x` before the first date."""


class Link(Protocol):
    """Makes the first series a curved function of its `x + u`: the extended filter."""

    def linearized(
        self, model: Parameters, time: Scalar, mean: Scalar, variance: Scalar, log_price: Scalar
    ) -> tuple[Scalar, Scalar]:
        """Slope and intercept of the log price, for a state with this prediction.

        Both are in units in which the noise has the model's variance, and so is `log_price`.
        """
        ...

    def level_and_slope(self, model: Parameters, time: Any, state: Any) -> tuple[Array, Array]:
        """The log price at this value of the state, and its slope there, kept above 0."""
        ...


def in_blocks(values: np.ndarray) -> np.ndarray:
    """Pad to one of four sizes an octave, so that histories of like length share a program."""
    sizes = (factor << power for power in range(1, 40) for factor in (4, 5, 6, 7))
    length = next(size for size in sizes if size * BLOCKS >= len(values))
    padded = np.zeros((BLOCKS, length, *values.shape[1:]))
    for block, part in zip(padded, np.array_split(values, BLOCKS), strict=True):
        block[: len(part)] = part
    return padded


def from_blocks(padded: np.ndarray, length: int) -> np.ndarray:
    return padded[in_blocks(np.ones(length)) > 0]


def observations(
    times: np.ndarray, log_prices: np.ndarray, prior_mean: np.ndarray, prior_variance: np.ndarray
) -> Observations:
    """From ascending times in years, and log prices with NaN where there is none."""
    return Observations(
        elapsed=in_blocks(np.diff(times, prepend=times[0])),
        seen=in_blocks(~np.isnan(log_prices)),
        log_prices=in_blocks(np.nan_to_num(log_prices)),
        prior_mean=prior_mean,
        prior_variance=prior_variance,
    )


def kalman_filter(
    models: Parameters, data: Observations, link: Link | None = None
) -> tuple[Scalar, tuple[Array, Array]]:
    """The log-likelihood, and the first series' filtered `x + u` by date: mean and variance.

    `models` has one copy of the parameters for each block, so that a single gradient also tells
    how much of the score each block contributes.
    """
    n = len(data.prior_mean)
    none, corner = jnp.zeros(n), jnp.eye(2 * n + 1)[-1]

    # One matrix holds the state: the covariance of (x, u), bordered by their mean, with minus the
    # sum of squared standardized innovations in its corner. All three obey the same update.
    def bordered(covariance: Array, errors: Array, mean: Any) -> Array:
        state = jnp.diag(jnp.concatenate([none, errors, jnp.zeros(1)])).at[:n, :n].set(covariance)
        return state.at[-1, :n].set(mean).at[:n, -1].set(mean)

    def block(state: Array, inputs: tuple) -> tuple[Array, tuple]:
        earlier, model, time, elapsed, seen, log_prices = inputs
        if link is not None:
            # The copies are equal, so this adds 0. In the gradient it keeps the price from jumping
            # between blocks, which would swamp each block's score with terms that cancel.
            (before, _), (after, rise) = (
                link.level_and_slope(x, time[0], jax.lax.stop_gradient(_first(state)[0]))
                for x in (earlier, model)
            )
            state += bordered(jnp.zeros((n, n)), none, none.at[0].set((before - after) / rise))
        growth = bordered(model.covariance, none, model.drift)
        stationary = bordered(jnp.zeros((n, n)), model.error_variance, none)
        rates = jnp.concatenate([none, model.reversion, jnp.zeros(1)])

        def date(state: Array, inputs: tuple) -> tuple[Array, tuple]:
            time, elapsed, decay, slope, noise, target = inputs
            state = decay[:, None] * decay[None, :] * (state - stationary)
            state += stationary + growth * elapsed
            if link is not None:
                linearized = link.linearized
                tangent, intercept = jax.lax.cond(
                    slope[0] > 0,
                    lambda: linearized(model, time, *_first(state), target[0]),
                    lambda: (slope[0], slope[0]),
                )
                slope, target = slope.at[0].set(tangent), target.at[0].add(-intercept)
            cross = slope[:, None] * (state[:n] + state[n:-1]) - target[:, None] * corner[None, :]
            variance = (cross[:, :n] + cross[:, n:-1]) * slope[None, :] + jnp.diag(noise)
            learned, log_determinant = _condition(variance, cross)
            state -= learned
            return state, (log_determinant, _first(state))

        # A missing price is an observation of 0 with unit variance, which says nothing.
        noise = jnp.where(seen > 0, model.noise_variance[None, :], 1)
        decay = jnp.exp(-elapsed[:, None] * rates[None, :])
        return jax.lax.scan(date, state, (time, elapsed, decay, seen, noise, log_prices))

    time = jnp.cumsum(data.elapsed).reshape(data.elapsed.shape)
    earlier = jax.tree.map(lambda x: jnp.concatenate([x[:1], x[:-1]]), models)
    state, (log_determinants, path) = jax.lax.scan(
        jax.checkpoint(block, prevent_cse=False),
        bordered(jnp.diag(data.prior_variance), models.error_variance[0], data.prior_mean),
        (earlier, models, time, data.elapsed, data.seen, data.log_prices),
    )
    constant = jnp.sum(data.seen) * np.log(2 * np.pi)
    return (state[-1, -1] - jnp.sum(log_determinants) - constant) / 2, path


def _first(state: Array) -> tuple[Scalar, Scalar]:
    n = len(state) // 2
    return state[0, -1] + state[n, -1], state[0, 0] + 2 * state[0, n] + state[n, n]


def _matmul(left: Array, right: Array) -> Array:
    return jnp.matmul(left, right, precision="highest")


@jax.custom_vjp
def _condition(F: Array, G: Array) -> tuple[Array, Scalar]:
    """`GᵀF⁻¹G` and `log det F`. Its own rule halves the cost of differentiating the factor."""
    return _condition_forward(F, G)[0]


def _condition_forward(F: Array, G: Array) -> tuple[tuple[Array, Scalar], tuple[Array, Array]]:
    L = jax.lax.linalg.cholesky(F, symmetrize_input=False)
    whiten = jax.lax.linalg.triangular_solve(L, jnp.eye(len(F)), left_side=True, lower=True)
    W = _matmul(whiten, G)
    return (_matmul(W.T, W), 2 * jnp.sum(jnp.log(jnp.diagonal(L)))), (whiten, W)


def _condition_backward(saved: tuple[Array, Array], bars: tuple[Array, Scalar]) -> tuple:
    (whiten, W), (learned_bar, log_determinant_bar) = saved, bars
    gain = _matmul(whiten.T, W)
    G_bar = _matmul(gain, learned_bar + learned_bar.T)
    return log_determinant_bar * _matmul(whiten.T, whiten) - _matmul(G_bar, gain.T) / 2, G_bar


_condition.defvjp(_condition_forward, _condition_backward)


def vol_with_error(model: Parameters, horizon: Any) -> Any:
    """The volatility of each `x + u` over `horizon`, from NumPy or JAX arrays."""
    xp = model.reversion.__array_namespace__()
    error = -2 * model.error_variance * xp.expm1(-model.reversion * horizon)
    return xp.sqrt(model.covariance.diagonal() + error / horizon)
