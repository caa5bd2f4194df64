"""A market as arrays, and the quantities that the pricing equation is written in."""

from typing import Any

import equinox as eqx
import numpy as np
from jaxtyping import Array, Float, Scalar

from jaxhedge.model.curves import integral
from jaxhedge.model.dividends import Drops
from jaxhedge.model.numbers import replaced
from jaxhedge.model.smiles import Shapes
from jaxhedge.numerics.drivers import array_module
from jaxhedge.numerics.modules import Internal

# Survival beyond this exposure is too unlikely to matter, and a default undoes more than it.
MOST_EXPOSURE, DEFAULTED = 20.0, -45.0


class Dynamics(Internal):
    """Some of a market's assets, and all its indices. `correlation` has the assets first.

    Time is cut into pieces on which everything is constant; the first is today's. The methods
    compute in NumPy when nothing is traced, so that reporting compiles nothing.
    """

    starts: Float[Array, " pieces"]
    rate: Float[Array, " pieces"]
    spot: Float[Array, " assets"]
    vol: Float[Array, "pieces assets"]
    own_drift: Float[Array, "pieces assets"]
    """The given drift, the forward price's growth, or minus the dividend yield."""
    drift_source: tuple[str, ...] = eqx.field(static=True)
    index_vol: Float[Array, "pieces indices"]
    index_drift: Float[Array, "pieces indices"]
    correlation: Float[Array, "both both"]
    has_vol_curves: bool = eqx.field(static=True)
    intensity: Float[Array, "pieces shocks"] | None
    sizes: Float[Array, "shocks assets"] | None
    """Both are None without shocks."""
    shapes: Shapes | None
    """None without smiles. With one, an asset's `vol` is that of its Gaussian move."""
    drops: Drops | None
    """None without cash dividends."""
    has_drifting_shocks: bool = eqx.field(static=True)
    """Whether a shock leaves an asset with a price, whose drift then changes."""

    @property
    def index_covariance(self) -> Float[Array, "assets indices"]:
        """`a` today: each asset's volatility times its correlation with each index."""
        return self.vol[0, :, None] * self._with_indices

    def drift(self) -> Float[Array, "pieces assets"]:
        """`μ`: the real-world growth of each price."""
        source = np.array(self.drift_source)[None, :]
        earned = self.rate[:, None] * (source == "default") + self._premium() * (source != "given")
        return self.own_drift + earned

    def log_drift(self) -> Float[Array, "pieces assets"]:
        """`m = μ - σ²/2 - a P⁻¹ η`: the drift of log-prices once the indices earn the rate."""
        return self.drift() - self.vol**2 / 2 - self._premium()

    def forward(self, time: Any) -> Any:
        """The first asset's mean price at `time`, once the indices earn the rate."""
        growth = integral(self.starts, (self.drift() - self._premium())[:, 0], time)
        growth = growth + self.dropped(time, 0)
        return self.spot[0] * array_module(growth).exp(growth)

    def dropped(self, time: Any, members: Any = slice(None)) -> Any:
        """What cash dividends have added to the log-prices by `time`."""
        return 0.0 if self.drops is None else self.drops.by(time, members)

    def discount(self, time: Any) -> Any:
        return array_module(self, time).exp(-integral(self.starts, self.rate, time))

    def exposure(self, time: Any) -> Any:
        """Each shock's intensity, integrated up to `time`."""
        return integral(self.starts, self.intensity, time)  # pyright: ignore[reportArgumentType]

    def compensation(self, time: Any, members: Any = slice(None)) -> Any:
        """What log-prices gain by `time`, if no shock has come, to make up for those that might.

        Each shock adds a drift of `-size × intensity`, which makes the price a martingale.
        """
        if self.sizes is None:
            return 0.0
        xp = array_module(self, time, members)
        exposure = self.exposure(xp.asarray(time)[..., None])
        sizes = xp.asarray(self.sizes).T[members]
        shape = np.broadcast_shapes(exposure.shape, sizes.shape)
        exposure, sizes = xp.broadcast_to(exposure, shape), xp.broadcast_to(sizes, shape)
        capped = xp.where(sizes <= -1, xp.minimum(exposure, MOST_EXPOSURE), exposure)
        return -(sizes * capped).sum(axis=-1)

    def forgone(self, exposure: Float[Array, "shocks paths"]) -> Float[Array, "assets paths"]:
        """What log-prices lack of the `compensation`, if shocks came so much `exposure` ago."""
        xp = array_module(self.sizes, exposure)
        milder = xp.where(self.sizes <= -1, 0, self.sizes)  # pyright: ignore[reportOptionalOperand]
        return (milder[:, :, None] * exposure[:, None, :]).sum(axis=0)

    def forgone_deviations(self, time: float) -> float:
        """The most that can be `forgone` by a plain time, in deviations of the prices then."""
        if not self.has_drifting_shocks:
            return 0.0
        deviation, assets = self.mean_vol(np.array(time)) * time**0.5, len(self.spot)  # pyright: ignore[reportArgumentType]
        covariance = np.outer(deviation, deviation) * self.correlation[:assets, :assets]
        moves = self.forgone(np.diag(self.exposure(time)))  # pyright: ignore[reportArgumentType]
        whitened = np.linalg.solve(covariance + 1e-14 * np.eye(assets), moves)
        return float(np.sqrt(abs((moves * whitened).sum(axis=0))).sum())

    @property
    def log_sizes(self) -> Float[Array, "shocks assets"]:
        """What each shock adds to the log-prices. After a default, next to nothing is left."""
        xp = array_module(self.sizes)
        is_default = self.sizes <= -1  # pyright: ignore[reportOptionalOperand]
        return xp.where(is_default, DEFAULTED, xp.log1p(xp.where(is_default, 0, self.sizes)))

    def mean_vol(self, time: Scalar) -> Float[Array, " assets"]:
        """The root mean square up to `time`. With curves it is never quite 0."""
        if not self.has_vol_curves:
            return self.vol[0]
        return (integral(self.starts, self.variance, time) / time) ** 0.5

    @property
    def variance(self) -> Float[Array, "pieces assets"]:
        return self.vol**2 + 1e-12

    def at(self, time: float) -> "Dynamics":
        """The market with the piece that holds at this plain time as today's, for ever."""
        piece = np.searchsorted(self.starts, time, side="right") - 1
        fields = ("rate", "vol", "own_drift", "index_vol", "index_drift")
        fields += ("intensity",) * (self.intensity is not None)
        pieces = {name: getattr(self, name)[piece : piece + 1] for name in fields}
        return replaced(self, starts=np.zeros(1), **pieces)

    def index_hedge(self, exposure: Float[Array, "n indices"]) -> Float[Array, "n indices"]:
        """Cash in each index today that hedges positions with these rows of `aᵀ∇C`."""
        return -self._per_index(exposure) / self.index_vol[:1]

    def merton_position(self, risk_aversion: Scalar) -> Float[Array, " indices"]:
        """Cash in each index today for its premium alone, at a risk aversion for money today."""
        return self._per_index(self._sharpe())[0] / (risk_aversion * self.index_vol[0])

    @property
    def _with_indices(self) -> Float[Array, "assets indices"]:
        return self.correlation[: len(self.spot), len(self.spot) :]

    def _sharpe(self) -> Float[Array, "pieces indices"]:
        return (self.index_drift - self.rate[:, None]) / self.index_vol

    def _premium(self) -> Float[Array, "pieces assets"]:
        by_index = self._with_indices[None] * self._per_index(self._sharpe())[:, None, :]
        return self.vol * by_index.sum(axis=2)

    def _per_index(self, rows: Float[Array, "n indices"]) -> Float[Array, "n indices"]:
        """`P⁻¹` times each row, for the indices' correlation matrix `P`."""
        if (indices := rows.shape[1]) < 2:
            return rows
        among_indices = self.correlation[-indices:, -indices:]
        return array_module(among_indices, rows).linalg.solve(among_indices, rows.T).T
