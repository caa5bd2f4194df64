import gc
import os
from pathlib import Path

import jax
import pytest
from hypothesis import HealthCheck, settings

from jaxhedge.numerics import compilation

# The suite spends its time compiling, and runs most programs only a few times. So it optimizes
# fewer of them than the package does, except in the tests that are marked `often`.
_FLAGS = "--xla_backend_optimization_level=0 --xla_cpu_parallel_codegen_split_count=1"
if jax.__version_info__ < (0, 11):
    _FLAGS += " --xla_cpu_use_fusion_emitters=false"
os.environ.setdefault("XLA_FLAGS", _FLAGS)
os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")

jax.config.update("jax_enable_x64", True)
jax.config.update("jax_numpy_rank_promotion", "raise")
# Tracing makes millions of short-lived objects, and records where each operation came from.
jax.config.update("jax_traceback_in_locations_limit", 0)
gc.set_threshold(200_000, 20, 100)

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=20,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def _own_cache(tmp_path_factory):
    """Programs go to scratch folders, not to the user's cache. Workers share what they compile."""
    base = tmp_path_factory.getbasetemp()
    shared = base.parent if "PYTEST_XDIST_WORKER" in os.environ else base
    jax.config.update("jax_compilation_cache_dir", str(shared / "programs"))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.2)
    os.environ["JAXHEDGE_CACHE_DIR"] = str(tmp_path_factory.mktemp("cache"))


@pytest.fixture(autouse=True)
def _few_runs(request, monkeypatch):
    if not request.node.get_closest_marker("often"):
        monkeypatch.setattr(compilation, "_FEW_UPDATES", 15 * compilation._FEW_UPDATES)


@pytest.fixture(scope="module", autouse=True)
def _few_mappings():
    """Each compiled program maps memory, and Linux allows a process only 65,530 mappings."""
    yield
    maps = Path("/proc/self/maps")
    if maps.exists() and maps.read_text().count("\n") > 25_000:
        jax.clear_caches()
        compilation._programs.clear()


def pytest_sessionfinish():
    """Pytest's last collections of garbage would spend a minute on JAX's caches."""
    gc.freeze()
