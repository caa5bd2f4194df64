"""What shocks do to one asset's price: on one day, and beside its default barrier."""

from typing import Any

import numpy as np
from jaxtyping import Array, Float

from jaxhedge.errors import InputError
from jaxhedge.model.curves import integral
from jaxhedge.model.dynamics import Dynamics
from jaxhedge.numerics.drivers import array_module, scan

# The lattice for a barrier has so many nodes, and reaches so many deviations each way.
_NODES, _REACH = 4096, 8.0
MOST_SHOCKS = 8


def shock_outcomes(market: Dynamics, name: str, time: Any) -> tuple[Any, Any]:
    """The chance of each set of shocks by `time`, and what it adds to the one asset's log-price."""
    if market.sizes is None:
        return np.ones(1), np.zeros(1)
    xp, states = array_module(market, time), _shock_states(len(market.sizes), name)
    spared = xp.exp(-market.exposure(time))[None, :]
    jumps = (states * market.log_sizes.T).sum(axis=1) + market.compensation(time, 0)
    return xp.where(states, 1 - spared, spared).prod(axis=1), jumps


def _shock_states(count: int, name: str) -> np.ndarray:
    """Each way in which so many shocks on an asset may have come, as rows of 0 and 1."""
    if count > MOST_SHOCKS:
        raise InputError(
            f"assets.{name}",
            f"{count} shocks move it, and its figures can allow for {MOST_SHOCKS}. Merge some.",
        )
    return (np.arange(2**count)[:, None] >> np.arange(count)[None, :]) & 1


def unbreached(
    asset: Any, market: Dynamics, others: np.ndarray, drift: Any, watches: Any
) -> Float[Array, " watches+1"]:
    """The chance that the default barrier has held: today, and after each watch.

    The density of the Gaussian move goes forward by FFT, in each state of the other shocks.
    """
    xp, times = array_module(market, level := asset.default_barrier), np.append(0, watches)
    states = _shock_states(len(others), asset.name)
    jumps, chances = np.zeros(1), np.zeros((len(watches), 0))
    if len(others):
        jumps = (states * market.log_sizes[others, 0][None, :]).sum(axis=1)
        chances = -xp.expm1(-xp.diff(market.exposure(times[:, None])[:, others], axis=0))

    variance = integral(market.starts, market.variance[:, 0], times)
    spacing = 2 * _REACH * xp.sqrt(variance[-1]) / _NODES
    moves = spacing * np.fft.fftfreq(_NODES, 1 / _NODES)
    squares = (2 * np.pi * np.fft.rfftfreq(_NODES) / spacing) ** 2
    growth = integral(market.starts, drift[:, 0], watches) + market.compensation(watches, 0)

    def watch(density: Any, item: tuple) -> tuple[Any, Any]:
        margin, step, chance = item
        comes = xp.where(states[None, :, :], 1, chance[None, None, :])
        mixing = xp.where(states[:, None, :], comes, 1 - comes).prod(axis=2)
        density = (mixing[:, :, None] * density[None]).sum(axis=1)
        density = xp.fft.irfft(xp.fft.rfft(density) * xp.exp(-squares * step / 2)[None, :])
        density *= xp.clip((margin + jumps[:, None] + moves[None, :]) / spacing + 0.5, 0, 1)
        return density, density.sum()

    today = xp.asarray(np.eye(1, len(states) * _NODES).reshape(len(states), -1))
    items = xp.log(market.spot[0] / level) + growth, xp.diff(variance), xp.asarray(chances)
    return xp.append(1, scan(watch, today, items))
