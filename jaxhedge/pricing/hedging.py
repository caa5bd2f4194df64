"""The static hedging problem: what is maximized over `α`, and a first idea of its shape."""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Scalar

from jaxhedge.errors import InputError, Status
from jaxhedge.model.deal import Deal
from jaxhedge.model.numbers import stack
from jaxhedge.pricing.optimizer import Frictions, Matrix, Vector, model_minimum
from jaxhedge.solvers.base import Solver
from jaxhedge.solvers.linalg import matmul, regularization
from jaxhedge.solvers.problem import Problem, Stacked

BASIS_POINT = 1e-4

_PATHS = 1024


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

    def weights(self, sign: Scalar | float, alpha: Vector) -> Float[Array, " legs"]:
        """The holding of each leg: `sign` claims and the book, with `alpha` of each proxy sold."""
        return jnp.concatenate([jnp.full(self.claim_legs, sign), jnp.ones(self.book_legs), -alpha])

    def premium(self, alpha: Vector) -> Scalar:
        """The cash from selling at the bid and buying at the ask."""
        return (alpha * self.mid - abs(alpha) * self.frictions.half_spread).sum()

    def status(self, problem: Problem, *, is_optimized: bool) -> Array:
        """`INVALID` for traced numbers that the constructors would have refused."""
        valid = ((self.bid <= self.ask) & (self.max_buy >= 0) & (self.max_sell >= 0)).all()
        if is_optimized and len(self.bid):
            valid &= problem.risk_aversion > 0
        own = jnp.where(valid, Status.OK, Status.INVALID)
        return jnp.where(problem.status == Status.OK, own, problem.status)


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
    least_variance: Float[Array, "2 proxies"]
    """The hedges of least variance for the claim and for the book."""
    payoffs: Float[Array, "proxies paths"]


def build_problem(deal: Stacked, solver: Solver) -> Problem:
    return Problem(deal, solver.frame(deal))


def survey(deal: Stacked, problem: Problem, terms: Terms) -> Survey:
    """Look at the legs on a fixed sample of paths."""
    deal, problem, terms = jax.lax.stop_gradient((deal, problem, terms))
    claims, held, assets = terms.claim_legs, terms.claim_legs + terms.book_legs, len(problem.spot)
    notional = jnp.abs(deal.quantity) * problem.notionals()
    claim_notional = notional[:claims].sum()

    noise = jnp.asarray(_noise(len(problem.dates), assets))
    steps = jnp.sqrt(jnp.diff(problem.dates, prepend=0))
    paths = jnp.cumsum(noise * steps[:, None, None], axis=0)
    shocks, schedule = matmul(problem.frame.loadings[None], paths), jnp.array(problem.schedule)
    table = problem.payoffs(lambda place, members: shocks[schedule[place], members])
    rows = jnp.vstack([table[:claims].sum(0), table[claims:held].sum(0), table[held:]])
    centred = rows - rows.mean(axis=1, keepdims=True)

    # The indices take away the part of each payoff that is linear in the axes they span, and about
    # the same share of the rest.
    slopes = matmul(centred, noise.reshape(-1, _PATHS).T) / _PATHS
    unspanned = jnp.tile(problem.frame.unspanned, len(problem.dates))[None, :]
    rest = centred - matmul(slopes, noise.reshape(-1, _PATHS))
    tiny = jnp.finfo(rest.dtype).tiny
    share = ((unspanned * slopes**2).sum(1) + tiny) / ((slopes**2).sum(1) + tiny)
    factors = jnp.hstack(
        [slopes * jnp.sqrt(jnp.abs(unspanned)), rest * jnp.sqrt(jnp.abs(share) / _PATHS)[:, None]]
    )
    W = matmul(factors, factors.T)

    # The ridge covers proxies that are redundant, or that pay on no path of the sample.
    spread = (problem.vol.max() + 1e-4) * jnp.sqrt(problem.leg_maturity[held:])
    size = jnp.where(notional[held:] > 0, notional[held:], 1)
    among = W[2:, 2:] + jnp.diag(1e-4 * jnp.diagonal(W)[2:] + 1e-6 * (spread * size) ** 2)
    zero = jnp.zeros_like(size)
    free = Frictions(zero, zero - jnp.inf, zero + jnp.inf)
    hedges = W[:2, 2:]
    if len(zero):
        hedges = jax.vmap(lambda overlap: model_minimum(zero, -overlap, among, free))(hedges)

    # Perfectly correlated assets are solved a hair apart, which an option between them can feel.
    is_singular = (jnp.abs(jnp.triu(deal.market.correlation[:assets, :assets], 1)) > 1 - 1e-6).any()
    apart = regularization(len(deal.market.correlation)) ** 0.5 * problem.vol.max()
    rounding = max(1e-11, 8 * float(jnp.finfo(rest.dtype).eps))
    return Survey(
        notional=notional,
        claim_notional=claim_notional,
        claim_deviation=rows[0].std(),
        rounding=rounding + is_singular * apart * jnp.sqrt(problem.dates[-1]),
        unit=jnp.maximum(claim_notional / size, 1),
        curvature=problem.risk_aversion * among,
        least_variance=hedges,
        payoffs=table[held:],
    )


def _noise(dates: int, axes: int) -> np.ndarray:
    half = np.random.default_rng(0).standard_normal((dates, axes, _PATHS // 2))
    return np.concatenate([half, -half], axis=2) / np.sqrt((half**2).mean(axis=2, keepdims=True))
