"""The two ways in which things go wrong: bad input, and a computation with no answer."""

import difflib
import enum
import os
from collections.abc import Iterable


class InputError(ValueError):
    """Input that cannot be used. `key` names the field, as the deal file spells it."""

    def __init__(self, key: str, problem: str) -> None:
        super().__init__(key, problem)
        self.key = key
        self.problem = problem

    def __str__(self) -> str:
        return f"{self.key}: {self.problem}" if self.key else self.problem

    def within(self, parent: str) -> "InputError":
        """The same error, with its key placed under `parent`."""
        return InputError(f"{parent}.{self.key}" if self.key else parent, self.problem)


class Status(enum.IntEnum):
    """The outcome of a pure function. Anything but `OK` comes with NaN in value and gradient."""

    OK = 0
    UNBOUNDED = 1
    """A short position without limit has no finite price at this risk aversion."""
    ARBITRAGE = 2
    """The proxies' quotes allow a riskless profit, so no hedge is best."""
    NOT_CONVERGED = 3
    """An iteration or a grid did not reach an answer."""
    INVALID = 4
    """Numbers that a constructor would refuse reached a traced function."""
    DECLINED = 5
    """The position has written a leg that someone else may exercise early."""
    UNATTAINABLE = 6
    """No risk aversion gives the quote."""
    AMBIGUOUS = 7
    """Several risk aversions give the quote."""


def unexpected(error: Exception) -> str:
    """One line on a failure that nobody foresaw; or, if the user asked to see it, the failure."""
    if os.environ.get("JAXHEDGE_TRACEBACK"):
        raise error
    reason = str(error).strip().partition("\n")[0]
    return (
        f"no answer, because of an unexpected {type(error).__name__}: {reason}\n"
        "Set JAXHEDGE_TRACEBACK=1 to see where."
    )


def suggestion(word: str, known: Iterable[str]) -> str:
    """A sentence offering the known name nearest to `word`, or else listing them."""
    names = {name.casefold(): name for name in known}
    if nearest := difflib.get_close_matches(word.casefold(), names, n=1):
        return f"Did you mean {names[nearest[0]]!r}?"
    return f"Choose from {listing(names.values())}." if names else "There are none to choose from."


def leg_key(part: str, place: int, legs: int) -> str:
    """How messages name one of the legs of the claim or the book."""
    return part if legs == 1 else f"{part}[leg {place + 1}]"


def listing(names: Iterable[str], most: int = 12) -> str:
    """Names separated by commas, cut short when there are many."""
    names = list(names)
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest
