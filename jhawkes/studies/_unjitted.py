"""Calling a user's function without its own jit, which would hide the flags raised inside it."""

import functools
import types
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp

# Types are matched exactly, since a method or a decorator can pass for the function that it wraps.
_JIT, _FILTER_JIT = type(jax.jit(lambda: None)), type(eqx.filter_jit(lambda: None))
_PARTIALS = functools.partial, jax.tree_util.Partial, eqx.Partial


def is_jit(function: Any) -> bool:
    return type(function) is _JIT and hasattr(function, "__wrapped__")


def call_unjitted(function: Any, /, *args: Any, **kwargs: Any) -> Any:
    """`function(*args, **kwargs)`, through any bound arguments and outermost jits."""
    kind = type(function)
    if kind in _PARTIALS:
        return call_unjitted(function.func, *function.args, *args, **function.keywords | kwargs)
    if issubclass(kind, types.MethodType | eqx.Module) and hasattr(function, "__func__"):
        return call_unjitted(function.__func__, function.__self__, *args, **kwargs)
    if is_jit(function):
        args, kwargs = _as_jit_passes(function, args, kwargs)
        return call_unjitted(function.__wrapped__, *args, **kwargs)
    if kind is _FILTER_JIT:
        arrays, rest = eqx.partition((function.__wrapped__, args, kwargs), eqx.is_array)
        function, args, kwargs = eqx.combine(jax.tree.map(jnp.asarray, arrays), rest)
        return call_unjitted(function, *args, **kwargs)
    if type(kind.__call__) in (_JIT, _FILTER_JIT):
        return call_unjitted(kind.__call__, function, *args, **kwargs)
    return function(*args, **kwargs)


def _as_jit_passes(
    jitted: Callable[..., Any], args: tuple[Any, ...], kwargs: dict[str, Any]
) -> tuple[tuple[Any, ...], dict[str, Any]]:
    """Static arguments as they are, and the others as JAX arrays."""
    positional, named = list(args), dict(kwargs)
    places: list[tuple[Any, Any]] = [(positional, at) for at in range(len(args))]
    for holder, at in places + [(named, name) for name in named]:
        given = holder[at]
        if all(isinstance(leaf, jax.Array) for leaf in jax.tree.leaves(given)):
            continue
        # A jit does not tell which arguments are static, but it refuses an array for those.
        try:
            holder[at] = jax.tree.map(jnp.asarray, given)
            jax.eval_shape(lambda: jitted(*positional, **named))
        except (TypeError, ValueError):
            holder[at] = given
    return tuple(positional), named
