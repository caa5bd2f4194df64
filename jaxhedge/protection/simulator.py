"""What the legs that are held, and each proxy, pay on many paths. Money is today's.

The steps, events and payments are the simulation's. Prices follow their forwards, so a scenario
holds no view on what an index earns.
"""

import dataclasses
import functools
import math
from collections.abc import Iterable, Iterator

import numpy as np
from jaxtyping import Float

from jaxhedge.errors import InputError, Status
from jaxhedge.model.dynamics import Dynamics
from jaxhedge.model.numbers import replaced
from jaxhedge.model.smile_limits import require_martingales
from jaxhedge.numerics.compilation import compiled
from jaxhedge.numerics.threads import side_by_side
from jaxhedge.pricing.pricer import Pricer
from jaxhedge.problem.arrays import DealArrays
from jaxhedge.problem.problem import Problem
from jaxhedge.protection.noise import Noise
from jaxhedge.resolve.resolved import ResolvedDeal
from jaxhedge.risk.paths.accounts import Account, Payments, Portfolio, settle_due
from jaxhedge.risk.paths.events import PathEvents, count_shocks
from jaxhedge.risk.paths.steps import step_times, steps
from jaxhedge.solvers.base import build_problem
from jaxhedge.solvers.choice import solver_for
from jaxhedge.solvers.monte_carlo.solver import MonteCarlo

Paid = Float[np.ndarray, "rows paths"]
"""The first row is what is held, and then comes one of each proxy."""

# Early exercise and barriers that are always watched are judged on so many even steps.
_EVEN_STEPS = 250
# The numbers that one run of paths holds at a time, and that the default paths work on in all.
_NUMBERS, _WORK = 250_000, 2**28
_FEWEST_PATHS, _MOST_PATHS = 2**14, 2**17
# A path's noise and prices count as so many numbers, and the search for a trade as so many steps.
_OTHER_NUMBERS, _SEARCH_STEPS = 12, 7


@dataclasses.dataclass(frozen=True)
class Simulator:
    """A deal whose claim is all that is held, ready to be paid along paths."""

    deal: ResolvedDeal
    market: Dynamics
    """The assets alone, without the indices."""
    problem: Problem
    exercising: Portfolio | None
    """If legs may be exercised early: the strategy of holders who have no risk aversion."""
    signs: Float[np.ndarray, " proxies"]
    """1 for a proxy that is bought and -1 for one sold, which tells what a counterparty owes."""

    @classmethod
    def of(cls, deal: ResolvedDeal) -> "Simulator":
        require_martingales(deal)
        arrays, exercising = DealArrays(deal), None
        if deal.timeline.exercise:
            exercising = _exercising(deal)
            problem = exercising.pricer.problem
        else:
            problem = compiled(build_problem, "little")(arrays, MonteCarlo())
        if problem.status != Status.OK:
            remedy = "Move correlations of exactly 1 or -1 a little inside."
            raise InputError("correlation", f"the market is degenerate. {remedy}")
        market, assets = arrays.market, len(problem.spot)
        alone = {"index_vol": market.index_vol[:, :0], "index_drift": market.index_drift[:, :0]}
        market = replaced(market, correlation=market.correlation[:assets, :assets], **alone)
        return cls(deal, market, problem, exercising, np.ones(len(deal.proxies)))

    @functools.cached_property
    def times(self) -> np.ndarray:
        events = self.problem.events
        is_continuous = self.exercising or (events is not None and events.has_continuous)
        return step_times(self.problem, _EVEN_STEPS if is_continuous else 1)

    @property
    def width(self) -> int:
        """About how many numbers a path holds."""
        members = sum(len(leg.assets) for leg in self.deal.legs)
        return members + count_shocks(self.problem) + _OTHER_NUMBERS

    @property
    def affordable_paths(self) -> int:
        """A power of two, which is the smaller the more legs and steps there are."""
        paths = 2 ** int(math.log2(_WORK / (self.width * (len(self.times) + _SEARCH_STEPS))))
        return min(max(paths, _FEWEST_PATHS), _MOST_PATHS)

    def simulated(self, paths: int, seed: np.random.SeedSequence) -> Paid:
        """The payments on a number of paths that is a power of two."""
        assets, rng = len(self.problem.spot), np.random.default_rng(seed)
        noise = Noise.drawn(self.times, assets, count_shocks(self.problem), paths, rng)
        size = min(paths, 2 ** max(math.ceil(math.log2(_NUMBERS / self.width)), 7))

        def run(start: int, rng: np.random.Generator) -> Paid:
            part = noise.part(slice(start, start + size))
            events = PathEvents(self.problem, part.patience, rng.standard_normal)
            return self.paid(self._moves(part.by_step(rng)), events)

        runs = zip(range(0, paths, size), rng.spawn(paths // size), strict=True)
        return np.hstack(side_by_side(lambda x: run(*x), runs))

    def paid(self, moves: Iterable[np.ndarray], events: PathEvents) -> Paid:
        """The payments along paths that have these Gaussian `moves` at the `times` after today."""
        paths, legs = events.patience.shape[1], self.problem.legs
        weights, rows = legs.in_claim * 1.0, np.zeros(len(legs.in_claim), int)
        weights[legs.is_proxy], rows[legs.is_proxy] = self.signs, 1 + np.arange(len(self.signs))
        account = (
            Account(self.exercising._replace(weights=weights), paths, rows=rows)
            if self.exercising
            else Payments(self.problem, weights, rows, paths)
        )
        before, account.when = np.zeros((len(self.problem.spot), paths)), events.when
        for start, end, after in zip(self.times, self.times[1:], moves, strict=False):
            if isinstance(account, Account):
                account.trade(start, before)
            events.advance(start, end, before, after)
            before, account.when = after, events.when
            settle_due([account], end, after)
        if not np.isfinite(account.paid).all():
            raise InputError("book", "a payoff is not finite on some paths. Make it finite.")
        return account.paid * np.append(1, self.signs)[:, None]

    def _moves(self, noises: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
        moves = np.zeros(())
        for step in steps(self.market, self.times, noises):
            yield (moves := step.risk_neutral(moves, step.noise)[0])


def _exercising(deal: ResolvedDeal) -> Portfolio:
    """Each holder's best exercise without risk aversion, which no other leg changes."""
    pricer = Pricer.of(deal, solver_for(deal, None), fixed=np.zeros(len(deal.proxies)))
    legs = pricer.problem.legs
    return Portfolio.as_valued(pricer, legs.is_exercisable * np.sign(legs.quantity))
