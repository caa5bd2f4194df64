"""Small dense linear algebra whose derivatives stay finite on degenerate markets."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxhedge.numerics.drivers import is_traced
from jaxhedge.numerics.elementary import is_cpu
from jaxhedge.numerics.shield import keeping_rule

# On a CPU, LAPACK's routines take longer to load than a loop over so many rows takes to compile.
_FEW_ROWS = 8


def matmul(left: Array, right: Array) -> Array:
    """A matrix product at full precision, which GPUs and TPUs give in float32 only on request."""
    return jnp.matmul(left, right, precision="highest")


def total(numbers: Float[Array, " n"]) -> Float[Array, ""]:
    """The sum of a vector as a dot product, since a long sum on a CPU compiles three kernels."""
    return matmul(numbers, jnp.ones_like(numbers))


def column_sums(table: Float[Array, "rows columns"]) -> Float[Array, "1 columns"]:
    """The sum of each column, as one row.

    On a CPU it is a product, since a plain sum that goes back into a wide table is formed again for
    every row.
    """
    if not is_cpu():
        return table.sum(axis=0, keepdims=True)
    return matmul(jnp.ones((1, len(table)), table.dtype), table)


def regularization(size: int) -> float:
    """How far `cholesky` moves a matrix of this size towards the identity."""
    return size * max(1e-13, 2 * float(jnp.finfo(jnp.result_type(float)).eps))


def cholesky(correlation: Float[Array, "n n"]) -> Float[Array, "n n"]:
    """The lower Cholesky factor of a correlation matrix, even a singular one; NaN if indefinite.

    The matrix is first moved slightly towards the identity. At a correlation of 1 that leaves a
    tiny last column, through which the one-sided derivative comes out right.
    """
    size = len(correlation)
    jitter, rows = regularization(size), jnp.arange(size)

    def eliminate(rest: Array, j: Array) -> tuple[Array, Array]:
        column = jnp.where(rows >= j, rest[j] * jax.lax.rsqrt(rest[j, j]), 0)
        return rest - column[:, None] * column[None, :], column

    moved = (1 - jitter) * correlation + jitter * jnp.eye(size)
    if size > _FEW_ROWS:
        return jnp.linalg.cholesky(moved)
    return jax.lax.scan(eliminate, moved, rows)[1].T


def reflection(vector: Float[Array, " n"], axis: int) -> Float[Array, "n n"]:
    """The Householder reflection that keeps the earlier axes, and takes `vector` onto `axis`."""
    rows = jnp.arange(len(vector))
    unit = (rows == axis).astype(vector.dtype)
    vector = jnp.where(rows >= axis, vector, 0)
    square = jnp.sum(vector**2)
    # A short vector's direction has a huge derivative and almost no effect on a price, so it
    # would only magnify the grid's error.
    vector = jnp.where(square > 1e-7, vector, jax.lax.stop_gradient(vector))
    vector = jnp.where(square > 1e-20, vector, unit)
    normal = vector + jnp.where(vector[axis] < 0, -unit, unit) * jnp.sqrt(jnp.sum(vector**2))
    return jnp.eye(len(vector)) - 2 * normal[:, None] * normal[None, :] / jnp.sum(normal**2)


@jax.custom_jvp
def eigh(matrix: Float[Array, "n n"]) -> tuple[Float[Array, " n"], Float[Array, "n n"]]:
    """A symmetric matrix's eigenvalues and eigenvectors, with finite derivatives at a tie.

    The derivative does not turn vectors that share an eigenvalue into each other.
    """
    values, vectors = jnp.linalg.eigh(matrix)
    return values, vectors


@eigh.defjvp
def _eigh_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[tuple, tuple]:
    values, vectors = keeping_rule(eigh)(*primals)
    change = matmul(vectors.T, matmul((tangents[0] + tangents[0].T) / 2, vectors))
    gaps = values[None, :] - values[:, None]
    apart = jnp.abs(gaps) > 1e-4 * jnp.max(jnp.abs(values)) + 1e-12
    turn = jnp.where(apart, 1 / jnp.where(apart, gaps, 1), 0) * change
    return (values, vectors), (jnp.diagonal(change), matmul(vectors, turn))


def ridge_inverse(loadings: Float[Array, "n n"], ridge: float = 1e-9) -> Float[Array, "n n"]:
    """The ridge (Tikhonov) inverse of the loadings.

    It leaves out any mix of the assets whose variance is below `ridge` times theirs.
    """
    scale = jax.lax.rsqrt((loadings**2).sum(axis=1) + 1e-10)
    unit, ridge = loadings * scale[:, None], max(ridge, 50 * float(jnp.finfo(loadings.dtype).eps))
    gram = matmul(unit.T, unit) + ridge * jnp.eye(len(loadings))
    return _gauss_jordan(gram, unit.T) * scale[None, :]


def solve_definite(matrix: Float[Any, "n n"], vector: Float[Any, " n"]) -> Float[Any, " n"]:
    """The `x` with `matrix @ x = vector`, for a positive definite matrix, on either driver."""
    if not is_traced((matrix, vector)):
        return np.linalg.solve(matrix, vector)
    if len(vector) > _FEW_ROWS:
        return jnp.linalg.solve(matrix, vector)
    return _gauss_jordan(matrix, vector[:, None])[:, 0]


def _gauss_jordan(matrix: Float[Array, "n n"], right: Float[Array, "n m"]) -> Float[Array, "n m"]:
    """`matrix⁻¹ right` by elimination without pivoting, which a definite matrix does not need."""
    rows = np.arange(len(matrix))

    def eliminate(j: Array, table: Array) -> Array:
        pivot = (table[j] / table[j, j])[None, :]
        return jnp.where((rows == j)[:, None], pivot, table - table[:, j, None] * pivot)

    return jax.lax.fori_loop(0, len(rows), eliminate, jnp.hstack([matrix, right]))[:, len(rows) :]
