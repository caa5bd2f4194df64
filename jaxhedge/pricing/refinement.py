"""Refinement: both sides valued on ever finer solvers, until their errors are within tolerance."""

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

from jaxhedge.errors import Status
from jaxhedge.hedging.solution import Parts, Solution
from jaxhedge.numerics.threads import StoppedError, until
from jaxhedge.pricing.pricer import Pricer

_MAX_REFINEMENTS = 8
# A search that fails may have found a flaw in the grid. So many finer ones are tried.
_MAX_FAILURES = 2


def outcome(parts: Parts, tolerance: float) -> Status:
    """A side's status: `OK` only if its prices are within the tolerance and its hedges settled."""
    if parts.status != Status.OK:
        return Status(int(parts.status))
    is_good = all(map(_is_settled, parts)) and parts.error <= tolerance
    return Status.OK if is_good else Status.NOT_CONVERGED


class Monitor(NamedTuple):
    """The callbacks by which a quote reports its progress, and asks whether its time is up."""

    progress: Callable[[str], None]
    is_late: Callable[[], bool]


Found = dict[str, tuple[Pricer, Parts]]
"""Each side's values, with the pricer that found them."""


def refine(pricer: Pricer, sides: Sequence[str], monitor: Monitor) -> tuple[Pricer, Found]:
    """The finest pricer used, and each side's values, refined towards the tolerance.

    The first pass is always finished, whatever the time.
    """
    tolerance, pending, failures = pricer.tolerance, list(sides), 0
    found, (without, book) = _solve(pricer, pending, {}, None, monitor)
    for _ in range(_MAX_REFINEMENTS):
        pending = [name for name in pending if _can_improve(found[name][1], tolerance)]
        failures += any(found[name][1].status != Status.OK for name in pending)
        if not pending or failures > _MAX_FAILURES:
            break
        excesses = [_excess(found[name][1], tolerance) for name in pending]
        worst = {source: max(x.get(source, 0) for x in excesses) for x in excesses for source in x}
        if (solver := pricer.solver.refined(pricer.deal, worst)) is None:
            break
        # A belief changes with the solver, and values under two beliefs cannot be compared.
        is_kept = not pricer.belief and _is_ample(tolerance, without, book)
        try:
            with until(monitor.is_late):
                finer = pricer.on(solver=solver)
                better, (without, book) = _solve(
                    finer, pending, found, (without, book) if is_kept else None, monitor
                )
        except StoppedError:
            if not monitor.is_late():
                raise
            break
        pricer, found = finer, found | better
    # A side that was done early is reported against the one hedge without the claim.
    for name, (own, parts) in found.items():
        latest = parts._replace(without=without)
        is_alike = not own.belief and parts.without.caution == latest.without.caution
        if is_alike and outcome(latest, tolerance) == Status.OK:
            found[name] = own, latest
    return pricer, found


def _solve(
    pricer: Pricer,
    sides: Sequence[str],
    before: Found,
    base: tuple[Solution, Solution] | None,
    monitor: Monitor,
) -> tuple[Found, tuple[Solution, Solution]]:
    """The sides' values on one pricer, and the positions without the claim: `base`, if given."""
    settings, near = pricer.solver.settings(), {name: x[1] for name, x in before.items()}
    note = f" ({', '.join(f'{key} {settings[key]}' for key in settings)})" if settings else ""
    if base is None:
        monitor.progress(f"valuing the position without the claim{note}")
        without_claim = functools.partial(pricer.without_claim, near.get(sides[0]))
        base = pricer.objective.compiling_meanwhile(without_claim)
    monitor.progress(f"pricing the {' and the '.join(sides)}{note}")
    found = pricer.parts(sides, near, base)
    return {name: (pricer, parts) for name, parts in found.items()}, base


def _is_settled(part: Solution) -> bool:
    return sum((part.hedge_errors or {}).values()) <= 1


def _is_ample(tolerance: float, *parts: Solution) -> bool:
    return all(x.status == Status.OK and _is_settled(x) and x.error <= tolerance / 6 for x in parts)


def _can_improve(parts: Parts, tolerance: float) -> bool:
    if outcome(parts, tolerance) != Status.NOT_CONVERGED or not parts.error < float("inf"):
        return False
    return bool(parts.claimed.errors) and all(x.floor - x.gap < tolerance for x in parts)


def _excess(parts: Parts, tolerance: float) -> dict[str, float]:
    """By source, the error of the prices or of the hedge, as a multiple of what is allowed."""
    excess = {}
    for source in {source for part in parts for source in part.errors or ()}:
        claimed, *others = ((part.errors or {}).get(source, 0) for part in parts)
        in_hedge = max((part.hedge_errors or {}).get(source, 0) for part in parts)
        excess[source] = max((claimed + max(others)) / tolerance, in_hedge)
    return excess
