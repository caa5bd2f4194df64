"""Keeps compiled programs between runs of the command line."""

import contextlib
import functools
import hashlib
import os
import pickle
import platform
import sys
import warnings
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import equinox
import jax
import numpy as np
import optax
import platformdirs
from jax.experimental import serialize_executable
from jax.experimental.compilation_cache import compilation_cache

from jaxhedge.files.writing import write_whole
from jaxhedge.numerics.compilation import keeper


def use_compilation_cache() -> None:
    """Turn on the cache in the user's cache folder, unless that is unusable.

    `JAXHEDGE_CACHE_DIR` moves the cache, and turns it off when empty. JAX's own cache finds a
    program by tracing it again, which takes most of a small quote. So the programs of `quote`
    are found by the shapes of their arguments instead.
    """
    folder = os.environ.get("JAXHEDGE_CACHE_DIR", platformdirs.user_cache_dir("jaxhedge"))
    try:
        os.makedirs(folder, mode=0o700, exist_ok=True)
    except OSError:
        return
    if not os.access(folder, os.R_OK | os.W_OK):
        return
    keeper.set(_Store(Path(folder)))
    if not jax.config.values["jax_compilation_cache_dir"]:
        jax.config.update("jax_compilation_cache_dir", folder)
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    # A damaged or full cache costs time and nothing else.
    warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")


class _Store:
    """Programs on disk. Their arguments must hold no function, whose code a name cannot tell."""

    def __init__(self, folder: Path) -> None:
        self.folder, self.loaded = folder, {}

    def __call__(self, jitted: Any, name: str) -> Callable:
        return functools.partial(self._call, jitted, name)

    def _call(self, jitted: Any, name: str, *arguments: Any) -> Any:
        leaves, structure = jax.tree.flatten(arguments)
        shapes = tuple(str(jax.typeof(leaf)) for leaf in leaves)
        if (key := (name, structure, shapes)) not in self.loaded:
            digest = hashlib.sha256(f"{key} {_environment()}".encode()).hexdigest()
            path = self.folder / f"{digest}.program"
            self.loaded[key] = _read(path, arguments) or _make(path, jitted.lower(*arguments))
        return self.loaded[key](*arguments)


@functools.cache
def _environment() -> str:
    """All but its arguments that a program depends on."""
    sources = sorted(Path(__file__).parents[1].glob("**/*.py"))
    code = hashlib.sha256(b"".join(source.read_bytes() for source in sources)).hexdigest()
    versions = [library.__version__ for library in (equinox, jax, np, optax)]
    settings = sorted(item for item in os.environ.items() if item[0].startswith(("JAX_", "XLA_")))
    device = jax.devices()[0]
    machine = platform.uname(), device.device_kind, device.client.platform_version
    return f"{code} {sys.version} {versions} {settings} {machine}"


def _make(path: Path, lowered: Any) -> Any:
    # Lowering is what loads libraries such as LAPACK, so a program that calls one would crash a
    # process that only read it. JAX's own cache serves those.
    if "custom_call" in lowered.as_text():
        return lowered.compile()
    # And a program that comes from that cache loses its code when it is stored again.
    was_enabled = jax.config.values["jax_enable_compilation_cache"]
    try:
        jax.config.update("jax_enable_compilation_cache", False)
        compilation_cache.reset_cache()
        return _write(path, lowered.compile())
    finally:
        jax.config.update("jax_enable_compilation_cache", was_enabled)
        compilation_cache.reset_cache()


def _read(path: Path, arguments: tuple) -> Any:
    # A missing or damaged file costs time and nothing else. The compression carries a checksum.
    with contextlib.suppress(Exception):
        executable, result = pickle.loads(zlib.decompress(path.read_bytes()))
        structures = jax.tree.structure((arguments, {})), jax.tree.structure(result)
        return serialize_executable.deserialize_and_load(
            executable, *structures, execution_devices=jax.devices()[:1]
        )


def _write(path: Path, program: Any) -> Any:
    with contextlib.suppress(Exception):
        executable, _, structure = serialize_executable.serialize(program)
        # The structure of an Equinox module does not survive pickling, but a module does.
        stored = executable, structure.unflatten([0] * structure.num_leaves)
        write_whole("", path, zlib.compress(pickle.dumps(stored), 1))
    return program
