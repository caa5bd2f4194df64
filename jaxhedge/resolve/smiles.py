"""From an asset's smiles, or a peer's, to its volatility and shapes; and moves of those."""

import functools
import itertools
import math
from typing import Any, NoReturn

import numpy as np

from jaxhedge.errors import InputError, listing
from jaxhedge.model.assets import Asset
from jaxhedge.model.curves import Curve, in_pieces, integral
from jaxhedge.model.deal import Deal
from jaxhedge.model.legs.underlyings import Single
from jaxhedge.model.numbers import replaced
from jaxhedge.model.smiles import Shapes, smile_key
from jaxhedge.numerics import quantiles
from jaxhedge.numerics.black import black, normal_below, normal_quantile, vega
from jaxhedge.numerics.compilation import compiled
from jaxhedge.numerics.drivers import array_module, driver_for, is_traced, scan
from jaxhedge.numerics.quantiles import Distribution
from jaxhedge.resolve.bends import Bends

# As shares of each volatility: how near a fit aims, and how near it must come. The price may be off
# by `_PENNY` of the forward besides.
_AIM, _NEAR, _PENNY = 5e-5, 4e-4, 2e-6
# Rounded prices make a density jagged. If they allow no arbitrage, a second fit aims this near, and
# may be off by `_TICK` in place of `_PENNY`.
_FIRM_AIM, _TICK = 5e-6, 2e-5
# In float32 all these are so many times wider.
_SINGLE = 20
# A smile needs a strike within so many deviations of the forward.
_FAR = 5.0
# A smile's response is about linear up to this much volatility.
_SMALL_MOVE = 0.004


def _scaled(deal: Deal, asset: Asset) -> tuple[Any, list, list]:
    """The times of the asset's smiles, their strikes over the forwards, and Black deviations."""
    forwards = deal.market.forward(asset.name, times := deal.smile_times(asset))
    strikes = [x.strikes / forwards[i] for i, x in enumerate(asset.smile)]
    return times, strikes, [x.vols * times[i] ** 0.5 for i, x in enumerate(asset.smile)]


def with_own_shapes(deal: Deal, asset: Asset) -> Asset:
    times, strikes, deviations = _scaled(deal, asset)
    xp = array_module(strikes, deviations)
    log_slopes = xp.stack(list(map(fitted, strikes, deviations)))
    is_near = [(abs(xp.log(x)) < _FAR * y).any() for x, y in zip(strikes, deviations, strict=True)]
    claimed = _claimed_strikes(deal, asset) if len(times) > 1 else ()
    if (xp := array_module(log_slopes, claimed)) is not np:
        is_valid = xp.stack(is_near).all()
        for i in range(1, len(times)):
            pair = slice(i - 1, i + 1)
            is_valid &= ~_is_cheaper(log_slopes[pair], strikes[pair], claimed)[1].any()
        return _with_shapes(asset, times, xp.where(is_valid, log_slopes, np.nan))
    for i, smile in enumerate(asset.smile):
        key = smile_key(f"assets.{asset.name}.smile", i, len(times))
        forward = smile.strikes[0] / strikes[i][0]
        if not is_near[i]:
            raise InputError(
                f"{key}.strikes",
                f"{_figures(smile.strikes, 6)} all lie over {_FAR:g} deviations from the forward, "
                f"{forward:.6g}. Give them as prices, in the unit of the spot.",
            )
        if np.isnan(log_slopes[i]).any():
            _refuse(key, smile.strikes, smile.vols, forward, times[i])
        pair = slice(i - 1, i + 1)
        if i and len(faults := calendar_faults(log_slopes[pair], strikes[pair], claimed)):
            least = Distribution(log_slopes[i - 1]).black_deviations(faults) / times[i] ** 0.5
            raise InputError(
                key,
                f"at the strikes {_figures(faults * forward, 4)} an option is worth less than at "
                "the expiry before, which allows arbitrage. There the volatilities must be at "
                f"least {_figures(least, 4)}. Beyond its strikes a smile is a guess: give more.",
            )
    return _with_shapes(asset, times, log_slopes)


def _claimed_strikes(deal: Deal, asset: Asset) -> list[Any]:
    """The strikes of the claim's and the book's legs on this asset alone, over their forwards."""
    legs = (x for x in deal.claim + deal.book if x.underlying.assets == (asset.name,))
    return [
        level / deal.market.forward(asset.name, deal.maturity_of(leg))
        for leg in legs
        for level, _ in leg.kinks()
        if isinstance(leg.underlying, Single)
    ]


def fitted(strikes: Any, deviations: Any) -> Any:
    """The log-slopes that give these Black deviations; or NaN, if none do."""
    if is_traced([strikes, deviations]):
        return compiled(_fitted)(strikes, deviations)
    return _kept(*(tuple(np.round(x, 13)) for x in (strikes, deviations))).copy()


@functools.lru_cache(256)
def _kept(strikes: tuple[float, ...], deviations: tuple[float, ...]) -> np.ndarray:
    return _fitted(np.array(strikes), np.array(deviations))


def _fitted(strikes: Any, deviations: Any) -> Any:
    xp = array_module(strikes, deviations)
    strikes, deviations = xp.asarray(strikes), xp.asarray(deviations)
    wider = 1 if deviations.dtype == np.float64 else _SINGLE

    def fit(aim: Any, floor: Any, allowed: Any) -> Any:
        log_slopes = quantiles.through(strikes, deviations, wider * aim, floor)
        misses = Distribution(log_slopes).prices(strikes) - black(strikes, deviations)
        is_near = abs(misses) <= wider * (_NEAR * deviations * vega(strikes, deviations) + allowed)
        is_valid = is_near.all() & (log_slopes[-1] < np.log(quantiles.STEEPEST))
        return xp.where(is_valid, log_slopes, np.nan)

    def attempt(found: Any, terms: tuple) -> tuple[Any, Any]:
        is_due = terms[0] & xp.isnan(found[0])
        found = driver_for(strikes, deviations).cond(is_due, lambda: fit(*terms[1:]), lambda: found)
        return found, found

    is_sound = (_above_neighbours(strikes, deviations) <= wider * _PENNY).all()
    attempts = (
        (True, is_sound),
        (_AIM, _FIRM_AIM),
        (quantiles.TINY_PRICE, _PENNY / 20),
        (_PENNY, _TICK),
    )
    nothing = xp.full(quantiles.KNOTS - 1, np.nan, deviations.dtype)
    return scan(attempt, nothing, tuple(map(xp.asarray, attempts)))[-1]


def _above_neighbours(strikes: Any, deviations: Any) -> Any:
    """What each option costs beyond a mix of its neighbours that pays at least as much."""
    xp = array_module(strikes, deviations)
    puts = black(strikes, deviations) + xp.maximum(strikes - 1, 0)
    gaps = xp.diff(strikes, prepend=0)
    # The chance of ending below a strike cannot fall as the strike rises, nor pass 1.
    chances = xp.append(xp.diff(puts, prepend=0) / gaps, 1)
    return -xp.diff(chances) / (1 / gaps + xp.append(1 / gaps[1:], 0))


def calendar_slack(prices: Any) -> Any:
    """How far a later expiry's fitted prices may lie below these, and not count as arbitrage."""
    return 2 * _NEAR * prices + _PENNY


def calendar_faults(log_slopes: np.ndarray, strikes: list, claimed: Any = ()) -> np.ndarray:
    """The strikes with calendar arbitrage: where the later of two expiries is the cheaper."""
    both, is_cheaper = _is_cheaper(log_slopes, strikes, claimed)
    return np.unique(both[is_cheaper])


def _is_cheaper(log_slopes: Any, strikes: list, claimed: Any) -> tuple[Any, Any]:
    """Some strikes, and whether the later of two expiries is the cheaper at each.

    Those count that lie in the range of both smiles, and the `claimed` ones, and the forward.
    """
    xp = array_module(log_slopes, strikes, claimed)
    (earlier, later), (first, second) = map(Distribution, log_slopes), strikes
    both = xp.concatenate([*strikes, xp.maximum(xp.asarray([*claimed, 1.0]), 1e-6)])
    is_shared = (both >= xp.maximum(first[0], second[0])) & (
        both <= xp.minimum(first[-1], second[-1])
    )
    is_shared |= np.arange(len(both)) >= len(first) + len(second)
    is_cheaper = (before := earlier.prices(both)) - later.prices(both) > calendar_slack(before)
    is_slower = later.deviation < earlier.deviation * (1 - _NEAR)
    return both, is_cheaper & is_shared | (both == 1) & is_slower


def _refuse(key: str, given: Any, vols: Any, forward: float, time: float) -> NoReturn:
    strikes, deviations = given / forward, vols * time**0.5
    faults = given[_above_neighbours(strikes, deviations) > _PENNY]
    problem = (
        f"it allows arbitrage at the strikes {_figures(faults, 6)}, where an option costs more "
        "than a mix of its neighbours that pays at least as much"
        if len(faults)
        else "it is too jagged or too steep for any smooth distribution of the price"
    )
    for slack in (0.003, 0.01, 0.03, 0.1, 0.3):
        found = Distribution(quantiles.through(strikes, deviations, slack))
        nearest = np.round(found.black_deviations(strikes) / time**0.5, 5)
        nearest = np.where(np.isnan(nearest), vols, nearest)
        if np.isfinite(fitted(strikes, nearest * time**0.5)).all():
            shown = ", ".join(f"{x:g}" for x in nearest)
            raise InputError(key, f"{problem}. The nearest valid smile has vols = [{shown}].")
    raise InputError(key, f"{problem}. Check the strikes against the forward, {forward:.6g}.")


def _figures(values: Any, digits: int) -> str:
    return listing((f"{float(f'{x:.{digits}g}'):g}" for x in values), 8)


def _with_shapes(asset: Asset, times: Any, log_slopes: Any) -> Asset:
    xp = array_module(times, log_slopes)
    variances = xp.stack([Distribution(row).deviation for row in log_slopes]) ** 2
    steps = xp.maximum(xp.diff(variances, prepend=0), 1e-6 * variances)
    vols = xp.sqrt(steps / xp.diff(times, prepend=0))
    vol = vols[0, ...] if len(times) == 1 else replaced(Curve([(1, 1)]), times=times, values=vols)
    shapes = Shapes(times, log_slopes - xp.log(xp.cumsum(steps))[:, None] / 2)
    return replaced(asset, vol=vol, shapes=shapes, smile=(), smile_from=None)


def _variance(asset: Any, times: Any) -> Any:
    starts, vols = in_pieces([asset.vol])
    return integral(starts, vols[:, 0] ** 2, times)


def prices_at(asset: Any, time: Any, strikes: Any, stretch: Any = 1.0) -> Any:
    """Option prices as in `black`, on an asset that has its shapes, with `vol` times `stretch`."""
    shapes, z = asset.shapes, np.linspace(-9, 9, 577)
    deviations = stretch * _variance(asset, shapes.times) ** 0.5
    variance = stretch**2 * _variance(asset, time)
    xp, moves = array_module(variance, shapes), variance**0.5 * z
    bend = Bends(shapes.log_slopes[None], deviations[None]).at(xp.reshape(variance, 1), slice(None))
    levels = xp.exp(moves - variance / 2 + bend(moves[None])[0][0])
    return quantiles.option_prices(z, levels, xp.asarray(strikes))


def with_borrowed_shapes(deal: Deal, asset: Any) -> Asset:
    """The asset with the smiles of its peer, `smile_from`, scaled to its own `vol`.

    The peer's volatilities and log-strikes over the forward are both multiplied by the ratio of the
    volatilities at the money. Where that would allow arbitrage, the peer's log-returns are
    multiplied instead. Either way, they are then stretched until the option at the forward has
    exactly the asset's `vol`.
    """
    lender, time = deal.market.asset(asset.smile_from), deal.maturity
    peer: Any = with_own_shapes(deal, lender)
    xp, (times, strikes, deviations) = array_module(peer, asset, time), _scaled(deal, lender)
    wanted, theirs = (
        2 * normal_below(asset.vol * time**0.5 / 2) - 1,
        prices_at(peer, time, [1.0])[0],
    )
    ratio = asset.vol * time**0.5 / (2 * normal_quantile((1 + theirs) / 2))
    own = xp.stack([fitted(x**ratio, ratio * y) for x, y in zip(strikes, deviations, strict=True)])
    own = xp.where(xp.isnan(own).any(), _log_slopes(peer) + xp.log(ratio), own)
    asset = _with_shapes(asset, times, own)

    def nearer(stretch: Any, _: Any) -> tuple[Any, Any]:
        stretch = stretch * wanted / prices_at(asset, time, [1.0], stretch)[0]
        return stretch, stretch

    stretch = scan(nearer, 1 + 0 * ratio, (xp.arange(8),))[-1]
    if isinstance(vol := asset.vol, Curve):
        return replaced(asset, vol=replaced(vol, values=stretch * vol.values))
    return replaced(asset, vol=xp.asarray(stretch * vol))


def _log_slopes(asset: Any) -> Any:
    variances = _variance(asset, asset.shapes.times)
    return asset.shapes.log_slopes + array_module(variances).log(variances)[:, None] / 2


def with_moved_smiles(asset: Any, *, level: float = 0.0, skew: float = 0.0) -> Asset:
    """The asset with its smiles moved, and still valid. It needs its shapes, in plain numbers.

    Every Black volatility rises by `level`. With `skew`, those a deviation below the forward rise
    by so much more than those a deviation above, along a line in the log of the strike. A large
    move is made in steps, by the midpoint rule.
    """
    times, rows = asset.shapes.times, _log_slopes(asset)
    steps = max(math.ceil(max(abs(level), abs(skew)) / _SMALL_MOVE), 1)

    def step(log_slopes: np.ndarray, time: float) -> np.ndarray:
        found = Distribution(log_slopes)
        strikes = found.quantile(np.linspace(-4, 4, 33))
        # A steep lower tail reaches strikes at which no option trades.
        strikes = strikes[np.log(strikes) > -8 * found.deviation]
        moneyness = np.log(strikes) / found.black_deviations(np.ones(1))
        changes = (level - skew * moneyness / 2) * time**0.5 / steps
        return quantiles.response(log_slopes, strikes, changes).clip(-0.5, 0.5)

    for (time, row), _ in itertools.product(zip(times, rows, strict=True), range(steps)):
        row += step(row + step(row, time) / 2, time)
    return _with_shapes(asset, times, rows)
