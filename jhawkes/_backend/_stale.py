"""Noticing that a user's function now computes something else.

JAX keeps compiled code by a function's identity, and so would go on using a global or closed-over
value that has since changed. Each such function is therefore traced again on every call. After a
change the library's own calls run under a new context, in which JAX has nothing compiled yet. The
user's compiled code is left alone.
"""

import functools
import re
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from jhawkes._backend._jaxpr import constants, digest
from jhawkes._util._tracing import is_traced

Result = TypeVar("Result")

_MOST_REMEMBERED = 512

_seen: dict[Any, tuple[Any, str]] = {}
_context = jax.make_user_context()
_changes = 0


def up_to_date(compiled: Callable[..., Result]) -> Callable[..., Result]:
    """For compiled code of the library's own that may hold a user's function."""

    @functools.wraps(compiled, updated=())
    def call(*arguments: Any, **options: Any) -> Result:
        if not _changes:
            return compiled(*arguments, **options)
        with _context(_changes):
            return compiled(*arguments, **options)

    return call


def forget_if_changed(identity: Any, function: Callable[..., Any], *arguments: Any) -> bool:
    """Compile afresh from now on if `function` traces differently than it last did for `identity`.

    Return whether it can be traced. If not, that is left to fail where it is needed.
    """
    global _changes
    key = identity, jax.enable_x64.value
    shapes = jax.tree.map(
        lambda x: jax.ShapeDtypeStruct(np.shape(x), jnp.result_type(x)), arguments
    )
    # Compared at the shapes of the last call, so that other shapes do not look like a change.
    last_shapes, last = _seen.get(key, (shapes, None))
    now = _fingerprint(function, last_shapes)
    if last not in (None, now):
        _changes += 1
    if jax.tree.leaves(last_shapes) != jax.tree.leaves(shapes):
        now = _fingerprint(function, shapes)
    _seen.pop(key, None)  # the most recently used come last
    _seen[key] = shapes, now
    if len(_seen) > _MOST_REMEMBERED:
        _changes += 1  # since a change in what is forgotten would go unseen
        for oldest in list(_seen)[: _MOST_REMEMBERED // 2]:
            _seen.pop(oldest, None)
    return bool(now)


def _fingerprint(function: Callable[..., Any], shapes: Any) -> str:
    """Empty if the function cannot be traced."""
    try:
        # A new function, since JAX would otherwise reuse this trace too.
        traced = jax.make_jaxpr(lambda *arguments: function(*arguments))(*shapes)
    except Exception:  # the user's code may raise anything
        return ""
    text = re.sub("0x[0-9a-f]+", "", str(traced))  # without the addresses of functions
    return digest(text, (value for value in constants(traced) if not is_traced(value)))
