"""Bonds and swaps on many names that default only by surprise, by quadrature over when they do.

A grid needs a state for each set of names that may have defaulted: a thousand for ten. But where
shocks nest, as a market's holds a sector's and that a firm's, the names under a shock are
independent once its time is known. Let `P(s)` be the certainty equivalent of all that lies under
one shock, if a shock from it or above ends them at the time `s`. With that shock's intensity `λ`
and survival `S`, the same for a shock only above it is

    M(t) = -(1/γ) log [ S(t) exp(-γ P(t)) + ∫₀ᵗ λ(s) S(s) exp(-γ P(s)) ds ],

and `P` is the sum of the `M` of the shocks just below, plus what its own legs pay. So the work
grows with the number of names, and not with the number of their sets.
"""

import dataclasses
import itertools
from collections.abc import Mapping
from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Scalar
from numpy.polynomial import legendre

from jaxhedge.errors import InputError
from jaxhedge.model.numbers import require_count
from jaxhedge.numerics.linalg import matmul
from jaxhedge.problem import aftermath
from jaxhedge.problem.problem import Problem
from jaxhedge.problem.states import effects
from jaxhedge.resolve.resolved import ResolvedDeal
from jaxhedge.solvers.base import Evaluation, Probe, Solver

_MOST_POINTS = 24
# A solve holds a number for each leg, coupon and time of default, and at most so many.
_MOST_NUMBERS = 5e7


class DefaultTimes(Solver):
    """Gauss's rule over the times of default, for credit legs that depend on no price.

    Any two shocks must strike different legs, or one of them all that the other does. The rule has
    `points` from each date to the next, and `depth` is how deep the shocks nest.
    """

    points: int = eqx.field(static=True, default=5)
    depth: int | None = eqx.field(static=True, default=None)

    name = "defaults"
    clauses = ("events",)

    def __check_init__(self) -> None:
        require_count("points", self.points, 3, _MOST_POINTS)

    @classmethod
    def suits(cls, deal: ResolvedDeal) -> bool:
        return not deal.priced_assets and _depth(deal) is not None and cls()._fits(deal)

    def for_deal(self, deal: ResolvedDeal) -> Self:
        if deal.priced_assets or (depth := _depth(deal)) is None or not self._fits(deal):
            raise InputError(
                "solver",
                "defaults takes only bonds and swaps with no default barrier, whose shocks nest, "
                "and some thousands of coupons. Use the strang or mc solver.",
            )
        return dataclasses.replace(self, depth=depth)

    def _fits(self, deal: ResolvedDeal) -> bool:
        coupons = 1 + max(map(len, deal.timeline.coupons))
        return len(deal.legs) * coupons * deal.timeline.dates * self.points <= _MOST_NUMBERS

    def evaluate(
        self, problem: Problem, weights: Array, plan: None, cutoff: Scalar, probe: Array
    ) -> Evaluation:
        events: Any = problem.events
        rules = zip(
            _rule(self.points, self.points), _rule(self.points - 2, self.points), strict=True
        )
        nodes, integrals = (jnp.asarray(np.stack(x))[probe] for x in rules)
        lengths = jnp.diff(problem.dates, prepend=0)
        inner = (problem.dates - lengths)[:, None] + lengths[:, None] * nodes[None, :]
        # Defaults come today, at the rule's points, or never.
        times = jnp.concatenate([jnp.zeros(1), inner.ravel(), problem.dates[-1:]])
        paid = weights[:, None] * aftermath.credit(problem, times.at[-1].set(jnp.inf))
        if not events.shocks:
            return Evaluation(paid[:, -1].sum(), {})

        market: Any = problem.marginal.shocked
        survival = jnp.exp(-market.exposure(times[:, None])).T
        exposures = jnp.diff(market.exposure(jnp.append(0, problem.dates)[:, None]), axis=0).T
        has_leg, has_shock = (x.astype(paid.dtype) for x in _tree(events.defaults))

        def mean(values: Array, survival: Array, exposure: Array) -> Array:
            """For each time, the mean of `values` at the earlier of it and one shock's time."""
            density = exposure[:, None] * (survival * values)[1:-1].reshape(inner.shape)
            within = matmul(density, integrals.T)
            whole = jnp.cumsum(within[:, -1])
            before = (whole - within[:, -1])[:, None] + within[:, :-1]
            return survival * values + jnp.concatenate([jnp.zeros(1), before.ravel(), whole[-1:]])

        def certain(P: Array, survival: Array, exposure: Array, is_past: Array) -> Array:
            M = _certainty_equivalent(
                P, problem.risk_aversion, lambda x: mean(x, survival, exposure)
            )
            return jnp.where(is_past, P[0], M)

        def level(M: Array, _: None) -> tuple[Array, None]:
            P = matmul(has_leg, paid) + matmul(has_shock, M)
            return jax.vmap(certain)(P, survival, exposures, events.past), None

        M = jax.lax.scan(level, jnp.zeros_like(survival), length=self.depth)[0]
        outermost = (1 - has_shock.sum(axis=0)) * M[:, -1], (1 - has_leg.sum(axis=0)) * paid[:, -1]
        return Evaluation(outermost[0].sum() + outermost[1].sum(), {})

    def probes(self, deal: ResolvedDeal) -> tuple[Probe, ...]:
        return (Probe("points", 1.0, 1),)

    def refined(self, deal: ResolvedDeal, excess: Mapping[str, float]) -> Self | None:
        finer = dataclasses.replace(self, points=min(2 * self.points, _MOST_POINTS))
        return finer if finer != self and finer._fits(deal) else None


def _depth(deal: ResolvedDeal) -> int | None:
    """The most shocks that strike one leg, or None if some two of the shocks do not nest."""
    struck = [x.defaults for x in effects(deal)]
    if any(a & b and not (a <= b or b <= a) for a, b in itertools.combinations(set(struck), 2)):
        return None
    return max(sum(place in x for x in struck) for place in range(len(deal.legs)))


def _tree(defaults: Array) -> tuple[Array, Array]:
    """For each shock, the legs and the shocks that lie just under it.

    Of two shocks that strike the same legs, the earlier one lies under the later.
    """
    shocks = jnp.arange(defaults.shape[1])
    rank = defaults.sum(axis=0) * len(shocks) + shocks

    def innermost(strikes: Array) -> Array:
        ranks = jnp.where(strikes, rank[None, :], jnp.iinfo(rank.dtype).max)
        return (strikes & (ranks == ranks.min(axis=1, keepdims=True))).T

    overlaps = (defaults[:, :, None] & defaults[:, None, :]).any(axis=0)
    return innermost(defaults), innermost(overlaps & (rank[:, None] < rank[None, :]))


def _certainty_equivalent(values: Array, aversion: Scalar, mean: Any) -> Array:
    """`-(1/γ) log mean(exp(-γ values))`, with all its digits at a small `γ`, and at 0."""
    lowest = jax.lax.stop_gradient(values.min())
    excess = values - lowest
    is_mild = aversion * excess.max() < 1
    steep = jnp.where(is_mild, 1, aversion)
    utility = jnp.where(
        is_mild, excess * _ratio(jnp.expm1, -aversion * excess), jnp.exp(-steep * excess)
    )
    found = mean(utility)
    mild = found * _ratio(jnp.log1p, jnp.where(is_mild, -aversion * found, 0))
    return lowest + jnp.where(is_mild, mild, -jnp.log(jnp.where(is_mild, 1, found)) / steep)


def _ratio(function: Any, x: Array) -> Array:
    """`expm1(x) / x` or `log1p(x) / x`, by its series where `x` is near 0."""
    is_tiny = abs(x) < 1e-4
    a, b = (1 / 2, 1 / 6) if function is jnp.expm1 else (-1 / 2, 1 / 3)
    safe = jnp.where(is_tiny, 0.5, x)
    return jnp.where(is_tiny, 1 + x * (a + b * x), function(safe) / safe)


def _rule(points: int, size: int) -> tuple[Float[np.ndarray, " size"], Float[np.ndarray, "_ size"]]:
    """Gauss's points in (0, 1), and the weights that integrate up to each of them, then up to 1.

    Copies of the last point, of no weight, fill it up to `size`.
    """
    nodes = legendre.leggauss(points)[0]
    filled = np.append(nodes, [nodes[-1]] * (size - points))
    polynomials = legendre.legint(np.linalg.inv(legendre.legvander(nodes, points - 1)), lbnd=-1)
    weights = legendre.legval(np.append(filled, 1), polynomials).T / 2
    return (filled + 1) / 2, np.pad(weights, ((0, 0), (0, size - points)))
