"""A market as arrays, and the quantities that the pricing equation is written in."""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Scalar

from jaxhedge.model.numbers import is_traced


class Dynamics(eqx.Module):
    """Some of a market's assets, and all its indices. `correlation` has the assets first.

    The methods compute in NumPy when nothing is traced, so that reporting compiles nothing.
    """

    rate: Scalar
    spot: Float[Array, " assets"]
    vol: Float[Array, " assets"]
    given_drift: Float[Array, " assets"]
    dividend_yield: Float[Array, " assets"]
    has_drift: tuple[bool, ...] = eqx.field(static=True)
    index_vol: Float[Array, " indices"]
    index_drift: Float[Array, " indices"]
    correlation: Float[Array, "both both"]

    @property
    def index_covariance(self) -> Float[Array, "assets indices"]:
        """`a`: each asset's volatility times its correlation with each index."""
        assets = len(self.spot)
        return self.vol[:, None] * self.correlation[:assets, assets:]

    def drift(self) -> Float[Array, " assets"]:
        """`μ`: the real-world growth of each price, given or by default."""
        default = self.rate - self.dividend_yield + self._premium()
        given = np.array(self.has_drift, float)
        return self.given_drift * given + default * (1 - given)

    def log_drift(self) -> Float[Array, " assets"]:
        """`m = μ - σ²/2 - a P⁻¹ η`: the drift of log-prices once the indices earn the rate."""
        return self.drift() - self.vol**2 / 2 - self._premium()

    def index_hedge(self, exposure: Float[Array, " indices"]) -> Float[Array, " indices"]:
        """Cash in each index that hedges a position with `exposure = aᵀ∇C`."""
        return -self._per_index(exposure) / self.index_vol

    def merton_position(self, risk_aversion: Scalar) -> Float[Array, " indices"]:
        """Cash in each index for its premium alone, at a risk aversion for money today."""
        return self._per_index(self._sharpe()) / (risk_aversion * self.index_vol)

    def _sharpe(self) -> Float[Array, " indices"]:
        return (self.index_drift - self.rate) / self.index_vol

    def _premium(self) -> Float[Array, " assets"]:
        return (self.index_covariance * self._per_index(self._sharpe())[None, :]).sum(1)

    def _per_index(self, vector: Float[Array, " indices"]) -> Float[Array, " indices"]:
        """`P⁻¹ vector`, for the indices' correlation matrix `P`."""
        if len(vector) < 2:
            return vector
        among_indices = self.correlation[-len(vector) :, -len(vector) :]
        solve = jnp.linalg.solve if is_traced([among_indices, vector]) else np.linalg.solve
        return solve(among_indices, vector)  # pyright: ignore[reportReturnType]
