"""Bid and ask against risk aversion, and against the size of the claim."""

import dataclasses
from collections.abc import Callable, Sequence

import numpy as np

from jaxhedge.model.deal import Deal
from jaxhedge.model.numbers import replaced
from jaxhedge.pricing.repricing import Mark, Repricer, with_risk_aversion

FACTORS = (0.1, 0.3, 1.0, 3.0, 10.0)


@dataclasses.dataclass(frozen=True)
class Step:
    """The prices with one input scaled by `factor`. Against size, they are for one claim."""

    factor: float
    marks: dict[str, Mark]


@dataclasses.dataclass(frozen=True)
class Ladders:
    risk_aversion: list[Step]
    size: list[Step]


def is_monotone(deal: Deal) -> bool:
    """Whether only `γ × size` matters. The bid then falls with it, and the ask rises."""
    limits = [limit for proxy in deal.proxies for limit in (proxy.max_sell, proxy.max_buy)]
    return not deal.book and all(limit is None for limit in limits)


def ladders(
    repricer: Repricer,
    sides: Sequence[str],
    progress: Callable[[str], None],
    factors: Sequence[float] = FACTORS,
) -> Ladders:
    """A hedge that was given is scaled with the claim."""
    deal, repricer = repricer.deal, repricer.cheaper()

    def averse(factor: float) -> Step:
        progress(f"pricing at {factor:g} times the risk aversion")
        scaled = with_risk_aversion(deal, factor * float(deal.risk_aversion))
        return Step(factor, repricer.marks(scaled, sides))

    def sized(step: Step) -> Step:
        if step.factor == 1 or is_monotone(deal):
            return step
        progress(f"pricing {(factor := step.factor):g} times the claim")
        claim = tuple(replaced(x, quantity=np.array(factor * x.quantity)) for x in deal.claim)
        fixed = None if repricer.fixed is None else factor * repricer.fixed
        scaled = dataclasses.replace(repricer, fixed=fixed, tolerance=factor * repricer.tolerance)
        marks = scaled.marks(replaced(deal, claim=claim), sides)
        return Step(factor, {name: _per_claim(x, factor) for name, x in marks.items()})

    steps = [averse(factor) for factor in factors]
    return Ladders(steps, [sized(step) for step in steps])


def _per_claim(mark: Mark, claims: float) -> Mark:
    if mark.price is None or mark.error is None:
        return mark
    return Mark(mark.status, mark.price / claims, mark.error / claims)
