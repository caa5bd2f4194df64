"""The search for the best static hedge: a state and a step, for either driver.

The gradient of the value in the payoff is a probability `Q`. Nesting the Cole-Hopf steps shows that
any change `Δ` in the payoff changes the value by at least the certainty equivalent of `Δ` under `Q`
at the axes' highest risk aversion, and by at most that at their lowest. Each round therefore solves
once, maximizes such a `LocalModel`, and learns both where to go and how much is left: the gap.

A solver that cannot give `Q` gets a sample in its place, tilted until it has the solver's own
marginal prices. The gap is then an estimate. A search may begin by scouting, which is a round on
that sample alone, with no solve.
"""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Array, Float, Scalar

from jaxhedge.errors import Status
from jaxhedge.hedging.local_model import LocalModel, Maximum, maximize
from jaxhedge.hedging.objective import Objective
from jaxhedge.hedging.quotes import Matrix, Quotes, Vector
from jaxhedge.hedging.sample import Sample, is_quadrature
from jaxhedge.numerics.drivers import select
from jaxhedge.numerics.linalg import solve_definite
from jaxhedge.solvers.base import Curvature, Linearization

MAX_SOLVES = 60
# A trade of more units than this, in the sense of `Objective.unit`, has run away.
_RUNAWAY = 1e7
# A bold scout goes to any trade of fewer units than this.
_TAME = 1e4
# Rounds that Anderson acceleration remembers.
_MEMORY = 5
# A sample can miss a direction. This share of the covariance without risk aversion stands in.
_RIDGE = 1e-3
# A sample's curvature is taken to be at most this many times the true one.
_SAMPLE_MARGIN = 2.0
# An unspanned share below this is none: the indices replicate the asset.
REPLICATED = 1e-7


class Round(NamedTuple):
    """What the local model says about one hedge."""

    target: Vector
    gain: Scalar
    gap: Scalar
    """The most that any hedge could still gain."""
    hessian: Matrix
    runs_away: Any


class Scout(NamedTuple):
    """A round that looks for a better start, on the sample alone."""

    is_on: Any
    weights: Any
    """The weight of each leg in the position from which the search starts."""
    is_bold: Any = False
    """Whether to go where the sample points, even if the gain is within the sample's noise."""


_NO_SCOUT = Scout(np.False_, None)


class SearchState(NamedTuple):
    trial: Vector
    """The hedge to be solved next."""
    alpha: Vector
    """The best hedge so far, to which `value`, `marginal` and `round` belong."""
    value: Scalar
    marginal: Vector
    round: Round
    damping: Scalar
    """The share of the way to the target that is trusted."""
    history: Float[Array, "2 memory proxies"]
    """Earlier hedges, and their targets; NaN where there are none."""
    is_accelerated: Any
    solves: Any
    status: Any
    is_running: Any

    @classmethod
    def at(cls, alpha: Vector, xp: Any) -> "SearchState":
        """The state before the first solve, which will be at `alpha`."""
        zero, infinite = xp.zeros_like(alpha), xp.asarray(np.inf)
        return cls(
            trial=alpha,
            alpha=alpha,
            value=-infinite,
            marginal=zero,
            round=Round(alpha, infinite, infinite, xp.diag(zero), np.False_),
            damping=xp.ones(()),
            history=xp.full((2, _MEMORY, len(alpha)), np.nan),
            is_accelerated=np.False_,
            solves=np.int32(0),
            status=np.int32(Status.NOT_CONVERGED),
            is_running=np.True_,
        )

    def restarted(self, alpha: Vector) -> "SearchState":
        """This state, which must have had no solve yet, starting from `alpha` instead."""
        return self._replace(trial=alpha, alpha=alpha, round=self.round._replace(target=alpha))

    @property
    def gap(self) -> Scalar:
        return self.round.gap

    @property
    def best(self) -> Vector:
        """The hedge to report. Once the gap is negligible, it takes one last step unsolved."""
        alpha, (target, _, _, hessian, _) = self.alpha, self.round
        plain, further = target - alpha, self.trial - target
        is_mild = self.is_accelerated & (further @ hessian @ further <= plain @ hessian @ plain)
        return select(
            self.status == Status.NOT_CONVERGED, alpha, select(is_mild, self.trial, target)
        )


class Search:
    """The search for the best hedge of `sign` claims and the book, to a `negligible` gap."""

    def __init__(self, objective: Objective, sign: Any, sample: Sample, negligible: Any) -> None:
        self.objective, self.sign, self.sample = objective, sign, sample
        self.quotes, self.driver, self.xp = objective.quotes, objective.driver, objective.driver.xp
        xp, scales, rows = self.xp, objective.scales, objective.proxies
        self.tolerance, self.negligible, self.unit = scales.tolerance, negligible, objective.unit

        # Along one asset the risk aversion is known. Else the highest makes every step a gain.
        assets, axes = scales.asset[rows], scales.axis_aversion
        is_one_asset = (assets == assets[0]).all() & (assets[0] >= 0)
        aversion = xp.where(is_one_asset, scales.asset_aversion[rows][0], axes.max())
        least = REPLICATED * objective.problem.risk_aversion
        self.aversion = xp.maximum(aversion, least)
        self.is_replicated = (scales.asset_aversion[rows] < least) & (assets >= 0)
        self.bound = self.aversion / xp.clip(axes.min(), 1e-3 * self.aversion, self.aversion)
        """The most that the gain at the lowest risk aversion can be, over the model's gain."""

    def step(
        self, state: SearchState, solve: Linearization, scout: Scout = _NO_SCOUT
    ) -> SearchState:
        """The next state, given the `solve` at `state.trial`. A scout ignores the solve."""
        xp, driver, trial = self.xp, self.driver, state.trial
        premium = self.quotes.premium(trial)
        value = solve.evaluation.value + premium
        marginal = xp.asarray(solve.slope[self.objective.proxies], trial.dtype)

        # Concavity puts the gain between these two. Just outside them it is rounding or a change
        # of grid, and the slopes know better.
        move, cash = trial - state.alpha, premium - self.quotes.premium(state.alpha)
        least, most = (cash - (x * move).sum() for x in (marginal, state.marginal))
        gain = value - state.value
        is_noise = (gain < least) | (gain > most)
        is_noise &= (gain > least - self.tolerance) & (gain < most + self.tolerance)
        gain = xp.where(is_noise, (least + most) / 2, gain)
        is_better = xp.isfinite(value + marginal.sum()) & (gain >= 0)

        scale = xp.where(xp.isfinite(state.value), state.round.gain, self._size)
        found = driver.cond(
            is_better | scout.is_on,
            lambda: self.round(trial, solve, scale, scout),
            lambda: state.round,
        )
        is_arbitrage = driver.choose(
            found.runs_away, lambda: self._is_arbitrage(found.target), lambda: np.False_
        )

        def advance() -> SearchState:
            accepted = state._replace(alpha=trial, value=value, marginal=marginal)
            return self._advanced(accepted, found)

        def retreat() -> SearchState:
            """The state after a worse trial, which backtracks to the top of a fitted parabola.

            If the trial was accelerated, the plain target is tried first.
            """
            share = xp.clip(xp.nan_to_num(most / (2 * (most - gain))), 0.1, 0.5)
            damping = state.damping * xp.where(state.is_accelerated, 1, share)
            trial = state.alpha + damping * (state.round.target - state.alpha)
            # If even the start has no value, a smaller trade may.
            trial = xp.where(xp.isfinite(state.value), trial, state.trial * (state.solves < 2) / 2)
            forgotten = xp.where(state.is_accelerated, np.nan, state.history)
            return state._replace(
                trial=trial, damping=damping, history=forgotten, is_accelerated=np.False_
            )

        return driver.choose(
            scout.is_on,
            lambda: self._scouted(state, found, is_arbitrage, scout.is_bold),
            lambda: self._judged(driver.choose(is_better, advance, retreat), is_arbitrage),
        )

    def round(
        self, alpha: Vector, solve: Linearization, scale: Any, scout: Scout = _NO_SCOUT
    ) -> Round:
        """The maximum of the local model from a solve at `alpha`. `scale` guesses the gain."""
        xp, choose, known = self.xp, self.driver.choose, solve.curvature
        solved = xp.asarray(solve.slope[self.objective.proxies], alpha.dtype)
        # More digits cost little, and leave the proxies that are not traded exactly at 0.
        enough = xp.minimum(
            self.negligible, (1e-6 if alpha.dtype == np.float64 else 1e-4) * self.tolerance
        )
        enough = xp.where(scout.is_on, self.tolerance, enough)
        if known is None:
            weights = choose(
                scout.is_on, lambda: scout.weights, lambda: self.objective.weights(self.sign, alpha)
            )
            model, margin = self._on_sample(weights).normalized(), _SAMPLE_MARGIN
            model, found = self._on_tilted(model, solved, alpha, scale, enough, scout.is_on)
        else:
            model, margin = self._known(known, alpha), known.margin
            count = len(model.log_weights)
            model = choose(
                scout.is_on, lambda: self._on_sample(scout.weights).resampled(count), lambda: model
            ).normalized()
            marginal = choose(scout.is_on, model.mean, lambda: solved)
            found = self._maximize(model, marginal, alpha, self.quotes, scale, enough)
        # A sampled solver's gap is mostly its own noise, which is no reason for a margin.
        gap = found.gain * (1 if self.objective.solver.is_sampled else margin * self.bound)
        return Round(*found, gap, model.hessian(), self._runs_away(found.target))

    @property
    def _size(self) -> Scalar:
        """A first guess of what there is to gain."""
        return self.objective.scales.claim_deviation + 0.1 / self.objective.problem.risk_aversion

    def _maximize(
        self, model: LocalModel, marginal: Any, alpha: Any, quotes: Quotes, scale: Any, enough: Any
    ) -> Maximum:
        xp, far = self.xp, _RUNAWAY * self.unit
        finite = quotes._replace(
            lower=xp.maximum(quotes.lower, -far), upper=xp.minimum(quotes.upper, far)
        )
        return maximize(model, marginal, alpha, finite, scale, 0.1 * enough / self.bound)

    def _known(self, known: Curvature, alpha: Vector) -> LocalModel:
        xp, rows = self.xp, self.objective.proxies
        quadratic = xp.diag(0 * alpha) if known.quadratic is None else known.quadratic[rows, rows]
        log_weights = xp.asarray(known.log_weights, alpha.dtype)
        payoffs = xp.asarray(known.payoffs[rows], alpha.dtype)
        return LocalModel(log_weights, payoffs, self.aversion, quadratic)

    def _on_sample(self, weights: Array) -> LocalModel:
        xp = self.xp
        log_weights, payoffs = (xp.asarray(x, weights.dtype) for x in self.sample)
        log_weights = log_weights - self.aversion * (weights @ payoffs)
        proxies = payoffs[self.objective.proxies]
        return LocalModel(log_weights, proxies, self.aversion, xp.diag(0 * proxies[:, 0]))

    def _on_tilted(
        self,
        model: LocalModel,
        solved: Vector,
        alpha: Vector,
        scale: Any,
        enough: Any,
        is_scout: Any,
    ) -> tuple[LocalModel, Maximum]:
        """The sample's `model`, tilted to the `solved` marginal prices, and its maximum.

        The tilt is itself a maximum: the best trade at those prices. A scout has no tilt.
        """
        nothing, neutral = 0 * alpha, model._replace(log_weights=self.sample.log_weights)
        ridge = self.driver.choose(is_scout, lambda: model.quadratic, neutral.hessian)
        model = model._replace(quadratic=_RIDGE * ridge)
        fair = self.quotes.unlimited()._replace(mid=solved, half_spread=nothing)

        def one_pass(last: tuple) -> tuple:
            left, tilt, _ = last
            tilted, is_tilting = model.moved(tilt), left == 2
            marginal = self.driver.choose(is_tilting | is_scout, tilted.mean, lambda: solved)
            tilting = nothing, fair, self._size, 0.1 * self.tolerance
            rest = select(is_tilting, tilting, (alpha, self.quotes, scale, enough))
            found = self._maximize(tilted, marginal, *rest)
            return left - 1, select(is_tilting, found.target, tilt), found

        first = self.xp.where(is_scout, 1, 2), nothing, Maximum(alpha, nothing.sum())
        _, tilt, found = self.driver.while_loop(lambda last: last[0] > 0, one_pass, first)
        return model.moved(tilt), found

    def _scouted(
        self, state: SearchState, found: Round, is_arbitrage: Any, is_bold: Any
    ) -> SearchState:
        """The state after a scout: at its hedge if that is better, or stopped by an arbitrage."""
        xp, outcomes = self.xp, len(self.sample.log_weights)
        noise = 3 * len(found.target) / (self.aversion * outcomes)
        is_better = found.gain > noise * (not is_quadrature(self.objective.problem))
        is_better &= (found.gain < np.inf) & ~found.runs_away
        is_taken = xp.where(is_bold, abs(found.target / self.unit).max() < _TAME, is_better)
        start = xp.where(is_taken | is_arbitrage, found.target, state.trial)
        return state.restarted(start)._replace(
            status=xp.where(is_arbitrage, Status.ARBITRAGE, state.status), is_running=~is_arbitrage
        )

    def _runs_away(self, alpha: Vector) -> Any:
        return (abs(alpha) > 0.3 * _RUNAWAY * self.unit).any()

    def _is_arbitrage(self, alpha: Vector) -> Any:
        """Whether the part of a huge trade that no limit stops cannot lose, or is replicated."""
        xp, quotes = self.xp, self.quotes._replace(rounding=None)
        trade = xp.where(xp.isinf(xp.where(alpha > 0, quotes.upper, quotes.lower)), alpha, 0)
        profit = quotes.premium(trade) - trade @ self.sample.payoffs[self.objective.proxies]
        is_huge = abs(trade) > 0.3 * _RUNAWAY * self.unit
        return is_huge.any() & (profit >= 0).all() | (is_huge & self.is_replicated).any()

    def _advanced(self, state: SearchState, found: Round) -> SearchState:
        xp, alpha, (points, targets) = self.xp, state.alpha, state.history
        # What a rough solver has taught about the targets still holds, apart from a shift. There
        # this hedge was its own target.
        shift = xp.where(state.solves == 0, found.target - alpha, 0)
        state = state._replace(history=xp.stack([points, targets + shift[None, :]]))
        # If the model has no maximum, its outcomes may just not reach far enough: go a little way.
        cautious = xp.minimum(10 * (1 + abs(alpha / self.unit).max()) / _RUNAWAY, 0.5)
        damping = xp.where(found.runs_away, cautious, xp.minimum(4 * state.damping, 1))
        damping = xp.where(state.round.runs_away & ~found.runs_away, 1, damping)
        correction = xp.where(found.runs_away, 0, self._anderson(state, found))
        is_accelerated = (correction != 0).any()
        plain = xp.where(damping < 1, alpha + damping * (found.target - alpha), found.target)
        newest = xp.stack([alpha, found.target])[:, None]
        return state._replace(
            trial=self.quotes.clip(xp.where(is_accelerated, found.target + correction, plain)),
            round=found,
            damping=damping,
            history=xp.concatenate([newest, state.history[:, :-1]], axis=1),
            is_accelerated=is_accelerated,
        )

    def _anderson(self, state: SearchState, found: Round) -> Vector:
        """What Anderson acceleration adds to the target, from how the targets have moved.

        It makes up for a model whose curvature is off in some directions. It mixes only targets
        that lie on the same kinks and limits as this one, and stops short of any other.
        """
        xp, quotes, (points, targets), target = self.xp, self.quotes, state.history, found.target
        is_free, has_kink = (
            quotes.is_free(target),
            (quotes.half_spread > 0) & (quotes.softness == 0),
        )
        is_alike = xp.where(
            is_free[None, :],
            (targets > quotes.lower[None, :])
            & (targets < quotes.upper[None, :])
            & ((targets * target[None, :] > 0) | ~has_kink[None, :]),
            targets == target[None, :],
        ).all(axis=1, keepdims=True)
        residual = target - state.alpha
        changes = xp.where(is_alike, targets - points - residual[None, :], 0)
        gram = changes @ found.hessian @ changes.T
        gram = xp.where(np.eye(_MEMORY, dtype=bool), 1.0001 * gram + (gram <= 0), gram)
        mix = solve_definite(xp.nan_to_num(gram), -changes @ found.hessian @ residual)
        correction = mix @ xp.where(is_alike, targets - target[None, :], 0)

        edge = xp.where(correction > 0, quotes.upper, quotes.lower)
        edge = xp.where(has_kink & (correction * target < 0), 0, edge)
        share = xp.where(correction != 0, (edge - target) / correction, 1).min()
        return xp.nan_to_num(xp.minimum(share, 1) * correction, nan=0, posinf=0, neginf=0)

    def _judged(self, state: SearchState, is_arbitrage: Any) -> SearchState:
        xp, found, state = self.xp, state.round, state._replace(solves=state.solves + 1)
        is_settled = (found.gap <= self.negligible) & ~found.runs_away
        is_stuck = (state.damping < 1e-9) | (state.damping < 1e-3) & ~found.runs_away & (
            found.gap <= self.tolerance
        )
        is_stuck |= (state.solves >= MAX_SOLVES) | self._runs_away(state.alpha)
        is_stuck |= xp.isinf(state.value) & (state.solves > 3)
        # A search that can go no further still has an answer if its gap is small. It stays put.
        is_near = is_stuck & (found.gap <= self.tolerance) & ~found.runs_away
        found = found._replace(target=xp.where(is_near & ~is_settled, state.alpha, found.target))
        status = xp.where(is_arbitrage, Status.ARBITRAGE, Status.NOT_CONVERGED)
        return state._replace(
            round=found,
            status=xp.where(is_settled | is_near, Status.OK, status).astype(np.int32),
            is_running=~(is_settled | is_arbitrage | is_stuck),
        )
