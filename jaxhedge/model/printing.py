"""Modules that print with their numbers, where Equinox's own would show `f64[]`."""

import dataclasses
import datetime
from typing import Any

import equinox as eqx
import jax
import numpy as np
import wadler_lindig

from jaxhedge.numerics.drivers import is_traced

# Longer lists show only their ends.
_MOST_ITEMS = 16


class Printed(eqx.Module):
    def printed_fields(self) -> dict[str, Any]:
        """Those that say something."""
        fields = (x.name for x in dataclasses.fields(self) if x.repr)
        return {name: value for name in fields if not _is_blank(value := getattr(self, name))}

    def __repr__(self) -> str:
        return wadler_lindig.pformat(self, width=100, custom=_document)


def _is_blank(value: Any) -> bool:
    if isinstance(value, tuple | np.ndarray):
        return np.shape(value) == (0,) if isinstance(value, np.ndarray) else not value
    return value is None


@dataclasses.dataclass
class _Rest:
    count: int


def _document(value: Any) -> wadler_lindig.AbstractDoc | None:
    text, options = wadler_lindig.TextDoc, {"indent": 2, "custom": _document}
    if isinstance(value, Printed):
        fields = wadler_lindig.named_objs(value.printed_fields().items(), **options)
        return wadler_lindig.bracketed(
            text(f"{type(value).__name__}("), fields, wadler_lindig.comma, text(")"), indent=2
        )
    if isinstance(value, datetime.date):
        return text(repr(str(value)))
    if isinstance(value, _Rest):
        return text(f"... {value.count:,} more")
    if isinstance(value, tuple) and len(value) > _MOST_ITEMS:
        return wadler_lindig.pdoc((*value[:8], _Rest(len(value) - 10), *value[-2:]), **options)
    if isinstance(value, np.ndarray | np.generic | jax.Array) and not is_traced(value):
        style: Any = {"float_kind": lambda x: f"{x:.8g}"}
        layout: Any = {"separator": ", ", "threshold": _MOST_ITEMS, "max_line_width": 10**6}
        return text(np.array2string(np.asarray(value), formatter=style, **layout).replace("\n", ""))
    return None
