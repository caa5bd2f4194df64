"""The static hedging problem: what is maximized over `α`, and a first idea of its shape."""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Scalar

from jaxhedge.errors import InputError, Status
from jaxhedge.model.deal import Deal
from jaxhedge.model.numbers import array_module, stack
from jaxhedge.pricing.optimizer import Frictions, Matrix, Vector, model_minimum
from jaxhedge.solvers import expansion
from jaxhedge.solvers.base import Solver
from jaxhedge.solvers.linalg import matmul, regularization
from jaxhedge.solvers.problem import Problem
from jaxhedge.solvers.stacked import Stacked

BASIS_POINT = 1e-4

_PATHS = 1024
# The expansion holds a matrix over all the legs.
_MOST_EXPANDED = 2000


def side_sign(side: str) -> float:
    """The claim's weight: the bid buys it and the ask sells it."""
    if side not in ("bid", "ask"):
        raise InputError("side", f"{side!r} is not a side. Use 'bid' or 'ask'.")
    return 1.0 if side == "bid" else -1.0


class Terms(eqx.Module):
    """The proxies' quotes and limits as arrays, and which legs are whose."""

    bid: Vector
    ask: Vector
    max_buy: Vector
    max_sell: Vector
    claim_legs: int = eqx.field(static=True)
    book_legs: int = eqx.field(static=True)

    def __init__(self, deal: Deal) -> None:
        self.bid, self.ask = (stack([p.quotes[i] for p in deal.proxies]) for i in (0, 1))
        self.max_buy = stack([np.inf if p.max_buy is None else p.max_buy for p in deal.proxies])
        self.max_sell = stack([np.inf if p.max_sell is None else p.max_sell for p in deal.proxies])
        self.claim_legs, self.book_legs = len(deal.claim), len(deal.book)

    @property
    def mid(self) -> Vector:
        return (self.bid + self.ask) / 2

    @property
    def frictions(self) -> Frictions:
        return Frictions((self.ask - self.bid) / 2, -self.max_buy, self.max_sell)

    def weights(self, sign: Scalar | float, alpha: Any) -> Any:
        """The holding of each leg: `sign` claims and the book, with `alpha` of each proxy sold."""
        xp = array_module(sign, alpha)
        claim = xp.full(self.claim_legs, sign, float)
        return xp.concatenate([claim, xp.ones(self.book_legs), -xp.asarray(alpha)])

    def premium(self, alpha: Vector) -> Scalar:
        """The cash from selling at the bid and buying at the ask."""
        return (alpha * self.mid - abs(alpha) * self.frictions.half_spread).sum()

    def writes_exercise(self, problem: Problem, sign: Scalar | float) -> Array | bool:
        """Whether the position is short a leg that may be exercised early."""
        if problem.timeline.exercise is None:
            return False
        place = problem.timeline.exercise[0]
        return problem.quantity[place] * (sign if place < self.claim_legs else 1) < 0

    def status(self, problem: Problem, sign: Scalar, *, is_optimized: bool) -> Array:
        """`INVALID` for traced numbers that the constructors would have refused, or `DECLINED`."""
        valid = ((self.bid <= self.ask) & (self.max_buy >= 0) & (self.max_sell >= 0)).all()
        if is_optimized and len(self.bid):
            valid &= problem.risk_aversion > 0
        own = jnp.where(self.writes_exercise(problem, sign), Status.DECLINED, Status.OK)
        own = jnp.where(valid, own, Status.INVALID)
        return jnp.where(problem.status == Status.OK, own, problem.status)


class Moments(NamedTuple):
    """The small-γ model of the claim, the book and the proxies, in that order."""

    mean: Float[Array, " rows"]
    W: Float[Array, "rows rows"]
    """The covariance that the indices leave."""


class Survey(NamedTuple):
    """Rough figures that steer the search and scale its tests. None of them enters a price."""

    notional: Float[Array, " legs"]
    claim_notional: Scalar
    claim_deviation: Scalar
    rounding: Scalar
    """The error that no refinement removes, as a share of the notional held."""
    unit: Vector
    """How many of each proxy match the claim in size; at least 1."""
    curvature: Matrix
    """`γ W`: the Hessian of the value in `α`, negated, as `γ → 0`."""
    moments: Moments
    starts: Float[Array, "3 proxies"]
    """The best trade as `γ → 0`, in parts: against one claim, against the book, and as a bet."""
    payoffs: Float[Array, "proxies paths"]


def build_problem(deal: Stacked, solver: Solver) -> Problem:
    return Problem(deal, solver.frame(deal))


def survey(deal: Stacked, problem: Problem, terms: Terms) -> Survey:
    """Size up the legs: by the small-γ expansion where it applies, else on a fixed sample."""
    deal, problem, terms = jax.lax.stop_gradient((deal, problem, terms))
    claims, held, assets = terms.claim_legs, terms.claim_legs + terms.book_legs, len(problem.spot)
    notional = jnp.abs(deal.quantity) * problem.notionals()
    claim_notional = notional[:claims].sum()

    noise = jnp.asarray(_noise(*problem.sample_shape(_PATHS)))
    table = problem.sample(noise)
    parts = np.repeat(
        np.eye(len(table) - held + 2), [claims, held - claims, *[1] * len(terms.bid)], axis=1
    )
    rows = matmul(jnp.asarray(parts), table)
    if expansion.applies(problem) and len(terms.bid) and len(table) <= _MOST_EXPANDED:
        mean, W = expansion.moments(problem)
        mean, W = (
            matmul(jnp.asarray(parts), mean),
            matmul(jnp.asarray(parts), matmul(W, jnp.asarray(parts.T))),
        )
    else:
        mean, W = _sample_moments(problem, noise.reshape(-1, _PATHS), rows)

    # The ridge covers proxies that are redundant, or that pay on no path of the sample.
    spread = (problem.vol.max() + 1e-4) * jnp.sqrt(problem.leg_maturity[held:])
    size = jnp.where(notional[held:] > 0, notional[held:], 1)
    among = W[2:, 2:] + jnp.diag(1e-4 * jnp.diagonal(W)[2:] + 1e-6 * (spread * size) ** 2)
    moments = Moments(mean, W.at[2:, 2:].set(among))

    # Perfectly correlated assets are solved a hair apart, which an option between them can feel.
    is_singular = (jnp.abs(jnp.triu(deal.market.correlation[:assets, :assets], 1)) > 1 - 1e-6).any()
    apart = regularization(len(deal.market.correlation)) ** 0.5 * problem.vol.max()
    rounding = max(1e-11, 8 * float(jnp.finfo(table.dtype).eps))
    return Survey(
        notional=notional,
        claim_notional=claim_notional,
        claim_deviation=rows[0].std(),
        rounding=rounding + is_singular * apart * jnp.sqrt(problem.dates[-1]),
        unit=jnp.maximum(claim_notional / size, 1),
        curvature=problem.risk_aversion * among,
        moments=moments,
        starts=_starts(moments, terms, problem.risk_aversion),
        payoffs=table[held:],
    )


def _sample_moments(problem: Problem, noise: Array, rows: Float[Array, "rows paths"]) -> Moments:
    # The indices take away the part of each payoff that is linear in the axes they span, and about
    # the same share of the rest.
    centred = rows - rows.mean(axis=1, keepdims=True)
    slopes = matmul(centred, noise.T) / _PATHS
    unspanned = jnp.abs(jnp.tile(problem.frame.unspanned, len(problem.payment_dates)))[None, :]
    tiny = jnp.finfo(rows.dtype).tiny
    share = ((unspanned * slopes**2).sum(1) + tiny) / ((slopes**2).sum(1) + tiny)
    rest = (centred - matmul(slopes, noise)) * jnp.sqrt(share / _PATHS)[:, None]
    factors = jnp.hstack([slopes * jnp.sqrt(unspanned), rest])
    return Moments(rows.mean(axis=1), matmul(factors, factors.T))


def _starts(moments: Moments, terms: Terms, gamma: Scalar) -> Float[Array, "3 proxies"]:
    (mean, W), zero = moments, jnp.zeros_like(terms.bid)
    if not len(zero):
        return jnp.zeros((3, 0))
    edge = terms.mid - mean[2:]
    edge -= jnp.clip(edge, -terms.frictions.half_spread, terms.frictions.half_spread)
    free = Frictions(zero, zero - jnp.inf, zero + jnp.inf)
    pulls = jnp.vstack([W[:2, 2:], edge])
    claim, book, bet = jax.vmap(lambda pull: model_minimum(zero, -pull, W[2:, 2:], free))(pulls)
    # The expansion holds for a bet whose deviation is up to about 1/γ.
    bet /= jnp.maximum(jnp.sqrt(jnp.abs(bet * edge).sum()), 1) * jnp.where(gamma > 0, gamma, 1)
    return jnp.stack([claim, book, bet])


def _noise(dates: int, axes: int, paths: int) -> np.ndarray:
    half = np.random.default_rng(0).standard_normal((dates, axes, paths // 2))
    return np.concatenate([half, -half], axis=2) / np.sqrt((half**2).mean(axis=2, keepdims=True))
