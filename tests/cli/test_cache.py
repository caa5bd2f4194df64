"""Compiled programs are native code, so the cache is private, and it has a size."""

import contextvars
import os
import subprocess
import sys

import jax
import numpy as np
import pytest

from jaxhedge.cli import cache
from jaxhedge.numerics.compilation import keeper

pytestmark = pytest.mark.skipif(not hasattr(os, "getuid"), reason="Windows has other permissions")


@pytest.fixture
def turn_on(monkeypatch):
    """Gives the warning, and the function that keeps programs."""
    shared = jax.config.values["jax_compilation_cache_dir"]
    jax.config.update("jax_compilation_cache_dir", None)

    def turn_on(folder):
        monkeypatch.setenv("JAXHEDGE_CACHE_DIR", str(folder))
        return contextvars.Context().run(lambda: (cache.use_compilation_cache(), keeper.get()))

    yield turn_on
    jax.config.update("jax_compilation_cache_dir", shared)


def is_made_anew(keep, name):
    made, x = [], np.array(4.0)

    def make():
        made.append(name)
        return jax.jit(jax.numpy.sqrt).lower(x).compile()

    assert keep(name, (x,), make)(x) == 2
    return bool(made)


@pytest.mark.parametrize("mode", [0o777, 0o1777, 0o770])
def test_a_folder_that_others_can_write_is_not_used(turn_on, tmp_path, mode):
    tmp_path.chmod(mode)
    warning, keep = turn_on(tmp_path)
    assert keep is None
    assert "chmod 700" in warning


def test_nor_is_a_file_that_others_could_have_written(turn_on, tmp_path):
    keep = turn_on(tmp_path)[1]
    assert [is_made_anew(keep, "root") for _ in range(2)] == [True, False]
    next(tmp_path.iterdir()).chmod(0o666)
    assert [is_made_anew(keep, "root") for _ in range(2)] == [True, False]


def test_on_windows_only_the_users_own_folder_is_used(turn_on, tmp_path, monkeypatch):
    monkeypatch.setattr(cache.platformdirs, "user_cache_dir", lambda _: str(tmp_path / "own"))
    monkeypatch.delattr(os, "getuid")
    warning, keep = turn_on(tmp_path / "own" / ".." / "everyones")
    assert keep is None
    assert "Unset JAXHEDGE_CACHE_DIR" in warning
    assert not (tmp_path / "everyones").exists()
    warning, keep = turn_on(tmp_path / "own")
    assert warning is None
    assert keep is not None


def test_an_unusable_folder_is_passed_over(turn_on, tmp_path):
    (tmp_path / "file").touch()
    assert turn_on(tmp_path / "file" / "cache") == (None, None)


def test_the_programs_used_longest_ago_go_and_no_other_file(turn_on, tmp_path, monkeypatch):
    keep = turn_on(tmp_path)[1]
    for age, name in enumerate("ab"):
        is_made_anew(keep, name)
        os.utime(cache._path(tmp_path, name), (age, age))
    monkeypatch.setattr(cache, "MAX_BYTES", 2.5 * cache._path(tmp_path, "a").stat().st_size)
    (mine := tmp_path / "my.program").write_bytes(bytes(100_000))
    assert [is_made_anew(keep, name) for name in "acacb"] == [False, True, False, False, True]
    assert mine.exists()


def test_a_program_that_calls_lapack_runs_in_a_process_that_only_reads_it(tmp_path):
    script = """
import jax, numpy as np
from jaxhedge.cli.cache import use_compilation_cache
from jaxhedge.numerics.compilation import compiled

def inverse(x):
    print("traced")
    return jax.numpy.linalg.inv(x)

use_compilation_cache()
print(compiled(inverse, "little")(4 * np.eye(2))[0, 0])
"""
    environment = os.environ | {"JAXHEDGE_CACHE_DIR": str(tmp_path)}
    runs = [
        subprocess.check_output([sys.executable, "-c", script], env=environment) for _ in range(2)
    ]
    assert [x.split() for x in runs] == [[b"traced", b"0.25"], [b"0.25"]]
