"""Compiled programs, kept from one run of the tests to the next."""

import contextlib
import os
from pathlib import Path

import jax
from jax.experimental.compilation_cache import compilation_cache

FOLDER = Path(os.environ.get("JHAWKES_TEST_CACHE") or Path(__file__).parents[1] / ".test_cache")
MOST_BYTES = 10**9  # about four runs of every test


def turn_on():
    """JAX's cache in this process. The scripts that it starts use the store, as a user's do."""
    os.environ["JHAWKES_CACHE"] = str(FOLDER.resolve() / "store")
    jax.config.update("jax_compilation_cache_dir", str(FOLDER.resolve() / "jax"))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    # Or the folder's path would be part of every program's name.
    jax.config.update("jax_persistent_cache_enable_xla_caches", "none")


def prune(folder=FOLDER / "jax", most_bytes=MOST_BYTES):
    """Keep the programs that were used last. JAX's own limit reads the folder for each new one."""
    files = [(path, path.stat()) for path in folder.glob("*-cache")]
    for path, status in sorted(files, key=lambda file: -file[1].st_atime):
        most_bytes -= status.st_size
        if most_bytes < 0:
            path.unlink(missing_ok=True)


@contextlib.contextmanager
def without_jax_cache():
    folder = jax.config.jax_compilation_cache_dir
    try:
        _move_to(None)
        yield
    finally:
        _move_to(folder)


def _move_to(folder):
    jax.config.update("jax_compilation_cache_dir", folder)
    compilation_cache.reset_cache()
