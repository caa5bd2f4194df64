"""Keeps compiled programs between runs of the command line."""

import os
import warnings

import jax
import platformdirs


def use_compilation_cache() -> None:
    """Turn on JAX's cache in the user's cache folder, unless JAX already has one or it is unusable.

    `JAXHEDGE_CACHE_DIR` moves the cache, and turns it off when empty.
    """
    folder = jax.config.values["jax_compilation_cache_dir"]
    if not folder:
        folder = os.environ.get("JAXHEDGE_CACHE_DIR", platformdirs.user_cache_dir("jaxhedge"))
        try:
            os.makedirs(folder, mode=0o700, exist_ok=True)
        except OSError:
            return
        if not os.access(folder, os.R_OK | os.W_OK):
            return
    jax.config.update("jax_compilation_cache_dir", folder)
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    # A damaged or full cache costs time and nothing else.
    warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")
