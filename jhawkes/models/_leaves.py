"""What users put in a field, as a pytree whose leaves are all arrays."""

import contextlib
import numbers
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial, register_static
from jaxtyping import PyTree

from jhawkes._util._arrays import float_array, float_type
from jhawkes._util._errors import InputError
from jhawkes._util._tracing import is_traced
from jhawkes._util._types import Numbers


# A pytree such as a network also holds functions and settings. In these forms they are no leaves,
# so the model goes through a plain `jax.jit`, `jax.grad` or optax loop.
@register_static
class StaticInt(int):
    pass


@register_static
class StaticFloat(float):
    pass


@register_static
class StaticText(str):
    pass


def as_field(name: str, value: PyTree, is_data: bool) -> PyTree:
    """Numbers and lists of them become one array. Any other pytree keeps its structure."""
    if isinstance(value, dict) and all(map(_is_one_array, value.values())):
        return {key: _as_array(key, entry, is_data) for key, entry in value.items()}
    if _is_one_array(value):
        return _as_array(name, value, is_data)
    return with_arrays_for_leaves(name, value)


def with_arrays_for_leaves(name: str, tree: PyTree) -> PyTree:
    return jax.tree.map(lambda leaf: _as_leaf(name, leaf), tree)


def _is_one_array(value: Any) -> bool:
    """Whether it is meant as one, though it may be no valid one."""
    if value is None or jax.tree_util.all_leaves([value]):
        return True
    if type(value) not in (list, tuple) or not all(map(_is_one_array, value)):
        return False
    shapes = {entry.shape for entry in value if eqx.is_array(entry)}
    return len(shapes) <= 1 and not any(map(callable, value))


def _as_array(name: str, value: Numbers, is_data: bool) -> Array:
    if callable(value) and name in ("baseline", "rate"):
        raise InputError(f"{name}: got a function. Wrap it, as jh.BaselineFunction(f, bound=...).")
    if is_data and is_traced(value):
        return jnp.asarray(value)
    floats = float_array(name, value)
    if is_traced(floats):
        return floats
    whole = is_data and np.asarray(value).dtype.kind in "biu"
    # Concrete even inside `jit`, so that constants there are still checked.
    with jax.ensure_compile_time_eval():
        return jax.device_put(np.asarray(value) if whole else floats.astype(float_type()))


def _as_leaf(name: str, leaf: Any) -> Any:
    if eqx.is_array(leaf):
        return _as_array(name, leaf, is_data=False) if eqx.is_inexact_array(leaf) else leaf
    for kind, static in (numbers.Integral, StaticInt), (float, StaticFloat), (str, StaticText):
        if isinstance(leaf, kind):
            return static(leaf)
    with contextlib.suppress(TypeError):
        return Partial(leaf)
    raise InputError(
        f"{name}: it holds {leaf!r:.60}, which JAX cannot trace. Declare that field with "
        "equinox.field(static=True)."
    )
