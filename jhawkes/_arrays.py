"""Moving between the host and traced code."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.custom_batching import custom_vmap

from jhawkes._errors import InputError

SMALLEST_CAPACITY = 32
_ALIGNMENT = 64
_FINER_FROM = 2**16  # where padding costs more than compiling


def float_type() -> np.dtype:
    return np.dtype(jax.dtypes.canonicalize_dtype(np.float64))


def is_traced(*trees: Any) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(trees))


@jax.jit
def _probe() -> Array:
    return jnp.zeros(())


def under_transformation(*trees: Any) -> bool:
    """Whether results will be abstract. Inside `jit` they are, even for concrete arguments."""
    return is_traced(trees, _probe())


def plain(value: Any) -> Any:
    """Return a Python number or a NumPy array, unless the value is traced."""
    if is_traced(value):
        return value
    array = np.asarray(value)
    return array.item() if array.ndim == 0 else array


def host_if_possible(value: Any) -> Any:
    """Operations on the result compile nothing."""
    return value if is_traced(value) else np.asarray(value)


def float_array(name: str, value: Any) -> Any:
    """Convert on the host where possible: `jnp` would compile for every new shape."""
    if is_traced(value):
        return jnp.asarray(value, float)
    try:
        if value is None or np.asarray(value).dtype.kind in "cmMSU":
            raise TypeError
        return np.asarray(value, np.float64)
    except (TypeError, ValueError):
        raise InputError(
            f"{name}: {value!r:.60} is not a number or a rectangular array of numbers."
        ) from None


def unlisted(name: str, values: Any) -> Any:
    """Make a list an array at once: looking through a long one for tracers is slow."""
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


def unpadded(values: Any, first: Any, size: Any) -> Any:
    """Rows `first` to `size`; for a batch, a list of each member's."""
    if np.ndim(size) == 0:
        return values[int(first) : int(size)]
    firsts = np.broadcast_to(first, np.shape(size))
    return [unpadded(*member) for member in zip(values, firsts, size, strict=True)]


def padded_size(size: int) -> int:
    """Round up to one of three or four sizes in each doubling, so that few shapes are compiled."""
    if size <= 8 * SMALLEST_CAPACITY:
        return max(SMALLEST_CAPACITY, 1 << (size - 1).bit_length())
    unit = 1 << ((size - 1).bit_length() - 3)
    factors = (5, 6, 8) if size < _FINER_FROM else (5, 6, 7, 8)
    return next(unit * factor for factor in factors if unit * factor >= size)


def aligned_empty(shape: tuple[int, ...], dtype: Any) -> np.ndarray:
    """An uninitialised array that `jax.device_put` adopts on the CPU without a copy."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    raw = np.empty(size + _ALIGNMENT, np.uint8)
    offset = -raw.ctypes.data % _ALIGNMENT
    return raw[offset : offset + size].view(dtype).reshape(shape)


def pad_last(values: np.ndarray, capacity: int, fill: Any, dtype: Any) -> np.ndarray:
    """Cut or fill the last axis to `capacity`."""
    padded = aligned_empty((*values.shape[:-1], capacity), dtype)
    kept = min(values.shape[-1], capacity)
    padded[..., :kept] = values[..., :kept]
    padded[..., kept:] = fill
    return padded


def take(values: Any, index: Any) -> Any:
    """`values[index]`, on the host where possible, so that nothing is compiled."""
    if is_traced(values, index):
        return jnp.asarray(values)[index]
    return jax.device_put(np.asarray(values)[index])


def elementwise(function: Callable[[Array], Array], values: Any) -> Array:
    """Apply a function of one number to each; the axes of its result come last."""
    values = jnp.asarray(values, float)
    results = jax.vmap(function)(values.ravel())
    return results.reshape(values.shape + results.shape[1:])


@custom_vmap
def batch_max(value: Array) -> Array:
    """The greatest of an integer or boolean over every enclosing `vmap`.

    A loop or branch on a batched condition runs both sides and copies its whole state at every
    step. One on this condition stays a real loop or branch.
    """
    return value


@batch_max.def_vmap
def _batch_max_rule(size: int, batched: list[bool], value: Array) -> tuple[Array, bool]:
    return batch_max(value.max(axis=0) if batched[0] else value), False


def checked_key(key: Any) -> Array:
    """Return one typed key. The older `jax.random.PRNGKey` arrays are accepted too."""
    dtype = getattr(key, "dtype", None)
    if dtype is not None and jax.dtypes.issubdtype(dtype, jax.dtypes.prng_key):
        if key.shape == ():
            return key
    elif dtype == np.uint32 and key.shape == (2,):
        return jax.random.wrap_key_data(key)
    raise InputError(
        f"key: got {key!r:.60}. The first argument is one JAX key, such as jax.random.key(0)."
    )
