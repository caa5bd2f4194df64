"""A small network that corrects the analytic guess of the hedge, trained on the variance of `D`."""

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray, Scalar

from jaxhedge.numerics.linalg import matmul
from jaxhedge.problem.problem import Problem
from jaxhedge.solvers.monte_carlo.guess import State, Vectors, averse
from jaxhedge.solvers.monte_carlo.paths import PathTotals, count_blocks, simulate

_WIDTH, _PATHS, _STEPS = 32, 128, 48


class Network(eqx.Module):
    """A network of two hidden layers that scales and shifts the guess, and at first keeps it."""

    layers: tuple[tuple[Array, Array], ...]
    horizon: Scalar
    scale: Scalar
    """The typical size of `∇C`."""

    def __init__(self, axes: int, horizon: Scalar, scale: Scalar, key: PRNGKeyArray) -> None:
        sizes = [(_WIDTH, 2 * axes + 2), (_WIDTH, _WIDTH)]
        hidden = [
            (jax.random.normal(key, size) / size[1] ** 0.5, jnp.zeros((size[0], 1)))
            for key, size in zip(jax.random.split(key), sizes, strict=True)
        ]
        self.layers = *hidden, (jnp.zeros((axes + 1, _WIDTH)), jnp.zeros((axes + 1, 1)))
        self.horizon, self.scale = horizon, scale

    def __call__(self, state: State) -> Vectors:
        clock = jnp.sqrt(jnp.array([state.left, self.horizon - state.time]) / self.horizon)
        clock = jnp.broadcast_to(4 * clock[:, None] - 2, (2, state.guess.shape[1]))
        x = jnp.vstack([clock, state.position / jnp.sqrt(self.horizon), state.guess / self.scale])
        for weight, bias in self.layers[:-1]:
            x = jnp.tanh(matmul(weight, x) + bias)
        x = matmul(self.layers[-1][0], x) + self.layers[-1][1]
        return state.guess * (1 + x[:1]) + x[1:] * self.scale / len(state.guess) ** 0.5


def train(
    problem: Problem,
    weights: Float[Array, " legs"],
    cutoff: Scalar,
    key: PRNGKeyArray,
    iterations: int,
) -> Network:
    """The trained network; or if it does no better on fresh paths, one that changes nothing."""
    # This import takes a tenth of a small quote's time, and few quotes train.
    import optax

    problem, weights, cutoff = jax.lax.stop_gradient((problem, weights, cutoff))
    steps = max(_STEPS // count_blocks(problem), 2)

    def run(network: Network, key: PRNGKeyArray, paths: int = _PATHS) -> PathTotals:
        return simulate(
            problem,
            weights,
            cutoff,
            key,
            paths=paths,
            steps=steps,
            network=network,
            record=True,
        )

    def loss(layers: tuple, outcome: PathTotals) -> Scalar:
        """The log-variance of `D` under these layers, on fixed paths: no gradient through time."""

        def cost(state: State, move: Vectors, dt: Scalar, old: Vectors) -> Array:
            new = with_layers(layers)(state)
            pull = averse(problem, new + old) * (dt / 2)
            return ((new - old) * (move + pull)).sum(axis=0)

        costs = jax.vmap(jax.vmap(cost))(*outcome.trace)
        return jnp.log(jnp.var(outcome.D - outcome.control - costs.sum(axis=(0, 1))) + tiny)

    def with_layers(layers: tuple) -> Network:
        return eqx.tree_at(lambda network: network.layers, blank, layers)

    def improve(carry: tuple, key: PRNGKeyArray) -> tuple[tuple, None]:
        layers, state = carry
        slope = jax.grad(loss)(layers, run(with_layers(layers), key))
        updates, state = optimizer.update(jax.tree.map(jnp.nan_to_num, slope), state)
        return (optax.apply_updates(layers, updates), state), None

    start_key, train_key, test_key = jax.random.split(key, 3)
    horizon, tiny = problem.dates[-1], jnp.finfo(weights.dtype).tiny ** 0.25
    plain = simulate(
        problem, weights, cutoff, test_key, paths=16 * _PATHS, steps=steps, record=True
    )
    scale = jnp.sqrt(
        jnp.mean(plain.trace[3] ** 2) * len(problem.spot) + plain.D.var() / horizon + tiny
    )
    blank = Network(len(problem.spot), horizon, scale, start_key)
    schedule = optax.warmup_cosine_decay_schedule(0, 0.01, iterations // 20 + 1, iterations + 2)
    optimizer = optax.chain(optax.clip_by_global_norm(10.0), optax.adam(schedule))
    start = blank.layers, optimizer.init(blank.layers)
    layers = jax.lax.scan(improve, start, jax.random.split(train_key, iterations))[0][0]

    pays = run(with_layers(layers), test_key, 16 * _PATHS).D.var() < plain.D.var()
    return with_layers(
        jax.tree.map(lambda new, old: jnp.where(pays, new, old), layers, blank.layers)
    )
