"""The interface of a solver. It is provisional: it may change between releases."""

import abc
import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, NamedTuple, Self

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, Float, Int, Scalar

from jaxhedge.numerics.drivers import array_module
from jaxhedge.problem import aftermath
from jaxhedge.problem.arrays import DealArrays
from jaxhedge.problem.frame import Frame, direct_frame
from jaxhedge.problem.problem import Problem
from jaxhedge.problem.withheld import with_withheld_derivatives
from jaxhedge.resolve.resolved import ResolvedDeal
from jaxhedge.solvers.strategy import Strategy


class Probe(NamedTuple):
    """A solve made different on purpose, in one respect, to measure one source of error."""

    source: str
    factor: float
    """The factor by which the change in the value is multiplied to estimate the error."""
    code: int
    """The number that selects this probe, as the `probe` argument of `evaluate`."""
    is_free: bool = False
    """Whether a plain solve reports this error too. The probe then serves only other outputs."""


def errors_by_source(probes: Sequence[Probe], changes: Any) -> dict[str, Any]:
    """Each source's error in an output: the largest of its probes' changes times their factors."""
    errors, xp = {}, array_module(changes)
    for probe, change in zip(probes, changes, strict=True):
        errors[probe.source] = xp.maximum(errors.get(probe.source, 0), probe.factor * abs(change))
    return errors


class Bounds(NamedTuple):
    """Estimates of a lower and an upper bound, and the larger of their standard errors."""

    lower: Any
    upper: Any
    standard_error: Any

    def plus(self, cash: Any) -> "Bounds":
        return Bounds(self.lower + cash, self.upper + cash, self.standard_error)


class Evaluation(NamedTuple):
    """What one solve gives, in money of today."""

    value: Scalar
    """The certainty equivalent, or NaN."""
    errors: dict[str, Scalar]
    """By source, the errors that this one solve reveals."""
    bounds: Bounds | None = None


class Curvature(NamedTuple):
    """The value's curvature in the weights, as that of a certainty equivalent over outcomes."""

    log_weights: Float[Array, " outcomes"]
    """The log-probabilities of `Q`, under which a leg's mean is the value's slope in its weight."""
    payoffs: Float[Array, "legs outcomes"]
    quadratic: Float[Array, "legs legs"] | None = None
    """A further part of the negated Hessian, which does not change with the weights."""
    margin: Any = 1.0
    """A safety factor on the gap: above 1 if the outcomes are only a sample."""


class Linearization(NamedTuple):
    evaluation: Evaluation
    slope: Float[Array, " legs"]
    """The value's slope in each leg's weight. A lone claim's may be NaN if it has one proxy."""
    curvature: Curvature | None
    deltas: Float[Array, "estimates assets"] | None = None
    """Independent estimates of the slopes in the log-spots, if they come at little cost."""
    free: "Linearization | None" = None
    """The linearization under the probe that `is_free`, if that comes at little cost."""


class Solver(eqx.Module):
    """The base class of solvers, which turn weights on a deal's legs into a certainty equivalent.

    Values are in money of today. Only `evaluate` is required. It must be pure, and differentiable
    in the weights and the problem. The ceiling `cutoff` and the probe are traced arguments, so that
    the hedge search, the error estimate and the test of the tails can share one compiled program.
    Settings must be static fields.
    """

    name: ClassVar[str] = "custom"
    is_sampled: ClassVar[bool] = False
    """Whether values carry sampling noise."""
    has_strategy: ClassVar[bool] = False
    clauses: ClassVar[tuple[str, ...]] = ()
    """The clauses of legs that the solver values, and `events` if it takes shocks and defaults."""
    out_of_range: ClassVar[str] = ""
    """For a solver that cannot be refined: what to do when its error is too large."""

    @abc.abstractmethod
    def evaluate(
        self,
        problem: Problem,
        weights: Float[Array, " legs"],
        plan: Any,
        cutoff: Scalar,
        probe: Int[Array, ""],
    ) -> Evaluation:
        """The weighted legs' certainty equivalent. `probe` is 0, or the code of one of `probes`."""

    def for_deal(self, deal: ResolvedDeal) -> Self:
        """This solver with every default filled in. Raises `InputError` if it cannot serve."""
        return self

    def frame(self, deal: DealArrays) -> Frame:
        """The independent axes to work in."""
        return direct_frame(deal.market, deal.vol)

    def plan(self, problem: Problem, weights: Float[Array, " legs"], cutoff: Scalar) -> Any:
        """Choices that suit these weights, and that differentiation holds fixed: a pytree."""
        return None

    def linearize(
        self, problem: Problem, weights: Array, plan: Any, cutoff: Scalar, probe: Array
    ) -> Linearization:
        """A solve with its slope in the weights. Without a curvature, the search samples one."""

        def value(weights: Array) -> tuple[Scalar, Evaluation]:
            evaluation = self.evaluate(problem, weights, plan, cutoff, probe)
            return evaluation.value, evaluation

        slope, evaluation = jax.grad(value, has_aux=True)(weights)
        return Linearization(evaluation, slope, None)

    def probes(self, deal: ResolvedDeal) -> tuple[Probe, ...]:
        """The probes with which this solver measures its errors on the deal."""
        return ()

    def strategy(
        self, problem: Problem, weights: Array, plan: Any, cutoff: Scalar, probe: Array
    ) -> Strategy:
        """The hedge and the exercise at later times, for a solver that `has_strategy`. Pure."""
        raise NotImplementedError

    def outline(self) -> "Solver":
        """A copy without the settings that `frame` and `plan` ignore, so that they compile once."""
        return self

    def for_search(self) -> "Solver":
        """A cheaper copy on which to seek the hedge, if solves are dear; else `self`.

        A sampled solver's whole search runs on it. Any other's only starts there, with this
        solver's plans.
        """
        return self

    def coarser(self) -> "Solver":
        """A cheaper copy with a larger error, for many variations of a deal; or `self`."""
        return self

    def blurs_strikes(self, problem: Problem) -> Any:
        """Whether the solver cannot tell the proxies' strikes apart, and so cannot match quotes."""
        return np.False_

    def refined(self, deal: ResolvedDeal, excess: Mapping[str, float]) -> Self | None:
        """A finer copy, or None if there is none or it would cost too much.

        `excess` gives each source's error as a multiple of the error that is allowed in all.
        """
        return None

    def settings(self) -> dict[str, Any]:
        """The arguments that would make this solver again, on any devices."""
        values = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        return {
            key: list(x) if isinstance(x, tuple) else x
            for key, x in values.items()
            if key != "mesh"
        }


def build_problem(deal: DealArrays, solver: Solver) -> Problem:
    problem = Problem(deal, solver.frame(deal))
    if deal.events is not None:
        problem = aftermath.after(problem, deal.events.past)
    return with_withheld_derivatives(problem, is_sampled=solver.is_sampled)
