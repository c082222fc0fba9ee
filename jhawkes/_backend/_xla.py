"""Asking more of XLA on the CPU than it does by default. Results are the same either way."""

import functools
import os
from collections.abc import Callable
from typing import Any, TypeVar

import jax

from jhawkes._util._tracing import under_transformation

Options = dict[str, Any]
Result = TypeVar("Result")

# These are XLA's own, and change between releases. Those not yet tried go without them.
_TRIED = jax.__version_info__ < (0, 13)

# XLA keeps to 256 bits even where the processor has 512.
WIDE_VECTORS: Options = {"xla_cpu_prefer_vector_width": 512}
# Up to half the time to compile. Light work runs as fast, and heavy work half as long again.
QUICK_TO_COMPILE: Options = {"xla_backend_optimization_level": 1}
if jax.__version_info__ < (0, 11):
    QUICK_TO_COMPILE["xla_cpu_use_fusion_emitters"] = False


def on_cpu() -> bool:
    return jax.default_backend() == "cpu"


def jit_with(
    options: Options, *, static_argnums: Any = (), when: Callable[..., bool] = lambda *_: True
) -> Callable[[Callable[..., Result]], Callable[..., Result]]:
    """`jax.jit`, with options for the calls whose arguments `when` accepts.

    JAX takes options only for an outermost call, so under a transformation they are left out. So
    are those that the user has set in XLA_FLAGS.
    """

    def decorate(function: Callable[..., Result]) -> Callable[..., Result]:
        jit = functools.partial(jax.jit, function, static_argnums=static_argnums)
        usual = jit()

        @functools.cache
        def with_options() -> Callable[..., Result]:
            taken = os.environ.get("XLA_FLAGS", "")
            ours = {name: value for name, value in options.items() if name not in taken}
            return jit(compiler_options=ours) if ours and _TRIED and on_cpu() else usual

        @functools.wraps(function)
        def call(*arguments: Any) -> Result:
            applies = not under_transformation(arguments) and when(*arguments)
            return (with_options() if applies else usual)(*arguments)

        return call

    return decorate
