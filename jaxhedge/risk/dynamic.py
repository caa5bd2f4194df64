"""What to hold in each index at a later time and at other prices."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxhedge.errors import InputError, listing, suggestion
from jaxhedge.hedging.objective import side_sign
from jaxhedge.model.deal import Deal
from jaxhedge.model.legs.underlyings import Scenarios
from jaxhedge.model.numbers import as_leaf, require
from jaxhedge.numerics.compilation import compiled, full_precision
from jaxhedge.numerics.linalg import matmul, ridge_inverse
from jaxhedge.past.events import events_that_came
from jaxhedge.past.facts import Facts
from jaxhedge.pricing.pricer import Pricer
from jaxhedge.pricing.quote import quote as make_quote
from jaxhedge.pricing.results import Quote, by_name
from jaxhedge.problem.crossings import Stretch, crossed
from jaxhedge.problem.problem import Problem
from jaxhedge.risk.paths.accounts import Account, Portfolio, hedge_ratios
from jaxhedge.risk.paths.comparison import with_strategy
from jaxhedge.risk.quoted import quoted
from jaxhedge.solvers.strategy import Moment, Strategy


@dataclasses.dataclass(frozen=True, kw_only=True)
class Holdings:
    """Cash by index, in money of that day: numbers, or arrays if the prices were."""

    index_hedge: dict[str, Any]
    error: dict[str, Any] | None
    """The error of `index_hedge`. None only from a solver of your own that gives none."""
    index_merton: dict[str, float] | None
    exercise: Any
    """Whether to exercise any leg now, if one may be. The hedge is for what is then left."""
    exercise_by_leg: dict[str, Any] | None = None
    """The same for each such leg, by its key."""


class DynamicHedge:
    """The index hedge of a book, a claim and its proxy trade, as a function of time and prices."""

    def __init__(self, position: Portfolio, check: Portfolio | None, precision: str) -> None:
        """`check` is the same position on a coarser grid."""
        self._position, self._check, self._precision = position, check, precision

    def __call__(
        self,
        time: float,
        prices: Mapping[str, Any],
        *,
        fixed: Mapping[str, float] | None = None,
        exercised: bool = False,
        happened: Sequence[str] = (),
    ) -> Holdings:
        """`time` is in years from the deal's today, and `prices` has each asset of each leg.

        After the first fixing of an average, `fixed` gives its assets' means over the fixings so
        far. `happened` names the events so far, as `Facts` does: a shock, an asset that has
        defaulted, or a leg that was exercised or whose barrier was crossed. `exercised` says that
        every leg with `exercise_from` is gone. A price on which nothing then depends may be left
        out.
        """
        pricer = self._position.pricer
        deal, problem, end = pricer.deal, pricer.problem, float(pricer.problem.dates[-1])
        remedy = f"Give the years from the deal's today, 0 or more and before {end:g}."
        require("time", time := float(as_leaf("time", time)), lambda x: 0 <= x < end, remedy)
        past, taken = events_that_came(deal, Facts(spots=prices, happened=happened), "happened")
        gone = _without_bearing(deal, past)
        prices = {**prices, **dict.fromkeys(gone, 1.0)}
        levels = np.array(np.broadcast_arrays(*_by_asset(deal, "prices", prices, deal.used_assets)))
        moves: Any = problem.marginal.move(time, levels.reshape(len(levels), -1))  # pyright: ignore[reportArgumentType]
        when = None
        if problem.events is not None:
            is_gone = np.isin(deal.used_assets, list(gone))
            with full_precision(self._precision):
                arguments = problem, np.float64(time), moves, past, is_gone
                moves, when = compiled(_after_events, "little")(*arguments)
        discount, names = float(pricer.market.discount(time)), deal.market.index_names
        ratios = hedge_ratios(pricer, time) / discount

        def opened(position: Portfolio) -> Account:
            account = Account(position, moves.shape[1])
            account.date = int(np.searchsorted(problem.dates, time, side="right"))
            account.is_alive[:], account.when = ~(taken | exercised)[:, None], when
            if account.averages:
                account.averages.prices[:], account.averages.levels[:] = _fixed(
                    pricer, account.date, fixed or {}
                )  # pyright: ignore[reportIndexIssue]
            return account

        def shaped(values: Any) -> Any:
            return values.reshape(levels.shape[1:]) if levels.ndim > 1 else values.item()

        def by_index(rows: np.ndarray) -> dict[str, Any]:
            return dict(zip(names, map(shaped, rows + 0.0), strict=True))

        with full_precision(self._precision):
            slopes, exercises, is_covered, *_ = (account := opened(self._position)).advice(
                time, moves
            )
            cash, error = ratios @ slopes, None
            if self._check is not None:
                coarser = ratios @ opened(self._check).advice(time, moves).slopes
                error = 2 * np.abs(coarser - cash) + 1e-3 * np.abs(cash)
            elif len(ratios):
                arguments = self._position.strategy, account.moment(time, moves), ratios
                cash, error = compiled(_measure)(*arguments) or (cash, None)
        if not (is_covered.all() and np.isfinite(cash).all()):
            raise InputError(
                "prices",
                "they lie too far from the deal's spots for its grid. Check their units; or put "
                "them, with the new date, in the deal, and quote it with the proxies that you "
                "hold.",
            )
        risk_aversion: Any = problem.risk_aversion * discount
        merton = pricer.market.at(time).merton_position(risk_aversion) if risk_aversion else None
        early = [key for key, leg in deal.keyed_legs if leg.exercise_from is not None]
        return Holdings(
            index_hedge=by_index(cash),
            error=None if error is None else by_index(error),
            index_merton=None if merton is None else by_name(names, merton),
            exercise=shaped(exercises.any(axis=0)) if early else None,
            exercise_by_leg=dict(zip(early, map(shaped, exercises), strict=True)) or None,
        )


def _without_bearing(deal: Deal, past: np.ndarray) -> set[str]:
    """The assets on whose prices nothing depends after these events."""
    shocks, gone = deal.shocks, set(deal.used_assets) - set(deal.priced_assets)
    crossed = (x for x, has in zip(deal.watches, past[len(shocks) :], strict=True) if has)
    gone |= {x.name for x in crossed if x.is_default} - deal.payoff_assets
    gone |= {x for shock, has in zip(shocks, past, strict=False) if has for x in shock.defaults}
    return gone.intersection(deal.used_assets)


def _after_events(
    problem: Problem, time: Any, moves: Any, past: Any, is_gone: Any
) -> tuple[Any, Any]:
    """The moves less what the shocks have done, and the events with any barrier that is crossed.

    A price that has no bearing is put where the others lead one to expect it.
    """
    when = jnp.tile(jnp.where(past, 0.0, jnp.inf)[:, None], moves.shape[1])
    moves = jnp.where(is_gone[:, None], 0, moves - problem.marginal.aftereffect(when, time))
    known = jnp.where(is_gone[:, None], 0, loadings := problem.frame.loadings)
    moves = jnp.where(
        is_gone[:, None], matmul(loadings, matmul(ridge_inverse(known), moves)), moves
    )
    never = jnp.full((len(past), moves.shape[1]), jnp.inf)
    return moves, crossed(problem, when, Stretch(time, time, moves, moves, jnp.array(-1)), never)


def _measure(strategy: Strategy, now: Moment, directions: Any) -> Any:
    return strategy.measure(now, directions)


def dynamic_hedge(deal: Deal, quote: Quote | None = None, *, side: str = "bid") -> DynamicHedge:
    """The solver's index hedge for one side, until the deal's last date.

    The proxies stay as `quote` traded them; by default that is `quote(deal, side=side)`.
    """
    sign, quote = side_sign(side), quote or make_quote(deal, side=side)
    with quoted(deal, quote, None) as case:
        if side not in case.sides:
            reason = quote.sides[side].message if side in quote.sides else "Quote that side."
            raise InputError("side", f"the {side} has no price, and so no hedge. {reason}")
        pricer, alpha = with_strategy(case.pricer), case.alpha(side)
        codes = [x.code for x in pricer.solver.probes(case.deal) if x.source == "nodes"]
        check = Portfolio.hedged(pricer, sign, alpha, codes[0]) if codes else None
        return DynamicHedge(Portfolio.hedged(pricer, sign, alpha), check, quote.precision)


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


def _fixed(pricer: Pricer, date: int, means: Mapping[str, float]) -> np.ndarray:
    """For each member of each leg, what past fixings contribute to its average and to the leg's."""
    deal, schedule, rows = pricer.deal, pricer.problem.schedule, []
    for group in pricer.problem.legs.groups:
        for place in group.places:
            share, slots = (
                schedule.observations[place, :date].sum(),
                np.zeros((group.members.shape[1], 2)),
            )
            if share > 0 and schedule.due[place] >= date:
                leg = deal.legs[place]
                past: Any = np.array(_by_asset(deal, "fixed", means, leg.underlying.assets))
                slots[leg.own, 0], slots[:, 1] = past, leg.underlying.level(Scenarios(past))
            rows.append(share * slots)
    return np.concatenate(rows).T[:, :, None]
