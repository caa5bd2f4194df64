"""What a leg is written on: one asset, a weighted sum, the best or worst of several, a formula."""

import abc
from collections.abc import Callable, Iterable, Mapping
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Scalar

from jaxhedge.errors import InputError
from jaxhedge.model.numbers import as_leaf, require, require_names, stack
from jaxhedge.model.printing import Printed
from jaxhedge.numerics.drivers import is_traced
from jaxhedge.numerics.elementary import reciprocal_root
from jaxhedge.numerics.modules import Internal


class Prices(Internal):
    """The prices of an underlying's members, in each of many scenarios.

    Solvers hold these in their own ways. On a grid a weighted sum is one small matrix product,
    where the members one by one would fill the memory.
    """

    @abc.abstractmethod
    def member(self, i: int) -> Array:
        """The price of one member."""

    @abc.abstractmethod
    def total(self, weights: Float[Array, " members"]) -> Array:
        """The sum of the members' prices with these weights, none of them negative."""

    def part(self, members: slice) -> "Prices":
        return jax.tree.map(lambda array: array[members], self)


class Scenarios(Prices):
    """Prices as a plain table. No price or sum exceeds its value at the ceiling, `highest`."""

    table: Float[Array, "members *points"]
    highest: Float[Array, " members"] | None = None

    def member(self, i: int) -> Array:
        price = self.table[i]
        return price if self.highest is None else jnp.minimum(price, self.highest[i])

    def total(self, weights: Float[Array, " members"]) -> Array:
        total = jnp.tensordot(weights, self.table, 1, precision="highest")
        return total if self.highest is None else jnp.minimum(total, (weights * self.highest).sum())


class Gap(NamedTuple):
    """The difference `a - b` of two positive, roughly lognormal amounts that meet at a kink."""

    difference: Array
    product: Array
    variance: Array
    """The variance of `log(a / b)`."""

    @property
    def square(self) -> Array:
        """The variance of the difference, near the kink. It is never quite 0."""
        return self.product * self.variance + jnp.finfo(self.product.dtype).tiny ** 0.375


class Blur(NamedTuple):
    """How a solver wants kinks and jumps smoothed."""

    loadings: Float[Array, "members axes"]
    """How the members' log-prices move along each axis, at the scale to be smoothed over."""
    square: Callable[[Float[Array, " axes"]], Scalar]
    """A function that gives the variance to smooth over, from one row of `loadings` or a mix."""
    centre: Float[Array, " members"]
    """The members' typical prices, at which a basket's variance is measured."""
    excess: Callable[[Gap], Array]
    """What smoothing adds to `max(gap.difference, 0)`."""
    jump_excess: Callable[[Gap], Array]
    """What smoothing adds to a unit step at `gap.difference = 0`."""
    steepness: Callable[[Scalar], Float[Array, " 1"]] = lambda level: jnp.ones(1)
    """The factor by which a smile multiplies the first member's loadings, at a given price."""

    def variance(self, mix: Float[Array, " members"]) -> Scalar:
        return self.square((mix[:, None] * self.loadings).sum(axis=0))

    def part(self, members: slice) -> "Blur":
        return self._replace(loadings=self.loadings[members], centre=self.centre[members])


class Underlying(Printed):
    """A number computed from the prices of `assets`, its members."""

    assets: tuple[str, ...] = eqx.field(static=True)

    key: ClassVar[str]
    """The key that names the members in a deal file."""
    always_positive: ClassVar[bool] = False

    @abc.abstractmethod
    def level(self, prices: Prices, blur: Blur | None = None) -> Array:
        """The underlying at these prices, with any kinks of its own smoothed by `blur`."""

    def at(self, prices: Float[Any, "members *points"]) -> Any:
        """The level at a table of prices. A standard underlying keeps NumPy's arrays in NumPy."""
        return self.level(Scenarios(prices))

    def gap(self, prices: Prices, strike: Scalar, blur: Blur) -> Gap:
        """How far the level is from `strike`."""
        raise NotImplementedError(f"a leg on a {type(self).__name__} cannot have a strike")

    def exposure(self, spots: Float[Array, " members"]) -> Float[Array, " members"] | None:
        """The one mix of log-prices that the level mostly follows, if there is just one."""
        return None

    def size(self, spots: Float[Array, " members"]) -> Scalar:
        """The amount of money that the level is measured against."""
        return spots.max()

    def span(self) -> tuple[float, float]:
        """The lowest and highest level that can be approached."""
        return (0.0 if self.always_positive else -np.inf), np.inf

    def check(self) -> None:
        if not self.assets:
            raise InputError(self.key, "it names no asset. Name at least one.")
        require_names(self.key, self.assets)

    def _table(self, prices: Prices) -> Float[Array, "members *points"]:
        return jnp.stack([prices.member(i) for i in range(len(self.assets))])


class Single(Underlying):
    """One asset's price. A leg given a plain name makes this for itself."""

    key = "asset"
    always_positive = True

    def __init__(self, name: str) -> None:
        self.assets = (name,)

    def level(self, prices: Prices, blur: Blur | None = None) -> Array:
        return prices.member(0)

    def at(self, prices: Float[Any, "members *points"]) -> Any:
        return prices[0]

    def gap(self, prices: Prices, strike: Scalar, blur: Blur) -> Gap:
        price, variance = prices.member(0), blur.variance(blur.steepness(strike))
        return Gap(price - strike, price * jnp.maximum(strike, 0), variance)


class Basket(Underlying):
    """A weighted sum of prices. Negative weights make a spread: `Basket({"a": 1, "b": -1})`."""

    weights: Float[Array, " members"]

    key = "weights"

    def __init__(self, weights: Mapping[str, ArrayLike]) -> None:
        self.assets = tuple(weights)
        self.weights = stack([as_leaf(f"weights.{name}", w) for name, w in weights.items()])

    def level(self, prices: Prices, blur: Blur | None = None) -> Array:
        long, short = self._long_and_short()
        return prices.total(long) - prices.total(short)

    def at(self, prices: Float[Any, "members *points"]) -> Any:
        return (self.weights.reshape(-1, *[1] * (prices.ndim - 1)) * prices).sum(axis=0)

    def gap(self, prices: Prices, strike: Scalar, blur: Blur) -> Gap:
        long, short = self._long_and_short()

        def sides(prices: Prices) -> tuple[Array, Array]:
            return (
                prices.total(long) + jnp.maximum(-strike, 0),
                prices.total(short) + jnp.maximum(strike, 0),
            )

        above, below = sides(prices)
        typical_above, typical_below = (
            jnp.where(side > 0, side, 1) for side in sides(Scenarios(blur.centre))
        )
        elasticity = (long / typical_above - short / typical_below) * blur.centre
        return Gap(self.level(prices) - strike, above * below, blur.variance(elasticity))

    def exposure(self, spots: Float[Array, " members"]) -> Float[Array, " members"]:
        return self.weights * spots

    def _long_and_short(self) -> tuple[Array, Array]:
        return jnp.maximum(self.weights, 0), jnp.maximum(-self.weights, 0)

    def size(self, spots: Float[Array, " members"]) -> Scalar:
        return jnp.maximum(*((side * spots).sum() for side in self._long_and_short()))

    def span(self) -> tuple[float, float]:
        weights = np.asarray(self.weights)
        return (-np.inf if (weights < 0).any() else 0.0), (np.inf if (weights > 0).any() else 0.0)

    def check(self) -> None:
        super().check()
        require(self.key, self.weights)


class _Extreme(Underlying):
    always_positive = True
    _sign: ClassVar[float]

    def __init__(self, *assets: str) -> None:
        self.assets = assets

    def level(self, prices: Prices, blur: Blur | None = None) -> Array:
        if blur is None:
            return self._sign * jnp.max(self._sign * self._table(prices), axis=0)
        return self._leader(prices, blur)[0]

    def at(self, prices: Float[Any, "members *points"]) -> Any:
        return self._sign * (self._sign * prices).max(axis=0)

    def gap(self, prices: Prices, strike: Scalar, blur: Blur) -> Gap:
        level, variance = self._leader(prices, blur)
        return Gap(level - strike, jnp.abs(level) * jnp.maximum(strike, 0), variance)

    def _leader(self, prices: Prices, blur: Blur) -> tuple[Array, Array]:
        """The smoothed extreme, and the log-variance of whichever member sets it."""
        # Row i, column j: the variance of member i's log-price less member j's; the last j is none.
        units = jnp.eye(len(self.assets) + 1, len(self.assets))
        variances = jax.vmap(jax.vmap(blur.variance))(units[:-1, None] - units[None, :])
        level, of_leader = prices.member(0), list(variances[0])
        for i in range(1, len(self.assets)):
            price = prices.member(i)
            gap = Gap(self._sign * (price - level), jnp.abs(level) * price, of_leader[i])
            level = level + self._sign * (jnp.maximum(gap.difference, 0) + blur.excess(gap))
            # The lead changes hands gradually, or the smoothing's width would itself jump.
            lead = (1 + gap.difference * reciprocal_root(gap.difference**2 + gap.square)) / 2
            of_leader = [x + lead * (y - x) for x, y in zip(of_leader, variances[i], strict=True)]
        return level, of_leader[-1]


class BestOf(_Extreme):
    """The highest of several prices: `BestOf("a", "b")`."""

    __init__ = _Extreme.__init__
    key = "best_of"
    _sign = 1.0


class WorstOf(_Extreme):
    """The lowest of several prices: `WorstOf("a", "b")`."""

    __init__ = _Extreme.__init__
    key = "worst_of"
    _sign = -1.0


class _Constants:
    """The parts of a function that are structure, such as activations and whole numbers."""

    def __init__(self, tree: Any) -> None:
        self.tree = tree

    def __eq__(self, other: object) -> bool:
        with jax.ensure_compile_time_eval():
            return isinstance(other, _Constants) and bool(eqx.tree_equal(self.tree, other.tree))

    def __hash__(self) -> int:
        return hash(jax.tree.structure(self.tree))


class Formula(Underlying):
    """Any JAX function from a vector of prices to a number. It is never smoothed."""

    function: Any
    """The function's floating-point numbers, as leaves of the deal, with None for all else."""
    constants: "_Constants" = eqx.field(static=True, repr=False)

    key = "assets"

    def __init__(self, function: Callable[[Array], ArrayLike], assets: Iterable[str]) -> None:
        if not callable(function):
            raise InputError("function", f"expected a function of the prices, not {function!r}.")
        self.assets = (assets,) if isinstance(assets, str) else tuple(assets)
        # Partial is a pytree that holds a plain function as structure rather than as a leaf.
        is_plain = jax.tree_util.all_leaves([function])
        function = jax.tree_util.Partial(function) if is_plain else function
        self.function, rest = eqx.partition(
            function, lambda x: eqx.is_inexact_array_like(x) or is_traced(x)
        )
        self.constants = _Constants(rest)

    def level(self, prices: Prices, blur: Blur | None = None) -> Array:
        table = self._table(prices)
        points = table.reshape(len(table), -1)
        function = eqx.combine(self.function, self.constants.tree)
        levels = jnp.asarray(jax.vmap(function, in_axes=1)(points))
        if levels.size != points.shape[1]:
            raise InputError(
                "function", f"it returns shape {levels.shape[1:]}. Return one number a scenario."
            )
        return levels.astype(table.dtype).reshape(table.shape[1:])
