"""A wrapper that keeps a `custom_jvp` rule in force under any nesting of loops and derivatives.

To take a reverse derivative of a `scan`, JAX inlines the `custom_jvp` functions in the loop's body,
and a second derivative then silently misses their rules. It cannot look inside a primitive.
"""

from collections.abc import Callable, Sequence
from typing import Any

import equinox as eqx
import jax
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

from jaxhedge.numerics.drivers import is_traced

_call = Primitive("keeping_rule")
_call.multiple_results = True


def keeping_rule(function: Callable) -> Callable:
    """This `custom_jvp` function, wrapped so that no loop can drop its rule.

    It must take all its arrays as arguments. Its rule should call it through this shield too.
    """

    def call(*arguments: Any) -> Any:
        if not is_traced(arguments):
            return function(*arguments)
        leaves, given = jax.tree.flatten(arguments)

        def flat(*leaves: Any) -> list:
            return jax.tree.leaves(function(*given.unflatten(leaves)))

        result = jax.tree.structure(jax.eval_shape(function, *arguments))
        return result.unflatten(_call.bind(*leaves, function=flat))

    return call


def _run(*leaves: Any, function: Callable) -> list:
    return function(*leaves)


def _types(*types: Any, function: Callable) -> list:
    return jax.make_jaxpr(function)(*types).out_avals


def _jvp(primals: Sequence, tangents: Sequence, *, function: Callable) -> tuple[list, list]:
    changes = tuple(None if isinstance(x, ad.Zero) else x for x in tangents)
    values, changes = eqx.filter_jvp(function, tuple(primals), changes)
    zeros = (ad.Zero(jax.typeof(x).to_tangent_aval()) for x in values)
    return values, [zero if x is None else x for x, zero in zip(changes, zeros, strict=True)]


def _batched(_: Any, leaves: Sequence, axes: Sequence, *, function: Callable) -> tuple[list, list]:
    is_batched = any(axis is not None for axis in axes)
    values = _call.bind(
        *leaves, function=jax.vmap(function, tuple(axes)) if is_batched else function
    )
    return values, [0 if is_batched else None] * len(values)


_call.def_impl(_run)
_call.def_abstract_eval(_types)
mlir.register_lowering(_call, mlir.lower_fun(_run))
ad.primitive_jvps[_call] = _jvp
batching.fancy_primitive_batchers[_call] = _batched
