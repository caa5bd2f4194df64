"""Writes a deal file's tables as TOML that people can read and edit."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
from pydantic import BaseModel

from jaxhedge.files.deal.schema import FORMAT, LISTS, HistoryTable
from jaxhedge.files.deal.values import Weekdays

_NAMED = ("assets", "indices", "shocks", "chains", "proxies")
# A leg's keys that come first, and those that come last.
_FIRST, _LAST = ("name", "type", "asset"), ("paid", "traded", "settled")


def plain(value: Any) -> Any:
    """Tables as dictionaries without their defaults, and arrays as numbers and lists."""
    if isinstance(value, BaseModel):
        fields = type(value).model_fields
        found = {key: plain(getattr(value, key)) for key in fields}
        found = {key: x for key, x in found.items() if x != fields[key].default}
        return found["file"] if isinstance(value, HistoryTable) and len(found) == 1 else found
    if isinstance(value, Weekdays):
        calendar = {} if value.calendar is None else {"calendar": value.calendar}
        return {"from": value.first, "to": value.last} | calendar
    if isinstance(value, Mapping):
        return {key: plain(x) for key, x in value.items()}
    if isinstance(value, list | tuple):
        return [plain(x) for x in value]
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value


def toml_text(tables: Mapping[str, Any], comment: str = "") -> str:
    """Every number reads back as it is."""
    import tomlkit

    def item(value: Any) -> Any:
        if isinstance(value, dict):
            inline = tomlkit.inline_table()
            inline.update({key: item(x) for key, x in value.items()})
            return inline
        if isinstance(value, list):
            array = tomlkit.array()
            array.extend(map(item, value))
            return array.multiline(len(value) > 1 and isinstance(value[0], dict))
        is_whole = isinstance(value, float) and value.is_integer() and abs(value) < 1e15
        return int(value) if is_whole else value

    def table(keys: Mapping[str, Any], is_leg: bool = False) -> Any:
        made, order = tomlkit.table(), [*_FIRST, *(x for x in keys if x not in _LAST), *_LAST]
        for key in dict.fromkeys(order) if is_leg else keys:
            if key in keys:
                made[key] = item(keys[key])
        return made

    document = tomlkit.document()
    for line in comment.splitlines():
        document.add(tomlkit.comment(line))
    document["format"] = FORMAT
    for key, value in tables.items():
        if key in LISTS:
            document[key] = tomlkit.aot()
            document[key].extend(table(x, is_leg=True) for x in value)  # pyright: ignore[reportAttributeAccessIssue]
        elif key in _NAMED or (key == "correlation" and isinstance([*value.values()][0], dict)):  # noqa: RUF015
            document[key] = parent = tomlkit.table(is_super_table=True)
            for name, keys in value.items():
                parent[name] = table(keys, is_leg=key == "proxies")
        else:
            document[key] = table(value) if isinstance(value, dict) else item(value)
    return re.sub(r"\n+(?=\[)", "\n\n", tomlkit.dumps(document))
