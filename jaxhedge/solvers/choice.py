"""The solvers by name, and the one that suits a deal."""

from jaxhedge.errors import InputError, suggestion
from jaxhedge.model.deal import Deal
from jaxhedge.solvers.base import Solver
from jaxhedge.solvers.expansion import Expansion
from jaxhedge.solvers.finite_differences import FiniteDifferences
from jaxhedge.solvers.monte_carlo import MonteCarlo
from jaxhedge.solvers.strang import Strang

SOLVERS: dict[str, type[Solver]] = {
    solver.name: solver for solver in (Strang, FiniteDifferences, MonteCarlo, Expansion)
}


def solver_for(deal: Deal, solver: Solver | str | None) -> Solver:
    """The solver asked for, or else the default, with its resolution filled in for the deal."""
    if solver is None:
        solver = Strang() if Strang.suits(deal) else MonteCarlo()
    elif isinstance(solver, str):
        if solver.casefold() not in SOLVERS:
            raise InputError("solver", f"no solver is {solver!r}. {suggestion(solver, SOLVERS)}")
        solver = SOLVERS[solver.casefold()]()
    elif not isinstance(solver, Solver):
        raise InputError("solver", f"expected a solver, such as Strang(), not {solver!r}.")
    return solver.for_deal(deal)
