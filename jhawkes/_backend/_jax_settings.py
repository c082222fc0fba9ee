"""Carrying JAX's settings to another thread or process."""

import contextlib
from collections.abc import Iterable, Iterator
from typing import Any

import jax

Settings = dict[str, Any]

# Each has a context manager `jax.<name>`, which acts on one thread alone.
_OF_A_THREAD = (
    "check_tracer_leaks",
    "debug_infs",
    "debug_key_reuse",
    "debug_nans",
    "default_device",
    "default_matmul_precision",
    "default_prng_impl",
    "disable_jit",
    "enable_checks",
    "enable_custom_prng",
    "enable_x64",
    "explain_cache_misses",
    "legacy_prng_key",
    "log_compiles",
    "no_tracing",
    "numpy_dtype_promotion",
    "numpy_rank_promotion",
    "softmax_custom_jvp",
    "threefry_partitionable",
    "transfer_guard_device_to_device",
    "transfer_guard_device_to_host",
    "transfer_guard_host_to_device",
)
# These change a computation too, and are set for a whole process. Not every jax has them all.
_OF_A_PROCESS = (
    "accurate_default_erfc",
    "accurate_erf_inv",
    "accurate_logistic",
    "allow_f16_reductions",
    "explicit_x64_dtypes",
    "high_dynamic_range_gumbel",
    "legacy_random_uniform",
    "random_normal_mode",
    "random_seed_offset",
    "tanh_sech_jvp",
    "threefry_gpu_kernel_lowering",
    "use_direct_linearize",
    "use_hlo_logistic_lowering",
    "use_shardy_partitioner",
)


def thread_settings() -> Settings:
    """Those of the calling thread, which a new thread does not inherit."""
    return _current(name for name in _OF_A_THREAD if hasattr(jax, name))


def portable_settings() -> Settings:
    """What another process needs to compute alike. It keeps to its own devices."""
    settings = thread_settings() | _current(_OF_A_PROCESS)
    del settings["default_device"]
    return settings


@contextlib.contextmanager
def applied(settings: Settings) -> Iterator[None]:
    """Put `settings` in force, and the former ones back afterwards."""
    with contextlib.ExitStack() as stack:
        for name, former in _current(settings).items():
            if settings[name] == former:
                continue
            if name in _OF_A_THREAD and hasattr(jax, name):
                stack.enter_context(getattr(jax, name)(settings[name]))
            else:
                jax.config.update(f"jax_{name}", settings[name])
                stack.callback(jax.config.update, f"jax_{name}", former)
        yield


def _current(names: Iterable[str]) -> Settings:
    known = (name for name in names if hasattr(jax.config, f"jax_{name}"))
    return {name: getattr(jax.config, f"jax_{name}") for name in known}
