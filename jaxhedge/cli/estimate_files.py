"""From the files and options of `jaxhedge estimate` to named histories."""

import collections
import dataclasses
import datetime
import unicodedata
from pathlib import Path

from jaxhedge.cli import options
from jaxhedge.errors import InputError, suggestion
from jaxhedge.estimation.inputs import FromFile, file_stem
from jaxhedge.files.history.read import load_history


def read_files(
    paths: list[Path],
    *,
    columns: list[str],
    reading: dict[str, list[str] | None],
    dayfirst: bool | None,
    start: datetime.date | None,
) -> dict[str, FromFile]:
    """A series is named after its file, or after its column where a file gives several."""
    histories = {}
    for path, stem in zip(paths, _stems(paths), strict=True):
        wanted = _for_file(columns, path, paths) or [None]
        given = {
            key: _one(f"--{key}", _for_file(x or [], path, paths), path)
            for key, x in reading.items()
        }
        for column in wanted:
            history = load_history(path, column, traded_only=True, dayfirst=dayfirst, **given)
            name = stem
            if len(wanted) > 1:
                heading = " ".join(unicodedata.normalize("NFC", history.series).split())
                name = heading if len(paths) == 1 else f"{stem} {heading}"
            if name in histories:
                raise InputError(
                    str(path),
                    f"the series {name!r} is given twice. Give each file and column once.",
                )
            histories[name] = FromFile(str(path), history, start)
    return histories


def with_splits(histories: dict[str, FromFile], items: list[str]) -> dict[str, FromFile]:
    """Each item is NAME=DATE=RATIO, or DATE=RATIO for every series."""
    splits = {name: {} for name in histories}
    for key, ratio in options.named("--splits", items, "acme=2020-08-31=4").items():
        wanted, _, day = key.rpartition("=")
        if wanted and wanted not in histories:
            hint = suggestion(wanted, histories)
            raise InputError("--splits", f"no series is {wanted!r}. {hint}")
        for name in [wanted] if wanted else histories:
            splits[name][day] = ratio
    return {name: dataclasses.replace(x, splits=splits[name]) for name, x in histories.items()}


def _stems(paths: list[Path]) -> list[str]:
    """Files that share a stem go by their whole paths."""
    counts = collections.Counter(map(file_stem, paths))
    return [file_stem(x) if counts[file_stem(x)] == 1 else x.as_posix() for x in paths]


def _for_file(values: list[str], path: Path, paths: list[Path]) -> list[str]:
    """Those written FILE=VALUE for this file, or else those that name no file."""
    own, common = [], []
    for value in values:
        target, equals, rest = unicodedata.normalize("NFC", value).partition("=")
        named = [x for x in paths if equals and target in (str(x), x.name, file_stem(x))]
        if path in named:
            own.append(rest)
        elif not named:
            common.append(value)
    return own or common


def _one(key: str, values: list[str], path: Path) -> str | None:
    if len(values) > 1:
        raise InputError(
            key, f"{path} is given both {values[0]!r} and {values[1]!r}. Write {key} FILE=VALUE."
        )
    return values[0] if values else None
