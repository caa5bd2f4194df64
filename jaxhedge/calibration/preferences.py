"""Risk aversion from things that people know about themselves. All are per unit of money."""

import math

import numpy as np

from jaxhedge.errors import InputError, listing, suggestion
from jaxhedge.model.deal import Deal
from jaxhedge.model.numbers import as_leaf, require, require_confidence
from jaxhedge.numerics.compilation import full_precision
from jaxhedge.resolve.resolved import resolve


def _positive(key: str, value: float, what: str) -> float:
    require(key, number := float(as_leaf(key, value)), lambda x: x > 0, f"Give {what}, above 0.")
    return number


def risk_aversion_from_bet(win: float, lose: float) -> float:
    """For someone who would only just take an even bet to win `win` or lose `lose`.

    It solves `exp(-γ win) + exp(γ lose) = 2`.

    >>> round(risk_aversion_from_bet(win=200, lose=100), 6)
    0.004812
    """
    from scipy.optimize import brentq

    win, lose = _positive("win", win, "an amount of money"), _positive("lose", lose, "the loss")
    if win < lose:
        raise InputError(
            "win",
            f"{win:g} is less than the loss of {lose:g}, and only someone who likes risk would "
            "take that bet. Are the two swapped?",
        )
    odds = win / lose
    if odds < 1 + 1e-6:
        return 2 * (odds - 1) / (odds**2 + 1) / lose

    def regret(x: float) -> float:
        return (math.expm1(-odds * x) + math.expm1(x)) / x

    return float(brentq(regret, 1e-8, 1, xtol=1e-300)) / lose  # pyright: ignore[reportArgumentType]


def risk_aversion_from_loss_limit(limit: float, confidence: float = 0.99) -> float:
    """The least risk aversion whose prices keep a loss within `limit`, with this confidence.

    A position taken at its indifference price has `E exp(-γ P&L) = 1`. By Markov's inequality it
    then loses more than `limit` with a chance of at most `exp(-γ limit)`, whatever its
    distribution.

    >>> round(risk_aversion_from_loss_limit(1_000, 0.99), 6)
    0.004605
    """
    limit = _positive("limit", limit, "an amount of money")
    return -math.log1p(-require_confidence(confidence)) / limit


def risk_aversion_from_wealth(relative: float, wealth: float) -> float:
    """`relative / wealth`, for a relative risk aversion. Estimates mostly lie between 1 and 10.

    >>> risk_aversion_from_wealth(4, 1_000_000)
    4e-06
    """
    relative = _positive("relative", relative, "a relative risk aversion")
    return relative / _positive("wealth", wealth, "an amount of money")


def risk_aversion_from_position(deal: Deal, cash: float, index: str | None = None) -> float:
    """For someone who holds `cash` in one of the deal's indices for its premium alone.

    It is the risk aversion at which Merton's position, `Side.index_merton`, is `cash`.
    """
    names = deal.market.index_names
    if not names:
        raise InputError("indices", "the deal has none. Add the one held, with its vol and drift.")
    if index is None and len(names) > 1:
        raise InputError("index", f"the deal has several. Name one of {listing(names)}.")
    if (index := next(iter(names)) if index is None else index) not in names:
        raise InputError("index", f"no index is {index!r}. {suggestion(index, names)}")
    require("cash", cash := float(as_leaf("cash", cash)), bool, "Give the cash held in the index.")
    with full_precision():
        deal = resolve(deal.checked())
    market = deal.market.dynamics(deal.used_assets)
    held = np.asarray(market.merton_position(1 / market.discount(deal.maturity)))[
        names.index(index)
    ]
    if not held * cash > 0:
        view = "no premium to earn" if held == 0 else "a reason to hold only the opposite position"
        raise InputError(
            f"indices.{index}.drift",
            f"it gives {view}, so no risk aversion explains {cash:g}. Give the return that you "
            "expect of the index.",
        )
    return float(held / cash)
