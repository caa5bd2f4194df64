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
# About so many outcomes stand for the times of all the shocks on one asset.
_OUTCOMES = 7000


def shock_outcomes(market: Dynamics, name: str, time: Any) -> tuple[Any, Any]:
    """Ways in which the shocks may go by `time`: their chances, and what each adds to a log-price.

    The market has one asset. A shock ends its own drift, so it matters when it comes, and
    Gauss-Legendre nodes stand for those times.
    """
    xp, chances, jumps = array_module(market, time), np.ones(1), np.zeros(1)
    if market.sizes is None:
        return chances, jumps
    _require_few(len(market.sizes), name)
    nodes, weights = np.polynomial.legendre.leggauss(times_of_shock(market))
    sizes = zip(market.sizes[:, 0], market.log_sizes[:, 0], market.exposure(time), strict=True)
    for size, log_size, whole in sizes:
        spent = whole * (nodes + 1) / 2
        density = weights * xp.exp(spent[0] - spent)
        own = xp.append(xp.exp(-whole), -xp.expm1(-whole) * density / density.sum())
        added = xp.append(0, log_size + xp.where(size <= -1, 0, size) * (whole - spent))
        chances, jumps = xp.outer(chances, own).ravel(), (jumps[:, None] + added[None, :]).ravel()
    return chances, jumps + market.compensation(time, 0)


def times_of_shock(market: Dynamics) -> int:
    """How many times of each shock `shock_outcomes` tells apart."""
    if not market.has_drifting_shocks:
        return 1
    return int(np.clip(_OUTCOMES ** (1 / len(market.log_sizes)) - 1, 3, 48))


def _require_few(count: int, name: str) -> None:
    if count > MOST_SHOCKS:
        raise InputError(
            f"assets.{name}",
            f"{count} shocks move it, and its figures can allow for {MOST_SHOCKS}. Merge some.",
        )


def unbreached(
    asset: Any, market: Dynamics, others: np.ndarray, drift: Any, watches: Any
) -> Float[Array, " watches+1"]:
    """The chance that the default barrier has held: today, and after each watch.

    The density of the Gaussian move goes forward by FFT, in each state of the other shocks.
    """
    xp, times = array_module(market, level := asset.default_barrier), np.append(0, watches)
    _require_few(len(others), asset.name)
    states = (np.arange(2 ** len(others))[:, None] >> np.arange(len(others))[None, :]) & 1
    jumps, sizes, exposures = np.zeros(1), np.zeros(0), np.zeros((len(times), 0))
    if len(others):
        jumps = (states * market.log_sizes[others, 0][None, :]).sum(axis=1)
        sizes = market.sizes[others, 0]  # pyright: ignore[reportOptionalSubscript]
        exposures = market.exposure(times[:, None])[:, others]

    variance = integral(market.starts, market.variance[:, 0], times)
    spacing = 2 * (_REACH * xp.sqrt(variance[-1]) + (abs(sizes) * exposures[-1]).sum()) / _NODES
    moves = spacing * np.fft.fftfreq(_NODES, 1 / _NODES)
    frequencies = 2 * np.pi * np.fft.rfftfreq(_NODES)[None, :] / spacing
    growth = integral(market.starts, drift[:, 0], watches) + market.compensation(watches, 0)
    growth = growth + market.dropped(watches, 0)

    def watch(density: Any, item: tuple) -> tuple[Any, Any]:
        margin, step, exposure = item
        waves = xp.fft.rfft(density) * xp.exp(-(frequencies**2) * step / 2)
        for k in range(len(others)):
            # Once a shock has come, each unit of its exposure moves the density by its size.
            turn, spared = -1j * frequencies * sizes[k], xp.exp(-exposure[k])
            moved, before = xp.exp(turn * exposure[k]), waves[np.arange(len(states)) & ~(1 << k)]
            struck = waves * moved + before * (moved - spared) / (1 + turn)
            waves = xp.where(states[:, k, None], struck, waves * spared)
        density = xp.fft.irfft(waves)
        # An edge that is rounded over two nodes has a smooth derivative, wherever it falls.
        clear = xp.clip((margin + jumps[:, None] + moves[None, :]) / spacing, -1, 1)
        density *= 0.5 + clear * (1 - abs(clear) / 2)
        return density, density.sum()

    today = xp.asarray(np.eye(1, len(states) * _NODES).reshape(len(states), -1))
    items = xp.log(market.spot[0] / level) + growth, xp.diff(variance), xp.diff(exposures, axis=0)
    return xp.append(1, scan(watch, today, items))
