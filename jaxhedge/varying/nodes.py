"""The points of a sweep that are solved for: by a trial if that will do, or else by a quote."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxhedge.errors import InputError, Status
from jaxhedge.pricing.bet import has_bet
from jaxhedge.pricing.figures.index_hedge import index_hedge, with_exposures
from jaxhedge.pricing.figures.options import smile_misfit
from jaxhedge.pricing.refinement import outcome
from jaxhedge.pricing.results import Quote, Side, by_name
from jaxhedge.pricing.sides import in_units
from jaxhedge.varying.trials import Method, Probing, Start, Trials

# These statuses follow from the kind of position, and so hold for a whole stretch of values.
_LASTING = ("unbounded", "declined")
# A coarser grid has up to so many times the error.
_COARSER = 16
# The error from a grid's spacing oscillates, so one probe may show only a part of it.
_LIGHT_MARGIN = 3
_HEDGES = ("alpha", "index_hedge", "index_units")


@dataclasses.dataclass(frozen=True, kw_only=True)
class Node:
    """The figures at one value, and what a trial at a nearby value can take from them."""

    sides: dict[str, Side]
    tolerance: float = 0.0
    notional: float = 0.0
    is_hedge_only: bool = False
    """Whether its hedges were sought, and hold no bet."""
    deviation: float = np.inf
    """The least standard deviation of a log-price by the first payment."""
    warnings: Sequence[str] = ()
    method: Method | None = None
    """How a nearby value can be tried, or None if it needs a quote of its own."""
    start: Start | None = None
    measured: dict[str, float] | None = None
    """By side, the error of that method here. None if the node did not measure it."""

    @property
    def statuses(self) -> tuple[str, ...]:
        return tuple(side.status for side in self.sides.values())

    def figures(self, name: str) -> list[Any]:
        """A priced side's price, then its trade in each proxy, then its index hedges."""
        side = self.sides[name]
        return [side.price, *(y for x in _HEDGES for y in (getattr(side, x) or {}).values())]


def refused_node(names: Sequence[str], error: InputError) -> Node:
    return Node(sides=dict.fromkeys(names, Side(status="invalid", message=str(error))))


def quoted_node(trials: Trials, value: float, names: Sequence[str]) -> Node:
    quote = trials.quote(value, names[0] if len(names) == 1 else None, has_fair_value=False)
    lead, deal = quote.leading, trials.deal(value)
    sides = {name: _price_and_hedge(side) for name, side in lead.sides.items()}
    errors = {name: x.error for name, x in sides.items() if x.error is not None}
    method = _method_near(quote, trials, value)
    has_to_spare = _COARSER * max(errors.values(), default=0) < quote.tolerance / 2
    if method and has_to_spare and trials.options.solver is None:
        solver: Any = method.solver
        if solver.coarser() != solver:
            method = method._replace(solver=solver.coarser())
            errors = {name: _COARSER * x for name, x in errors.items()}
    vols = [quote.assets[x].vol for x in deal.priced_assets if x in quote.assets]
    first = min(float(deal.maturity_of(leg)) for leg in deal.legs)
    return Node(
        sides=sides,
        tolerance=quote.tolerance,
        notional=quote.notional,
        is_hedge_only=all(lead.sides[name].hedge_only for name in errors),
        deviation=min(vols, default=np.inf) * first**0.5,
        warnings=quote.warnings,
        method=method,
        start=Start.after(quote),
        measured=errors,
    )


def _price_and_hedge(side: Side) -> Side:
    """The leading figures of a quote's side that every point of a sweep has."""
    if side.status != "ok":
        return side
    lead, names = side.hedge_only or side, ("price", "error", *_HEDGES)
    return Side(status="ok", **{name: getattr(lead, name) for name in names})


def _method_near(quote: Quote, trials: Trials, value: float) -> Method | None:
    lead, options = quote.leading, trials.options
    statuses = {side.status for side in lead.sides.values()}
    if options.max_proxies is not None or "ok" not in statuses or statuses - {"ok", *_LASTING}:
        return None
    if lead.bet and lead.optimized and has_bet(trials.resolved(value)):
        # The bet could not be taken out here, and may be elsewhere.
        return None
    return Method.behind(quote)


def tried_node(
    trials: Trials,
    value: float,
    like: Node,
    probing: Probing,
    errors: Mapping[str, float] | None = None,
) -> Node | None:
    """The node by a trial `like` another; or None if it is short of its tolerance, or differs.

    A trial that does not probe takes these `errors`, by side.
    """
    assert like.method is not None
    trial = trials.trial(
        value, list(like.sides), like.method, like.start, probing=probing, is_advice=True
    )
    if trial is None:
        return None
    pricer, sides = trial.pricer, {}
    misfit = smile_misfit(trials.deal(value), pricer.deal)
    found = with_exposures({name: (pricer, parts) for name, parts in trial.sides.items()})
    for name, (own, parts) in found.items():
        status = outcome(parts, pricer.tolerance)
        if status.name.lower() != like.sides[name].status:
            return None
        if status != Status.OK:
            sides[name] = like.sides[name]
            continue
        error = float(parts.error) * (_LIGHT_MARGIN if probing == "light" else 1) + misfit
        error, cash = max(error, (errors or {}).get(name, 0)), index_hedge(own, parts.claimed).cash
        if error > pricer.tolerance + misfit or not np.isfinite(cash).all():
            return None
        in_cash = by_name(pricer.deal.market.index_names, cash)
        sides[name] = Side(
            status="ok",
            price=float(parts.price),
            error=error,
            alpha=by_name(pricer.deal.proxy_names, parts.claimed.alpha),
            index_hedge=in_cash,
            index_units=in_units(pricer.deal, in_cash),
        )
    own_errors = {name: x.error for name, x in sides.items() if x.error is not None}
    return dataclasses.replace(
        like,
        sides=sides,
        tolerance=pricer.tolerance,
        notional=pricer.notional,
        warnings=(),
        start=trial.start,
        measured=None if probing == "none" else own_errors,
    )


def with_figures(side: Side, figures: np.ndarray, error: float) -> Side:
    """A side like this one, with other numbers in the order of `Node.figures`."""
    rest = iter(figures[1:].tolist())
    hedges: Any = {
        x: getattr(side, x) and {name: next(rest) for name in getattr(side, x)} for x in _HEDGES
    }
    return Side(status="ok", price=float(figures[0]), error=float(error), **hedges)
