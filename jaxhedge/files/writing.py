"""Writes results so that no file is ever half written, and users' text stays text."""

import contextlib
import csv
import functools
import io
import os
import re
import secrets
import shutil
import sys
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
    """Replace a file in one step, or add to a stream. `key` names the option that chose it."""
    try:
        if is_stream(path):
            _add(path, data)
        else:
            _replace(path.resolve(), data)
    except OSError as error:
        raise InputError(
            key, f"cannot write {path}: {error.strerror}. Choose another place."
        ) from None


def is_stream(path: Path) -> bool:
    """Whether the path is a pipe, a device, or a name such as /dev/stdout for what is open."""
    return path.exists() and (not path.is_file() or _descriptor_link(path) is not None)


def _descriptor_link(path: Path) -> Path | None:
    """The entry in a process's folder of open files through which an existing path leads."""
    while not re.fullmatch(r"/(dev|proc/.+)/fd", (folder := path.parent.resolve()).as_posix()):
        if not path.is_symlink():
            return None
        path = folder / path.readlink()
    return folder / path.name


def _add(path: Path, data: bytes) -> None:
    link = _descriptor_link(path)
    # Opened again by its name, a file of our own would be written at two places at once.
    own = int(link.name) if link and link.parent == Path("/dev/fd").resolve() else None
    sys.stdout.flush()
    with open(path if own is None else os.dup(own), "ab") as stream:
        stream.write(data)


def _replace(target: Path, data: bytes) -> None:
    """Write a draft with the permissions of any file that is there, and move it into place."""
    draft, is_new = target.with_name(f".{secrets.token_hex(8)}.part"), not target.exists()
    opener = functools.partial(os.open, mode=0o666 if is_new else 0o600)
    try:
        with open(draft, "xb", opener=opener) as file:
            if not is_new:
                _copy_permissions(target, draft)
            file.write(data)
        os.replace(draft, target)
    finally:
        if os.path.exists(draft):
            draft.unlink()


def _copy_permissions(source: Path, target: Path) -> None:
    status = source.stat()
    # Only root may give a file away, and Windows has no such owners.
    with contextlib.suppress(OSError, AttributeError):
        os.chown(target, -1, status.st_gid)
        os.chown(target, status.st_uid, -1)
    shutil.copystat(source, target)
    if target.stat().st_gid != status.st_gid:
        # What one group was allowed does not pass to another.
        target.chmod(status.st_mode & 0o707)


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
