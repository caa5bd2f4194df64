"""Values both sides on ever finer solvers, until their errors are within the tolerance."""

from collections.abc import Callable, Sequence

from jaxhedge.errors import Status
from jaxhedge.hedging.objective import side_sign
from jaxhedge.hedging.solution import Parts, Solution
from jaxhedge.pricing.pricer import Pricer

_MAX_REFINEMENTS = 8
# A search that fails may have found a flaw in the grid. So many finer ones are tried.
_MAX_FAILURES = 2


def outcome(parts: Parts, tolerance: float) -> Status:
    """`OK` only if the prices are within the tolerance and the hedges have settled."""
    if parts.status != Status.OK:
        return Status(int(parts.status))
    is_good = all(map(_is_settled, parts)) and parts.error <= tolerance
    return Status.OK if is_good else Status.NOT_CONVERGED


def refine(
    pricer: Pricer, sides: Sequence[str], progress: Callable[[str], None]
) -> tuple[Pricer, dict[str, tuple[Pricer, Parts]]]:
    """The finest pricer used, and each side's values with the pricer that found them."""
    tolerance, found, pending, failures = pricer.tolerance, {}, list(sides), 0
    without = book = None
    for attempt in range(_MAX_REFINEMENTS + 1):
        settings = pricer.solver.settings()
        note = f" ({', '.join(f'{key} {settings[key]}' for key in settings)})" if settings else ""
        near = found[pending[0]][1] if found else None
        # A belief changes with the solver, and values under two beliefs cannot be compared.
        if pricer.belief or not (without and book and _is_ample(tolerance, without, book)):
            progress(f"valuing the position without the claim{note}")
            without, book = pricer.without_claim(near)
        for name in pending:
            progress(f"pricing the {name}{note}")
            near = found[name][1] if attempt else None
            found[name] = pricer, pricer.with_claim(side_sign(name), without, book, near)

        pending = [name for name in pending if _can_improve(found[name][1], tolerance)]
        failures += any(found[name][1].status != Status.OK for name in pending)
        if not pending or attempt == _MAX_REFINEMENTS or failures > _MAX_FAILURES:
            break
        excesses = [_excess(found[name][1], tolerance) for name in pending]
        worst = {source: max(x.get(source, 0) for x in excesses) for x in excesses for source in x}
        if (finer := pricer.solver.refined(pricer.deal, worst)) is None:
            break
        pricer = pricer.on(solver=finer)
    # A side that was done early is reported against the one hedge without the claim.
    for name, (own, parts) in found.items():
        latest = parts._replace(without=without)
        is_alike = not own.belief and parts.without.caution == latest.without.caution
        if is_alike and outcome(latest, tolerance) == Status.OK:
            found[name] = own, latest
    return pricer, found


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
