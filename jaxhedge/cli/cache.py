"""Keeps compiled programs between runs of the command line.

JAX's own cache finds a program by tracing it again, which takes longer than all the rest of a small
quote. This one finds it by the shapes of its arguments.
"""

import contextlib
import functools
import hashlib
import os
import pickle
import re
import stat
import sys
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import equinox
import jax
import jaxlib
import numpy as np
import platformdirs
from jax.experimental import serialize_executable
from jaxlib import xla_client

from jaxhedge.files.writing import write_whole
from jaxhedge.numerics.compilation import keeper

MAX_BYTES = 500_000_000


def use_compilation_cache() -> str | None:
    """Turn on the cache, and return a warning if its folder is not private.

    `JAXHEDGE_CACHE_DIR` moves the cache, and turns it off when empty. Reading a program runs it,
    so on Windows the cache stays within the user's own folder.
    """
    own = platformdirs.user_cache_dir("jaxhedge")
    name = os.environ.get("JAXHEDGE_CACHE_DIR", own)
    # A program that comes from JAX's own cache loses its code when it is stored again.
    if not name or jax.config.values["jax_compilation_cache_dir"]:
        return None
    try:
        folder = Path(name).resolve()
        if not hasattr(os, "getuid") and not folder.is_relative_to(Path(own).resolve()):
            return (
                f"on Windows only your own folder, {own}, is known to be private, so no compiled "
                f"programs are kept in {folder}. Unset JAXHEDGE_CACHE_DIR."
            )
        folder.mkdir(0o700, parents=True, exist_ok=True)
        if not _is_private(folder.stat()):
            return (
                f"others can write to {folder}, so no compiled programs are kept there. Make it "
                "private with chmod 700, or name another folder in JAXHEDGE_CACHE_DIR."
            )
    except OSError:
        return None
    keeper.set(functools.partial(_kept, folder))
    return None


def _is_private(status: os.stat_result) -> bool:
    """Whether only we can write to it. Windows has no such bits, so there the place decides."""
    if not hasattr(os, "getuid"):
        return True
    return status.st_uid == os.getuid() and not status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)


def _kept(folder: Path, name: str, arguments: tuple, make: Callable[[], Any]) -> Any:
    """The arguments must hold no function, whose code `name` cannot tell."""
    # A missing or damaged file, or a full disk, costs time and nothing else.
    with contextlib.suppress(Exception):
        return _read(_path(folder, name), arguments)
    program = make()
    with contextlib.suppress(Exception):
        _write(_path(folder, name), program)
        _evict(folder)
    return program


def _path(folder: Path, name: str) -> Path:
    return folder / f"{hashlib.sha256(f'{name} {_environment()}'.encode()).hexdigest()}.program"


@functools.cache
def _environment() -> str:
    """All but its arguments that a program depends on."""
    sources = sorted(Path(__file__).parents[1].glob("**/*.py"))
    code = hashlib.sha256(b"".join(source.read_bytes() for source in sources)).hexdigest()
    versions = [library.__version__ for library in (equinox, jax, jaxlib, np)]
    settings = sorted(item for item in os.environ.items() if item[0].startswith(("JAX_", "XLA_")))
    # On a CPU, the fingerprint covers the instructions that it has.
    topology = xla_client.get_topology_for_devices(jax.devices()[:1])
    machine = topology.fingerprint(), topology.platform_version
    return f"{code} {sys.version} {versions} {settings} {machine}"


def _read(path: Path, arguments: tuple) -> Any:
    with path.open("rb") as file:
        # The folder may once have been open to others.
        if not _is_private(os.fstat(file.fileno())):
            raise PermissionError(path)
        # The compression carries a checksum.
        executable, result, calls_lapack = pickle.loads(zlib.decompress(file.read()))
    if calls_lapack:
        # JAX loads that library only when it first lowers a call to it.
        jax.jit(jax.lax.linalg.cholesky).lower(np.eye(2))
    structures = jax.tree.structure((arguments, {})), jax.tree.structure(result)
    path.touch()
    return serialize_executable.deserialize_and_load(
        executable, *structures, execution_devices=jax.devices()[:1]
    )


def _write(path: Path, program: Any) -> None:
    executable, _, structure = serialize_executable.serialize(program)
    # The structure of an Equinox module does not survive pickling, but a module does.
    stored = executable, structure.unflatten([0] * structure.num_leaves), b"lapack_" in executable
    write_whole("", path, zlib.compress(pickle.dumps(stored), 1))
    path.chmod(0o600)


def _evict(folder: Path) -> None:
    """Drop the programs that were used longest ago, and touch no other file."""
    ours = [x for x in folder.iterdir() if re.fullmatch(r"[0-9a-f]{64}\.program", x.name)]
    total = 0
    for path in sorted(ours, key=lambda x: -x.stat().st_mtime):
        if (total := total + path.stat().st_size) > MAX_BYTES:
            path.unlink()
