"""Noticing that a user's function now computes something else.

JAX keeps compiled code by a function's identity, and so would go on using a global or closed-over
value that has since changed. Each such function is therefore traced again on every call.
"""

import re
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jhawkes._jaxpr import constants, digest
from jhawkes._tracing import is_traced

_MOST_REMEMBERED = 512

_seen: dict[Any, tuple[Any, str]] = {}


def forget_if_changed(identity: Any, function: Callable[..., Any], *arguments: Any) -> None:
    """Drop all compiled code if `function` traces differently than it last did for `identity`."""
    key = identity, jax.enable_x64.value
    shapes = jax.tree.map(
        lambda x: jax.ShapeDtypeStruct(np.shape(x), jnp.result_type(x)), arguments
    )
    # The shapes of the first call serve for all, so that other shapes do not look like a change.
    shapes, before = _seen.get(key, (shapes, None))
    now = _fingerprint(function, shapes)
    if before not in (None, now) or len(_seen) > _MOST_REMEMBERED:
        jax.clear_caches()
        _seen.clear()
    _seen[key] = shapes, now


def _fingerprint(function: Callable[..., Any], shapes: Any) -> str:
    # A new function, since JAX would otherwise reuse this trace too.
    traced = jax.make_jaxpr(lambda *arguments: function(*arguments))(*shapes)
    text = re.sub("0x[0-9a-f]+", "", str(traced))  # without the addresses of functions
    return digest(text, (value for value in constants(traced) if not is_traced(value)))
