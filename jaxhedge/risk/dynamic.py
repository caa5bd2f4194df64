"""What to hold in each index at a later time and at other prices."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxhedge.errors import InputError, listing, suggestion
from jaxhedge.model.curves import integral
from jaxhedge.model.deal import Deal
from jaxhedge.model.numbers import as_leaf, require
from jaxhedge.pricing.compilation import full_precision
from jaxhedge.pricing.hedging import side_sign
from jaxhedge.pricing.quote import quote as make_quote
from jaxhedge.pricing.results import Quote
from jaxhedge.risk.accounts import Account, Holding, hedge_ratios, holding
from jaxhedge.risk.comparison import with_strategy
from jaxhedge.risk.quoted import quoted


@dataclasses.dataclass(frozen=True, kw_only=True)
class Holdings:
    """Cash by index, in money of that day: numbers, or arrays if the prices were."""

    index_hedge: dict[str, Any]
    error: dict[str, Any] | None
    """Of `index_hedge`. None from Monte Carlo, whose hedge is what earns its lower bound."""
    index_merton: dict[str, float] | None
    exercise: Any
    """Whether to exercise now, if the deal has such a leg. The hedge is for what is then left."""


class DynamicHedge:
    """The index hedge of a book, a claim and its proxy trade, as a function of time and prices."""

    def __init__(self, held: Holding, check: Holding | None, precision: str) -> None:
        self._held, self._check, self._precision = held, check, precision

    def __call__(
        self,
        time: float,
        prices: Mapping[str, Any],
        *,
        fixed: Mapping[str, float] | None = None,
        exercised: bool = False,
    ) -> Holdings:
        """`time` is in years from the deal's today, and `prices` has each asset of each leg.

        After the first fixing of an average, `fixed` gives its assets' means over the fixings so
        far. `exercised` says that the leg with `exercise_from` is gone.
        """
        valuer = self._held.valuer
        deal, problem, end = valuer.deal, valuer.problem, float(valuer.problem.dates[-1])
        remedy = f"Give the years from the deal's today, 0 or more and before {end:g}."
        require("time", time := float(as_leaf("time", time)), lambda x: 0 <= x < end, remedy)
        levels = np.array(np.broadcast_arrays(*_by_asset(deal, "prices", prices, deal.used_assets)))
        growth = integral(problem.starts, problem.log_drift, time)
        moves = np.log(levels.reshape(len(levels), -1) / problem.spot[:, None]) - growth[:, None]
        discount, names = float(valuer.market.discount(time)), deal.market.index_names

        def advice(held: Holding) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
            account = Account(held, moves.shape[1])
            account.date = int(np.searchsorted(problem.dates, time, side="right"))
            account.is_alive[:] = not exercised
            if account.averages:
                account.averages.prices[:] = _fixed(held, account.date, fixed or {})[:, None]  # pyright: ignore[reportIndexIssue]
            with full_precision(self._precision):
                slopes, exercises, is_covered, _ = map(np.asarray, account.advice(time, moves))
            return hedge_ratios(valuer, time) @ slopes / discount, exercises, is_covered

        def shaped(values: np.ndarray) -> Any:
            return values.reshape(levels.shape[1:]) if levels.ndim > 1 else values.item()

        def by_index(rows: np.ndarray) -> dict[str, Any]:
            return dict(zip(names, map(shaped, rows + 0.0), strict=True))

        cash, exercises, is_covered = advice(self._held)
        if not (is_covered.all() and np.isfinite(cash).all()):
            raise InputError(
                "prices",
                "they lie too far from the deal's spots for its grid. Check their units; or put "
                "them, with the new date, in the deal, and quote it with the proxies that you "
                "hold.",
            )
        error = self._check and 2 * np.abs(advice(self._check)[0] - cash) + 1e-3 * np.abs(cash)
        gamma = problem.risk_aversion * discount
        merton = np.asarray(valuer.market.at(time).merton_position(gamma or np.inf))  # pyright: ignore[reportArgumentType]
        return Holdings(
            index_hedge=by_index(cash),
            error=None if error is None else by_index(error),
            index_merton=dict(zip(names, merton.tolist(), strict=True)) if gamma else None,
            exercise=shaped(exercises) if deal.timeline.exercise else None,
        )


def dynamic_hedge(deal: Deal, quote: Quote | None = None, *, side: str = "bid") -> DynamicHedge:
    """The solver's index hedge for one side, until the deal's last date.

    The proxies stay as `quote` traded them; by default that is `quote(deal, side=side)`.
    """
    sign, quote = side_sign(side), quote or make_quote(deal, side=side)
    with quoted(deal, quote, None) as case:
        if side not in case.sides:
            reason = quote.sides[side].message if side in quote.sides else "Quote that side."
            raise InputError("side", f"the {side} has no price, and so no hedge. {reason}")
        valuer = with_strategy(case.repricer).valuer()
        weights = valuer.terms.weights(sign, case.alpha(side))
        codes = [x.code for x in valuer.solver.probes(case.deal) if x.source == "nodes"]
        check = holding(valuer, weights, probe=codes[0]) if codes else None
        return DynamicHedge(holding(valuer, weights), check, quote.precision)


def _by_asset(deal: Deal, key: str, given: Mapping[str, Any], needed: Any) -> list[np.ndarray]:
    names = deal.market.asset_names
    for name in given.keys() - set(deal.market.names):
        raise InputError(key, f"no asset is {name!r}. {suggestion(str(name), names)}")
    if missing := [name for name in needed if name not in given]:
        raise InputError(key, f"missing {listing(missing)}. Give a price for each.")
    values = [as_leaf(key, given[name], np.shape(given[name])) for name in needed]
    for value in values:
        require(key, value, lambda x: x > 0, "A price must be above 0.")
    return values


def _fixed(held: Holding, date: int, means: Mapping[str, float]) -> np.ndarray:
    """For each member of each leg, what its past fixings contribute to its average."""
    deal, problem = held.valuer.deal, held.valuer.problem
    shares, parts = problem.observations()[:, :date].sum(axis=1), []
    for place in (place for group in problem.groups for place in group.places):
        leg = deal.legs[place]
        is_begun = shares[place] > 0 and problem.schedule[place] >= date
        past = _by_asset(deal, "fixed", means, leg.underlying.assets) if is_begun else []
        parts += [shares[place] * x for x in past] + [0.0] * (len(leg.assets) - len(past))
    return np.array(parts)
