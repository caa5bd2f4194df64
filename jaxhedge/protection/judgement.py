"""The risk that a trade leaves, measured on fresh paths: those that chose it would flatter it."""

import dataclasses
import functools

import numpy as np

from jaxhedge.protection.measures import Terms, Vector
from jaxhedge.protection.simulator import Paid
from jaxhedge.resolve.exact import exact_value
from jaxhedge.resolve.resolved import ResolvedDeal
from jaxhedge.risk.paths.comparison import BATCHES, STANDARD_ERRORS, Outcome


@dataclasses.dataclass(frozen=True)
class Judge:
    """What the book and each proxy `paid` on fresh paths, from which any trade's risk follows."""

    deal: ResolvedDeal
    paid: Paid
    terms: Terms
    confidence: float

    @functools.cached_property
    def gains(self) -> Paid:
        """The payments less their means. Each batch has its own, so the errors count those too."""
        batches = self.paid.reshape(len(self.paid), BATCHES, -1)
        return (batches - batches.mean(axis=2, keepdims=True)).reshape(self.paid.shape)

    @functools.cached_property
    def fair_values(self) -> tuple[np.ndarray, np.ndarray]:
        """The model's values of the book and of each proxy, and their errors."""
        means = self.paid.reshape(len(self.paid), BATCHES, -1).mean(axis=2)
        values = means.mean(axis=1)
        errors = STANDARD_ERRORS * means.std(axis=1, ddof=1) / BATCHES**0.5
        exact = np.sum([exact_value(self.deal, x) for x in range(len(self.deal.claim))], axis=0)
        if np.isfinite(exact).all():
            values[0], errors[0] = exact
        return values, errors

    def outcome(self, alpha: Vector) -> Outcome:
        cost = self.terms.cost(alpha)
        gain = np.append(1, -alpha) @ self.gains - cost
        return Outcome.of(gain, np.array([cost]), self.confidence, is_independent=True)
