"""What the right to exercise early adds to calls and puts, on a trinomial lattice.

The price is a lognormal part plus the value of the cash dividends still to come: the escrowed
model. The lattice is even in the lognormal part's Gaussian move, so curves and dividends change
only what exercise pays at each step. The American and the European value come from the same
lattice, and most of its error cancels in their difference.

`sign` is 1 for calls and -1 for puts, and a `deviation` is the standard deviation of the log-price
at expiry. Deviations may have further axes in front.
"""

from collections.abc import Sequence
from typing import Any

import equinox as eqx
import numpy as np
from jaxtyping import Float

from jaxhedge.numerics.black import black
from jaxhedge.numerics.drivers import array_module, scan
from jaxhedge.numerics.modules import Internal

# The lattice reaches so many deviations each way.
_REACH = 5
# Exercise is possible this share of the option's life before and after a dividend goes ex.
_INSTANT = 1e-5
# With more of the price than this in dividends, a step would be too long for the lattice.
_MOST_IN_CASH = 0.35

Options = Float[Any, "*batch options"]
Steps = Float[Any, "times #options"]


class Carry(Internal):
    """Today's values of what exercise exchanges at each step, from today to the expiry."""

    clock: Steps
    """The share of the variance to expiry that has passed."""
    share: Steps
    """The value of a share that is delivered then."""
    dividends: Steps
    """The part of that which is the cash dividends still to come by the expiry."""
    discount: Steps
    nodes: int = eqx.field(static=True)
    """The lattice's nodes to a deviation."""


def lattices(nodes: int) -> list[tuple[np.ndarray, int]]:
    """The clock and the nodes to a deviation of two lattices: with so many, and with twice that.

    Three steps to each square of the spacing make the moves most nearly Gaussian. The error falls
    as the square of `nodes` or faster, and the work grows as the cube.
    """
    return [(np.linspace(0, 1, 3 * x**2 + 1), x) for x in (nodes, 2 * nodes)]


def with_ex_times(times: Steps, ex_times: Float[Any, " dividends"]) -> Steps:
    """These rising times, and the instants around each ex time. Later ones fall on the last."""
    xp, last = array_module(times, ex_times), times[-1:]
    around = (xp.clip(ex_times[:, None] + x * _INSTANT * last, 0, last) for x in (-1, 1))
    return xp.sort(xp.concatenate([times, *around]), axis=0)


def to_come(times: Steps, ex_times: Float[Any, " dividends"], values: Any) -> Steps:
    """At each time, the sum of the values of the dividends that go ex later, by the last time."""
    ex_times, values = ex_times[:, None, None], values[:, None, None]
    return (values * ((times[None] < ex_times) & (ex_times <= times[None, -1:]))).sum(axis=0)


def european(carry: Carry, sign: Options, strike: Options, deviation: Options) -> Options:
    """Today's values of the European options, by Black's formula."""
    xp = array_module(carry, strike, deviation)
    prepaid, discount, sign, strike, _ = xp.broadcast_arrays(
        carry.share[-1], carry.discount[-1], sign, strike, deviation
    )
    scaled = strike * discount / prepaid
    return prepaid * (black(scaled, deviation) + xp.maximum(sign * (1 - scaled), 0))


def premium(
    carries: Sequence[Carry], sign: Options, strike: Options, deviation: Options
) -> Options:
    """The American value less the European, by Richardson's extrapolation of two lattices."""
    coarse, fine = (_on_lattice(x, sign, strike, deviation) for x in carries)
    return array_module(fine).maximum(fine + (fine - coarse) / 3, 0)


def _on_lattice(carry: Carry, sign: Options, strike: Options, deviation: Options) -> Options:
    xp, nodes, shape = array_module(carry, strike, deviation), carry.nodes, deviation.shape
    clock, share, dividends, discount = (
        x[::-1].reshape(len(x), *[1] * (len(shape) - 1), -1)
        for x in (carry.clock, carry.share, carry.dividends, carry.discount)
    )
    sign, strike, deviation = (xp.broadcast_to(x, shape)[None] for x in (sign, strike, deviation))
    moves = np.linspace(-_REACH, _REACH, 2 * _REACH * nodes + 1).reshape(-1, *[1] * len(shape))
    clock, growth = _with_dividends_at_risk(clock, dividends / share), xp.exp(deviation * moves)
    # Exercise pays `slope × growth + level`.
    slope = sign * (share - dividends) * xp.exp(-clock * deviation**2 / 2)
    level = sign * (dividends - strike * discount)
    chance = (clock[:-1] - clock[1:]) * nodes**2 / 2

    def step_back(values: tuple, terms: tuple) -> tuple[tuple, Any]:
        chance, slope, level = (x[None] for x in terms)
        american, european = (
            xp.concatenate([x[:1], x[1:-1] + chance * (x[2:] + x[:-2] - 2 * x[1:-1]), x[-1:]])
            for x in values
        )
        american = xp.maximum(american, slope * growth + level)
        return (american, european), american[_REACH * nodes] - european[_REACH * nodes]

    gain, rise = slope[:1] * growth + level[:1], abs(slope[:1]) * growth * deviation / nodes
    # The nodes beside the strike make up for the trapezoidal rule's error at the kink.
    away = xp.minimum(abs(gain) / rise, 1)
    payoff = xp.maximum(gain, 0) + rise * (1 - away) * (away * (away - 1) + 1 / 6) / 2
    return scan(step_back, (payoff, payoff), (chance, slope[1:], level[1:]))[-1]


def _with_dividends_at_risk(clock: Any, in_cash: Any) -> Any:
    """The falling clock of the lognormal part, if it is the whole price that has the volatility.

    That part then moves faster while more of the price is `in_cash`.
    """
    xp = array_module(clock, in_cash)
    spans = (clock[:-1] - clock[1:]) / (1 - xp.minimum(in_cash[1:], _MOST_IN_CASH)) ** 2
    left = xp.cumsum(xp.concatenate([0 * spans[:1], spans]), axis=0)
    return 1 - left / left[-1:]
