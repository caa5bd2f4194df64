"""Monte Carlo's hedge at later times: the guess for many paths, and a simulation for a few."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray, Scalar

from jaxhedge.numerics.linalg import matmul, ridge_inverse
from jaxhedge.problem.problem import Problem
from jaxhedge.solvers.monte_carlo.guess import Guess, State, Vectors
from jaxhedge.solvers.monte_carlo.paths import certainty_equivalent, simulate
from jaxhedge.solvers.monte_carlo.slots import Slots
from jaxhedge.solvers.strategy import Advice, Moment, Strategy

_BATCHES, _PATHS = 16, 128
# Of a central difference, in the deviations that are still to come.
_STEP = 0.1


class Guessed(Strategy):
    """The hedge that earns Monte Carlo's lower bound."""

    problem: Problem
    weights: Float[Array, " legs"]
    cutoff: Scalar
    network: Callable[[State], Vectors] | None
    steps: int = eqx.field(static=True)

    def advise(self, now: Moment, memory: Any) -> Advice:
        problem, paths = self.problem, now.moves.shape[1]
        slots = Slots(problem, self.weights, self.cutoff)
        guess, shock = Guess(slots, jax.random.key(0), paths), slots.shock_at(now)
        known = now.averages, now.when
        tilt = guess.tilt(now.time, now.date, shock, *known) if memory is None else memory
        theta, _, tilt, _, jumps = guess.improve(now.time, now.date, shock, tilt, *known)
        if self.network is not None:
            position = matmul(ridge_inverse(problem.frame.loadings), now.moves)
            theta = self.network(
                State(now.time, problem.dates[now.date] - now.time, position, theta)
            )
        loadings = problem.frame.loadings * jnp.sqrt(problem.variance_rates[now.date])[:, None]
        slopes = matmul(ridge_inverse(loadings).T, theta)
        return Advice(slopes, jnp.zeros((0, paths), bool), jnp.ones(paths, bool), tilt, jumps)

    def measure(self, now: Moment, directions: Float[Array, "n assets"]) -> tuple[Array, Array]:
        """The value's slopes along `directions` and their errors, by central differences.

        Both bounds are simulated, on paths from each point of `now`.
        """
        problem = self.problem
        left = jnp.sqrt(problem.dates[-1] - now.time)
        sizes = jnp.abs(directions / (problem.vol + 1e-9)[None, :]).max(axis=1) + 1e-9

        def bounds(key: PRNGKeyArray, start: Moment) -> Float[Array, " 2"]:
            D, control, *_ = simulate(
                problem,
                self.weights,
                self.cutoff,
                key,
                paths=_PATHS,
                steps=self.steps,
                network=self.network,
                start=start,
            )
            return (
                jnp.stack([certainty_equivalent(D, problem.risk_aversion), D.mean()])
                - control.mean()
            )

        def along(point: Moment, direction: Array, size: Scalar) -> tuple[Scalar, Scalar]:
            step, keys = _STEP * left / size, jax.random.split(jax.random.key(0), _BATCHES)

            def moved(sign: Scalar) -> Float[Array, "batches 2"]:
                start = point._replace(moves=point.moves + sign * step * direction[:, None])
                return jax.lax.map(lambda key: bounds(key, start), keys)

            up, down = jax.lax.map(moved, jnp.array([1.0, -1.0]))
            lower, upper = (up - down).T / (2 * step)
            noise = 3.3 * ((lower + upper) / 2).std(ddof=1) / _BATCHES**0.5
            slope = (lower + upper).mean() / 2
            return slope, noise + jnp.abs((upper - lower).mean()) + _STEP**2 * jnp.abs(slope)

        def at(path: Array) -> tuple[Array, Array]:
            by_path = {"moves": now.moves, "averages": now.averages, "when": now.when}
            point = now._replace(**jax.tree.map(lambda x: x[:, path, None], by_path))
            return jax.lax.map(lambda x: along(point, *x), (directions, sizes))

        slopes, errors = jax.lax.map(at, jnp.arange(now.moves.shape[1]))
        return slopes.T, errors.T
