"""Bid and ask against risk aversion, and against the size of the claim."""

import dataclasses
from collections.abc import Callable, Sequence

import numpy as np

from jaxhedge.model.numbers import replaced
from jaxhedge.pricing.pricer import Pricer, with_risk_aversion
from jaxhedge.pricing.results import PriceEstimate

FACTORS = (0.1, 0.3, 1.0, 3.0, 10.0)


@dataclasses.dataclass(frozen=True)
class ScaledPrices:
    """The prices with one input scaled by `factor`. Against size, they are for one claim."""

    factor: float
    marks: dict[str, PriceEstimate]


@dataclasses.dataclass(frozen=True)
class Ladders:
    risk_aversion: list[ScaledPrices]
    size: list[ScaledPrices]


def by_risk_aversion(
    pricer: Pricer,
    sides: Sequence[str],
    progress: Callable[[str], None],
    factors: Sequence[float] = FACTORS,
) -> list[ScaledPrices]:
    """The prices at multiples of the risk aversion."""

    def averse(factor: float) -> ScaledPrices:
        progress(f"pricing at {factor:g} times the risk aversion")
        scaled = with_risk_aversion(pricer.deal, factor * float(pricer.deal.risk_aversion))
        return ScaledPrices(factor, pricer.on(scaled).estimates(sides))

    return [averse(factor) for factor in factors]


def ladders(
    pricer: Pricer,
    sides: Sequence[str],
    progress: Callable[[str], None],
    factors: Sequence[float] = FACTORS,
) -> Ladders:
    """The prices at multiples of the risk aversion, and of the claim with any given hedge."""
    deal = pricer.deal

    def sized(step: ScaledPrices) -> ScaledPrices:
        if step.factor == 1 or deal.is_scalable:
            return step
        progress(f"pricing {(factor := step.factor):g} times the claim")
        claim = tuple(replaced(x, quantity=np.array(factor * x.quantity)) for x in deal.claim)
        fixed = None if pricer.fixed is None else factor * pricer.fixed
        scaled = pricer.on(
            replaced(deal, claim=claim), fixed=fixed, tolerance=factor * pricer.tolerance
        )
        marks = scaled.estimates(sides)
        return ScaledPrices(factor, {name: _per_claim(x, factor) for name, x in marks.items()})

    steps = by_risk_aversion(pricer, sides, progress, factors)
    return Ladders(steps, [sized(step) for step in steps])


def _per_claim(mark: PriceEstimate, claims: float) -> PriceEstimate:
    if mark.price is None or mark.error is None:
        return mark
    return PriceEstimate(mark.status, mark.price / claims, mark.error / claims)
