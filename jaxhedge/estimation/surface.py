"""The loss as a surface to descend: one compiled program, and L-BFGS from optax."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array

from jaxhedge.estimation.coordinates import Coordinates, places
from jaxhedge.estimation.kalman import BLOCKS, Link, Observations, kalman_filter
from jaxhedge.numerics.compilation import compiled

_MEMORY = 40
_ROUNDS = 12


class Place(NamedTuple):
    point: np.ndarray
    loss: float
    """Infinite where the filter broke down."""
    gradient: np.ndarray
    scores: np.ndarray
    """Each block's part of the gradient."""
    log_likelihood: Array
    path: tuple[Array, Array]


class Likelihood:
    """Minus the log-likelihood, plus the penalty. A pricing error of size 0 is held there.

    So is the error of the series `held`, whatever its size.
    """

    def __init__(
        self,
        coordinates: Coordinates,
        data: Observations,
        link: Link | None,
        held: int | None = None,
    ) -> None:
        self.coordinates, self._held = coordinates, held
        self.places = places(len(coordinates.gap))
        self._constants = jax.device_put((coordinates, data, link))

    def visit(self, point: np.ndarray) -> Place:
        points = np.tile(point, (BLOCKS, 1))
        program = compiled(loss_and_scores)
        (loss, (log_likelihood, path)), scores = program(points, *self._constants)
        loss, scores = float(loss), np.asarray(scores)
        if not (np.isfinite(loss) and np.isfinite(scores).all()):
            loss, scores = np.inf, np.full_like(scores, np.nan)
        return Place(point, loss, scores.sum(axis=0), scores, log_likelihood, path)

    def basis(self, point: np.ndarray) -> np.ndarray:
        """Columns that span the free coordinates, along which the curvature is near 1."""
        is_free, is_held = np.ones(len(point), bool), point[self.places.error] == 0
        is_held |= np.arange(len(is_held)) == self._held
        is_free[self.places.error[is_held]] = is_free[self.places.rate[is_held]] = False
        curvature = self.coordinates.curvature(point)[np.ix_(is_free, is_free)]
        return np.eye(len(point))[:, is_free] @ _inverse_root(curvature)

    def hessian(self, place: Place, basis: np.ndarray) -> np.ndarray:
        """Along `basis`, by differences of the exact gradient, which need no second program."""
        step = 1e-3
        gradients = np.stack([self.visit(place.point + step * way).gradient for way in basis.T])
        curved = (gradients - place.gradient[None, :]) @ basis / step
        return (curved + curved.T) / 2

    def descend(self, place: Place, tolerance: float) -> Place:
        """To within about `tolerance` of a minimum, in squared standard errors."""
        for _ in range(_ROUNDS if place.loss < np.inf else 0):
            before = place.loss
            place, is_done = self.lbfgs(place, self.basis(place.point), tolerance)
            if is_done or before - place.loss < tolerance:
                break
        return place

    def lbfgs(self, place: Place, basis: np.ndarray, tolerance: float) -> tuple[Place, bool]:
        """Descend along `basis` for as long as that goes well, and say whether it is done.

        The loop is in Python because a line search under `jit` would compile the filter again.
        """
        # Held coordinates get columns of zeros, so that the optimizer compiles for one size only.
        basis = np.pad(basis, ((0, 0), (0, len(basis) - basis.shape[1])))
        position = np.zeros(len(basis))
        state = compiled(_empty_memory, "little")(position)
        for _ in range(_MEMORY):
            gradient = place.gradient @ basis
            uphill, state = compiled(_uphill)(gradient, state, position)
            step = -np.asarray(uphill)
            if max(gradient @ gradient, abs(gradient @ step)) < tolerance:
                return place, True
            if not gradient @ step < 0:
                break
            step /= max(1, np.abs(basis @ step).max())
            for _ in range(12):
                trial = self.visit(place.point + basis @ step)
                if trial.loss <= place.loss + 1e-4 * gradient @ step:
                    break
                step /= 3
            else:
                break
            is_convex = (trial.gradient - place.gradient) @ basis @ step > 0
            place, position = trial, position + step
            if not is_convex:
                break
        return place, False


def loss_and_scores(
    points: Array, coordinates: Coordinates, data: Observations, link: Link | None
) -> tuple[tuple[Array, Any], Array]:
    """The one program of a fit. `points` has a copy of the point for each block."""

    def loss(points: Array) -> tuple[Array, Any]:
        log_likelihood, path = kalman_filter(jax.vmap(coordinates.model)(points), data, link)
        point = jnp.mean(points, axis=0)
        penalty = coordinates.penalty(point)
        if link is not None:
            # The level and the drift are free in units of the state. Unless they are counted in
            # those of the price, a flatter link always seems likelier.
            time, traded = jnp.cumsum(data.elapsed), data.seen[..., 0].ravel()
            _, slope = link.level_and_slope(coordinates.model(point), time, path[0].ravel())
            penalty -= 2 * jnp.sum(traded * jnp.log(slope)) / jnp.sum(traded)
        return penalty - log_likelihood, (log_likelihood, path)

    return jax.value_and_grad(loss, has_aux=True)(points)


def _empty_memory(position: Array) -> Any:
    return optax.scale_by_lbfgs(_MEMORY).init(position)


def _uphill(gradient: Array, state: Any, position: Array) -> tuple[Any, Any]:
    with jax.default_matmul_precision("highest"):
        lbfgs = optax.scale_by_lbfgs(_MEMORY, scale_init_precond=False)
        return lbfgs.update(gradient, state, position)


def _inverse_root(curvature: np.ndarray) -> np.ndarray:
    values, vectors = np.linalg.eigh(curvature)
    return vectors / np.sqrt(np.maximum(values, 1e-14 * values[-1]))
