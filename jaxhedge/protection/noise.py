"""Quasi-random noise for paths, which gives far smaller errors than as many random ones would.

Scrambled Sobol points set the thresholds of the shocks, and the principal components of each
Brownian motion at a few knots. Brownian bridges of plain random numbers fill in the steps between.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxhedge.risk.paths.comparison import BATCHES

# Sobol points help in their first few dozen dimensions only.
_DIMENSIONS = 32
_BITS = 30


class Noise(NamedTuple):
    """The quasi-random part of some paths."""

    times: Float[np.ndarray, " times"]
    knots: np.ndarray
    """Places in `times`, from the first to the last."""
    motions: Float[np.ndarray, "knots assets paths"]
    """Independent Brownian motions at the knots after today."""
    patience: Float[np.ndarray, "shocks paths"]
    """The integrated intensity at which each shock comes."""

    @classmethod
    def drawn(
        cls, times: np.ndarray, assets: int, shocks: int, paths: int, rng: np.random.Generator
    ) -> "Noise":
        """Paths in `BATCHES` independent runs of equal length, one after another."""
        from scipy.special import ndtri
        from scipy.stats import qmc

        count = min(max(_DIMENSIONS // assets, 1), len(times) - 1)
        knots = np.linspace(0, len(times) - 1, count + 1).round().astype(int)
        engines = (qmc.Sobol(shocks + count * assets, bits=_BITS, rng=rng) for _ in range(BATCHES))
        points = np.hstack([x.random(paths // BATCHES).T for x in engines]) + 0.5 ** (_BITS + 1)
        variances, components = np.linalg.eigh(np.minimum.outer(times[knots[1:]], times[knots[1:]]))
        root = (components * np.sqrt(np.maximum(variances, 0)))[:, ::-1]
        motions = np.tensordot(root, ndtri(points[shocks:]).reshape(count, assets, paths), 1)
        return cls(times, knots, motions, -np.log(points[:shocks]))

    def part(self, paths: slice) -> "Noise":
        return self._replace(motions=self.motions[..., paths], patience=self.patience[:, paths])

    def by_step(self, rng: np.random.Generator) -> Iterator[Float[np.ndarray, "assets paths"]]:
        """Standard normals for each step."""
        moves = np.diff(self.motions, axis=0, prepend=0)
        for first, last, move_left in zip(self.knots, self.knots[1:], moves, strict=False):
            for place in range(first + 1, last + 1):
                length, time_left = self.times[[place, last]] - self.times[place - 1]
                noise = move_left * (length**0.5 / time_left)
                if place < last:
                    noise += (1 - length / time_left) ** 0.5 * rng.standard_normal(noise.shape)
                    move_left = move_left - noise * length**0.5
                yield noise
