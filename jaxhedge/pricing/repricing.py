"""Prices variations of a quoted deal, all at one resolution so that nothing compiles again."""

import dataclasses
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from jaxhedge.errors import InputError, Status
from jaxhedge.model.deal import Deal
from jaxhedge.model.implied import resolve
from jaxhedge.model.numbers import replaced
from jaxhedge.pricing.hedging import side_sign
from jaxhedge.pricing.refinement import Parts
from jaxhedge.pricing.results import Quote
from jaxhedge.pricing.valuer import Valuation, Valuer
from jaxhedge.solvers.base import Solver
from jaxhedge.solvers.choice import SOLVERS, solver_for


@dataclasses.dataclass(frozen=True)
class Mark:
    """A price that was not refined to a tolerance. Both numbers are None unless it is `ok`."""

    status: str
    price: float | None = None
    error: float | None = None

    @classmethod
    def of(cls, parts: Parts, sign: float) -> "Mark":
        if parts.outcome != Status.OK:
            return cls(parts.outcome.name.lower())
        return cls(
            "ok", sign * (parts.claimed.value - parts.without.value) + 0.0, float(parts.error)
        )


def final_solver(deal: Deal, quote: Quote, solver: Solver | str | None = None) -> Solver:
    """The solver that `quote` ended with, when it was given `solver`."""
    kinds = {getattr(kind, "name", ""): kind for kind in Solver.__subclasses__()} | SOLVERS
    start = solver if isinstance(solver, Solver) else kinds[quote.solver]()
    return solver_for(deal, dataclasses.replace(start, **quote.resolution))


def with_risk_aversion(deal: Deal, gamma: float) -> Deal:
    return replaced(deal, risk_aversion=np.array(gamma, np.float64))


@dataclasses.dataclass(frozen=True)
class Repricer:
    """A resolved deal, and the means to price it and others of its shape."""

    deal: Deal
    solver: Solver
    tolerance: float
    fixed: np.ndarray | None
    """The hedge, if it is not to be optimized."""

    @classmethod
    def after(cls, deal: Deal, quote: Quote, solver: Solver | str | None = None) -> "Repricer":
        """With the resolution of `quote`, its choice of proxies, and any hedge it was given."""
        deal, fixed = resolve(deal.checked()), None
        for side in (x for x in quote.sides.values() if x.alpha is not None):
            if tuple(side.alpha or ()) != deal.proxy_names:
                raise InputError("quote", "it is of a deal with other proxies. Quote this deal.")
        if quote.selection:
            chosen = (deal.proxy_names.index(pick.proxy) for pick in quote.selection[1:])
            deal = replaced(deal, proxies=tuple(deal.proxies[i] for i in chosen)).reordered()
        if not deal.proxies or not quote.optimized:
            given: Any = next((x.alpha for x in quote.sides.values() if x.alpha), {})
            fixed = np.array([given.get(name, 0.0) for name in deal.proxy_names])
        return cls(deal, final_solver(deal, quote, solver), quote.tolerance, fixed)

    def cheaper(self) -> "Repricer":
        return dataclasses.replace(self, solver=self.solver.for_scenarios())

    def valuer(self, deal: Deal | None = None, *, trades_index: bool = True) -> Valuer:
        deal = self.deal if deal is None else deal
        options = {"optimizes": bool(deal.proxies), "is_brief": True, "trades_index": trades_index}
        return Valuer(deal, self.solver, self.tolerance, **options)

    def parts(
        self, valuer: Valuer, sides: Iterable[str], near: Mapping[str, Parts] | None = None
    ) -> dict[str, Parts]:
        """The values behind each side's price. Searches start from the hedges that are `near`."""
        for_claim, *others = np.asarray(valuer.survey.starts)
        near = {name: x for name, x in (near or {}).items() if x.outcome == Status.OK}
        if valuer.status != Status.OK:
            failed = Valuation(valuer.status, for_claim)
            return dict.fromkeys(sides, Parts(failed, failed, failed))
        without = book = valuer.hold(0, 0 * for_claim)
        if self.fixed is None:
            guess = next((x.without.alpha for x in near.values()), np.sum(others, axis=0))
            without = valuer.optimize(0, guess, is_close=bool(near))

        def claimed(name: str) -> Valuation:
            sign = side_sign(name)
            if valuer.terms.writes_exercise(valuer.problem, sign):
                return Valuation(Status.DECLINED, for_claim)
            if without.status != Status.OK:
                return without
            if self.fixed is not None:
                return valuer.hold(sign, self.fixed)
            last = near.get(name)
            hedge = last.claimed.alpha - last.without.alpha if last else sign * for_claim
            return valuer.optimize(sign, without.alpha + hedge, is_close=last is not None)

        return {name: Parts(claimed(name), without, book) for name in sides}

    def marks(self, deal: Deal, sides: Iterable[str]) -> dict[str, Mark]:
        parts = self.parts(self.valuer(deal), sides)
        return {name: Mark.of(x, side_sign(name)) for name, x in parts.items()}
