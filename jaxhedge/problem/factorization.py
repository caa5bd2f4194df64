"""Halperin and Itkin's Algorithm 1: factorized variables from a root-solve on an eigenproblem."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, Int, Scalar

from jaxhedge.errors import InputError, Status
from jaxhedge.model.dynamics import Dynamics
from jaxhedge.model.printing import Printed
from jaxhedge.numerics.linalg import eigh, matmul, reflection
from jaxhedge.problem.frame import Frame

_MAX_ITERATIONS = 10


class Factorization(Printed):
    """Columns `R` of unit length with `RᵀAR = diag(p)` and `aᵀR = (b0, 0, ..., 0)`.

    They are the eigenvectors of `diag(D) A`. The first lies along `A⁻¹a`, so `b0` is positive, and
    the others follow in the order of their eigenvalues, each with its largest entry positive.
    Unless `status` is 0, every number is NaN.
    """

    D: Float[Array, " n"]
    R: Float[Array, "n n"]
    p: Float[Array, " n"]
    b0: Scalar
    status: Int[Array, ""]


def factorize(A: ArrayLike, a: ArrayLike, *, guess: ArrayLike | None = None) -> Factorization:
    """Find the diagonal `D`, last entry -1, for which one eigenvector of `DA` carries all of `a`.

    `A` is the assets' covariance and `a` their volatilities times their correlations with the
    index. `guess` starts the search for `D`, with or without its last entry; the default is the
    known root, `D ∝ A⁻¹a / a`. Pure: the root is differentiated implicitly.

    The status is `NOT_CONVERGED` when there is no root, which is so if an entry of `a` or the last
    entry of `A⁻¹a` is 0, and `INVALID` when `A` is not positive definite.

    >>> found = factorize([[0.04, 0.048], [0.048, 0.09]], [0.08, 0.09], guess=[0.01])
    >>> int(found.status), round(float(found.b0**2 / found.p[0]), 4)
    (0, 0.1611)
    """
    A, a = jnp.asarray(A, float), jnp.asarray(a, float)
    if a.ndim != 1 or a.size == 0 or A.shape != (a.size, a.size):
        raise InputError("A", f"shapes {A.shape} and {a.shape} differ. Give n × n and n entries.")
    if guess is not None:
        guess = jnp.asarray(guess, float)
        if guess.shape not in ((a.size - 1,), (a.size,)):
            raise InputError("guess", f"it has shape {guess.shape}. Give {a.size - 1} entries.")
        guess = guess if len(guess) < a.size else guess[:-1] / -guess[-1]
    return _factorize(A, a, guess)


@jax.jit
def _factorize(A: Array, a: Array, guess: Array | None) -> Factorization:
    # With A = LLᵀ, the eigenvectors of DA are L⁻ᵀQ for those of the symmetric LᵀDL.
    L = jnp.linalg.cholesky(A)
    whitened = jax.scipy.linalg.solve_triangular(L, a, lower=True)
    target = whitened / jnp.linalg.norm(whitened)
    across = reflection(target, 0)[1:]

    def unwhiten(Q: Array) -> Array:
        return jax.scipy.linalg.solve_triangular(L.T, Q, lower=False)

    def eigenproblem(d: Array) -> tuple[Array, Array]:
        """Eigenvalues and eigenvectors, led by the one nearest to the target."""
        values, Q = eigh(matmul(L.T, jnp.append(d, -1)[:, None] * L))
        overlap = matmul(target, Q)
        order = jnp.argsort(jnp.arange(len(a)) != jnp.argmax(jnp.abs(overlap)), stable=True)
        return values[order], (Q * jnp.where(overlap < 0, -1, 1)[None, :])[:, order]

    def residual(d: Array) -> Array:
        return matmul(across, eigenproblem(d)[1][:, 0])

    def newton(d: Array) -> Array:
        # The paper drives c_j = aᵀR_j to 0 for j > 0. Newton's method on those is erratic, since
        # eigenvectors swing round wherever two eigenvalues pass. On c_j (λ_j - λ), with the leading
        # eigenvalue λ as one more unknown, it is not.
        values, Q = eigenproblem(d)
        c = matmul(target, Q)
        by_d = (matmul(L, Q) * matmul(L, target)[:, None])[:-1].T
        return d - jnp.linalg.solve(jnp.column_stack([by_d, -c]), c * (values - values[0]))[:-1]

    eps = float(jnp.finfo(A.dtype).eps)

    def solve(residual: Callable[[Array], Array], d: Array) -> Array:
        def unfinished(state: tuple[Array, int]) -> Array:
            return (jnp.linalg.norm(residual(state[0])) > 16 * eps) & (state[1] < _MAX_ITERATIONS)

        return jax.lax.while_loop(unfinished, lambda s: (newton(s[0]), s[1] + 1), (d, 0))[0]

    def solve_linear(linear: Callable[[Array], Array], right: Array) -> Array:
        return jnp.linalg.solve(jax.jacfwd(linear)(right), right)

    known = unwhiten(whitened) / a
    d = jax.lax.stop_gradient(known[:-1] / -known[-1] if guess is None else guess)
    if len(a) > 1:
        d = jax.lax.custom_root(residual, d, solve, solve_linear)

    R = unwhiten(eigenproblem(d)[1])
    largest = jnp.take_along_axis(R, jnp.argmax(jnp.abs(R), axis=0)[None, :], axis=0)
    R = R * jnp.sign(largest).at[0, 0].set(1) / jnp.linalg.norm(R, axis=0, keepdims=True)

    # custom_root does not look at the residual, and it also vanishes as D runs off to infinity.
    found = (jnp.linalg.norm(residual(d)) < eps**0.5) & jnp.all(jnp.abs(d) < eps**-0.5)
    status = jnp.where(found & jnp.isfinite(R).all(), Status.OK, Status.NOT_CONVERGED)
    status = jnp.where(jnp.isfinite(L).all() & jnp.isfinite(a).all(), status, Status.INVALID)
    poison = jnp.where(status == Status.OK, 1, jnp.nan)
    return Factorization(
        D=poison * jnp.append(d, -1),
        R=poison * R,
        p=poison * jnp.sum(R * matmul(A, R), axis=0),
        b0=poison * matmul(a, R[:, 0]),
        status=status,
    )


def paper_frame(market: Dynamics, vol: Float[Array, " assets"]) -> Frame:
    """The axes that `factorize` finds, scaled to unit variance. It needs exactly one index."""
    assets = len(market.spot)
    A = vol[:, None] * market.correlation[:assets, :assets] * vol[None, :]
    found = factorize(A, vol * market.correlation[:assets, assets])
    loadings = matmul(A, found.R) / jnp.sqrt(found.p)[None, :]
    return Frame(loadings, (found.b0**2 / found.p[0]).reshape(1, 1), found.status)
