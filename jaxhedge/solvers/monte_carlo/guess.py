"""The analytic guess of `∇C` on simulated paths, which needs neither a grid nor training."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray, Scalar

from jaxhedge.model.legs.underlyings import Formula, Single
from jaxhedge.numerics.elementary import is_cpu
from jaxhedge.numerics.linalg import column_sums, matmul
from jaxhedge.numerics.normals import standard_normals
from jaxhedge.problem.events import When
from jaxhedge.problem.problem import Problem
from jaxhedge.solvers.monte_carlo.event_guess import EventGuess
from jaxhedge.solvers.monte_carlo.slots import Rows, Slots
from jaxhedge.solvers.strategy import Averages

Vectors = Float[Array, "axes paths"]


class State(NamedTuple):
    """The inputs of a network that improves the guess."""

    time: Scalar
    left: Scalar
    """The time until the next payment."""
    position: Vectors
    guess: Vectors
    """The analytic guess of `∇C`."""


def averse(problem: Problem, theta: Vectors) -> Vectors:
    """`g θ`: the guess `θ` times the axes' risk aversions."""
    spanned = problem.frame.spanned
    if not is_cpu():
        return problem.risk_aversion * theta.at[: len(spanned)].add(
            -matmul(spanned, theta[: len(spanned)])
        )
    # Products in place of a slice and a pad, which keep the loops around them from vectorizing.
    first = jnp.eye(len(spanned), len(theta))
    return problem.risk_aversion * (theta - matmul(matmul(first.T, spanned), matmul(first, theta)))


class Pass(NamedTuple):
    theta: Vectors
    drift: Rows
    """The drift `B g θ`, which risk aversion takes off each slot's log-price per year."""
    tilt: Rows
    """The tilt from which the next pass starts."""
    convexity: Rows
    jumps: Float[Array, "shocks paths"] | None
    """What each shock would add to the value."""


class Guess:
    """A guess of the deltas: the fixed point `δ = ∇Π(z + τ(m - γ(A - H)δ))`.

    The last term, `γ(A - H)δ` per year, is the tilt.
    """

    def __init__(self, slots: Slots, key: PRNGKeyArray, paths: int) -> None:
        self.slots, problem, B = slots, slots.problem, slots.loadings
        legs = [group.legs for group in problem.legs.groups]
        has_formula = any(isinstance(leg.underlying, Formula) for leg in legs)
        self.jitter = jnp.zeros((len(B), 1))
        if has_formula:
            self.jitter = matmul(B, standard_normals(key, B.shape[1], paths).astype(B.dtype))
        # Without a gamma to go by, a full pass could overshoot.
        has_gammas = all(isinstance(x.underlying, Single) and not x.counterparty for x in legs)
        self.damping = 1.0 if has_gammas and problem.events is None else 0.7

    def improve(
        self,
        t: Scalar,
        date: Array,
        shock: Rows,
        tilt: Rows,
        averages: Averages | None,
        when: When | None,
    ) -> Pass:
        """One Newton pass towards the fixed point. `shock` includes the jumps of past shocks."""
        slots, problem, B = self.slots, self.slots.problem, self.slots.loadings
        left, draws = slots.left(t, date), self.jitter[:, : shock.shape[1]]
        if when is None:
            delta, convexity = slots.slopes(date, left, shock - left * tilt, draws, averages)
            jumps = None
        else:
            guess, convexity = EventGuess(slots, t, date, when), jnp.zeros_like(shock)
            delta, jumps = guess.slopes(left, shock, -left * tilt, draws, averages)
        theta = matmul(B.T, delta)
        drift = matmul(B, averse(problem, theta))
        residual = drift - tilt
        theta_change = matmul(B.T, convexity * left * residual)
        change = matmul(B, averse(problem, theta_change))
        stiffness = column_sums(residual * change) / (column_sums(residual**2) + 1e-10)
        share = self.damping / (1 + jnp.maximum(stiffness, -0.3))
        theta, drift = theta - share * theta_change, drift - share * change
        if problem.marginal.variance_rate is not None:
            theta = matmul(
                B.T, slots.vol_ratio(date) * (delta - share * convexity * left * residual)
            )
            drift = matmul(B, averse(problem, theta))
        return Pass(theta, drift, tilt + share * residual, convexity, jumps)

    def tilt(
        self, t: Scalar, date: Array, shock: Rows, averages: Averages | None, when: When | None
    ) -> Rows:
        """The tilt at the fixed point, by 16 damped passes from 0."""
        if when is not None and not self.slots.problem.events.has_prices:  # pyright: ignore[reportOptionalMemberAccess]
            return jnp.zeros_like(shock)

        def damped(_: int, tilt: Rows) -> Rows:
            return tilt + 0.4 * (self.improve(t, date, shock, tilt, averages, when).tilt - tilt)

        return jax.lax.fori_loop(0, 16, damped, jnp.zeros_like(shock))
