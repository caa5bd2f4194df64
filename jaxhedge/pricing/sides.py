"""From the values that refinement found to each `Side` of a quote."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxhedge.errors import Status
from jaxhedge.hedging.solution import Parts
from jaxhedge.model.deal import Deal
from jaxhedge.numerics.threads import side_by_side
from jaxhedge.pricing import failures
from jaxhedge.pricing.figures import credit
from jaxhedge.pricing.figures.boundary import exercise_boundary
from jaxhedge.pricing.figures.index_hedge import index_hedge
from jaxhedge.pricing.figures.options import option_figures
from jaxhedge.pricing.figures.strips import premiums
from jaxhedge.pricing.figures.trades import without_noise
from jaxhedge.pricing.pricer import Pricer
from jaxhedge.pricing.refinement import Found, Monitor, outcome
from jaxhedge.pricing.results import BestEstimate, HedgeOnly, Side, by_name
from jaxhedge.solvers.base import Bounds


def sides_of(found: Found, monitor: Monitor) -> dict[str, Side]:
    """`found` must come from `with_exposures`."""
    sides = side_by_side(lambda name: _side(*found[name], monitor=monitor), found)
    return dict(zip(found, sides, strict=True))


def _side(pricer: Pricer, parts: Parts, monitor: Monitor) -> Side:
    deal, (claimed, without, book) = pricer.deal, parts
    if (status := outcome(parts, pricer.tolerance)) != Status.OK:
        message = failures.failure(pricer, status, parts, is_late=monitor.is_late())
        alpha = by_name(deal.proxy_names, claimed.alpha)
        best = BestEstimate(price=float(parts.price), error=float(parts.error), alpha=alpha)
        is_known = parts.status == Status.OK and np.isfinite(best.price + best.error)
        return Side(
            status=status.name.lower(), message=message, estimate=best if is_known else None
        )
    hedge = index_hedge(pricer, claimed)
    if not np.isfinite(hedge.cash).all():
        return Side(status="not_converged", message=failures.TOO_EXTREME)
    indices, risk_aversion = deal.market.index_names, pricer.problem.risk_aversion
    merton = (
        by_name(indices, pricer.market.merton_position(risk_aversion)) if risk_aversion else None
    )
    alpha = without_noise(pricer, claimed.alpha, claimed)
    for_claim = alpha - without_noise(pricer, without.alpha, without)
    for_claim = without_noise(pricer, for_claim, claimed, without)
    return Side(
        status="ok",
        price=float(parts.price),
        gross_price=float(parts.gross_price),
        error=float(parts.error),
        gap=float(claimed.gap + without.gap),
        alpha=by_name(deal.proxy_names, alpha),
        alpha_for_claim=by_name(deal.proxy_names, for_claim),
        index_hedge=by_name(indices, hedge.cash),
        index_hedge_error=None if hedge.error is None else by_name(indices, hedge.error),
        index_units=in_units(deal, by_name(indices, hedge.cash)),
        rounding_cost=None if claimed.rounding_cost is None else float(claimed.rounding_cost),
        premiums=None if pricer.is_book else premiums(pricer, parts),
        index_merton=merton,
        solves={
            "search": int(claimed.search_solves + without.search_solves),
            "other": int(claimed.other_solves + without.other_solves),
        },
        bond=credit.claim_figures(deal, float(parts.price)),
        option=option_figures(deal, float(parts.price)),
        exercise_boundary=exercise_boundary(pricer, claimed),
        **_bounds(float(claimed.sign), claimed.bounds, book.bounds),
    )


def in_units(deal: Deal, cash: Mapping[str, float]) -> dict[str, float] | None:
    """The cash in each index that has a spot, in units of that index."""
    indices = deal.market.indices
    return {x.name: cash[x.name] / float(x.spot) for x in indices if x.spot is not None} or None


def _bounds(sign: float, claimed: Bounds | None, book: Bounds | None) -> dict[str, Any]:
    if claimed is None or book is None:
        return {}
    ends = sign * float(claimed.lower - book.upper), sign * float(claimed.upper - book.lower)
    noise = float(claimed.standard_error + book.standard_error)
    return {"lower": min(ends), "upper": max(ends), "standard_error": noise}


def with_hedge_only(side: Side, fair: Side) -> Side:
    """`side`, with the leading figures of `fair`, which is the same side without the bet."""
    figures = {x.name: getattr(fair, x.name) for x in dataclasses.fields(HedgeOnly)}
    return dataclasses.replace(side, hedge_only=HedgeOnly(**figures))
