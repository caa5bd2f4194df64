"""The solvers by name, and the one that suits a deal."""

from jaxhedge.errors import InputError, suggestion
from jaxhedge.model.smile_limits import require_martingales
from jaxhedge.resolve.resolved import ResolvedDeal
from jaxhedge.solvers.base import Solver
from jaxhedge.solvers.default_times import DefaultTimes
from jaxhedge.solvers.expansions.expansion import Expansion
from jaxhedge.solvers.grid.differences import FiniteDifferences
from jaxhedge.solvers.grid.strang.solver import Strang
from jaxhedge.solvers.monte_carlo.solver import MonteCarlo

SOLVERS: dict[str, type[Solver]] = {
    solver.name: solver
    for solver in (Strang, FiniteDifferences, MonteCarlo, Expansion, DefaultTimes)
}


def solver_for(deal: ResolvedDeal, solver: Solver | str | None) -> Solver:
    """The solver asked for, or else the default, with its resolution filled in for the deal."""
    require_martingales(deal)
    if solver is None:
        clauses = {clause for leg in deal.legs for clause in leg.clauses}
        is_grid = "exercise_from" in clauses or ("fixings" not in clauses and Strang.suits(deal))
        solver = (
            Strang() if is_grid else DefaultTimes() if DefaultTimes.suits(deal) else MonteCarlo()
        )
    elif isinstance(solver, str):
        if solver.casefold() not in SOLVERS:
            raise InputError("solver", f"no solver is {solver!r}. {suggestion(solver, SOLVERS)}")
        solver = SOLVERS[solver.casefold()]()
    elif not isinstance(solver, Solver):
        raise InputError("solver", f"expected a solver, such as Strang(), not {solver!r}.")
    _require_clauses(deal, solver)
    return solver.for_deal(deal)


def _require_clauses(deal: ResolvedDeal, solver: Solver) -> None:
    keys = {clause: f"{key}.{clause}" for key, leg in deal.keyed_legs for clause in leg.clauses}
    if key := deal.event_key:
        keys["events"] = key
    for clause in (clause for clause in keys if clause not in solver.clauses):
        able = [name for name, kind in SOLVERS.items() if keys.keys() <= set(kind.clauses)]
        able = [x for x in able if x != DefaultTimes.name or DefaultTimes.suits(deal)]
        remedy = (
            f"Use the {' or '.join(able)} solver."
            if able
            else f"None takes {' and '.join(keys)} in one deal: price those legs apart."
        )
        raise InputError(keys[clause], f"the {solver.name} solver cannot value this. {remedy}")
