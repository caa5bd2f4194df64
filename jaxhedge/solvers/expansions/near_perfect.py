"""The expansion for two assets about a correlation of 1 or -1."""

from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, Scalar

from jaxhedge.errors import InputError
from jaxhedge.numerics import cole_hopf, gauss
from jaxhedge.numerics.drivers import is_traced
from jaxhedge.numerics.linalg import matmul
from jaxhedge.problem.frame import Frame
from jaxhedge.problem.payments import payment
from jaxhedge.problem.problem import Problem
from jaxhedge.resolve.resolved import ResolvedDeal
from jaxhedge.solvers.base import Evaluation, Solver
from jaxhedge.solvers.grid.box import Box, find_box

LEAST_CORRELATION = 0.7

_NODES, _WIDTH, _TIMES = 201, 6.0, 8
# How much larger than its next terms, taken in absolute value, the expansion's error may be.
_SAFETY = 1.5


class NearPerfect(Solver):
    """A solver that expands to first order in `ε = √(1 - ρ²)`, about two assets that move as one.

    It takes two assets, at most one index and one payment date. Basis risk enters only at `ε²`, so
    the error soon outgrows a tolerance, and no refinement reduces it. Below a correlation of 0.7 in
    size it gives no number at all.
    """

    name = "near_perfect"
    out_of_range = "The expansion needs a correlation nearer to 1 or -1. Use the strang solver."

    def for_deal(self, deal: ResolvedDeal) -> Self:
        if (len(deal.used_assets), deal.timeline.dates) != (2, 1) or len(deal.market.indices) > 1:
            raise InputError(
                "solver",
                "NearPerfect takes two assets of constant volatility, at most one index and one "
                "payment date. Use strang.",
            )
        rho = deal.market.correlation[deal.market.pair(*deal.used_assets)]
        if not is_traced(rho) and abs(rho) < LEAST_CORRELATION:
            raise InputError(
                "correlation.{}.{}".format(*deal.used_assets),
                f"{rho:g} is out of NearPerfect's range, which starts at {LEAST_CORRELATION:g} in "
                "size. Use strang.",
            )
        return self

    def plan(self, problem: Problem, weights: Float[Array, " legs"], cutoff: Scalar) -> Box:
        return find_box(_merged(problem)[0], weights, cutoff, _WIDTH)

    def evaluate(
        self,
        problem: Problem,
        weights: Float[Array, " legs"],
        plan: Box,
        cutoff: Scalar,
        probe: Int[Array, ""],
    ) -> Evaluation:
        line, rho, (rho_x0, rho_x1) = _merged(problem)
        risk_aversion = problem.risk_aversion
        g, (first, spacing) = risk_aversion * (1 - rho_x1**2), plan.lattice([_NODES] * 2)
        nodes = [(first[0] + jnp.arange(_NODES)) * spacing[0], jnp.zeros(1)]
        moves = line.frame.loadings[:, 0] * jnp.sqrt(problem.dates[0])

        def payoff(shifts: Float[Array, " 2"]) -> Array:
            """The payoff at each node, with each asset moved by `shifts` deviations."""
            moved = line.with_spot(line.spot * jnp.exp(moves * shifts))
            return payment(moved, weights, cutoff, 0, nodes, spacing)[:, 0]

        def back(C: Array, targets: Array, time: Scalar | float) -> Array:
            sharpness = gauss.sharpness(time / spacing[0] ** 2)
            kernel = gauss.matrices(targets, sharpness, jnp.ones(_NODES, bool))
            return cole_hopf.step(C, {0: kernel}, g, jnp.ptp(C))

        zero, today, everywhere = jnp.zeros(2), -first[:1], jnp.arange(float(_NODES))
        ending, ending_slopes = payoff(zero), jax.jacfwd(payoff)(zero).T

        def moments(t: Scalar) -> Array:
            """The means at time `t` of `C_0²`, `C_0 C_1` and `C_1²`, under `exp(-g C)`."""
            C, change = jax.linearize(lambda C: back(C, everywhere, 1 - t), ending)
            C_0, C_1 = jax.vmap(change)(ending_slopes)
            mean = jax.linearize(lambda C: back(C, today, t)[0], C)[1]
            return jax.vmap(mean)(jnp.stack([C_0**2, C_0 * C_1, C_1**2]))

        # Times crowd towards the payment, where the slopes change fastest.
        u, weight = np.polynomial.legendre.leggauss(_TIMES)
        u = (u + 1) / 2
        C_00, C_01, C_11 = matmul(
            jnp.asarray(weight * u), jax.lax.map(moments, jnp.asarray(1 - u**2))
        )
        leading, epsilon_kappa = back(ending, today, 1.0)[0], rho_x0 - rho * rho_x1
        correction = risk_aversion * epsilon_kappa * rho_x1 * (C_00 + C_01)

        # The terms in ε²: what parting the assets does to the mean, the basis risk, and the
        # correction's effect on itself.
        parted = jax.hessian(lambda shifts: back(payoff(shifts), today, 1.0)[0])(zero)[0, 1]
        apart = rho_x0 - rho_x1
        next_terms = (1 - rho) * (jnp.abs(parted) + risk_aversion * jnp.sqrt(C_00 * C_11))
        next_terms += risk_aversion * (
            (1 - rho) * rho_x1**2 * jnp.abs(C_00 + C_01) + apart**2 * C_00 / 2
        )
        next_terms += jnp.abs(correction) * (jnp.abs(apart) + risk_aversion * jnp.abs(correction))
        error = _SAFETY * next_terms * (1 + risk_aversion * next_terms) + 1e-5 * jnp.sqrt(
            C_00 + C_11
        )
        is_in_range = plan.complete & (rho >= LEAST_CORRELATION - 1e-6)
        value = (leading + correction) * jnp.where(is_in_range, 1, jnp.nan)
        return Evaluation(value, {"expansion": jax.lax.stop_gradient(error)})


def _merged(problem: Problem) -> tuple[Problem, Scalar, Float[Array, " 2"]]:
    """The problem with the second asset's motion driving both; `|ρ|`; and the index's correlations.

    The first asset's motion is mirrored if that makes `ρ` positive.
    """
    unit, spanned = problem.directions, problem.frame.spanned
    rho = matmul(unit[0], unit[1])
    signs = jnp.array([jnp.where(rho < 0, -1, 1), 1])
    with_index = signs * unit[:, 0] * jnp.sqrt(spanned.sum() + 1e-24)
    loadings = jnp.stack([signs * problem.vol, jnp.zeros(2)], axis=1)
    frame = Frame(loadings, with_index[1] ** 2 * jnp.eye(2))
    return problem.replace(frame=frame), signs[0] * rho, with_index
