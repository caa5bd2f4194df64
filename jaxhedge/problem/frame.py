"""The direct factorization: independent axes, each with its own risk aversion, on any market."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxhedge.model.dynamics import Dynamics
from jaxhedge.numerics.linalg import cholesky, eigh, matmul, reflection


class Frame(NamedTuple):
    """Log-prices move by `loadings @ dw`, for independent Brownian motions `w`: the axes.

    With `B = loadings`, `B Bᵀ = A`. The indices span the first axes only, and
    `H = B[:, :k] @ spanned @ B[:, :k].T`. The diagonal of `spanned` holds the shares `ρ_k²`. The
    rest is zero in value, but has a derivative where two shares are equal.
    """

    loadings: Float[Array, "assets assets"]
    spanned: Float[Array, "hedged hedged"]
    status: Int[Array, ""] | int = 0

    @property
    def unspanned(self) -> Float[Array, " assets"]:
        """The share `1 - ρ_k²` of each axis's variance that the indices do not span."""
        shares = jnp.diagonal(self.spanned)
        return 1 - jnp.pad(shares, (0, len(self.loadings) - len(shares)))


def direct_frame(market: Dynamics, vol: Float[Array, " assets"]) -> Frame:
    """Whiten the assets, then turn the axes so that the first ones are those the indices span."""
    assets, indices = len(market.spot), market.index_vol.shape[1]
    joint = cholesky(jnp.asarray(market.correlation))
    root = joint[:assets, :assets]
    if indices == 0:
        return Frame(vol[:, None] * root, jnp.zeros((0, 0)))

    # Column k: how the k-th of some uncorrelated mixes of the indices loads on the whitened assets.
    exposure = joint[assets:, :assets].T
    if indices > 1:
        among_indices = cholesky(jnp.asarray(market.correlation[assets:, assets:]))
        exposure = jax.scipy.linalg.solve_triangular(among_indices, exposure.T, lower=True).T

    # Work in the smaller space, so that no repeated zero eigenvalue is differentiated.
    if indices >= assets > 1:
        root = matmul(root, turn := eigh(matmul(exposure, exposure.T))[1])
        exposure = matmul(turn.T, exposure)
    elif assets > 1:
        if indices > 1:
            exposure = matmul(exposure, eigh(matmul(exposure.T, exposure))[1][:, ::-1])
        for axis in range(indices):
            householder = reflection(exposure[:, axis], axis)
            root, exposure = matmul(root, householder), matmul(householder, exposure)
    hedged = exposure[: min(assets, indices)]
    return Frame(vol[:, None] * root, matmul(hedged, hedged.T))


def aligned(frame: Frame, exposures: Float[Array, "mixes assets"]) -> Frame:
    """Turn the unspanned axes so that these mixes of log-prices move with the first few alone.

    No price depends on that turn, and a grid can be coarse along the axes that are left.
    """
    loadings = frame.loadings
    for axis, exposure in enumerate(exposures, len(frame.spanned)):
        along = matmul(exposure, loadings)
        along *= jax.lax.rsqrt((along**2).sum() + jnp.finfo(along.dtype).tiny ** 0.25)
        loadings = matmul(loadings, reflection(along, axis))
    return frame._replace(loadings=loadings)
