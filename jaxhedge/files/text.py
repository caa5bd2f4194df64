"""Reads a text file however an editor or Windows saved it."""

import codecs
import os
from collections.abc import Callable, Iterator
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
    return decode(read_bytes(path, max_megabytes))


def read_bytes(path: str | os.PathLike[str], max_megabytes: int) -> bytes:
    """The file's content. One that is known to be over the limit is not read at all."""
    path, limit = Path(path), max_megabytes * 1_000_000
    try:
        with path.open("rb") as file:
            # A pipe has no size, so the read is limited too.
            data = None if os.fstat(file.fileno()).st_size > limit else file.read(limit + 1)
    except FileNotFoundError:
        nearby = [p.name for p in path.parent.glob(f"*{path.suffix}")] if path.suffix else []
        hint = suggestion(path.name, nearby) if nearby else "Check the name and the folder."
        raise InputError("", f"there is no such file. {hint}") from None
    except (OSError, ValueError) as error:
        reason = "it is a folder" if path.is_dir() else getattr(error, "strerror", None) or error
        raise InputError("", f"it cannot be read: {reason}. Name a file that can.") from None
    if data is None or len(data) > limit:
        raise InputError(
            "", f"the file is over the limit of {max_megabytes} MB. Is it the right one?"
        )
    return data


def decode(data: bytes, code_pages: Callable[[bytes], list[str]] = lambda _: ["cp1252"]) -> str:
    """Text with `\\n` line ends. `code_pages` says what to try on data that is not Unicode."""
    for encoding in _encodings(data, code_pages):
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")
    raise InputError("", "this is not a text file in a known encoding. Save it as UTF-8 text.")


def _encodings(data: bytes, code_pages: Callable[[bytes], list[str]]) -> Iterator[str]:
    marked = [encoding for mark, encoding in _MARKS.items() if data.startswith(mark)]
    if not marked and data[:2].count(0) == 1:
        marked = ["utf-16-le" if data[0] else "utf-16-be"]
    yield marked[0] if marked else "utf-8-sig"
    if not marked:
        yield from code_pages(data)
