"""What the static hedge maximizes: `V_s(α)`, the value of `s` claims, the book and a trade."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Scalar

from jaxhedge.errors import InputError, Status
from jaxhedge.hedging.quotes import Quotes, Vector
from jaxhedge.hedging.sample import Draws, Sample, draw, noise_for, paid
from jaxhedge.model.numbers import replaced
from jaxhedge.numerics.compilation import (
    Work,
    compile_ahead,
    compiled,
    in_float32,
)
from jaxhedge.numerics.drivers import Driver, driver_for, is_traced
from jaxhedge.numerics.linalg import matmul, regularization
from jaxhedge.numerics.modules import Internal
from jaxhedge.numerics.threads import Result, together
from jaxhedge.problem.arrays import DealArrays
from jaxhedge.problem.problem import Problem
from jaxhedge.problem.tails import CUTOFF, Growth, growth
from jaxhedge.problem.withheld import has_formula
from jaxhedge.resolve.resolved import ResolvedDeal
from jaxhedge.solvers.base import Evaluation, Linearization, Solver, build_problem

BASIS_POINT = 1e-4
_MANY_ASSETS = 10
# A payoff whose standard deviation is below this share of its notional is as good as known.
_LEAST_RISK = 1e-4


def side_sign(side: str) -> float:
    """The claim's weight: the bid buys it and the ask sells it."""
    if side not in ("bid", "ask"):
        raise InputError("side", f"{side!r} is not a side. Use 'bid' or 'ask'.")
    return 1.0 if side == "bid" else -1.0


def side_names(side: str | None) -> list[str]:
    """The sides that are asked for: this one, once it is checked, or else both."""
    if side is None:
        return ["bid", "ask"]
    side_sign(side)
    return [side]


class Inputs(Internal):
    """A deal as a search needs it: its arrays, its quotes, and which legs those are for."""

    deal: DealArrays
    quotes: Quotes
    is_valid: Any
    """False if the deal has numbers that its constructors would have refused."""
    first_proxy: int = eqx.field(static=True)
    has_book: bool = eqx.field(static=True)
    bet: bool = eqx.field(static=True)

    def __init__(self, deal: ResolvedDeal, is_valid: Any = np.True_) -> None:
        self.is_valid = is_valid
        self.deal, self.quotes = DealArrays(deal), Quotes.of(deal)
        self.first_proxy, self.has_book = len(deal.claim) + len(deal.book), bool(deal.book)
        self.bet = deal.bet or not deal.proxies


class Scales(NamedTuple):
    """Rough figures that scale the search and its tests. None of them enters a price."""

    notional: Float[Array, " legs"]
    rounding: Scalar
    """The error that no refinement removes, as a share of the notional held."""
    growth: Growth
    asset_aversion: Float[Array, " legs"]
    """The risk aversion that the indices leave, for each leg's asset."""
    asset: Array
    """Each leg's asset, or -1 if it has several."""
    axis_aversion: Float[Array, " axes"]
    claim_notional: Any
    claim_deviation: Any
    tolerance: Any
    """The error that a price may have, in money."""
    book_tolerance: Any
    """The tolerance where the claim's legs are a hedged book, whose values may cancel."""
    draws: Draws
    usual: Sample
    """What the legs pay in those outcomes, under the usual ceiling."""


class Objective(Internal):
    """A problem, its solver and its quotes, as a function of the trade in the proxies.

    Its leaves are traced or NumPy arrays, which decides its `driver`. It has no derivative.
    """

    solver: Solver = eqx.field(static=True)
    problem: Problem
    quotes: Quotes
    scales: Scales
    belief: Vector
    """Proxies that count as sold but are never traded: see `jaxhedge.hedging.belief`."""
    book: Any
    """The weight of the book's legs: 1, or 0 to leave them out."""
    first_proxy: int = eqx.field(static=True)
    searches: bool = eqx.field(static=True, default=True)
    """False if no hedge will be sought on it."""
    is_pure: bool = eqx.field(static=True, default=False)
    """Whether it serves a pure function, which must give the same on either driver."""

    @classmethod
    def of(cls, inputs: Inputs, solver: Solver, *, trades_index: bool = True) -> "Objective":
        noise = noise_for(inputs.deal, has_proxies=len(inputs.quotes.mid) > 0)
        problem, scales = compiled(_prepare)(
            solver.outline(), inputs.deal, np.bool_(trades_index), noise
        )
        nothing, book = np.zeros(len(inputs.quotes.mid)), np.ones(())
        return cls(solver, problem, inputs.quotes, scales, nothing, book, inputs.first_proxy)  # pyright: ignore[reportArgumentType]

    def replace(self, **fields: Any) -> "Objective":
        return replaced(self, **fields)

    def holding_lots(self, alpha: Any) -> "Objective":
        return self.replace(quotes=self.quotes.holding_lots(alpha))

    def with_aversion(self, factor: Any) -> "Objective":
        """This objective at a multiple of its risk aversion."""
        scales, problem = self.scales, self.problem
        return self.replace(
            problem=problem.replace(
                risk_aversion=(factor * problem.risk_aversion).astype(problem.spot.dtype)
            ),
            scales=scales._replace(
                asset_aversion=factor * scales.asset_aversion,
                axis_aversion=factor * scales.axis_aversion,
            ),
        )

    @property
    def driver(self) -> Driver:
        return driver_for(self.problem.risk_aversion)

    @property
    def proxies(self) -> slice:
        """The proxies' rows among the legs."""
        return slice(self.first_proxy, self.first_proxy + len(self.belief))

    @property
    def size(self) -> Scalar:
        """The money at stake: the notionals of the claim and the book, and `1/γ` for a bet."""
        return self.scales.notional[: self.first_proxy].sum() + 1 / self.problem.risk_aversion

    @property
    def unit(self) -> Vector:
        """How many of each proxy have a notional of `size`."""
        xp, notional, size = self.driver.xp, self.scales.notional, self.size
        return size / xp.where(notional > 0, notional, size)[self.proxies]

    @property
    def is_uncertain(self) -> np.ndarray:
        """For each proxy, whether its payoff is still open enough to hedge anything. Not traced."""
        log_weights, payoffs = self.scales.usual
        weights, payoffs = np.exp(log_weights), np.asarray(payoffs[self.proxies], float)
        variance = (payoffs - (payoffs @ weights)[:, None]) ** 2 @ weights
        return variance > (_LEAST_RISK * self.scales.notional[self.proxies]) ** 2

    def weights(self, sign: Any, alpha: Any) -> Any:
        """The holding of each leg: `sign` claims and the book, with `alpha` of each proxy sold."""
        xp, legs = self.driver.xp, self.problem.legs
        sold = xp.pad(
            alpha + self.belief, (self.first_proxy, len(legs.in_book) - self.proxies.stop)
        )
        return sign * legs.in_claim + self.book * legs.in_book - sold

    def writes_exercise(self, sign: Any) -> Any:
        """Whether the position is short a leg that may be exercised early."""
        if not (legs := self.problem.legs).exercisable:
            return np.False_
        return (legs.is_exercisable & (legs.quantity * self.weights(sign, 0) < 0)).any()

    def refusal(self, sign: Any, *, is_searched: bool) -> Any:
        """Why no solve could give this side a price: a `Status`, which is `OK` if one may."""
        xp, status = self.driver.xp, self.problem.status
        valid = not (is_searched and len(self.belief)) or self.problem.risk_aversion > 0
        own = xp.where(self.writes_exercise(sign), Status.DECLINED, Status.OK)
        return xp.where(status == Status.OK, xp.where(valid, own, Status.INVALID), status)

    def sample(self, cutoff: Any) -> Sample:
        """A sample of what the legs pay under this ceiling."""
        if not is_traced(cutoff) and cutoff == CUTOFF:
            return self.scales.usual
        return compiled(paid)(
            self.problem, self.scales.draws, self.driver.xp.asarray(cutoff, float)
        )

    def plan(self, weights: Array, cutoff: Any) -> Any:
        solver, *rest = self._arguments(weights, cutoff)
        return compiled(_plan)(solver.outline(), *rest)

    def linearize(self, weights: Array, plan: Any, cutoff: Any, probe: Any = 0) -> Linearization:
        return self._solve(_linearize, weights, plan, cutoff, probe)

    def evaluate(self, weights: Array, plan: Any, cutoff: Any, probe: Any = 0) -> Evaluation:
        if self.has_slopes:
            return self.linearize(weights, plan, cutoff, probe).evaluation
        return self._solve(_evaluate, weights, plan, cutoff, probe)

    @property
    def has_slopes(self) -> bool:
        """Whether every solve is a `linearize`: a user would wait longer for a second program."""
        return self.searches and self.driver.xp is np and not self.is_searched_apart

    @property
    def is_searched_apart(self) -> bool:
        """Whether the hedge is sought on other paths than those that value it."""
        return self.solver.is_sampled and self.solver.for_search() != self.solver

    def on_fresh_paths(self, plan: Any) -> tuple["Objective", tuple[int, ...]]:
        """An objective and some of its probes, whose slopes owe nothing to the search's paths.

        The search's own program serves, unless this solver has a `plan`, such as a network.
        """
        if not self.is_searched_apart or plan is not None:
            return self, (0,)
        return self.replace(solver=self.solver.for_search()), (1, 2)

    def compiling_meanwhile(self, work: Callable[[], Result]) -> Result:
        """`work()`. If it searches on another solver, this one's program compiles meanwhile."""
        solver, weights = self.solver, self.weights(1.0, 0 * self.belief)
        if not self.searches or solver.for_search() == solver:
            return work()
        if (
            solver.is_sampled
            and jax.eval_shape(_plan, *self._arguments(weights, CUTOFF)) is not None
        ):
            # The plan would be a training run.
            return work()

        def ahead() -> None:
            function, plan = (
                _linearize if self.has_slopes else _evaluate,
                self.plan(weights, CUTOFF),
            )
            arguments = *self._arguments(weights, CUTOFF), plan, np.asarray(0, np.int32)
            prepare = functools.partial(compile_ahead, function, self._work(function))
            (in_float32(prepare) if self._needs_few_digits(weights, plan) else prepare)(*arguments)

        return together(work, ahead)[0]

    def _solve(self, function: Callable, weights: Array, plan: Any, cutoff: Any, probe: Any) -> Any:
        arguments = *self._arguments(weights, cutoff), plan, self.driver.xp.asarray(probe, np.int32)
        return self.run(function, weights, plan, *arguments)

    def run(self, function: Callable, weights: Any, plan: Any, *arguments: Any) -> Any:
        """`function(*arguments)` compiled, in as few digits as this position and plan need."""
        program = compiled(function, self._work(function))
        if self._needs_few_digits(weights, plan):
            result = in_float32(program)(*arguments)
            # A far tail may lie beyond the range of float32.
            if all(np.isfinite(x).all() for x in jax.tree.leaves(result)):
                return result
        return program(*arguments)

    def _work(self, function: Callable) -> Work:
        """A search on many assets' paths runs twice as fast for a longer compilation."""
        is_wide = self.solver.is_sampled and len(self.problem.spot) >= _MANY_ASSETS
        is_search = function is _linearize and not self.is_searched_apart
        return "much" if is_wide and is_search else "some"

    def _needs_few_digits(self, weights: Array, plan: Any) -> bool:
        """Whether paths may run in float32: its rounding is then lost in their noise."""
        if self.is_pure or self.problem.spot.dtype != np.float64:
            return False
        rounding = np.finfo(np.float32).eps * abs(weights) @ self.scales.notional
        is_plain = self.solver.is_sampled and plan is None and not has_formula(self.problem)
        return is_plain and rounding < 0.02 * self.scales.tolerance

    def _arguments(self, weights: Array, cutoff: Any) -> tuple:
        return self.solver, self.problem, weights, self.driver.xp.asarray(cutoff, float)


def _plan(solver: Solver, problem: Problem, weights: Array, cutoff: Scalar) -> Any:
    return solver.plan(problem, weights, cutoff)


def _linearize(
    solver: Solver, problem: Problem, weights: Array, cutoff: Scalar, plan: Any, probe: Array
) -> Linearization:
    return solver.linearize(problem, weights, plan, cutoff, probe)


def _evaluate(
    solver: Solver, problem: Problem, weights: Array, cutoff: Scalar, plan: Any, probe: Array
) -> Evaluation:
    return solver.evaluate(problem, weights, plan, cutoff, probe)


def _prepare(
    solver: Solver, deal: DealArrays, trades_index: Array, noise: tuple
) -> tuple[Problem, Scales]:
    problem = build_problem(deal, solver)
    # Someone who does not hedge keeps Merton's position, and so the same drifts.
    frame = problem.frame._replace(spanned=trades_index * problem.frame.spanned)
    problem = problem.replace(frame=frame)

    correlation, assets = deal.market.correlation, len(problem.spot)
    # Perfectly correlated assets are solved slightly apart, which an option between them can feel.
    is_singular = (jnp.abs(jnp.triu(correlation[:assets, :assets], 1)) > 1 - 1e-6).any()
    apart = (
        regularization(len(correlation)) ** 0.5 * problem.vol.max() * jnp.sqrt(problem.dates[-1])
    )
    asset = jnp.where(problem.legs.flags(lambda leg: len(leg.assets) == 1), problem.legs.assets, -1)
    by_asset, by_axis = problem.asset_aversion[asset], jnp.abs(problem.axis_aversion)
    if problem.events is not None:
        asset = jnp.full_like(asset, -1)
    if problem.marginal.shocked is not None:
        # No index spans a shock.
        by_asset = jnp.full_like(by_asset, problem.risk_aversion)
        by_axis = jnp.append(by_axis, problem.risk_aversion)
    notional, usual = problem.notionals(), paid(problem, draws := draw(problem, *noise), CUTOFF)
    return problem, Scales(
        notional=notional,
        draws=draws,
        usual=usual,
        **_sizes(problem, notional, usual, is_sampled=solver.is_sampled),
        rounding=max(1e-11, 8 * float(jnp.finfo(apart.dtype).eps)) + is_singular * apart,
        growth=growth(problem),
        asset_aversion=by_asset,
        asset=asset,
        axis_aversion=by_axis,
    )


def _sizes(problem: Problem, notionals: Array, sample: Sample, *, is_sampled: bool) -> dict:
    """The tolerance is a basis point of the notional, or 0.1% of the claim's value if less."""
    in_claim, weights = problem.legs.in_claim, jnp.exp(sample.log_weights)
    payoffs = jnp.where(in_claim[:, None], sample.payoffs, 0)
    claim = payoffs.sum(axis=0)
    mean = matmul(weights, claim)
    deviation = jnp.sqrt(matmul(weights, (claim - mean) ** 2))
    if problem.schedule.coupons is not None:
        # A swap is worth about nothing, however large its two sides are.
        mean = matmul(weights, abs(claim))
    gross = matmul(abs(payoffs), weights).sum()
    mean, deviation, gross = map(jnp.nan_to_num, (mean, deviation, gross))
    notional, everything = (notionals * in_claim).sum(), notionals.sum()
    size = jnp.where(notional > 0, notional, jnp.where(everything > 0, everything, 1))
    least = jnp.maximum(1e-6 * size, 3e-5 * deviation)
    tolerance, book_tolerance = (
        jnp.minimum(BASIS_POINT * size, jnp.maximum(1e-3 * x, least)) * (3 if is_sampled else 1)
        for x in (abs(mean), gross)
    )
    return {
        "claim_notional": notional,
        "claim_deviation": deviation,
        "tolerance": tolerance,
        "book_tolerance": book_tolerance,
    }
