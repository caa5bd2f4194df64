"""The comparison of hedges on one stretch of real prices."""

import dataclasses
from typing import Any

import numpy as np

from jaxhedge.errors import Status
from jaxhedge.model.deal import Deal
from jaxhedge.model.numbers import SAME_DATE, replaced
from jaxhedge.pricing.pricer import Pricer, estimate
from jaxhedge.pricing.results import PriceEstimate
from jaxhedge.risk.paths.comparison import HedgeComparison, PathRun


@dataclasses.dataclass(frozen=True, kw_only=True)
class WindowResult:
    """One side in one window, in money of its first day. Without a price it has nothing else."""

    mark: PriceEstimate
    alpha: dict[str, dict[str, float]] = dataclasses.field(default_factory=dict)
    """The proxies sold, by hedge."""
    index_cash: dict[str, list[list[float]]] = dataclasses.field(default_factory=dict)
    """By hedge, the cash in each index after each rebalancing."""
    pnl: dict[str, float] = dataclasses.field(default_factory=dict)
    cost: dict[str, float] = dataclasses.field(default_factory=dict)
    is_off_grid: bool = False
    """Whether prices left the grid, so that the index hedge was the one at its edge."""


def at_model_prices(pricer: Pricer) -> Pricer:
    """Each proxy quoted about its value without risk aversion, at the deal's relative spread."""
    deal, proxies = pricer.deal, []
    for proxy, value in zip(deal.proxies, pricer.model_prices, strict=True):
        bid, ask = proxy.quotes
        half = (ask - bid) / 2 * (min(abs(2 * value / (bid + ask)), 10) if bid + ask else 1)
        quotes = {"bid": np.array(value - half), "ask": np.array(value + half)}
        proxies.append(replaced(proxy, price=None, **quotes))
    return pricer.on(replaced(deal, proxies=tuple(proxies)))


def horizon(deal: Deal) -> float:
    return float(max(map(deal.maturity_of, deal.legs)))


def run_window(
    pricer: Pricer,
    sides: list[str],
    years: np.ndarray,
    log_returns: np.ndarray,
    crossings: np.ndarray,
    *,
    every: int,
    cost: float,
) -> dict[str, WindowResult]:
    """Each side's hedges along one path of prices, which crosses the barriers at `crossings`.

    `log_returns` since the first row has a column for each used asset, then for each index.
    """
    found = {}
    for side, parts in pricer.parts(sides).items():
        mark = estimate(parts)
        found[side] = WindowResult(mark=mark)
        if parts.status == Status.OK:
            hedge = parts.claimed.alpha
            comparison = HedgeComparison.of(pricer, side, mark.price or 0.0, hedge, hedge)
            found[side] = _run(comparison, mark, years, log_returns, crossings, every, cost)
    return found


def _run(
    comparison: HedgeComparison,
    mark: PriceEstimate,
    years: np.ndarray,
    log_returns: np.ndarray,
    crossings: np.ndarray,
    every: int,
    cost: float,
) -> WindowResult:
    run = PathRun(comparison, 1)
    problem, assets = run.pricer.problem, len(run.pricer.problem.spot)
    # What is due on a day with no prices is settled at the next ones.
    dates = np.asarray(problem.dates)
    due = np.searchsorted(years, dates * (1 - 1e-9))
    others = np.setdiff1d(np.arange(0, due[-1], every), due)
    times, rows = np.append(years[others], dates), np.append(others, due)
    times, rows = times[order := np.argsort(times)], rows[order]
    prices = np.asarray(problem.spot) * np.exp(log_returns[rows, :assets])
    moves: Any = [problem.marginal.move(t, x[:, None]) for t, x in zip(times, prices, strict=True)]
    discounted = log_returns[rows, assets:] + np.log(run.pricer.market.discount(times))[:, None]
    cash = {name: [] for name in ("index", "both", "regression") if name in run.accounts}

    def learn(time: float) -> None:
        if problem.events is not None:
            is_past = crossings <= time * (1 + SAME_DATE)
            run.learn(np.where(is_past, np.minimum(crossings, time), np.inf)[:, None])

    learn(0.0)
    for i, returns in enumerate(np.expm1(np.diff(discounted, axis=0))):
        run.trade(times[i], moves[i])
        for name, held in cash.items():
            held.append(run.accounts[name].index.cash[:, 0].tolist())
        learn(times[i + 1])
        run.advance(times[i + 1], moves[i + 1], returns[:, None])
    results = run.results(cost)
    return WindowResult(
        mark=mark,
        alpha={name: x for name, x in comparison.named_alphas().items() if x and name in results},
        index_cash=cash,
        pnl={name: float(pnl[0]) for name, (pnl, _) in results.items()},
        cost={name: float(paid[0]) for name, (_, paid) in results.items()},
        is_off_grid=any(account.uncovered for account in run.accounts.values()),
    )
