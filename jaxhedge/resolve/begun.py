"""An average that has begun to fix, as a leg on the mean of the fixings to come."""

import dataclasses
from typing import Any

import numpy as np
from jaxtyping import Array, Float, Scalar

from jaxhedge.model.deal import Deal
from jaxhedge.model.legs.base import Leg
from jaxhedge.model.market import Market
from jaxhedge.model.numbers import replaced, stack
from jaxhedge.numerics.drivers import is_traced


class Begun(Leg):
    """An average that has begun to fix. It pays what `terms` does at `fixed + share × level`."""

    terms: Leg
    """The payoff alone, with no names and no dates, so that like legs stack."""
    fixed: Scalar
    share: Scalar | None
    """The share of the fixings that is still to come, or None once all are fixed."""

    def __init__(self, leg: Any, market: Market) -> None:
        for field in dataclasses.fields(Leg):
            setattr(self, field.name, getattr(leg, field.name))
        self.past_times = self.past_fixings = None
        total, to_come = leg.past_fixings.sum(), 0 if leg.fixings is None else len(leg.fixings)
        if len(leg.past_times) > len(leg.past_fixings):
            spots = stack([market.asset(name).spot for name in leg.underlying.assets])
            total += leg.underlying.at(spots)
        count, nameless = len(leg.past_times) + to_come, ("",) * len(leg.underlying.assets)
        self.fixed = total / count if is_traced(total) else np.array(total / count)  # pyright: ignore[reportAttributeAccessIssue]
        self.share = np.array(to_come / count) if to_come else None  # pyright: ignore[reportAttributeAccessIssue]
        bare = dict.fromkeys([*leg.clauses, "past_times", "maturity"])
        self.terms = replaced(leg, underlying=replaced(leg.underlying, assets=nameless), **bare)

    def payoff(self, level: Array) -> Array:
        return self.terms.payoff(self.fixed + (0 if self.share is None else self.share) * level)

    def unit_notional(self, spots: Float[Array, " members"]) -> Scalar:
        return self.terms.unit_notional(spots)

    def kinks(self) -> tuple[tuple[Scalar, Any], ...]:
        if self.share is None:
            return ()
        return tuple((self._needed(x), bend * self.share) for x, bend in self.terms.kinks())

    def jump(self) -> tuple[Scalar, float] | None:
        jump = None if self.share is None else self.terms.jump()
        return jump and (self._needed(jump[0]), jump[1])

    @property
    def is_never_negative(self) -> bool:
        return self.terms.is_never_negative

    @property
    def bounded(self) -> bool:
        return self.share is None or self.terms.bounded

    def _needed(self, mean: Scalar) -> Any:
        """What the fixings to come must average, for this mean of them all."""
        return (mean - self.fixed) / self.share  # pyright: ignore[reportOperatorIssue]


def with_past_folded(deal: Deal) -> Deal:
    """The deal with each average that has begun as a `Begun` leg. Its assets need their spots."""
    if all(leg.past_times is None for leg in deal.legs):
        return deal

    def folded(leg: Leg) -> Leg:
        return leg if leg.past_times is None else Begun(leg, deal.market)

    return replaced(
        deal,
        claim=tuple(map(folded, deal.claim)),
        book=tuple(map(folded, deal.book)),
        proxies=tuple(replaced(x, leg=folded(x.leg)) for x in deal.proxies),
    )
