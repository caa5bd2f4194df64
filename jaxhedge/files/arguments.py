"""Checks on arguments that may come from Python, the command line or a deal file."""

import datetime
import numbers

from jaxhedge.errors import InputError


def iso_date(key: str, value: object) -> datetime.date:
    """From a date, a time stamp, or text such as 2027-03-19."""
    try:
        return datetime.datetime.fromisoformat(str(value).strip()).date()
    except ValueError:
        raise InputError(key, f"{str(value)!r} is not a date. Write it as 2027-03-19.") from None


def factor(key: str, value: object, remedy: str = "Give a number above 0.") -> float:
    """A number by which to multiply or divide prices."""
    if not (isinstance(value, numbers.Real) and 1e-12 < float(value) < 1e12):
        raise InputError(key, f"{value!r} is not allowed. {remedy}")
    return float(value)
