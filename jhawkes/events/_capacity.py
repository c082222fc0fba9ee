"""Padding arrays to a few sizes, so that few shapes are compiled, and cutting it off again."""

import numpy as np
from jaxtyping import Array, ArrayLike, Shaped
from numpy.typing import DTypeLike

from jhawkes._util._types import Plain

SMALLEST_CAPACITY = 32
_ALIGNMENT = 64
_FINER_FROM = 2**16  # where padding costs more than compiling


def unpadded(values: np.ndarray | Array, first: int | np.ndarray, size: int | np.ndarray) -> Plain:
    """Rows `first` to `size`; for a batch, a list of each member's."""
    if (size := np.asarray(size)).ndim == 0:
        return values[int(first) : int(size)]
    firsts = np.broadcast_to(first, size.shape)
    return [unpadded(*member) for member in zip(values, firsts, size, strict=True)]


def padded_size(size: int) -> int:
    """Round up to one of three or four sizes in each doubling, so that few shapes are compiled."""
    if size <= 8 * SMALLEST_CAPACITY:
        return max(SMALLEST_CAPACITY, 1 << (size - 1).bit_length())
    unit = 1 << ((size - 1).bit_length() - 3)
    factors = (5, 6, 8) if size < _FINER_FROM else (5, 6, 7, 8)
    return next(unit * factor for factor in factors if unit * factor >= size)


def aligned_empty(shape: tuple[int, ...], dtype: DTypeLike) -> np.ndarray:
    """An uninitialised array that `jax.device_put` adopts on the CPU without a copy."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    raw = np.empty(size + _ALIGNMENT, np.uint8)
    offset = -raw.ctypes.data % _ALIGNMENT
    return raw[offset : offset + size].view(dtype).reshape(shape)


def pad_last(
    values: Shaped[np.ndarray, "*batch rows"], capacity: int, fill: ArrayLike, dtype: DTypeLike
) -> Shaped[np.ndarray, "*batch capacity"]:
    """Cut or fill the last axis to `capacity`."""
    padded = aligned_empty((*values.shape[:-1], capacity), dtype)
    kept = min(values.shape[-1], capacity)
    padded[..., :kept] = values[..., :kept]
    padded[..., kept:] = fill
    return padded
