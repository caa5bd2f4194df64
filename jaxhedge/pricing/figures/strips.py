"""A strip's price, shared among its legs."""

import numpy as np

from jaxhedge.hedging.solution import Parts
from jaxhedge.model.deal import Deal
from jaxhedge.model.legs.base import Leg
from jaxhedge.pricing.pricer import Pricer
from jaxhedge.pricing.results import Premium


def premiums(pricer: Pricer, parts: Parts) -> list[Premium] | None:
    """None unless the claim is one kind of leg on one underlying, on several dates.

    The price is the integral of the legs' marginal values on the way from no claim to all of it,
    which is Aumann and Shapley's rule. This takes them halfway, and scales them to the price.
    """
    deal, objective, (claimed, without, _) = pricer.deal, pricer.objective, parts
    kinds = {(type(getattr(leg, "terms", leg)), leg.assets) for leg in deal.claim}
    times = [_last_date(deal, leg) for leg in deal.claim]
    if len(kinds) > 1 or not 1 < len(times) == len(set(times)) or deal.timeline.exercise:
        return None
    weights = objective.weights(claimed.sign / 2, (claimed.alpha + without.alpha) / 2)
    # One sample is enough: scaling to the price removes the noise that the legs have in common.
    plan = objective.plan(weights, claimed.cutoff)
    objective, (probe, *_) = objective.on_fresh_paths(plan)
    solve = objective.linearize(weights, plan, claimed.cutoff, probe)
    values = np.asarray(solve.slope[: len(times)], float)
    if not np.isfinite(values).all():
        return None
    sizes = abs(values) + np.finfo(float).tiny
    values = values + (parts.price - values.sum()) * (sizes / sizes.sum())
    return [
        Premium(time=time, premium=x, per_unit=x / float(leg.quantity) if leg.quantity else 0.0)
        for time, x, leg in zip(times, values.tolist(), deal.claim, strict=True)
    ]


def _last_date(deal: Deal, leg: Leg) -> float:
    return float(deal.maturity_of(leg) if leg.fixings is None else leg.fixings[-1])
