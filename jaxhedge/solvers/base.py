"""The interface of a solver. It is provisional: it may change between releases."""

import abc
import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, NamedTuple, Self

import equinox as eqx
import numpy as np
from jaxtyping import Array, Float, Int, Scalar

from jaxhedge.model.deal import Deal
from jaxhedge.solvers.frame import Frame, direct_frame
from jaxhedge.solvers.problem import Problem
from jaxhedge.solvers.stacked import Stacked
from jaxhedge.solvers.strategy import Strategy


class Probe(NamedTuple):
    """A solve made different on purpose, in one respect, to measure one source of error."""

    source: str
    factor: float
    """The error is at most about this many times the change in the value."""
    code: int
    """What `evaluate` is given to make it."""
    is_free: bool = False
    """Whether a plain solve reports this error too. The probe then serves only the hedge."""


def errors_by_source(probes: Sequence[Probe], changes: Any) -> dict[str, Any]:
    """Each source's error, from the change under each probe: a JAX or a NumPy vector."""
    sizes = abs(changes) * np.array([probe.factor for probe in probes])
    sources = np.array([probe.source for probe in probes])
    return {source: sizes[sources == source].max() for source in dict.fromkeys(sources.tolist())}


class Bounds(NamedTuple):
    """Estimates of a lower and an upper bound, and the larger of their standard errors."""

    lower: Any
    upper: Any
    standard_error: Any


class Evaluation(NamedTuple):
    value: Scalar
    """The certainty equivalent, or NaN."""
    errors: dict[str, Scalar]
    """By source, the errors that this one solve reveals."""
    bounds: Bounds | None = None


class ExerciseGains(NamedTuple):
    """What exercising at once would gain, along a line of prices, at each time that it is tried."""

    times: Float[Array, " times"]
    levels: Float[Array, "times points"]
    """Of the leg's underlying, rising."""
    gains: Float[Array, "times points"]
    """Not above 0 where the leg cannot be exercised or pays nothing."""
    step: Float[Array, " times"]
    """The deviation between two tries, in points."""


class Solver(eqx.Module):
    """Turns weights on a deal's legs into a certainty equivalent, in money of today.

    `plan` and `evaluate` are pure. The cut-off and the probe are traced arguments, so that the
    hedge search, the error estimate and the test of the tails can share one compiled program.
    """

    name: ClassVar[str]
    is_sampled: ClassVar[bool] = False
    """Whether values carry sampling noise."""
    has_strategy: ClassVar[bool] = False
    clauses: ClassVar[tuple[str, ...]] = ()
    """Which of `exercise_from`, `fixings` and `counterparty` it can value."""
    out_of_range: ClassVar[str] = ""
    """For a solver that cannot be refined: what to do when its error is too large."""

    @abc.abstractmethod
    def for_deal(self, deal: Deal) -> Self:
        """This solver with every default filled in. Raises `InputError` if it cannot serve."""

    @abc.abstractmethod
    def evaluate(
        self,
        problem: Problem,
        weights: Float[Array, " legs"],
        plan: Any,
        cutoff: Scalar,
        probe: Int[Array, ""],
    ) -> Evaluation:
        """One solve. `probe` is 0, or the code of one of `probes`."""

    def frame(self, deal: Stacked) -> Frame:
        """The independent axes to work in."""
        return direct_frame(deal.market, deal.vol)

    def plan(self, problem: Problem, weights: Float[Array, " legs"], cutoff: Scalar) -> Any:
        """Choices that suit these weights, and that differentiation holds fixed: a pytree."""
        return None

    def probes(self, deal: Deal) -> tuple[Probe, ...]:
        """The ways in which a solve can be disturbed. Those of one source count by the worst."""
        return ()

    def exercise_gains(
        self, problem: Problem, weights: Float[Array, " legs"], plan: Any, cutoff: Scalar
    ) -> ExerciseGains:
        """For a solver that takes `exercise_from`."""
        raise NotImplementedError

    def strategy(
        self,
        problem: Problem,
        weights: Float[Array, " legs"],
        plan: Any,
        cutoff: Scalar,
        probe: Int[Array, ""],
    ) -> Strategy:
        """The hedge at later times, for a solver that `has_strategy`. Pure."""
        raise NotImplementedError

    def for_search(self) -> "Solver":
        """The solver on which to seek the hedge and test the tails."""
        return self

    def rough(self) -> "Solver | None":
        """A far cheaper solver that brings the search close to the best hedge, if that pays."""
        return None

    def for_scenarios(self) -> "Solver":
        """The solver on which to price many variations of a deal."""
        return self.rough() or self

    def refined(self, deal: Deal, excess: Mapping[str, float]) -> Self | None:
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
