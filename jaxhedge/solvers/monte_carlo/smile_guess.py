"""A guess of each leg's delta and gamma in the Gaussian moves, for assets with smiles."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxhedge.model.legs.base import Leg
from jaxhedge.model.legs.underlyings import Single
from jaxhedge.numerics.linalg import matmul
from jaxhedge.numerics.quantiles import KNOTS, SPACING, knots, position
from jaxhedge.numerics.splines import spline
from jaxhedge.problem.marginals import Snapshot
from jaxhedge.solvers.monte_carlo import deltas
from jaxhedge.solvers.monte_carlo.deltas import Outlook, Paths


class SmileOutlook(NamedTuple):
    due: Snapshot
    """The marginal on the leg's date."""
    unit: Float[Array, "members 1"]
    """The standard deviation of the moves from today to the leg's date."""
    shock: Paths
    """The moves about which each path will end."""


def slopes(leg: Leg, outlook: Outlook, smile: SmileOutlook) -> tuple[Paths, Paths]:
    """The delta and gamma of one unit of a leg under smiles, from its lognormal `outlook`."""
    if isinstance(leg.underlying, Single) and not leg.counterparty and leg.fixings is None:
        return _tabulated(leg, outlook, smile)
    # The lognormal price that agrees with the smile's a deviation either way.
    bend: Any = smile.due.bend
    deviation = jnp.sqrt(outlook.variance)
    (up, up_slope), (down, down_slope) = (bend(smile.shock + x) for x in (deviation, -deviation))
    stretch = 1 + (up - down) / (2 * deviation)
    bent = outlook._replace(log_median=outlook.log_median + (up + down) / 2, stretch=stretch)
    delta, convexity = deltas.slopes(leg, bent)
    # Black's slope in the deviation, at a given median, is the deviation times his gamma.
    steepness, widening = 1 + (up_slope + down_slope) / 2, (up_slope - down_slope) / 2
    return steepness * delta + widening * stretch * deviation * convexity, steepness**2 * convexity


def _tabulated(leg: Leg, outlook: Outlook, smile: SmileOutlook) -> tuple[Paths, Paths]:
    """The delta and gamma of a leg on one asset, from a table of its payoff's blurred slopes."""
    spacing = SPACING * smile.unit
    rises = jnp.diff(leg.payoff(smile.due.price(smile.unit * knots()[None, :])), axis=1) / spacing
    # The knots and the spline blur the payoff by half a spacing's square already.
    width = jnp.sqrt(jnp.maximum(outlook.variance / spacing**2 - 0.5, 0.02))
    chances = jnp.diff(deltas.normal(jnp.arange(1.0 - KNOTS, KNOTS)[None, :] / width)[0][0])
    kernel = chances[np.arange(KNOTS - 1)[:, None] - np.arange(KNOTS)[None, :] + KNOTS - 1]
    table = matmul(rises, kernel) / kernel.sum(axis=0, keepdims=True)
    delta, change = spline(table, jnp.clip(position(smile.shock / smile.unit), 0, KNOTS - 1))
    return delta, change / spacing
