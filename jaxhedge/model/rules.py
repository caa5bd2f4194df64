"""Rules on inputs, each written once for plain and for traced numbers.

A plain number that breaks a rule raises `InputError`. A traced one cannot, since its value is not
known yet. Inside `judging`, its rule is noted, and a pure function turns the notes into a status.
"""

import contextlib
import contextvars
import functools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from jaxhedge.errors import InputError
from jaxhedge.numerics.drivers import array_module, is_traced, without_derivative

Rule = Callable[..., Any]
"""A function that says, entry by entry, whether arrays are allowed, in NumPy and in JAX."""


class Notes:
    """The rules that traced numbers must pass, noted with those numbers to be judged later."""

    def __init__(self) -> None:
        self.rules: list[Rule] = []
        self.numbers: list[tuple] = []
        self.is_refused = False

    def apply(self, check: Callable[[], None]) -> None:
        """Run `check`, and note any `InputError` from plain numbers instead of raising it."""
        try:
            check()
        except InputError:
            self.is_refused = True

    def all_hold(self) -> Any:
        def judge(numbers: list[tuple]) -> Any:
            xp = array_module(numbers)
            with np.errstate(all="ignore"):
                verdicts = [xp.all(rule(*x)) for rule, x in zip(self.rules, numbers, strict=True)]
            return functools.reduce(xp.logical_and, verdicts, np.True_)

        return np.False_ if self.is_refused else without_derivative(judge, self.numbers)


_notes: contextvars.ContextVar[Notes | None] = contextvars.ContextVar("notes", default=None)


@contextlib.contextmanager
def judging() -> Iterator[Notes]:
    token = _notes.set(notes := Notes())
    try:
        yield notes
    finally:
        _notes.reset(token)


def breaks(rule: Rule, *numbers: Any) -> bool:
    """Whether plain numbers break the rule. Traced ones pass for now, and are noted."""
    if not is_traced(numbers):
        return not np.all(rule(*numbers))
    if (notes := _notes.get()) is not None:
        notes.rules.append(rule)
        notes.numbers.append(numbers)
    return False
