"""What users pass, as arrays and keys."""

import contextlib
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import PyTree

from jhawkes._util._errors import InputError
from jhawkes._util._tracing import (
    is_traced,
)
from jhawkes._util._types import Numbers, Plain


def float_type() -> np.dtype:
    return np.dtype(jax.dtypes.canonicalize_dtype(np.float64))


def float_array(name: str, value: Numbers) -> Plain:
    """Convert on the host where possible: `jnp` would compile for every new shape."""
    if is_traced(value):
        return jnp.asarray(value, float)
    refuse_masked(name, value)
    try:
        if value is None or np.asarray(value).dtype.kind in "cmMSU":
            raise TypeError
        return np.asarray(value, np.float64)
    except (TypeError, ValueError):
        raise InputError(
            f"{name}: {value!r:.60} is not a number or a rectangular array of numbers."
        ) from None


def carries_a_unit(value: Any) -> bool:
    """As an array of Neo, Pint or Astropy does, or a list of such."""
    if isinstance(value, list | tuple):
        return any(map(carries_a_unit, (*value[:1], *value[-1:])))
    is_of_astropy = type(value).__module__.startswith("astropy") and getattr(value, "unit", None)
    return hasattr(value, "dimensionality") or bool(is_of_astropy)


def refuse_masked(name: str, values: Numbers) -> None:
    """NumPy would drop a mask or a unit, and give the bare values as data."""
    if carries_a_unit(values):
        raise InputError(
            f"{name}: {values!r:.60} carries a unit, which would be lost. Give plain numbers, or "
            "for times name the events' unit with unit=."
        )
    if isinstance(values, list | tuple):
        # A long list holds few kinds of item, and finding those is quick.
        kinds = set(map(type, values))
        if any(issubclass(kind, np.ma.MaskedArray | list | tuple) for kind in kinds):
            for row in values:
                refuse_masked(name, row)
    elif isinstance(values, np.ma.MaskedArray) and (hidden := np.ma.count_masked(values)):
        raise InputError(
            f"{name}: {hidden:,} of its {values.size:,} values are masked. Leave those rows out, "
            "as .compressed() does, or give their values."
        )


def unlisted(name: str, values: Numbers) -> Any:
    """Make a list an array at once: looking through a long one for tracers is slow."""
    refuse_masked(name, values)
    if not isinstance(values, list | tuple):
        return values
    try:
        return np.asarray(values)
    except jax.errors.TracerArrayConversionError:
        return jnp.asarray(values)
    except ValueError:
        raise InputError(
            f"{name}: the rows differ in length. Use Events.from_types for several types, and "
            "Events.stack for several realisations."
        ) from None


def joined(columns: list[Any]) -> Any:
    # An empty list is float64, which would turn long integers and dates into floats.
    filled = [unlisted("times", column) for column in columns if len(column)] or [np.zeros(0)]
    return (jnp if is_traced(filled) else np).concatenate(filled)


def elementwise(function: Callable[[Array], Array], values: Any) -> Array:
    """Apply a function of one number to each; the axes of its result come last."""
    values = jnp.asarray(values, float)
    results = jax.vmap(function)(values.ravel())
    return results.reshape(values.shape + results.shape[1:])


def checked_key(key: Any) -> Array:
    """Return one typed key. The older `jax.random.PRNGKey` arrays are accepted too."""
    dtype = getattr(key, "dtype", None)
    if dtype is not None and jax.dtypes.issubdtype(dtype, jax.dtypes.prng_key):
        if key.shape == ():
            return key
    elif dtype == np.uint32 and key.ndim == 1:
        with contextlib.suppress(TypeError):  # if it is not as long as the default kind of key
            return jax.random.wrap_key_data(key)
    raise InputError(
        f"key: got {key!r:.60}. The first argument is one JAX key, such as jax.random.key(0)."
    )


def with_own_keys(
    function: Callable[[Array, Any], Any], key: Array, numbers: Array, members: PyTree
) -> Any:
    """Map `function(own key, member)` over a batch. A member's key depends on its number alone."""

    def of_member(numbered: tuple[Array, PyTree]) -> Any:
        return function(jax.random.fold_in(key, numbered[0]), numbered[1])

    # Under vmap, rbg keys draw a whole batch from its first key.
    if "rbg" in str(key.dtype):
        return jax.lax.map(of_member, (numbers, members))
    return jax.vmap(of_member)((numbers, members))
