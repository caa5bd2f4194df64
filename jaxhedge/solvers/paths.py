"""One chunk of paths under a hedging policy, and the quantity `D` whose moments bound the price.

For a guess `θ` of `∇C` along the axes, held over each step, and `g` their risk aversions,

    dw = -g θ dt + dW,      D = Π - ∫ θ·dW + ½ ∫ θ·gθ dt

Then `-(1/γ) log E[exp(-γD)] ≤ C ≤ E[D]`, whatever the guess and the steps.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray, Scalar

from jaxhedge.model.legs import Leg
from jaxhedge.model.underlyings import Formula, Scenarios, Single
from jaxhedge.solvers import deltas
from jaxhedge.solvers.linalg import matmul
from jaxhedge.solvers.problem import Problem

Vectors = Float[Array, "axes paths"]


class State(NamedTuple):
    """What a policy may look at."""

    time: Scalar
    left: Scalar
    """The time until the next payment."""
    position: Vectors
    guess: Vectors
    """The analytic guess of `∇C`."""


class Outcome(NamedTuple):
    D: Float[Array, " paths"]
    control: Float[Array, " paths"]
    """The gamma within the steps. Its mean is 0, and it is most of the noise in `D`."""
    restless: Scalar
    """The variance of `D` that comes from holding the guess over a step."""
    size: Scalar
    """The sum of the legs' own variances."""
    ends: Float[Array, "dates axes paths"]
    """The position on each date."""
    trace: Any
    """If asked, by date and step: the state, the move in `w`, its length, and `θ`."""


def averse(problem: Problem, theta: Vectors) -> Vectors:
    """`g θ`."""
    spanned = problem.frame.spanned
    hedged = matmul(spanned, theta[: len(spanned)])
    return problem.risk_aversion * (
        theta - jnp.pad(hedged, ((0, len(theta) - len(hedged)), (0, 0)))
    )


class _Slots:
    """One row for each member of each leg, so that the steps need no gather and no scatter."""

    def __init__(self, problem: Problem, weights: Array, ceiling: Array | None) -> None:
        self.problem, self.ceiling, self.amounts = problem, ceiling, weights * problem.amount
        members = [np.array(group.members) for group in problem.groups]
        self.shapes = [table.shape for table in members]
        rows = np.concatenate([table.ravel() for table in members])
        places = [np.repeat(g.places, len(g.members[0])) for g in problem.groups]
        self.places = np.concatenate(places)
        self.loadings = problem.frame.loadings[rows]
        self.variance = (self.loadings**2).sum(axis=1, keepdims=True)
        self.maturity = problem.leg_maturity[self.places][:, None]
        self.date = np.array(problem.schedule)[self.places][:, None]
        self.centre = problem.centre(self.places, rows)  # pyright: ignore[reportArgumentType]
        self.highest = problem.highest(self.places, rows, ceiling)  # pyright: ignore[reportArgumentType]

    def each_leg(self, function: Callable[..., Any], *arrays: Array | None) -> list[Any]:
        """For each group, `function(leg, *rows)` over its legs."""
        results, start = [], 0
        for group, shape in zip(self.problem.groups, self.shapes, strict=True):
            rows = slice(start, start := start + shape[0] * shape[1])
            parts = jax.tree.map(lambda x, r=rows, s=shape: x[r].reshape(*s, *x.shape[1:]), arrays)
            results.append(jax.vmap(function)(group.legs, *parts))
        return results

    def slopes(
        self, t: Scalar, date: Array, shock: Array, tilt: Array, jitter: Array
    ) -> tuple[Array, Array]:
        """Each slot's delta and gamma, where the prices will end if they drift by `-tilt`."""
        is_alive = self.date >= date
        left = jnp.where(is_alive, jnp.maximum(self.maturity - t, 1e-12), 1)
        log_median = jnp.log(self.centre)[:, None] + shock - left * tilt
        if self.highest is not None:
            log_median = jnp.minimum(log_median, jnp.log(self.highest)[:, None])
        root = jnp.sqrt(left)
        found = self.each_leg(
            deltas.slopes, log_median, self.loadings * root, self.centre, jitter * root
        )
        amounts = jnp.where(is_alive, self.amounts[self.places][:, None], 0)
        delta, gamma = (
            amounts * jnp.concatenate([pair[i].reshape(-1, shock.shape[1]) for pair in found])
            for i in (0, 1)
        )
        return delta, gamma

    def paid(self, date: Array, shock: Array, blur: Scalar) -> Float[Array, "legs paths"]:
        """What each leg pays on `date`. A jump takes its derivative from a blurred version."""

        def pays(
            leg: Leg, table: Array, highest: Array | None, loadings: Array, centre: Array
        ) -> Array:
            prices = Scenarios(table, highest)
            exact = leg.payoff(leg.underlying.level(prices))
            if not leg.jump():
                return exact
            smooth = deltas.smoothed(leg, prices, loadings * blur, centre)
            return exact + (smooth - jax.lax.stop_gradient(smooth))

        table = self.centre[:, None] * jnp.exp(
            shock * jnp.sqrt(self.maturity / self.problem.dates[self.date])
        )
        payoffs = jnp.concatenate(
            self.each_leg(pays, table, self.highest, self.loadings, self.centre)
        )
        places = np.concatenate([group.places for group in self.problem.groups])
        is_due = np.array(self.problem.schedule)[places] == date
        return jnp.where(is_due[:, None], self.amounts[places][:, None] * payoffs, 0)


def simulate(
    problem: Problem,
    weights: Float[Array, " legs"],
    ceiling: Float[Array, " assets"] | None,
    key: PRNGKeyArray,
    *,
    paths: int,
    steps: int,
    policy: Callable[[State], Vectors] | None = None,
    is_traced: bool = False,
) -> Outcome:
    """Run `paths` paths with `steps` steps a period. `policy` improves on the analytic guess."""
    slots, axes, dtype = _Slots(problem, weights, ceiling), len(problem.spot), problem.spot.dtype
    B = slots.loadings

    def normal(key: PRNGKeyArray) -> Vectors:
        return jax.random.normal(key, (axes, paths), jnp.float32).astype(dtype)

    key, jitter_key = jax.random.split(key)
    has_formula = any(isinstance(group.legs.underlying, Formula) for group in problem.groups)
    jitter = matmul(B, normal(jitter_key)) if has_formula else jnp.zeros((len(B), 1))

    # Without a gamma to go by, a full pass could overshoot.
    has_gammas = all(isinstance(group.legs.underlying, Single) for group in problem.groups)
    damping = 1.0 if has_gammas else 0.7

    def guess(
        t: Scalar, date: Array, shock: Array, tilt: Array
    ) -> tuple[Vectors, Array, Array, Array]:
        """One pass of the fixed point `δ = ∇Π(z + τ(m - γ(A - H)δ))`, by Newton's rule on a line.

        It gives `θ`, the drift that `θ` causes, the next tilt, and the gammas.
        """
        delta, gamma = slots.slopes(t, date, shock, tilt, jitter[:, : shock.shape[1]])
        theta = matmul(B.T, delta)
        drift = matmul(B, averse(problem, theta))
        residual = drift - tilt
        theta_change = matmul(B.T, gamma * (slots.maturity - t) * residual)
        change = matmul(B, averse(problem, theta_change))
        stiffness = (residual * change).sum(0, keepdims=True) / (
            (residual**2).sum(0, keepdims=True) + 1e-10
        )
        share = damping / (1 + jnp.maximum(stiffness, -0.3))
        return theta - share * theta_change, drift - share * change, tilt + share * residual, gamma

    @jax.checkpoint
    def step(carry: tuple, item: tuple) -> tuple[tuple, Any]:
        (position, shock, tilt, before, D, control, restless), (key, date, t, dt, left) = (
            carry,
            item,
        )
        theta, drift, tilt, gamma = guess(t, date, shock, tilt)
        state = State(t, left, position, theta)
        if policy is not None:
            theta = policy(state)
            drift = matmul(B, averse(problem, theta))
        noise, pull = jnp.sqrt(dt) * normal(key), dt * averse(problem, theta)
        move = matmul(B, noise)
        D += (theta * (pull / 2 - noise)).sum(axis=0)
        control += (gamma * (move**2 - dt * slots.variance)).sum(axis=0) / 2
        restless += (t > 0) * dt / 2 * jax.lax.stop_gradient(((theta - before) ** 2).sum()) / paths
        carry = (
            position + noise - pull,
            shock + move - dt * drift,
            tilt,
            theta,
            D,
            control,
            restless,
        )
        return carry, (state, noise - pull, dt, theta) if is_traced else None

    def period(carry: tuple, item: tuple) -> tuple[tuple, Any]:
        key, date, start, end = item
        # Steps shorten towards the payment, where gamma is largest.
        left = (end - start) * jnp.linspace(1, 0, steps + 1) ** 2
        dt = -jnp.diff(left)
        items = jax.random.split(key, steps), jnp.full(steps, date), end - left[:-1], dt, left[:-1]
        (*state, D, control, restless), trace = jax.lax.scan(step, carry, items)
        paid = slots.paid(date, state[1], jnp.sqrt(dt[-1]))
        return (*state, D + paid.sum(axis=0), control, restless), (
            paid.var(axis=1).sum(),
            state[0],
            trace,
        )

    # Today all paths coincide, so the fixed point is cheap to solve well.
    today, first = jnp.zeros(()), jnp.array(0)
    tilt = jax.lax.fori_loop(
        0,
        16,
        lambda _, tilt: tilt + 0.4 * (guess(today, first, jnp.zeros_like(tilt), tilt)[2] - tilt),
        jnp.zeros((len(B), 1)),
    )
    vectors, scalars = jnp.zeros((axes, paths)), jnp.zeros(paths)
    shock = jnp.zeros((len(B), paths))
    start = vectors, shock, tilt + shock, vectors, scalars, scalars, today
    ends = problem.dates
    items = jax.random.split(key, len(ends)), jnp.arange(len(ends)), jnp.append(0, ends[:-1]), ends
    (*_, D, control, restless), (sizes, positions, trace) = jax.lax.scan(period, start, items)
    return Outcome(D, control, restless, sizes.sum(), positions, trace)
