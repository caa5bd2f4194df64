"""The comparison of hedges on one stretch of real prices."""

import dataclasses

import numpy as np

from jaxhedge.errors import Status
from jaxhedge.model.curves import integral
from jaxhedge.model.deal import Deal
from jaxhedge.model.numbers import replaced
from jaxhedge.pricing.hedging import side_sign
from jaxhedge.pricing.repricing import Mark, Repricer
from jaxhedge.risk.comparison import Contest, Race


@dataclasses.dataclass(frozen=True, kw_only=True)
class Played:
    """One side in one window, in money of its first day. Without a price it has nothing else."""

    mark: Mark
    alpha: dict[str, dict[str, float]] = dataclasses.field(default_factory=dict)
    """The proxies sold, by hedge."""
    index_cash: dict[str, list[list[float]]] = dataclasses.field(default_factory=dict)
    """By hedge, the cash in each index after each rebalancing."""
    pnl: dict[str, float] = dataclasses.field(default_factory=dict)
    cost: dict[str, float] = dataclasses.field(default_factory=dict)
    is_off_grid: bool = False
    """Whether prices left the grid, so that the index hedge was the one at its edge."""


def at_model_prices(repricer: Repricer) -> Repricer:
    """Each proxy quoted about its value without risk aversion, at the deal's relative spread."""
    deal, proxies = repricer.deal, []
    for proxy, value in zip(deal.proxies, repricer.valuer().model_prices(), strict=True):
        bid, ask = proxy.quotes
        half = (ask - bid) / 2 * (min(abs(2 * value / (bid + ask)), 10) if bid + ask else 1)
        quotes = {"bid": np.array(value - half), "ask": np.array(value + half)}
        proxies.append(replaced(proxy, price=None, **quotes))
    return dataclasses.replace(repricer, deal=replaced(deal, proxies=tuple(proxies)))


def horizon(deal: Deal) -> float:
    return float(max(deal.maturity_of(leg) for leg in deal.legs))


def play(
    repricer: Repricer,
    sides: list[str],
    years: np.ndarray,
    log_returns: np.ndarray,
    *,
    every: int,
    cost: float,
) -> dict[str, Played]:
    """`log_returns` since the first row has a column for each used asset, then for each index."""
    found = {}
    for side, parts in repricer.parts(repricer.valuer(), sides).items():
        mark = Mark.of(parts, side_sign(side))
        found[side] = Played(mark=mark)
        if parts.outcome == Status.OK:
            hedges = parts.claimed.alpha, parts.without.alpha
            contest = Contest.of(repricer, side, mark.price or 0.0, *hedges)
            found[side] = _run(contest, mark, years, log_returns, every, cost)
    return found


def _run(
    contest: Contest,
    mark: Mark,
    years: np.ndarray,
    log_returns: np.ndarray,
    every: int,
    cost: float,
) -> Played:
    race = Race(contest, 1)
    problem, assets = race.valuer.problem, len(race.valuer.problem.spot)
    # What is due on a day with no prices is settled at the next ones.
    dates = np.asarray(problem.dates)
    due = np.searchsorted(years, dates * (1 - 1e-9))
    others = np.setdiff1d(np.arange(0, due[-1], every), due)
    times, rows = np.append(years[others], dates), np.append(others, due)
    times, rows = times[order := np.argsort(times)], rows[order]
    moves = log_returns[rows, :assets] - integral(problem.starts, problem.log_drift, times[:, None])
    discounted = log_returns[rows, assets:] + np.log(race.valuer.market.discount(times))[:, None]
    cash = {name: [] for name in ("index", "both", "regression") if name in race.accounts}
    for i, returns in enumerate(np.expm1(np.diff(discounted, axis=0))):
        race.trade(times[i], moves[i][:, None])
        for name, held in cash.items():
            held.append(race.accounts[name].index.cash[:, 0].tolist())
        race.advance(times[i + 1], moves[i + 1][:, None], returns[:, None])
    results = {name: x for name, x in race.results(cost).items() if name != "quote_bet"}
    return Played(
        mark=mark,
        alpha={name: x for name, x in contest.named_alphas().items() if x and name in results},
        index_cash=cash,
        pnl={name: float(pnl[0]) for name, (pnl, _) in results.items()},
        cost={name: float(paid[0]) for name, (_, paid) in results.items()},
        is_off_grid=any(account.uncovered for account in race.accounts.values()),
    )
