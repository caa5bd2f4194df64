"""How much of a charge for risk comes from the rarest outcomes, and where those lie.

A position's charge is `log E[exp(g (L - E[L]))] / g`, for its loss `L` and the risk aversion `g`
that the indices leave. The rare outcomes are the worst ones, whose chances add up to 1 in 10,000.
Their part is what the charge falls by when they are left out. That comes from the sample which the
search already has, a quadrature on one asset and one date, so it takes no solve.
"""

import statistics
from typing import Any, NamedTuple

import numpy as np

from jaxhedge.hedging.solution import Parts, Solution
from jaxhedge.pricing.pricer import Pricer
from jaxhedge.problem.tails import CUTOFF

RARE = 1e-4
_RARE_DEVIATIONS = statistics.NormalDist().inv_cdf(1 - RARE)
# The share of a charge from which they are named. It is under a half, since on several dates or
# assets the sample gives it only roughly.
_NOTABLE = 1 / 3
# A tail is heavy if the sample gives it this share of the charge.
_HEAVY = 0.2
# The level that is named leaves out at most this share of the rare outcomes' weight.
_LEFT_OUT = 0.1
# An asset takes part in the rare outcomes if it moves by so many deviations in them.
_LEAST_MOVE = 1.5


class PriceLevel(NamedTuple):
    asset: str
    time: float
    price: float
    is_above: bool


class RareOutcomes(NamedTuple):
    share: float
    """Of the charge for risk, spreads included."""
    level: PriceLevel | None
    """The price beyond which they lie, or None if they turn on shocks alone."""
    shocks: list[str]
    """The shocks and defaults that have come in most of them."""


class _Charge(NamedTuple):
    whole: float
    rare: float
    """What the whole falls by, once the rare outcomes are left out."""
    weights: np.ndarray
    """Each outcome's part in the expected disutility, which is 0 unless it is rare."""


def rare_outcomes(pricer: Pricer, parts: Parts) -> RareOutcomes | None:
    """The rare outcomes of a side with a price, if they may make most of its charge for risk."""
    claimed, without = (_charge(pricer, x) for x in parts[:2])
    rare = claimed.rare - without.rare
    if not abs(rare) > pricer.tolerance:
        return None
    spreads = [pricer.objective.quotes.cost(x.alpha) for x in parts[:2]]
    whole = claimed.whole - without.whole + spreads[0] - spreads[1]
    if not (rare * whole > 0 and abs(rare) > _NOTABLE * abs(whole)):
        return None
    weights = (claimed if rare > 0 else without).weights
    return RareOutcomes(min(float(rare / whole), 1.0), *_where(pricer, weights / weights.sum()))


def _charge(pricer: Pricer, position: Solution) -> _Charge:
    objective = pricer.objective
    weights = objective.weights(position.sign, position.alpha)
    believed = objective.replace(book=np.zeros(())).weights(0, pricer.nothing)
    if not (held := weights - believed).any() or not pricer.problem.risk_aversion:
        return _Charge(0.0, 0.0, np.zeros(0))
    # Any other ceiling needs a program of its own, and matters only to a loss beyond the usual one.
    is_uncapped = objective.scales.growth.loses_beyond_ceiling(weights)
    sample = objective.sample(position.cutoff if is_uncapped else CUTOFF)
    log_chance, payoffs = (np.asarray(x, float) for x in sample)
    loss, tilt = -held @ payoffs, -believed @ payoffs
    value = position.value - objective.quotes.premium(position.alpha) - pricer.believed
    aversion = _aversion(pricer, log_chance, loss, tilt, -value)
    if not (aversion > 0 and np.isfinite(loss).all()):
        return _Charge(0.0, 0.0, np.zeros(0))

    log_chance = _normalized(log_chance + aversion * tilt)
    order, chance = np.argsort(-loss), np.exp(log_chance)
    # The share of each outcome's chance that lies within the worst 1 in 10,000.
    rare_share, room = np.zeros(len(loss)), RARE - (np.cumsum(chance[order]) - chance[order])
    rare_share[order] = np.clip(room, 0, chance[order]) / (chance[order] + 1e-300)
    rare_share[order[room >= chance[order]]] = 1
    kept = rare_share < 1
    usual = _normalized(log_chance[kept] + np.log1p(-rare_share[kept]))
    sure, mean = _sure_loss(log_chance, loss, aversion), chance @ loss
    ordinary = _sure_loss(usual, loss[kept], aversion) - mean
    weights = rare_share * np.exp(log_chance + aversion * (loss - sure))
    # On several dates or assets, the sample misses the worst of a heavy tail. The solver does not.
    is_heavy = ordinary < (1 - _HEAVY) * (sure - mean)
    whole = (max(sure, -value) if is_heavy else sure) - mean
    return _Charge(whole, whole - ordinary, weights)


def _aversion(
    pricer: Pricer, log_chance: np.ndarray, loss: np.ndarray, tilt: np.ndarray, solved: float
) -> float:
    """The risk aversion, between those of the axes, at which the sample gives the solved loss."""
    axes = pricer.objective.scales.axis_aversion
    low, high = float(axes.min()), float(axes.max())
    for _ in range(20 if low < high else 0):
        middle = (low + high) / 2
        found = _sure_loss(_normalized(log_chance + middle * tilt), loss, middle)
        low, high = (middle, high) if found < solved else (low, middle)
    return low


def _normalized(logs: np.ndarray) -> np.ndarray:
    return logs - np.logaddexp.reduce(logs)


def _sure_loss(log_chance: np.ndarray, loss: np.ndarray, aversion: float) -> float:
    """The certainty equivalent of a loss."""
    return float(np.logaddexp.reduce(log_chance + aversion * loss) / aversion)


def _where(pricer: Pricer, weights: np.ndarray) -> tuple[PriceLevel | None, list[str]]:
    """The level and the shocks of the outcomes that have these weights."""
    problem, draws, deal = pricer.problem, pricer.objective.scales.draws, pricer.deal
    dates, when = np.asarray(problem.payment_dates, float), draws.when
    has_come = np.zeros(0, bool) if when is None else (when <= dates[-1]) @ weights > 0.5
    shocks = [x for x, y in zip(deal.shocks, has_come, strict=False) if y]

    steps = np.sqrt(np.diff(dates, prepend=0))[:, None, None]
    walks = np.cumsum(draws.paths * steps, axis=0) / np.sqrt(dates)[:, None, None]
    # By date, asset and outcome: the move in standard deviations.
    moves = np.asarray(problem.directions) @ walks
    gone = {x for shock in shocks for x in shock.defaults}
    is_priced = np.array([x in deal.priced_assets and x not in gone for x in deal.used_assets])
    means = moves @ weights * is_priced
    row, asset = np.unravel_index(abs(means).argmax(), means.shape)
    if abs(means[row, asset]) < _LEAST_MOVE:
        return None, [x.name for x in shocks]

    sign, time, name = np.sign(means[row, asset]), dates[row], deal.used_assets[asset]
    order = np.argsort(outward := sign * moves[row, asset])
    nearest = outward[order[np.searchsorted(np.cumsum(weights[order]), _LEFT_OUT)]]
    deviation = problem.vol * np.sqrt(problem.marginal.clock(time))
    move: Any = sign * min(nearest, _RARE_DEVIATIONS) * deviation[:, None]
    price = float(problem.marginal.price(time, move)[asset, 0])
    for shock in (x for x in shocks if name in x.assets):
        price *= 1 + float(shock.sizes[shock.assets.index(name)])
    return PriceLevel(name, float(time), price, bool(sign > 0)), [x.name for x in shocks]
