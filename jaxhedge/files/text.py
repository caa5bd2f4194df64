"""Reads a text file however an editor or Windows saved it."""

import codecs
import os
from pathlib import Path

from jaxhedge.errors import InputError, suggestion

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def read_text(path: str | os.PathLike[str], max_megabytes: int) -> str:
    """The file's text with `\\n` line ends. No more than the limit is ever read."""
    path, limit = Path(path), max_megabytes * 1_000_000
    try:
        with path.open("rb") as file:
            data = file.read(limit + 1)
    except FileNotFoundError:
        nearby = [p.name for p in path.parent.glob(f"*{path.suffix}")] if path.suffix else []
        hint = suggestion(path.name, nearby) if nearby else "Check the name and the folder."
        raise InputError("", f"there is no such file. {hint}") from None
    except (OSError, ValueError) as error:
        reason = "it is a folder" if path.is_dir() else getattr(error, "strerror", None) or error
        raise InputError("", f"it cannot be read: {reason}. Name a file that can.") from None
    if len(data) > limit:
        raise InputError(
            "", f"the file is over the limit of {max_megabytes} MB. Is it the right one?"
        )
    return _decode(data).replace("\r\n", "\n").replace("\r", "\n")


def _decode(data: bytes) -> str:
    marked = [encoding for mark, encoding in _MARKS.items() if data.startswith(mark)]
    if not marked and data[:2].count(0) == 1:
        marked = ["utf-16-le" if data[0] else "utf-16-be"]
    for encoding in marked[:1] or ["utf-8-sig", "cp1252"]:
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            return text.lstrip("\ufeff").rstrip("\x1a")
    raise InputError("", "this is not a text file in a known encoding. Save it as UTF-8 text.")
