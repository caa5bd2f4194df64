"""The base of the modules whose methods are never passed to a JAX transformation."""

import equinox as eqx


class Internal(eqx.Module):
    """A module with Python's own methods.

    Equinox makes a new pytree of a method at each call, which takes longer than most calls do.
    """

    __getattribute__ = object.__getattribute__
