"""Writes results so that no file is ever half written, and users' text stays text."""

import csv
import io
import os
import re
import secrets
import unicodedata
from collections.abc import Iterable, Sequence
from pathlib import Path

from jaxhedge.errors import InputError


def require_writable(key: str, path: Path, inputs: Iterable[Path] = ()) -> None:
    """Refuse, before any long work, a place that cannot be written or that holds an input."""
    if path.is_dir() or not path.resolve().parent.is_dir():
        reason = "it is a folder" if path.is_dir() else "its folder does not exist"
        raise InputError(key, f"cannot write {path}: {reason}. Choose another place.")
    if path.exists() and any(source.exists() and path.samefile(source) for source in inputs):
        raise InputError(key, f"{path} is one of the inputs. Choose another name.")


def write_whole(key: str, path: Path, data: bytes) -> None:
    """Replace the file in one step. `key` names the option that chose it."""
    target = path.resolve()
    draft = target.with_name(f".{secrets.token_hex(8)}.part")
    try:
        if path.exists() and not path.is_file():
            path.write_bytes(data)
        else:
            draft.write_bytes(data)
            os.replace(draft, target)
    except OSError as error:
        raise InputError(
            key, f"cannot write {path}: {error.strerror}. Choose another place."
        ) from None
    finally:
        if os.path.exists(draft):
            draft.unlink()


def require_new(key: str, path: Path) -> None:
    if os.path.lexists(path):
        raise InputError(key, f"{path} exists, and was left alone. Choose another name.")


def write_new(key: str, path: Path, data: bytes) -> None:
    """Never replace a file, and never leave half of one."""
    try:
        path.touch(exist_ok=False)
    except OSError as error:
        require_new(key, path)
        raise InputError(
            key, f"cannot write {path}: {error.strerror}. Choose another place."
        ) from None
    try:
        write_whole(key, path, data)
    except BaseException:
        path.unlink()
        raise


def csv_bytes(rows: Iterable[Sequence[str | float | None]]) -> bytes:
    """CSV that a spreadsheet opens as UTF-8, and in which it takes no text for a formula."""
    text = io.StringIO()
    csv.writer(text).writerows([_inert(cell) for cell in row] for row in rows)
    return text.getvalue().encode("utf-8-sig", "backslashreplace")


def _inert(cell: str | float | None) -> str | float | None:
    if not isinstance(cell, str):
        return cell
    # Where the separator is a semicolon, a spreadsheet starts a new cell after each one.
    return ";".join(f"'{part}" if _is_formula(part) else part for part in cell.split(";"))


def _is_formula(text: str) -> bool:
    """Spreadsheets in East Asia take the full-width signs too."""
    return re.match(r'[\s"]*[-=+@]', unicodedata.normalize("NFKC", text)) is not None
