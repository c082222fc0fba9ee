"""Asking more of XLA on the CPU than it does by default. Results are the same either way."""

import importlib
from collections.abc import Callable
from typing import Any

import jax

# The attribute below is XLA's own, not a documented one. Releases not yet tried go without it.
_TRIED = jax.__version_info__ < (0, 13)


def on_cpu() -> bool:
    return jax.default_backend() == "cpu"


def one_kernel(loop: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a loop as one function, as XLA does by itself only for loops over scalars.

    Otherwise every operation of every step is dispatched, which rules out short vectors that stay
    in the cache. The loop must not scatter, sort or call LAPACK, even under `vmap`.
    """
    if _TRIED and on_cpu():
        for home in ("xla_metadata", "scheduling_groups"):
            module = importlib.import_module(f"jax.experimental.{home}")
            if tag := getattr(module, "xla_metadata_call", None):
                return tag(loop, xla_cpu_small_call="true", inlineable="false")
    return loop


def wide_vectors() -> dict[str, Any] | None:
    """Options for an outermost `jit`. XLA keeps to 256 bits even where the processor has 512."""
    return {"xla_cpu_prefer_vector_width": 512} if _TRIED and on_cpu() else None
