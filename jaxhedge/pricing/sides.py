"""From the values that refinement found to each `Side` of a quote, with and without the bet."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxhedge.errors import Status
from jaxhedge.hedging.solution import Parts
from jaxhedge.model.deal import Deal
from jaxhedge.numerics.threads import side_by_side
from jaxhedge.pricing import credit, messages
from jaxhedge.pricing.boundary import exercise_boundary
from jaxhedge.pricing.index_hedge import IndexHedge, index_hedge
from jaxhedge.pricing.options import option_figures
from jaxhedge.pricing.pricer import Pricer, without_bet
from jaxhedge.pricing.refinement import Found, Watch, outcome, refine
from jaxhedge.pricing.results import BestEstimate, HedgeOnly, Side, by_name
from jaxhedge.pricing.strips import premiums
from jaxhedge.solvers.base import Bounds, Solver


def sides_of(found: Found, watch: Watch, *, is_brief: bool = False) -> dict[str, Side]:
    """One that `is_brief` has no exercise boundary."""
    sides = side_by_side(lambda x: _side(x[0], x[1], watch, is_brief), found.values())
    return dict(zip(found, sides, strict=True))


def _side(pricer: Pricer, parts: Parts, watch: Watch, is_brief: bool) -> Side:
    deal, (claimed, without, book) = pricer.deal, parts
    if (status := outcome(parts, pricer.tolerance)) != Status.OK:
        message = messages.failure(pricer, status, parts, is_late=watch.is_late())
        alpha = by_name(deal.proxy_names, claimed.alpha)
        best = BestEstimate(price=float(parts.price), error=float(parts.error), alpha=alpha)
        is_known = parts.status == Status.OK and np.isfinite(best.price + best.error)
        return Side(
            status=status.name.lower(), message=message, estimate=best if is_known else None
        )
    hedge = index_hedge(pricer, claimed, *([pricer.belief.solution] if pricer.belief else []))
    if not np.isfinite(hedge.cash).all():
        return Side(status="not_converged", message=messages.TOO_EXTREME)
    indices, risk_aversion = deal.market.index_names, pricer.problem.risk_aversion
    merton = (
        by_name(indices, pricer.market.merton_position(risk_aversion)) if risk_aversion else None
    )
    return Side(
        status="ok",
        price=float(parts.price),
        gross_price=float(parts.gross_price),
        error=float(parts.error),
        gap=float(claimed.gap + without.gap),
        alpha=by_name(deal.proxy_names, claimed.alpha),
        alpha_for_claim=by_name(deal.proxy_names, claimed.alpha - without.alpha),
        index_hedge=by_name(indices, hedge.cash),
        index_hedge_error=None if hedge.error is None else by_name(indices, hedge.error),
        index_units=_in_units(deal, by_name(indices, hedge.cash)),
        rounding_cost=None if claimed.rounding_cost is None else float(claimed.rounding_cost),
        premiums=premiums(pricer, parts) if pricer.purpose == "quote" else None,
        index_merton=merton,
        solves={
            "search": int(claimed.search_solves + without.search_solves),
            "other": int(claimed.other_solves + without.other_solves),
        },
        bond=credit.claim_figures(deal, float(parts.price)),
        option=option_figures(deal, float(parts.price)),
        exercise_boundary=None if is_brief else exercise_boundary(pricer, claimed),
        **_bounds(float(claimed.sign), claimed.bounds, book.bounds),
    )


def _in_units(deal: Deal, cash: Mapping[str, float]) -> dict[str, float] | None:
    indices = deal.market.indices
    return {x.name: cash[x.name] / float(x.spot) for x in indices if x.spot is not None} or None


def _bounds(sign: float, claimed: Bounds | None, book: Bounds | None) -> dict[str, Any]:
    if claimed is None or book is None:
        return {}
    ends = sign * float(claimed.lower - book.upper), sign * float(claimed.upper - book.lower)
    noise = float(claimed.standard_error + book.standard_error)
    return {"lower": min(ends), "upper": max(ends), "standard_error": noise}


def hedge_only(
    pricer: Pricer,
    priced: Found,
    sides: Mapping[str, Any],
    watch: Watch,
    *,
    is_possible: bool,
) -> tuple[dict[str, HedgeOnly], Solver]:
    """Each side as the same deal without the bet gives it, where that has an answer.

    Also the solver that found them.
    """
    if pricer.belief is not None or not pricer.deal.proxies or pricer.has_no_bet:
        return {name: _brief(sides[name]) for name in priced}, pricer.solver
    if all(_bet_comes_apart(*x) for x in priced.values()):
        own, parts = next(iter(priced.values()))
        bet = index_hedge(own, parts.without)
        return {name: _less_bet(pricer.deal, sides[name], bet) for name in priced}, pricer.solver
    if not is_possible:
        return {}, pricer.solver
    fair = pricer.on(without_bet(pricer.deal))
    noted = watch._replace(progress=lambda text: watch.progress(f"{text}, without the bet"))
    fair, found = refine(fair, list(priced), noted)
    sides = sides_of(found, watch, is_brief=True)
    return {name: _brief(x) for name, x in sides.items() if x.status == "ok"}, fair.solver


def _bet_comes_apart(pricer: Pricer, parts: Parts) -> bool:
    """With no book, spread, lot or limit in reach, the trade without the claim is the belief."""
    quotes, (claimed, without, _) = pricer.objective.quotes, parts
    trades = claimed.alpha, without.alpha, claimed.alpha - without.alpha
    is_frictionless = not quotes.half_spread.any() and all(quotes.is_free(x).all() for x in trades)
    return is_frictionless and quotes.lot is None and not pricer.deal.book


def _less_bet(deal: Deal, side: Any, bet: IndexHedge) -> HedgeOnly:
    names, errors = list(side.index_hedge), side.index_hedge_error
    cash = by_name(names, [*side.index_hedge.values()] - bet.cash)
    return HedgeOnly(
        price=side.price,
        error=side.error,
        alpha=side.alpha_for_claim,
        index_hedge=cash,
        index_units=_in_units(deal, cash),
        premiums=side.premiums,
        index_hedge_error=errors and by_name(names, np.hypot([*errors.values()], bet.error)),  # pyright: ignore
    )


def _brief(side: Any) -> HedgeOnly:
    return HedgeOnly(**{x.name: getattr(side, x.name) for x in dataclasses.fields(HedgeOnly)})
