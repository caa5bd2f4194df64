"""Values both sides on ever finer solvers, until their errors are within the tolerance."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxhedge.errors import Status
from jaxhedge.pricing.valuer import Valuation, Valuer

_MAX_REFINEMENTS = 8


class Parts(NamedTuple):
    """The three values that a side's prices are differences of."""

    claimed: Valuation
    without: Valuation
    book: Valuation

    @property
    def error(self) -> float:
        return self.claimed.error + max(self.without.error, self.book.error)

    def excess(self, tolerance: float) -> dict[str, float]:
        """By source, the error of the prices or of the hedge, as a multiple of what is allowed."""
        excess = {}
        for source in {source for part in self for source in part.errors}:
            claimed, *others = (part.errors.get(source, 0) for part in self)
            unsettled = max(part.unsettled.get(source, 0) for part in self)
            excess[source] = max((claimed + max(others)) / tolerance, unsettled)
        return excess

    @property
    def outcome(self) -> Status:
        """Whether there is a price at all, whatever its error."""
        codes = (part.status for part in (self.without, self.book, self.claimed))
        return next((code for code in codes if code != Status.OK), Status.OK)

    def status(self, tolerance: float) -> Status:
        if self.outcome != Status.OK:
            return self.outcome
        is_settled = all(sum(part.unsettled.values()) <= 1 for part in self)
        return Status.OK if is_settled and self.error <= tolerance else Status.NOT_CONVERGED


def refine(
    valuer: Valuer,
    signs: dict[str, float],
    fixed: np.ndarray | None,
    progress: Callable[[str], None],
) -> dict[str, Parts]:
    """Value each side, and go on with finer solvers for those that need and can use one."""
    tolerance, nothing = valuer.tolerance, np.zeros(len(valuer.deal.proxies))
    for_claim, *others = np.asarray(valuer.survey.starts)
    start = np.sum(others, axis=0)
    parts: dict[str, Parts] = {}
    pending, without, book = dict(signs), None, None

    def is_good(part: Valuation) -> bool:
        is_settled = part.status == Status.OK and sum(part.unsettled.values()) <= 1
        return is_settled and part.error <= tolerance / 6

    for attempt in range(_MAX_REFINEMENTS + 1):
        settings = valuer.solver.settings()
        note = f" ({', '.join(f'{key} {settings[key]}' for key in settings)})" if settings else ""
        progress(f"valuing the position without the claim{note}")
        book = book if book and is_good(book) else valuer.hold(0, nothing)
        if fixed is not None:
            without = book
        elif not (without and is_good(without)):
            without = valuer.optimize(0, without.alpha if without else start, is_close=attempt > 0)
        for name, sign in pending.items():
            progress(f"pricing the {name}{note}")
            if not (without.errors or without.status == Status.OK):
                claimed = without
            elif fixed is not None:
                claimed = valuer.hold(sign, fixed)
            else:
                guess = parts[name].claimed.alpha if attempt else without.alpha + sign * for_claim
                claimed = valuer.optimize(sign, guess, is_close=attempt > 0)
            parts[name] = Parts(claimed, without, book)

        pending = {
            name: sign
            for name, sign in pending.items()
            if parts[name].status(tolerance) == Status.NOT_CONVERGED
            and parts[name].claimed.errors
            and max(part.floor for part in parts[name]) < tolerance
        }
        excesses = [parts[name].excess(tolerance) for name in pending]
        worst = {source: max(x.get(source, 0) for x in excesses) for x in excesses for source in x}
        if attempt == _MAX_REFINEMENTS:
            break
        if not pending or (finer := valuer.solver.refined(valuer.deal, worst)) is None:
            break
        valuer.solver = finer
    # A side that was done early is reported against the one hedge without the claim.
    for name, part in parts.items():
        latest = part._replace(without=without)
        parts[name] = latest if latest.status(tolerance) == Status.OK else part
    return parts
