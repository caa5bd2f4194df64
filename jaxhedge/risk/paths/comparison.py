"""The hedges that are compared, and the figures by which they are judged."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np

from jaxhedge.errors import Status
from jaxhedge.hedging.objective import side_sign
from jaxhedge.hedging.static.small_gamma import small_gamma_model
from jaxhedge.model.numbers import as_leaf, require
from jaxhedge.pricing.pricer import Pricer, for_variations
from jaxhedge.pricing.results import by_name
from jaxhedge.risk.paths.accounts import Account, IndexTrades, Paths, Portfolio, settle_due
from jaxhedge.solvers.choice import solver_for

# Outcomes are cut into so many equal runs, whose scatter gives the standard errors.
BATCHES = 16
# An error that is shown as ± is so many standard errors.
STANDARD_ERRORS = 3


@dataclasses.dataclass(frozen=True, kw_only=True)
class Outcome:
    """The profit and loss of one hedge at the end, in money of today. Losses count as positive."""

    mean: float
    deviation: float
    value_at_risk: float
    expected_shortfall: float
    worst: float
    cost: float
    """The mean paid in proxies' spreads and for trading indices. The rest are net of it."""
    errors: dict[str, float] | None
    """Standard errors of the first four, where runs of the outcomes are independent."""
    pnl: np.ndarray = dataclasses.field(repr=False, compare=False)

    @classmethod
    def of(cls, pnl: Paths, cost: Paths, confidence: float, *, is_independent: bool) -> "Outcome":
        figures, errors = _measures(pnl, confidence), None
        if is_independent:
            batches = [_measures(part, confidence) for part in np.array_split(pnl, BATCHES)]
            scatter = {key: np.std([x[key] for x in batches], ddof=1) for key in figures}
            errors = {key: float(x / BATCHES**0.5) for key, x in scatter.items()}
        return cls(
            **figures, worst=-float(pnl.min()), cost=float(cost.mean()), errors=errors, pnl=pnl
        )

    def to_dict(self) -> dict:
        return {key: value for key, value in vars(self).items() if key != "pnl"}


def _measures(pnl: Paths, confidence: float) -> dict[str, float]:
    at_risk = float(np.quantile(-pnl, confidence, method="inverted_cdf"))
    return {
        "mean": float(pnl.mean()),
        "deviation": float(pnl.std(ddof=1)),
        "value_at_risk": at_risk,
        "expected_shortfall": at_risk
        + float(np.maximum(-pnl - at_risk, 0).mean()) / (1 - confidence),
    }


def require_cost(cost: float) -> None:
    remedy = "A cost is in basis points of the cash traded, from 0 to 1,000."
    require("cost", as_leaf("cost", cost), lambda x: 0 <= x <= 1000, remedy)


def with_strategy(pricer: Pricer) -> Pricer:
    """The pricer; or if its solver has no strategy, one on the default solver or Monte Carlo."""
    if pricer.solver.has_strategy:
        return pricer
    solver = solver_for(pricer.deal, None)
    return pricer.on(solver=solver if solver.has_strategy else solver_for(pricer.deal, "mc"))


class HedgeComparison(NamedTuple):
    """The positions behind the rows of a comparison.

    `index` has no proxies, `proxies` the best ones for someone who trades no index, and `both` the
    quote's hedge. `regression` has the least variance: the claim regressed on the proxies, after
    the Black-Scholes delta of each is regressed on the indices. `quote_bet` is the rest of the
    quote's trade.
    """

    positions: dict[str, Portfolio]
    alphas: dict[str, np.ndarray]
    start: float
    """The cash that every hedge starts from: the price, paid or received, less the book's value."""

    @classmethod
    def of(
        cls, pricer: Pricer, side: str, price: float, hedge: np.ndarray, whole: np.ndarray
    ) -> "HedgeComparison":
        """`price` and `hedge` go together, and `whole` is that hedge with any bet."""
        pricer, sign, deal = with_strategy(pricer), side_sign(side), pricer.deal
        alphas = {"index": pricer.nothing, "proxies": hedge, "both": hedge, "regression": hedge}
        if deal.proxies:
            model = small_gamma_model(pricer.objective)
            alphas["regression"] = model.least_variance(sign, pricer.objective)
        if pricer.fixed is None and deal.market.indices:
            alone = pricer.on(solver=for_variations(pricer.solver), trades_index=False)
            if (parts := alone.parts([side])[side]).status == Status.OK:
                is_bet = pricer.belief is None and not deal.book
                alphas["proxies"] = pricer.objective.quotes.clip(
                    parts.claimed.alpha - is_bet * parts.without.alpha
                )

        def position(name: str) -> Portfolio:
            plain = Portfolio.unhedged(pricer, sign, alphas[name])
            if name == "regression":
                neutral = pricer.with_problem(pricer.problem.neutral())
                return Portfolio.as_valued(neutral, plain.weights)
            if name != "proxies":
                return Portfolio.hedged(pricer, sign, alphas[name])
            if deal.timeline.exercise:
                return Portfolio.hedged(pricer.on(trades_index=False), sign, alphas[name])
            return plain

        names = alphas if deal.proxies else ("index", "regression")
        positions = {name: position(name) for name in names}
        if np.abs(bet := whole - hedge).max(initial=0) > 1e-9:
            weights = pricer.objective.weights(0, bet) - pricer.objective.weights(0, 0 * bet)
            alphas["quote_bet"], positions["quote_bet"] = bet, Portfolio(pricer, weights, None)
        book = pricer.value(0, pricer.nothing).value - pricer.believed if deal.book else 0.0
        return cls(positions, {name: alphas[name] for name in positions}, -sign * price - book)

    def named_alphas(self) -> dict[str, dict[str, float]]:
        names = self.positions["index"].pricer.deal.proxy_names
        return {key: by_name(names, alpha) for key, alpha in self.alphas.items() if key != "index"}


class PathRun:
    """All of a comparison's positions, and Merton's, along the same paths."""

    def __init__(self, comparison: HedgeComparison, paths: int, scale: float = 1.0) -> None:
        self.comparison, self.pricer = comparison, comparison.positions["index"].pricer
        self.accounts = {
            name: Account(position, paths, scale=scale if name in ("index", "both") else 1)
            for name, position in comparison.positions.items()
        }
        self.merton = IndexTrades(len(self.pricer.deal.market.indices), paths)

    def trade(self, time: float, moves: np.ndarray) -> None:
        for account in self.accounts.values():
            account.trade(time, moves)
        if risk_aversion := self.pricer.problem.risk_aversion:
            self.merton.hold(self.pricer.market.at(time).merton_position(risk_aversion)[:, None])

    def learn(self, when: Any) -> None:
        """Of the events so far."""
        for account in self.accounts.values():
            account.when = when

    def advance(self, time: float, moves: np.ndarray, returns: np.ndarray) -> None:
        for trades in (self.merton, *(account.index for account in self.accounts.values())):
            trades.earn(returns)
        settle_due(self.accounts.values(), time, moves)

    def results(self, cost: float) -> dict[str, tuple[Paths, Paths]]:
        """By row, the profit on each path and the costs in it. No row repeats another."""
        quotes, has_index, rows = self.pricer.objective.quotes, len(self.merton.cash) > 0, {}
        self.merton.hold(0)

        def row(name: str, *, is_hedged: bool) -> tuple[Paths, Paths]:
            account, alpha = self.accounts[name], self.comparison.alphas[name]
            fees = is_hedged * cost / 1e4 * account.index.turnover
            cash = quotes.premium(alpha) + self.comparison.start * (name != "quote_bet")  # pyright: ignore[reportArgumentType]
            pnl = cash + account.total + is_hedged * account.index.gains - fees
            return pnl, fees + quotes.cost(alpha)  # pyright: ignore[reportArgumentType, reportReturnType]

        rows["none"] = row("index", is_hedged=False)
        for name in self.accounts:
            is_repeat = not has_index and name in ("index", "both")
            if not is_repeat and (has_index or len(quotes.mid)):
                rows[name] = row(name, is_hedged=name not in ("proxies", "quote_bet"))
        if self.merton.turnover.any():
            fees = cost / 1e4 * self.merton.turnover
            rows["merton"] = self.merton.gains - fees, fees
        return rows
