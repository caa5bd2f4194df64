"""The search for the best static hedge, as steps that a traced loop or a Python loop can drive."""

from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array, Bool, Int, Scalar

from jaxhedge.errors import Status
from jaxhedge.pricing.hedging import Survey, Terms
from jaxhedge.pricing.optimizer import (
    Matrix,
    ProximalState,
    Vector,
    model_gain,
    model_minimum,
    proximal_bfgs,
    with_frictions,
)
from jaxhedge.solvers.base import Solver
from jaxhedge.solvers.linalg import matmul

# Unlimited short positions are cut off at this many standard deviations. A price counts only if it
# is the same at the far cut-off. If it is not, the hedge is sought again at the cautious one, where
# a hedge that is safe at all is safe by a margin at the other two.
CUTOFF, FAR_CUTOFF, CAUTIOUS_CUTOFF = 6.0, 8.0, 10.0

_MAX_STEPS, _MAX_USER_STEPS = 150, 5000
# Risk aversion times the notional of one proxy's position, beyond which it is running off.
_RUNAWAY = 1e9


class Search(NamedTuple):
    """The state of a search. `trial` is to be evaluated next."""

    trial: Vector
    optimizer_state: Any
    steps: Int[Array, ""]
    running: Bool[Array, ""]
    replan: Bool[Array, ""]
    """False once the steps are short, so that the last ones see one smooth function."""
    status: Int[Array, ""]
    shortfall: Scalar
    """What the model says is still to be gained."""

    @property
    def best(self) -> ProximalState:
        state = self.optimizer_state
        return state if isinstance(state, ProximalState) else state[0]


class Searcher(eqx.Module):
    """Minimizes minus the value. It stops when the optimality conditions hold, whoever steps."""

    terms: Terms
    survey: Survey
    risk_aversion: Scalar
    precision: Scalar
    """The step, in units of `survey.unit`, below which the hedge has settled."""
    negligible: Scalar
    """The gain, in money, that is not worth another step."""
    noise: Scalar
    """How far a value may be off, in money."""
    optimizer: optax.GradientTransformation | None = eqx.field(static=True, default=None)

    def _transformation(self) -> optax.GradientTransformationExtraArgs:
        shape = self.survey.curvature, self.terms.frictions
        return (
            proximal_bfgs(*shape, self.noise)
            if self.optimizer is None
            else with_frictions(self.optimizer, *shape)
        )

    def start(self, guess: Vector) -> Search:
        alpha = jnp.clip(guess, -self.terms.max_buy, self.terms.max_sell)
        yes, code = jnp.array(True), jnp.array(Status.NOT_CONVERGED.value, jnp.int32)
        state = self._transformation().init(alpha)
        return Search(alpha, state, 0 * code, yes, yes, code, jnp.array(jnp.inf, alpha.dtype))

    def resumed(self, rough: Search) -> "Searcher":
        """This searcher with the curvature that a search on a rough solver learned."""
        curvature = jnp.where(
            rough.status == Status.OK, rough.best.curvature, self.survey.curvature
        )
        return eqx.tree_at(lambda searcher: searcher.survey.curvature, self, curvature)

    def rests_on_tail(self, search: Search, certainty_equivalent: Scalar) -> Array:
        """Whether a cautious search failed, or its hedge merely trades the tail for another loss.

        `certainty_equivalent` is the hedge's at the usual cut-off. Where the tail only holds a
        hedge back, it has little weight and costs little. Plain arithmetic, so NumPy can run it.
        """
        best = search.best
        drop = certainty_equivalent + best.value + (best.alpha * self.terms.mid).sum()
        is_slight = (drop <= 0.01 * self.survey.claim_notional) & (self.risk_aversion * drop <= 0.5)
        return ~is_slight | (search.status != Status.OK)

    def advance(
        self, search: Search, value: Scalar, slope: Vector, value_fn: Callable | None = None
    ) -> Search:
        """Take the certainty equivalent and its slope in `α` at `search.trial`, and step."""
        terms, trial = self.terms, search.trial
        updates, state = self._transformation().update(
            -slope - terms.mid,
            search.optimizer_state,
            trial,
            value=-value - (trial * terms.mid).sum(),
            value_fn=value_fn and (lambda alpha: -value_fn(alpha) - (alpha * terms.mid).sum()),
        )
        search = search._replace(optimizer_state=state, steps=search.steps + 1)
        best, frictions = search.best, terms.frictions
        step, scale = best.target - best.alpha, self.survey.unit + jnp.abs(best.alpha)
        shortfall = model_gain(best.alpha, best.target, best.slope, best.curvature, frictions)

        precision = self.precision * (1 if self.optimizer is None else 100)
        settled = (jnp.abs(step) <= precision * scale).all() & (shortfall <= self.negligible)
        settled &= jnp.isfinite(best.value)
        updates = jnp.asarray(updates)
        stuck = ~(jnp.abs(updates) > 1e-4 * precision * scale).any() & (trial != best.alpha).any()
        # The trade itself is the proof of an arbitrage, once the search has chased it far enough.
        exposure = self.risk_aversion * jnp.abs(best.alpha) * self.survey.notional[-len(trial) :]
        riskless = (terms.premium(best.alpha) >= matmul(best.alpha, self.survey.payoffs)).all()
        riskless &= exposure.max() > 100
        limit = _MAX_STEPS + 2 * len(trial) if self.optimizer is None else _MAX_USER_STEPS
        failed = stuck | (search.steps >= limit) | ~(exposure.max() < _RUNAWAY)
        failed |= ~jnp.isfinite(updates.sum()) | (jnp.isinf(best.value) & (search.steps > 3))
        failure = jnp.where(riskless, Status.ARBITRAGE, Status.NOT_CONVERGED)
        return search._replace(
            trial=_snap(trial + updates, frictions.lower, frictions.upper),
            running=~settled & ~failed,
            replan=(jnp.abs(updates) > 0.01 * scale).any() | ~jnp.isfinite(value),
            status=jnp.where(settled, Status.OK, failure).astype(jnp.int32),
            shortfall=shortfall,
        )


def stopping(solver: Solver, precision: float, tolerance: Any) -> tuple[Any, Any, Any]:
    """A `Searcher`'s precision, negligible gain and noise. Going far below noise is of no use."""
    precision, share = (0.01, 0.02) if solver.is_sampled else (precision, 1e-3)
    return precision, share * tolerance, tolerance


def left_on_table(terms: Terms, alpha: Vector, slope: Vector, curvature: Matrix) -> Scalar:
    """What a hedge found on a cruder solver may have missed, given the true `slope` there."""
    model = -slope - terms.mid, curvature, terms.frictions
    return model_gain(alpha, model_minimum(alpha, *model), *model)


def _snap(alpha: Vector, lower: Vector, upper: Vector) -> Vector:
    """Put back on its limit what adding an update left a rounding away from it."""
    near = 16 * jnp.finfo(alpha.dtype).eps * (1 + jnp.abs(alpha))
    return jnp.where(alpha <= lower + near, lower, jnp.where(alpha >= upper - near, upper, alpha))


def run(
    searcher: Searcher, guess: Vector, plan: Callable[[Vector], Any], value: Callable[..., Scalar]
) -> Search:
    """The whole search as one traced loop. `value(alpha, plan)` is the certainty equivalent."""

    def iterate(state: tuple[Search, Any]) -> tuple[Search, Any]:
        search, held = state
        held = jax.lax.cond(search.replan, lambda: plan(search.trial), lambda: held)
        level, slope = jax.value_and_grad(value)(search.trial, held)
        return searcher.advance(search, level, slope, lambda alpha: value(alpha, held)), held

    blank = jax.tree.map(lambda x: jnp.zeros(x.shape, x.dtype), jax.eval_shape(plan, guess))
    return jax.lax.while_loop(lambda s: s[0].running, iterate, (searcher.start(guess), blank))[0]
