"""KEYs: the names of a deal file's numbers, and the file with other numbers in their places.

A KEY is a path into the file, with legs and the entries of lists counted from 1: `rate`,
`assets.a.vol`, `claim.2.strike`, `correlation.a.b`. The tables are edited before they are loaded,
so whatever derives from a number follows it as if the user had edited the file.
"""

import difflib
import functools
import itertools
import re
import typing
import unicodedata
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from pydantic import BaseModel

from jaxhedge.errors import InputError, listing
from jaxhedge.files.deal.read import correlations
from jaxhedge.files.deal.schema import DealFile, MatrixTable
from jaxhedge.files.deal.values import Time

Steps = tuple[str | int, ...]
"""The way to one value: names of fields and of tables, and places in lists counted from 0."""

_MOST_LISTED = 60
# These hold numbers, but none on which a price depends.
_LEFT_OUT = ("format", "paid", "index_trades", "booked", "history", "settled")


class Slot(NamedTuple):
    """The place of one number in a deal file."""

    key: str
    """Its KEY, in the spelling that results use."""
    paths: tuple[Steps, ...]
    """Where it is written. A correlation may be written twice."""
    value: float | None
    """None if the file leaves it out."""
    is_whole: bool = False

    @property
    def field(self) -> str:
        """What kind of number it is, such as `strike`, `correlation` or a shock's `sizes`."""
        names = [x for x in self.paths[0] if isinstance(x, str)]
        if names[0] == "correlation":
            return names[0]
        is_by_asset = len(self.paths[0]) == 4 and self.paths[0][2] in ("sizes", "weights")
        return names[-2] if is_by_asset else names[-1]


class Keys:
    """The numbers of a deal file's tables, by KEY. Those that it leaves out can be named too."""

    def __init__(self, file: DealFile) -> None:
        self.file, self._by_spelling = file, {}
        for slot in (*_slots(file, (), file), *_correlation_slots(file)):
            self._by_spelling |= dict.fromkeys(_spellings(slot, file), slot)

    def slot(self, key: str) -> Slot:
        """The number that `key` names. If there is none, the error lists the KEYs that name one."""
        if isinstance(key, str) and (found := self._by_spelling.get(_plain(key))):
            return found
        given = list({x.key: 0 for x in self._by_spelling.values() if x.value is not None})
        nearest = difflib.get_close_matches(_plain(str(key)), given, n=1, cutoff=0.8)
        raise InputError(
            "key",
            f"{key!r} names no number in the deal. "
            + "".join(f"Did you mean {x!r}? " for x in nearest)
            + f"These do: {listing(given, _MOST_LISTED)}.",
        )

    def edited(self, numbers: Mapping[str, float]) -> DealFile:
        """The tables with these numbers, by KEY. Loading them checks the numbers' ranges."""
        file = self.file
        for key, number in numbers.items():
            slot = self.slot(key)
            if slot.is_whole and number != round(number):
                raise InputError(slot.key, f"{number:g} is not allowed. Give a whole number.")
            for path in slot.paths:
                file = _with(file, path, round(number) if slot.is_whole else float(number))
        return file


def _plain(key: str) -> str:
    """The KEY with dots alone. Messages write `claim[leg 2]`, and TOML may quote a name."""
    dotted = re.sub(r"\[(?:leg )?(\d+)\]", r".\1", key.strip())
    return unicodedata.normalize("NFC", dotted.replace('"', ""))


def _is_number(value: Any) -> bool:
    """Tables that a chain has filled hold NumPy's numbers too."""
    is_numpy = isinstance(value, np.ndarray | np.floating) and value.ndim == 0
    return is_numpy or type(value) in (int, float)


def _slots(value: Any, path: Steps, file: DealFile) -> Iterator[Slot]:
    if _is_number(value):
        yield Slot(_key(path, file), (path,), float(value))
    elif isinstance(value, BaseModel):
        kinds = _number_fields(type(value))
        for name, x in value:
            if name in kinds and (x is None or _is_number(x)):
                inner = (*path, name)
                yield Slot(
                    _key(inner, file), (inner,), None if x is None else float(x), kinds[name] is int
                )
            elif name not in (*_LEFT_OUT, "correlation"):
                yield from _slots(x, (*path, name), file)
    elif isinstance(value, dict):
        for name, x in value.items():
            yield from _slots(x, (*path, name), file)
    elif isinstance(value, list):
        for place, x in enumerate(value):
            if type(x) is tuple:
                # A curve's point is a time and a value, and its KEY names the value.
                yield Slot(_key((*path, place), file), ((*path, place, 1),), float(x[1]))
            else:
                yield from _slots(x, (*path, place), file)


@functools.cache
def _number_fields(table: type[BaseModel]) -> dict[str, type]:
    """The fields of a kind of table that may hold one number, each with `int` or `float`."""

    def kind(annotation: Any) -> type | None:
        if typing.get_origin(annotation) in (list, dict):
            return None
        inner = map(kind, typing.get_args(annotation))
        return annotation if annotation in (int, float) else next(filter(None, inner), None)

    is_time = typing.get_args(Time)[1].__eq__
    kinds = {
        name: float if True in map(is_time, field.metadata) else kind(field.annotation)
        for name, field in table.model_fields.items()
    }
    return {name: x for name, x in kinds.items() if x and name not in _LEFT_OUT}


def _key(path: Steps, file: DealFile) -> str:
    is_only_leg = path[0] in ("claim", "book") and len(getattr(file, str(path[0]))) == 1
    steps = (path[0], *path[2:]) if is_only_leg else path
    return ".".join(x if isinstance(x, str) else str(x + 1) for x in steps)


def _correlation_slots(file: DealFile) -> Iterator[Slot]:
    stated = correlations(file)
    if isinstance(stated, MatrixTable):
        # Loading says what is wrong with a matrix that is not square.
        is_square = {len(stated.matrix), *map(len, stated.matrix)} == {len(stated.names)}
        for (i, a), (j, b) in itertools.combinations(enumerate(stated.names * is_square), 2):
            paths = ("correlation", "matrix", i, j), ("correlation", "matrix", j, i)
            yield Slot(f"correlation.{a}.{b}", paths, stated.matrix[i][j])
        return
    for a, b in itertools.combinations([*file.assets, *file.indices], 2):
        written = [pair for pair in ((a, b), (b, a)) if pair in stated] or [(a, b)]
        paths = tuple(("correlation", *pair) for pair in written)
        yield Slot(".".join(paths[0]), paths, stated.get(written[0]))


def _spellings(slot: Slot, file: DealFile) -> Iterator[str]:
    """A correlation's names come in either order. A leg goes by its place, or by any name."""
    yield slot.key
    part, *rest = slot.paths[0]
    if part == "correlation":
        names = (
            rest if isinstance(rest[-1], str) else [file.correlation["names"][i] for i in rest[1:]]
        )
        yield f"correlation.{names[1]}.{names[0]}"
    elif part in ("claim", "book"):
        legs, place = getattr(file, str(part)), int(rest[0])
        field = slot.key.split(".", 1 if len(legs) == 1 else 2)[-1]
        yield f"{part}.{place + 1}.{field}"
        name = legs[place].name
        if name and not name.isdigit() and sum(x.name == name for x in legs) == 1:
            yield f"{part}.{name}.{field}"


def _with(value: Any, path: Steps, number: float) -> Any:
    """A copy of `value` that has the number at the end of the path."""
    if not path:
        return number
    step: Any = path[0]
    if isinstance(value, BaseModel):
        return value.model_copy(update={step: _with(getattr(value, step), path[1:], number)})
    if isinstance(value, dict):
        return value | {step: _with(value.get(step, {}), path[1:], number)}
    return type(value)([*value[:step], _with(value[step], path[1:], number), *value[step + 1 :]])
