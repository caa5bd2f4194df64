"""The hedges that are compared, and the figures by which they are judged."""

import dataclasses
from typing import NamedTuple

import numpy as np

from jaxhedge.errors import Status
from jaxhedge.model.numbers import as_leaf, require
from jaxhedge.pricing.hedging import side_sign
from jaxhedge.pricing.repricing import Repricer
from jaxhedge.pricing.results import by_name
from jaxhedge.risk.accounts import Account, Holding, IndexTrades, Paths, holding, settle_due
from jaxhedge.solvers.choice import solver_for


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
    """Standard errors of the first four, where the outcomes are independent."""
    pnl: np.ndarray = dataclasses.field(repr=False, compare=False)

    @classmethod
    def of(cls, pnl: Paths, cost: Paths, confidence: float, *, is_independent: bool) -> "Outcome":
        figures, errors = _measures(pnl, confidence), None
        if is_independent:
            batches = [_measures(part, confidence) for part in np.array_split(pnl, 16)]
            errors = {key: float(np.std([x[key] for x in batches], ddof=1)) / 4 for key in figures}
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


def with_strategy(repricer: Repricer) -> Repricer:
    """The same, or with the deal's default solver if this one has no strategy."""
    if repricer.solver.has_strategy:
        return repricer
    return dataclasses.replace(repricer, solver=solver_for(repricer.deal, None))


class Contest(NamedTuple):
    """The positions behind the rows of a comparison.

    `index` has no proxies, `proxies` the best ones for someone who trades no index, and `both` the
    quote's hedge. `regression` has the least variance: the claim regressed on the proxies, after
    the Black-Scholes delta of each is regressed on the indices. `quote_bet` is the rest of the
    quote's trade.
    """

    holdings: dict[str, Holding]
    alphas: dict[str, np.ndarray]
    start: float
    """The cash that every hedge starts from: the price, paid or received, less the book's value."""

    @classmethod
    def of(
        cls, repricer: Repricer, side: str, price: float, alpha: np.ndarray, without: np.ndarray
    ) -> "Contest":
        """`alpha` and `without` are the best trades with the claim and without it."""
        valuer, sign, deal = (
            (repricer := with_strategy(repricer)).valuer(),
            side_sign(side),
            repricer.deal,
        )
        terms, nothing = valuer.terms, 0 * alpha
        for_claim, for_book, _ = np.asarray(valuer.survey.starts)

        def hedge(alpha: np.ndarray, without: np.ndarray) -> np.ndarray:
            """With a book, its hedge and the bet on the quotes do not come apart."""
            return np.clip(alpha if deal.book else alpha - without, -terms.max_buy, terms.max_sell)

        alphas = {"index": nothing, "proxies": hedge(alpha, without), "both": hedge(alpha, without)}
        alphas["regression"] = hedge(sign * for_claim + for_book, nothing)
        if repricer.fixed is None and deal.market.indices:
            cheaper = repricer.cheaper()
            alone = cheaper.parts(cheaper.valuer(trades_index=False), [side])[side]
            if alone.outcome == Status.OK:
                alphas["proxies"] = hedge(alone.claimed.alpha, alone.without.alpha)

        def held(name: str) -> Holding:
            weights = terms.weights(sign, alphas[name])
            if name != "proxies":
                return holding(valuer, weights, is_neutral=name == "regression")
            if deal.timeline.exercise:
                return holding(repricer.valuer(trades_index=False), weights)
            return Holding(valuer, weights, None)

        names = alphas if deal.proxies else ("index", "regression")
        holdings = {name: held(name) for name in names}
        if np.abs(bet := alpha - alphas["both"]).max(initial=0) > 1e-9:
            alphas["quote_bet"] = bet
            holdings["quote_bet"] = Holding(
                valuer, terms.weights(0, bet) - terms.weights(0, nothing), None
            )
        start = -sign * price - valuer.hold(0, nothing).value
        return cls(holdings, {name: alphas[name] for name in holdings}, start)

    def named_alphas(self) -> dict[str, dict[str, float]]:
        names = self.holdings["index"].valuer.deal.proxy_names
        return {key: by_name(names, alpha) for key, alpha in self.alphas.items() if key != "index"}


class Race:
    """All of a contest's positions, and Merton's, along the same paths."""

    def __init__(self, contest: Contest, paths: int, scale: float = 1.0) -> None:
        self.contest, self.valuer = contest, contest.holdings["index"].valuer
        self.accounts = {
            name: Account(held, paths, scale=scale if name in ("index", "both") else 1)
            for name, held in contest.holdings.items()
        }
        self.merton = IndexTrades(len(self.valuer.deal.market.indices), paths)

    def trade(self, time: float, moves: np.ndarray) -> None:
        for account in self.accounts.values():
            account.trade(time, moves)
        if gamma := self.valuer.problem.risk_aversion:
            self.merton.hold(self.valuer.market.at(time).merton_position(gamma)[:, None])

    def advance(self, time: float, moves: np.ndarray, returns: np.ndarray) -> None:
        for trades in (self.merton, *(account.index for account in self.accounts.values())):
            trades.earn(returns)
        settle_due(self.accounts.values(), time, moves)

    def results(self, cost: float) -> dict[str, tuple[Paths, Paths]]:
        """By row, the profit on each path and the costs in it. No row repeats another."""
        terms, has_index, rows = self.valuer.terms, len(self.merton.cash) > 0, {}
        self.merton.hold(0)

        def row(name: str, *, is_hedged: bool) -> tuple[Paths, Paths]:
            account, alpha = self.accounts[name], self.contest.alphas[name]
            fees = is_hedged * cost / 1e4 * account.index.turnover
            cash = terms.premium(alpha) + self.contest.start * (name != "quote_bet")  # pyright: ignore[reportArgumentType]
            pnl = cash + account.paid + is_hedged * account.index.gains - fees
            return pnl, fees + terms.frictions.cost(alpha)  # pyright: ignore[reportArgumentType, reportReturnType]

        rows["none"] = row("index", is_hedged=False)
        for name in self.accounts:
            is_repeat = not has_index and name in ("index", "both")
            if not is_repeat and (has_index or len(terms.bid)):
                rows[name] = row(name, is_hedged=name not in ("proxies", "quote_bet"))
        if self.merton.turnover.any():
            fees = cost / 1e4 * self.merton.turnover
            rows["merton"] = self.merton.gains - fees, fees
        return rows
