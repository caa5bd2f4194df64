"""Fair values: what the claim's legs are worth with no charge for risk.

That is the limit of the price per unit as their size goes to 0, with the proxies' mids taken as
fair: the legs' discounted mean under the belief. Where the model already values each proxy at its
mid, the belief is the model, and plain legs have exact values. All else takes a solve, at a weight
on the legs so small that their slopes are those at 0.
"""

import contextlib
import dataclasses
from typing import Any, NamedTuple

import numpy as np

from jaxhedge.errors import InputError, Status
from jaxhedge.hedging.objective import side_sign
from jaxhedge.hedging.quotes import Quotes
from jaxhedge.hedging.static.arbitrage import find_arbitrages
from jaxhedge.model.numbers import replaced
from jaxhedge.pricing.figures.options import is_fair_on_smile
from jaxhedge.pricing.pricer import Pricer
from jaxhedge.pricing.results import Quote
from jaxhedge.problem.tails import NO_CUTOFF
from jaxhedge.resolve.exact import exact_value, misfit_of_mids, size
from jaxhedge.resolve.resolved import ResolvedDeal
from jaxhedge.solvers.base import errors_by_source
from jaxhedge.solvers.choice import solver_for

# Slopes on paths are means over so many samples, whose scatter gives their error.
_SAMPLES = 4


class FairValues(NamedTuple):
    legs: np.ndarray
    """One for each leg of the claim, or NaN where it could not be found."""
    error: float
    """An estimate of the numerical error in their sum."""

    @property
    def total(self) -> float | None:
        return float(self.legs.sum()) + 0.0 if np.isfinite(self.legs.sum() + self.error) else None


def fair_values(deal: ResolvedDeal, quote: Quote | None, *, by_leg: bool) -> FairValues:
    """The claim's fair values, on the solver of its `quote`, if that has a price.

    `by_leg` asks for each leg's, and values the legs one at a time if there is no such solver.
    Without it only the sum holds.
    """
    quote, count = quote and quote.leading, len(deal.claim)
    errors = [x.error for x in quote.sides.values() if x.error is not None] if quote else []
    offered = Pricer.offered_in(deal, quote) if quote and errors else deal
    misfit = _misfit(offered)
    values, known = np.full((2, count), np.nan)
    if misfit is not None:
        values, known = np.array([exact_value(deal, place) for place in range(count)]).T
        known += misfit * np.array([size(leg) for leg in deal.claim])
    elif any(find_arbitrages(offered)):
        return FairValues(values, np.nan)
    rows, error = np.flatnonzero(np.isnan(values)), float(np.nansum(known))
    if len(rows) and quote and errors:
        pricer = Pricer.behind(deal, quote)
        if misfit is None:
            pricer = pricer.under(quote.belief) if quote.belief else _believing(pricer)
        values[rows], own = _solved(pricer, rows, by_leg=by_leg)
        # The price's error was measured on this very solver, for the same legs.
        return FairValues(values, error + max(own, *errors))
    for row in rows.tolist() if by_leg else ():
        with contextlib.suppress(InputError):
            values[row], own = _alone(deal, row, has_belief=misfit is None)
            error += own
    return FairValues(values, error)


def risk_charges(
    deal: ResolvedDeal, quote: Quote, side: str, excess: float, fair: np.ndarray
) -> np.ndarray:
    """The `excess` of the `fair` values over one side's price, shared among the claim's legs.

    Each leg bears the change in its marginal value from no claim to half of it, as in Aumann and
    Shapley's rule. A hedge's share may have the other sign. What that leaves over goes by size.
    """
    quote, shares = quote.leading, np.zeros(len(fair))
    if len(fair) > 1 and abs(excess) > (quote.sides[side].error or 0):
        pricer, sign = Pricer.behind(deal, quote).under(quote.belief), side_sign(side)
        trades = quote.sides[side].alpha or {}, quote.alpha_without_claim or {}
        alpha = np.array(
            [(trades[0][x] + trades[1].get(x, 0)) / 2 for x in pricer.deal.proxy_names]
        )
        none = pricer.objective.replace(book=np.zeros(())).weights(sign * _small(pricer), 0 * alpha)
        before, halfway = (
            _slopes(pricer, weights, pricer.ceiling, 1)[0, : len(fair)]
            for weights in (none, pricer.objective.weights(sign / 2, alpha))
        )
        shares = np.nan_to_num(before - halfway)
    return adding_up_to(excess, shares, by=shares if shares.any() else fair)


def adding_up_to(total: float, shares: np.ndarray, *, by: np.ndarray) -> np.ndarray:
    """The `shares`, with what they lack of the `total` spread by the sizes in `by`."""
    sizes = abs(by) + np.finfo(float).tiny
    return shares + (total - shares.sum()) * (sizes / sizes.sum())


def _misfit(deal: ResolvedDeal) -> float | None:
    """As `misfit_of_mids`. Without risk aversion nothing bends the model to the quotes."""
    if not deal.risk_aversion or is_fair_on_smile(deal, Quotes.of(deal)):
        return 0.0
    return misfit_of_mids(deal)


def _believing(pricer: Pricer) -> Pricer:
    return pricer.on(replaced(pricer.deal, bet=False), fixed=None).believing()


def _alone(deal: ResolvedDeal, row: int, *, has_belief: bool) -> tuple[float, float]:
    """One leg's fair value and its error, on the default solver for that leg."""
    proxies = deal.proxies if has_belief else ()
    alone = replaced(
        deal, claim=(deal.claim[row],), book=(), proxies=proxies, bet=False
    ).reordered()
    pricer, rows = Pricer.of(alone, solver_for(alone, None)).believing(), np.zeros(1, int)
    if pricer.status != Status.OK:
        return np.nan, 0.0
    (value,), error = _solved(pricer, rows, by_leg=True)
    changes = [
        _solved(pricer, rows, by_leg=True, probe=x.code)[0][0] - value for x in pricer.probes
    ]
    return value, error + float(sum(errors_by_source(pricer.probes, changes).values()))


def _solved(pricer: Pricer, rows: np.ndarray, *, by_leg: bool, probe: int = 0) -> tuple[Any, float]:
    """The fair values of the legs in these rows, and the error that the solves themselves show."""
    objective = pricer.objective.replace(book=np.zeros(()))
    if pricer.lacks_belief:
        return np.full(len(rows), np.nan), 0.0
    # Whoever holds a leg that we have written exercises it as suits them.
    legs = pricer.problem.legs
    signs = np.where(legs.is_exercisable & (legs.quantity < 0), -1.0, 1.0)
    held: Any = np.isin(range(len(signs)), rows) * signs
    believed = objective.weights(0, pricer.nothing)
    if pricer.belief is None:
        objective, cutoff = objective.replace(problem=pricer.problem.neutral()), NO_CUTOFF
        is_one_sum = len(rows) == 1 or not (by_leg or (held < 0).any())
        if is_one_sum:
            found = objective.evaluate(held, objective.plan(held, cutoff), cutoff, probe)
            total = signs[rows[0]] * float(found.value)
            return total * (rows == rows[0]), float(sum(found.errors.values()))
        weights = held
    else:
        weights, cutoff = believed + _small(pricer) * held, pricer.ceiling
    pricer = dataclasses.replace(pricer, objective=objective)
    slopes = _slopes(pricer, weights, cutoff, _SAMPLES, probe)[:, rows]
    if np.isnan(slopes).any() and len(rows) == 1:
        # Beside one proxy, a solver may leave out the slope in the claim.
        plan = objective.plan(weights, cutoff)
        with_leg, without = (
            objective.evaluate(x, plan, cutoff, probe) for x in (weights, believed)
        )
        slopes = np.array([[signs[rows[0]] * (with_leg.value - without.value) / _small(pricer)]])
    scatter = slopes.sum(axis=1).std(ddof=1) / len(slopes) ** 0.5 if len(slopes) > 1 else 0.0
    return slopes.mean(axis=0), 4 * float(scatter)


def _slopes(pricer: Pricer, weights: Any, cutoff: Any, samples: int, probe: int = 0) -> np.ndarray:
    """The value's slope in each leg's weight: a row for each of so many samples, if on paths."""
    plan = pricer.objective.plan(weights, cutoff)
    objective, codes = pricer.objective.on_fresh_paths(plan)
    codes = range(1, samples + 1) if len(codes) > 1 else [probe]
    return np.array([objective.linearize(weights, plan, cutoff, x).slope for x in codes], float)


def _small(pricer: Pricer) -> float:
    """A weight at which a leg's charge for risk is lost in the error, and its value is not."""
    return 1e-7 if pricer.problem.spot.dtype == np.float64 else 3e-4
