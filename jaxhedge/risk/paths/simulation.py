"""The hedged book on simulated paths, with discrete rebalancing and trading costs."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from jaxhedge.errors import InputError
from jaxhedge.hedging.objective import side_sign
from jaxhedge.model.deal import Deal
from jaxhedge.model.numbers import as_leaf, require, require_confidence, require_count
from jaxhedge.numerics.threads import side_by_side
from jaxhedge.pricing.pricer import Pricer
from jaxhedge.pricing.results import Quote
from jaxhedge.risk.paths.accounts import Account, Paths, Portfolio, settle_due
from jaxhedge.risk.paths.comparison import (
    HedgeComparison,
    Outcome,
    PathRun,
    require_cost,
    with_strategy,
)
from jaxhedge.risk.paths.events import PathEvents
from jaxhedge.risk.paths.steps import Step, step_times, steps
from jaxhedge.risk.quoted import BySide, Quoted, quoted
from jaxhedge.shown import Shown

# Paths go this many at a time, or fewer if they hold more numbers than that.
_CHUNK, _NUMBERS = 25_000, 500_000


@dataclasses.dataclass(frozen=True, kw_only=True)
class Settings:
    paths: int = 20_000
    rebalances: int = 250
    cost: float = 0.0
    confidence: float = 0.99
    scale: float = 1.0
    seed: int = 0

    def __post_init__(self) -> None:
        require_count("paths", self.paths, 1000, 10_000_000)
        require_count("rebalances", self.rebalances, 1, 100_000)
        require_count("seed", self.seed, 0, 2**32)
        require_cost(self.cost)
        require("scale", as_leaf("scale", self.scale))
        if self.paths * (1 - require_confidence(self.confidence)) < 9.99:
            raise InputError(
                "confidence",
                f"at {self.confidence:g}, fewer than 10 of the {self.paths:,} paths lie in the "
                "tail. Take more paths, or a lower confidence.",
            )


@dataclasses.dataclass(frozen=True, kw_only=True, repr=False)
class Simulation(Shown):
    """One side of a deal, done at its price without the bet, and then hedged in several ways."""

    settings: Settings
    price: float | None
    """The gross price that the quote's whole trade achieves. None if the paths cannot tell."""
    error: float | None
    """Three standard errors of `price`."""
    hedges: dict[str, Outcome]
    """`none`, `index`, `proxies`, `both` and `regression`, where the deal has the means."""
    bets: dict[str, Outcome]
    """`merton` and `quote_bet`, if there are such: positions that are no part of any hedge."""
    alpha: dict[str, dict[str, float]]
    """The proxies sold, for those rows that trade any."""

    def to_dict(self) -> dict[str, Any]:
        rows = {
            key: {x: y.to_dict() for x, y in getattr(self, key).items()}
            for key in ("hedges", "bets")
        }
        return vars(self.settings) | rows | {"alpha": self.alpha}


def simulate(
    deal: Deal,
    quote: Quote | None = None,
    *,
    paths: int = Settings.paths,
    rebalances: int = Settings.rebalances,
    cost: float = Settings.cost,
    confidence: float = Settings.confidence,
    scale: float = Settings.scale,
    seed: int = Settings.seed,
    progress: Callable[[str], None] | None = None,
) -> BySide[Simulation]:
    """The profit and loss of each side that has a price, under the real-world measure.

    Index hedges are reset `rebalances` times, evenly, and on each of the deal's dates, at a `cost`
    in basis points of the cash traded. `scale` multiplies the solver's index hedge. `confidence` is
    the level of value at risk and expected shortfall. `quote` is as for `greeks`.
    """
    settings = Settings(
        paths=paths, rebalances=rebalances, cost=cost, confidence=confidence, scale=scale, seed=seed
    )
    with quoted(deal, quote, progress) as case:
        return case.shown("simulations", simulations_of(case, settings))


def simulations_of(case: Quoted, settings: Settings) -> dict[str, Simulation]:
    if not case.sides:
        return {}
    # A strategy's table has twice the nodes on two axes, so there any spare accuracy is ample.
    is_ample = len(case.deal.used_assets) == 2 and not case.pricer.solver.is_sampled
    pricer = with_strategy(case.for_prices if is_ample else case.pricer)
    found = side_by_side(lambda side: _simulate(case, side, pricer, settings), case.sides)
    return dict(zip(case.sides, found, strict=True))


def _simulate(case: Quoted, side: str, pricer: Pricer, settings: Settings) -> Simulation:
    case.progress(f"solving for the {side}'s hedges at later times")
    alpha, sign = case.alpha(side), side_sign(side)
    with_bet = case.in_order(case.whole.sides[side].alpha)
    comparison = HedgeComparison.of(pricer, side, case.sides[side].price or 0.0, alpha, with_bet)
    whole = Portfolio.as_valued(pricer, pricer.objective.weights(sign, alpha))

    width = sum(len(leg.assets) for leg in case.deal.legs) + len(case.deal.market.indices)
    width += len(case.deal.shocks)
    chunks = math.ceil(settings.paths / min(_CHUNK, max(_NUMBERS // width, 100)))
    size, rows, gains = math.ceil(settings.paths / chunks), [], []
    times = step_times(pricer.problem, settings.rebalances)
    for chunk, seed in enumerate(np.random.SeedSequence(settings.seed).spawn(chunks)):
        case.progress(f"simulating the {side}: {chunk * size:,} of {settings.paths:,} paths")
        rng, moves = np.random.default_rng(seed), np.zeros((len(pricer.problem.spot), size))
        run, tilted = PathRun(comparison, size, settings.scale), _Tilted(whole, size, settings, rng)
        run.learn((events := PathEvents.drawn(pricer.problem, size, rng)).when)
        noises = (rng.standard_normal((len(pricer.market.correlation), size)) for _ in times[1:])
        for step in steps(pricer.market, times, noises):
            run.trade(step.start, before := moves)
            moves, returns = step.real_world(before)
            events.advance(step.start, step.end, before, moves)
            run.learn(events.when)
            run.advance(step.end, moves, returns)
            tilted.advance(step)
        rows.append(run.results(settings.cost))
        gains.append(tilted.gains())

    outcomes = {}
    for name in rows[0]:
        pnl, cost = (np.concatenate([x[name][i] for x in rows])[: settings.paths] for i in (0, 1))
        if not np.isfinite(pnl).all():
            raise InputError("claim", "a payoff is not finite on some paths. Make it finite.")
        outcomes[name] = Outcome.of(pnl, cost, settings.confidence, is_independent=True)
    value, error = _certainty_equivalent(np.concatenate(gains), float(pricer.problem.risk_aversion))
    book = pricer.value(0, pricer.nothing)
    gross = float(sign * (value + pricer.objective.quotes.premium(alpha) - book.value))
    error += float(book.error)
    bets = {name: outcomes.pop(name) for name in ("merton", "quote_bet") if name in outcomes}
    return Simulation(
        settings=settings,
        price=gross if np.isfinite(error) else None,
        error=error if np.isfinite(error) else None,
        hedges=outcomes,
        bets=bets,
        alpha={
            key: x for key, x in comparison.named_alphas().items() if x and key in outcomes | bets
        },
    )


class _Tilted:
    """The position on paths that are drawn towards its losses, which is where its price is set.

    Merton's position changes the measure to the one in which the indices earn the rate. The noise
    that they do not span then gets the drift `-γ` times the value's slope in it, and the likelihood
    ratio undoes that. Shocks are tilted likewise. What is left of the variance comes from
    rebalancing too seldom.
    """

    def __init__(
        self, position: Portfolio, paths: int, settings: Settings, rng: np.random.Generator
    ) -> None:
        self.account, self.cost = (
            Account(position, paths, position.cutoff, settings.scale),
            settings.cost,
        )
        self.risk_aversion = float(position.pricer.problem.risk_aversion)
        self.moves = np.zeros((len(position.pricer.problem.spot), paths))
        self.events = PathEvents.drawn(position.pricer.problem, paths, rng)
        self.account.when = self.events.when
        self.ratio = np.zeros(paths)
        """The logarithm of the likelihood ratio, over `-γ`."""

    def advance(self, step: Step) -> None:
        indices, noise = len(self.account.index.cash), step.noise.copy()
        slope = step.root[indices:, indices:].T @ self.account.trade(step.start, self.moves)
        self.ratio += (slope * (self.risk_aversion / 2 * slope - noise[indices:])).sum(axis=0)
        noise[indices:] -= self.risk_aversion * slope
        self.moves, returns = step.risk_neutral(before := self.moves, noise)
        self.ratio += self.events.advance(
            step.start, step.end, before, self.moves, self.account.jumps
        )
        self.account.when = self.events.when
        self.account.index.earn(np.expm1(returns))
        settle_due([self.account], step.end, self.moves)

    def gains(self) -> Paths:
        index = self.account.index
        return self.account.total + index.gains - self.cost / 1e4 * index.turnover + self.ratio


def _certainty_equivalent(gains: Paths, risk_aversion: float) -> tuple[float, float]:
    """With three standard errors; those are infinite if a few paths carry all the weight."""
    least, root = gains.min(), math.sqrt(len(gains))
    if risk_aversion == 0:
        return float(gains.mean()), 3 * float(gains.std()) / root
    lost = np.expm1(-risk_aversion * (gains - least))
    relative = float(lost.std() / (1 + lost.mean())) / root
    value = float(least - np.log1p(lost.mean()) / risk_aversion)
    return value, 3 * relative / risk_aversion if relative < 0.3 else np.inf
