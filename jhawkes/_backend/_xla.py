"""Asking more of XLA on the CPU than it does by default. Results are the same either way."""

import os
from typing import Any

import jax

Options = dict[str, Any]

# These are XLA's own, and change between releases. Those not yet tried go without them.
_TRIED = jax.__version_info__ < (0, 13)

# XLA keeps to 256 bits even where the processor has 512.
WIDE_VECTORS: Options = {"xla_cpu_prefer_vector_width": 512}
# Up to half the time to compile. Light work runs as fast, and heavy work half as long again.
QUICK_TO_COMPILE: Options = {
    "xla_backend_optimization_level": 1,
    "xla_cpu_parallel_codegen_split_count": 1,  # several programs compile at once already
}
# A sweep is faster so than fully optimised, whatever its length.
FOR_SWEEPS: Options = QUICK_TO_COMPILE | WIDE_VECTORS
if jax.__version_info__ < (0, 11):
    QUICK_TO_COMPILE["xla_cpu_use_fusion_emitters"] = False


def usable(options: Options) -> Options:
    """Without those that the user has set in XLA_FLAGS."""
    taken = os.environ.get("XLA_FLAGS", "")
    return {name: value for name, value in options.items() if _TRIED and name not in taken}
