"""Reads a text file however an editor or Windows saved it."""

import os
from pathlib import Path

import chardet

from jaxhedge.errors import suggestion
from jaxhedge.files.wording import fault

FilePath = str | os.PathLike[str]

# Prices hold too few letters to tell one code page from another, so the rest must be named.
_UNNAMED = "utf-8 utf-8-sig utf-16 utf-16-le utf-16-be utf-32 cp1252"


def read_bytes(path: FilePath, max_megabytes: int) -> bytes:
    """The file's content. One that is known to be over the limit is not read at all."""
    path, limit = Path(path), max_megabytes * 1_000_000
    try:
        with path.open("rb") as file:
            # A pipe has no size, so the read is limited too.
            data = None if os.fstat(file.fileno()).st_size > limit else file.read(limit + 1)
    except FileNotFoundError:
        nearby = [p.name for p in path.parent.glob(f"*{path.suffix}")] if path.suffix else []
        hint = suggestion(path.name, nearby) if nearby else "Check the name and the folder."
        raise fault(f"there is no such file. {hint}") from None
    except (OSError, ValueError) as error:
        reason = "it is a folder" if path.is_dir() else getattr(error, "strerror", None) or error
        raise fault(f"it cannot be read: {reason}. Name a file that can.") from None
    if data is None or len(data) > limit:
        raise fault(f"the file is over the limit of {max_megabytes} MB. Is it the right one?")
    return data


def decode(data: bytes, encoding: str | None = None) -> tuple[str, str]:
    """The text with `\\n` line ends, and the encoding in which it was read."""
    if encoding is None:
        guess = chardet.detect(data, include_encodings=_UNNAMED.split(), max_bytes=len(data) + 1)
        encoding = guess["encoding"] or "utf-8"
    try:
        text = data.decode(encoding)
    except LookupError:
        raise fault(f"{encoding!r} is no encoding. Name one such as cp932.") from None
    except ValueError:
        if b"\0" not in data:
            raise fault(f"this is not a text file in {encoding}. Save it as UTF-8 text.") from None
        text = data.decode("latin-1")
    text = text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")
    if (place := text.find("\0")) >= 0:
        line = text.count("\n", 0, place) + 1
        raise fault(
            f"line {line} holds a NUL byte, so the file is damaged or is not a text file. Remove "
            "the byte, or save it again as UTF-8 text."
        )
    return text, encoding
