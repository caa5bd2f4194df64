"""Checks on arguments that may come from Python, the command line or a deal file."""

import numbers

from jaxhedge.errors import InputError


def factor(key: str, value: object, remedy: str = "Give a number above 0.") -> float:
    """A number by which to multiply or divide prices."""
    if not (isinstance(value, numbers.Real) and 1e-12 < float(value) < 1e12):
        raise InputError(key, f"{value!r} is not allowed. {remedy}")
    return float(value)
