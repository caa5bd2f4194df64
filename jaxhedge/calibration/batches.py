"""Many quotes at once: deals of one shape are stacked, and go through one compiled program."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Scalar

from jaxhedge.calibration.implied import ImpliedRiskAversion, implied
from jaxhedge.hedging.objective import Inputs, side_sign
from jaxhedge.model.numbers import replaced
from jaxhedge.numerics.compilation import compiled
from jaxhedge.numerics.drivers import member
from jaxhedge.pricing.pure_side import Recipe, priced
from jaxhedge.resolve.resolved import ResolvedDeal
from jaxhedge.solvers.base import Probe, Solver

# Deals on one asset with no proxy go this many at a time. For others, a batch saves nothing.
_CHUNK = 32

Place = tuple[int, ...]
"""A free input's place in a deal: one row for a volatility, two for a correlation, or none."""


class _Recipe(eqx.Module):
    solver: Solver
    probes: tuple[Probe, ...] = eqx.field(static=True)
    places: tuple[Place, ...] = eqx.field(static=True)
    is_monotone: bool = eqx.field(static=True)


class _Item(NamedTuple):
    inputs: Inputs
    sign: Any


class BatchPrices(NamedTuple):
    price: Any
    error: Any
    status: Any
    slopes: Any
    """The price's slopes in the risk aversion, and then in each free input."""


@dataclasses.dataclass(frozen=True)
class _Chunk:
    recipe: _Recipe
    rows: np.ndarray
    """The places of the chunk's deals among all the deals, filled up with repeats."""
    items: _Item


class Batches:
    """Resolved deals, each with its side, its solver, and the places of the free inputs in it."""

    def __init__(
        self,
        deals: Sequence[ResolvedDeal],
        sides: Sequence[str],
        solvers: Sequence[Solver],
        places: Callable[[ResolvedDeal], tuple[Place, ...]] = lambda _: (),
    ) -> None:
        alike: dict[Any, list[tuple[int, list]]] = {}
        for row, (deal, side, solver) in enumerate(zip(deals, sides, solvers, strict=True)):
            item = _Item(Inputs(deal), np.float64(side_sign(side)))
            leaves, structure = jax.tree.flatten(item)
            recipe = solver, solver.probes(deal), places(deal), deal.is_scalable
            size = 1 if deal.proxies or len(deal.used_assets) > 1 or solver.is_sampled else _CHUNK
            key = structure, tuple(map(np.shape, leaves)), recipe, size
            alike.setdefault(key, []).append((row, leaves))
        self.count, self.chunks = len(deals), []
        for (structure, _, recipe, size), members in alike.items():
            for start in range(0, len(members), size):
                part = members[start : start + size]
                rows, leaves = zip(*(part[i % len(part)] for i in range(size)), strict=True)
                items = structure.unflatten(map(np.stack, zip(*leaves, strict=True)))
                self.chunks.append(_Chunk(_Recipe(*recipe), np.array(rows), items))

    def price(self, inputs: Float[np.ndarray, "deals inputs"]) -> BatchPrices:
        """The prices at these `inputs`: for each deal its risk aversion, then its free inputs."""
        return self._run(_prices, inputs)

    def imply(self, prices: Float[np.ndarray, " deals"]) -> ImpliedRiskAversion:
        return self._run(_implied, prices)

    def _run(self, function: Callable, numbers: np.ndarray) -> Any:
        def run(chunk: _Chunk) -> Any:
            if len(chunk.rows) > 1:
                return compiled(function)(chunk.recipe, chunk.items, numbers[chunk.rows])
            # One deal takes the Python driver, and so the programs that its quote has compiled.
            return jax.device_get(function(chunk.recipe, chunk.items, numbers[chunk.rows]))

        results = [run(x) for x in self.chunks]
        first = np.unique(np.concatenate([x.rows for x in self.chunks]), return_index=True)[1]
        return jax.tree.map(lambda *parts: np.concatenate(parts)[first], *results)


def _over(function: Callable, items: _Item, numbers: Array) -> Any:
    if len(numbers) > 1:
        return jax.vmap(function)(items, numbers)
    return jax.tree.map(lambda x: np.asarray(x)[None], function(*member((items, numbers), 0)))


def _implied(recipe: _Recipe, items: _Item, prices: Array) -> ImpliedRiskAversion:
    def one(item: _Item, price: Scalar) -> ImpliedRiskAversion:
        return implied(item.inputs, price, item.sign, recipe.solver, recipe.is_monotone)

    return _over(one, items, prices)


def _prices(recipe: _Recipe, items: _Item, inputs: Array) -> BatchPrices:
    def price(inputs: Array, item: _Item) -> tuple[Scalar, Any]:
        market = item.inputs.deal.market
        for i, place in enumerate(recipe.places, 1):
            if len(place) == 1:
                market = replaced(
                    market, vol=jnp.asarray(market.vol).at[:, place[0]].set(inputs[i])
                )
            elif place:
                both = jnp.asarray(market.correlation).at[place, place[::-1]].set(inputs[i])
                market = replaced(market, correlation=both)
        deal = replaced(item.inputs.deal, market=market, risk_aversion=inputs[0])
        moved = replaced(item.inputs, deal=deal)
        found = priced(moved, None, item.sign, Recipe(recipe.solver, recipe.probes))
        return found.prices[0], found

    def one(item: _Item, inputs: Array) -> BatchPrices:
        slopes, found = jax.grad(price, has_aux=True)(inputs, item)
        return BatchPrices(found.prices[0], found.error, found.status, slopes)

    return _over(one, items, inputs)
