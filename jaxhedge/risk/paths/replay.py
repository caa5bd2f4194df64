"""`replay`: a deal done again and again in the past, each time knowing only what came before."""

import collections
import dataclasses
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from jaxhedge.errors import InputError
from jaxhedge.estimation.trailing import trailing
from jaxhedge.hedging.objective import side_names
from jaxhedge.model.dates import DAYS_A_YEAR, Clock, years_between
from jaxhedge.model.deal import Deal
from jaxhedge.model.market import Market
from jaxhedge.model.numbers import as_leaf, replaced, require, require_confidence, require_count
from jaxhedge.numerics.compilation import full_precision, require_plain
from jaxhedge.past.closes import Closes
from jaxhedge.past.events import crossing_times
from jaxhedge.past.facts import Facts
from jaxhedge.past.prices import PastPrices
from jaxhedge.pricing.pricer import Pricer, for_variations
from jaxhedge.pricing.quote import fixed_hedge
from jaxhedge.pricing.results import by_name
from jaxhedge.resolve.resolved import ResolvedDeal, resolve
from jaxhedge.risk.paths.comparison import Outcome, require_cost
from jaxhedge.risk.paths.history import aligned_prices
from jaxhedge.risk.paths.windows import WindowResult, at_model_prices, horizon, run_window
from jaxhedge.shown import Shown
from jaxhedge.solvers.base import Solver
from jaxhedge.solvers.choice import solver_for

MAX_WINDOWS = 2000

_LEAST_ROWS = 40


@dataclasses.dataclass(frozen=True, kw_only=True)
class Window:
    start: str
    end: str
    vol: dict[str, float]
    correlation: list[list[float]]
    """Estimated from prices before `start`, in the order of `vol`."""
    sides: dict[str, WindowResult]


@dataclasses.dataclass(frozen=True, kw_only=True, repr=False)
class Replay(Shown):
    settings: dict[str, float]
    outcomes: dict[str, dict[str, Outcome]]
    """By side and by hedge, over the windows in which that side had a price."""
    windows: list[Window]
    years: float
    """The length of a window."""
    independent_windows: int
    """How many would fit without overlapping."""
    warnings: list[str]

    def to_dict(self) -> dict[str, Any]:
        outcomes = {a: {b: y.to_dict() for b, y in x.items()} for a, x in self.outcomes.items()}
        return vars(self) | {
            "outcomes": outcomes,
            "windows": [*map(dataclasses.asdict, self.windows)],
        }


def replay(
    deal: Deal,
    histories: Mapping[str, Any],
    *,
    side: str | None = None,
    alpha: Mapping[str, float] | None = None,
    splits: Mapping[str, Mapping[Any, float]] | None = None,
    lookback: float = 1.0,
    step: int = 30,
    every: int = 1,
    cost: float = 0.0,
    confidence: float = 0.95,
    solver: Solver | str | None = None,
    progress: Callable[[str], None] | None = None,
) -> Replay:
    """How each hedge of `simulate` would have done on real prices.

    `histories` gives each asset and index a file, or a pandas Series by date. A window starts every
    `step` days. In it, prices are scaled to start at the deal's spots; volatilities and
    correlations come from the `lookback` years before it; the proxies are quoted at their model
    values; and the indices are traded on every `every`-th day with prices, at a `cost` in basis
    points. Legs pay on traded prices, and `splits` is that of `estimate`. Barriers are judged by
    the closes, as in `mark`.
    """
    require_plain("replay", "indifference_price", deal)
    sides = side_names(side)
    require(
        "lookback", as_leaf("lookback", lookback), lambda x: 0 < x <= 100, "Give years, above 0."
    )
    require_count("step", step, 1, 36_500)
    require_count("every", every, 1, 36_500)
    require_cost(cost)
    require_confidence(confidence)
    deal = deal.checked()
    for name in (x for x in deal.used_assets if deal.market.asset(x).has_smile):
        raise InputError(
            f"assets.{name}.smile",
            "a replay estimates each window's volatility from past prices, which do not say what "
            "the smile was. Give the asset a vol, or use `jaxhedge risk`, which draws from it.",
        )
    for shock in deal.shocks:
        raise InputError(
            deal.market.key_of(shock),
            "a replay runs on prices alone, which do not say when a shock or a default by surprise "
            "came. Use `jaxhedge risk`, which simulates them.",
        )
    fixed, names = fixed_hedge(deal, alpha), deal.used_assets + deal.market.index_names
    days, prices, traded, warnings = aligned_prices(deal, names, histories, splits)
    years, logs, windows = days.astype(int) / DAYS_A_YEAR, np.log(prices), []
    length = horizon(deal)
    spans, skipped = _spans(days, lookback, length, step), collections.Counter[str]()
    with full_precision():
        for i, (first, start, end) in enumerate(spans):
            (progress or (lambda _: None))(f"window {i + 1} of {len(spans)}, from {days[start]}")
            if start - first < _LEAST_ROWS:
                skipped[f"fewer than {_LEAST_ROWS} earlier prices"] += 1
                continue
            vol, correlation = trailing(years[first:start], logs[first:start])
            try:
                then = _with_estimates(deal, names, vol, correlation)
            except InputError as error:
                skipped[f"an estimate that cannot be used, for {error.key}"] += 1
                continue
            rows = slice(start, end + 1)
            log_returns = np.log(traded[rows] / traded[start])
            try:
                crossings = _crossings(then, days[rows], log_returns)
            except InputError:
                skipped["a gap in the prices beside a barrier"] += 1
                continue
            path = years_between(days[start], days[rows]), log_returns, crossings
            results = run_window(_pricer(then, solver, fixed), sides, *path, every=every, cost=cost)
            dates = {"start": str(days[start]), "end": str(days[end])}
            windows.append(
                Window(
                    **dates,
                    vol=by_name(names, vol),
                    correlation=correlation.tolist(),
                    sides=results,
                )
            )

    for window in windows:
        for name, x in window.sides.items():
            skipped[f"no {name}: {x.mark.status}"] += x.mark.status != "ok"
    warnings += [f"Windows left out ({why}): {count}." for why, count in (+skipped).items()]
    if off := sum(any(x.is_off_grid for x in window.sides.values()) for window in windows):
        warnings.append(
            f"In {off} of the windows, prices left the grid: its edge set the index hedge."
        )
    span = years[spans[-1][2]] - years[spans[0][1]]
    return Replay(
        settings={
            "lookback": lookback,
            "step": step,
            "every": every,
            "cost": cost,
            "confidence": confidence,
        },
        outcomes={name: x for name in sides if (x := _outcomes(windows, name, confidence))},
        windows=windows,
        years=length,
        independent_windows=min(int(span / length), len(windows)),
        warnings=warnings,
    )


def _spans(days: np.ndarray, lookback: float, length: float, step: int) -> list[tuple[int, ...]]:
    """For each window, the rows on which its estimate begins, it starts, and it ends."""
    count, back, ahead = (
        days.astype(int),
        round(DAYS_A_YEAR * lookback),
        DAYS_A_YEAR * length * (1 - 1e-9),
    )
    wanted = np.arange(count[0] + back, count[-1], step) if len(count) else count
    starts = np.unique(np.searchsorted(count, wanted))
    rows = (
        np.searchsorted(count, count[starts] - back),
        starts,
        np.searchsorted(count, count[starts] + ahead),
    )
    spans = [span for span in zip(*(x.tolist() for x in rows), strict=True) if span[2] < len(days)]
    if len(spans) < 2:
        shared = f"prices from {days[0]} to {days[-1]}" if len(days) else "no day"
        raise InputError(
            "histories",
            f"they share {shared}, too few for two windows of {length:.3g} years after a "
            f"lookback of {lookback:g}. Give longer ones, or a shorter lookback or step.",
        )
    if len(spans) > MAX_WINDOWS:
        raise InputError(
            "step", f"it makes {len(spans):,} windows, over {MAX_WINDOWS:,}. Raise it."
        )
    return spans


def _with_estimates(
    deal: Deal, names: tuple[str, ...], vol: np.ndarray, correlation: np.ndarray
) -> ResolvedDeal:
    members: dict[str, Any] = {x.name: x for x in deal.market.assets + deal.market.indices}
    changed = [replaced(members[name], vol=np.array(x)) for name, x in zip(names, vol, strict=True)]
    count = len(deal.used_assets)
    market = Market(
        rate=deal.market.rate,
        assets=[replaced(x, vol_from=None) for x in changed[:count]],
        indices=changed[count:],
        correlation=correlation,
    )
    return resolve(replaced(deal, market=market).reordered())


def _crossings(deal: Deal, days: np.ndarray, log_returns: np.ndarray) -> np.ndarray:
    """When each barrier was crossed in a window, as a mark would judge it."""
    histories = {
        name: Closes(name, days, deal.market.asset(name).spot * np.exp(log_returns[:, i]))
        for i, name in enumerate(deal.used_assets)
    }
    clock = Clock.between(days[0].item(), days[-1].item())
    return crossing_times(
        deal, PastPrices.of(Facts(histories=histories), clock.start, clock.today), clock
    )


def _pricer(deal: ResolvedDeal, solver: Solver | str | None, fixed: np.ndarray | None) -> Pricer:
    """A window's pricer. Its quotes are the model's values, so it needs no belief."""
    chosen = for_variations(solver_for(deal, solver))
    return at_model_prices(Pricer.of(deal, chosen, None, fixed))


def _outcomes(windows: list[Window], side: str, confidence: float) -> dict[str, Outcome]:
    results = [window.sides[side] for window in windows if window.sides[side].pnl]
    return {
        name: Outcome.of(
            np.array([x.pnl.get(name, 0) for x in results]),
            np.array([x.cost.get(name, 0) for x in results]),
            confidence,
            is_independent=False,
        )
        for name in (results[0].pnl if len(results) > 1 else ())
    }
