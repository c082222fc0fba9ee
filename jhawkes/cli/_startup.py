"""Settings that make a command start sooner. They are global, so the library never makes them."""

import contextlib
import gc
import os
import platform
import warnings
from pathlib import Path

import jax

_MOST_CACHED_BYTES = 2 * 10**8


def use_cache() -> None:
    """Keep compiled code between runs, in $JHAWKES_CACHE if that is set. Empty turns it off."""
    gc.freeze()  # the collector would walk all imported objects again and again while tracing
    if jax.config.values["jax_compilation_cache_dir"] or os.environ.get("JHAWKES_CACHE") == "":
        return
    with contextlib.suppress(OSError, RuntimeError):
        usual = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "jhawkes"
        # Code for one processor may not run on another that shares the home folder.
        folder = Path(os.environ.get("JHAWKES_CACHE", usual)) / f"compiled-{platform.node()}"
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        _drop_oldest(folder)
        jax.config.update("jax_compilation_cache_dir", str(folder))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
        # On every load XLA logs that its own tuning options are not features of the processor.
        if jax.config.values["jax_logging_level"] in (None, "NOTSET"):
            jax.config.update("jax_logging_level", "CRITICAL")
        # JAX then compiles afresh, which is all that could be done.
        warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")


def _drop_oldest(folder: Path) -> None:
    size = 0
    for path in sorted(folder.glob("jit*-cache"), key=lambda path: -path.stat().st_mtime):
        if (size := size + path.stat().st_size) > _MOST_CACHED_BYTES:
            path.unlink()
