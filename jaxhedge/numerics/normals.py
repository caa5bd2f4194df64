"""Standard normal draws in float32."""

import math

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from jaxhedge.numerics.elementary import is_cpu, polynomial

# Of a word's 32 bits, these give an angle and the rest a radius.
_ANGLE_BITS = 11
_SINE = [(-1) ** k / math.factorial(2 * k + 1) for k in range(6)]


def standard_normals(key: PRNGKeyArray, rows: int, columns: int) -> Float[Array, "rows columns"]:
    """A table of standard normals, drawn on a CPU by the Box-Muller transform.

    There `jax.random.normal` would take half of a simulation's time. Each random word gives two
    draws, which reach 5.5 deviations, as JAX's own do.
    """
    if not is_cpu():
        return jax.random.normal(key, (rows, columns), jnp.float32)
    words, turn = jax.random.bits(key, (1, -(-rows // 2), columns), jnp.uint32), 2**_ANGLE_BITS
    uniform = ((words >> _ANGLE_BITS).astype(jnp.int32).astype(jnp.float32) + 0.5) * (turn / 2**32)
    quarters = jax.lax.broadcasted_iota(jnp.uint32, (2, 1, 1), 0) * (turn // 4)
    angle = ((words + quarters) & (turn - 1)).astype(jnp.int32).astype(jnp.float32) + 0.5
    # The cosine of that angle is the sine of this one, which lies within a quarter turn of 0.
    folded = (jnp.abs(angle - turn / 2) - turn / 4) * (2 * math.pi / turn)
    draws = jnp.sqrt(-2 * jnp.log(uniform)) * folded * polynomial(_SINE, folded * folded)
    return draws.reshape(-1, columns)[:rows]
