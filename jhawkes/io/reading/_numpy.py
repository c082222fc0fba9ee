"""NumPy's files as a table. Nothing in them is unpickled."""

import io
from typing import Any

import numpy as np

from jhawkes._util._errors import InputError
from jhawkes._util._files import DAMAGED_ARCHIVE
from jhawkes.io._source import ZIP, is_lack_of_memory
from jhawkes.io.reading._frames import Frame

_NPY = b"\x93NUMPY"


def numpy_table(name: str, data: bytes) -> Frame | None:
    """None if it is neither an npy nor an npz file."""
    first_name = data[30 : 30 + int.from_bytes(data[26:28], "little")]
    if not (data.startswith(_NPY) or (data.startswith(ZIP) and first_name.endswith(b".npy"))):
        return None
    import pandas as pd  # slow to import

    try:
        loaded = np.load(io.BytesIO(data), allow_pickle=False)
        arrays = {0: loaded} if isinstance(loaded, np.ndarray) else dict(loaded)
    except (*DAMAGED_ARCHIVE, OverflowError) as error:
        if is_lack_of_memory(error):
            raise MemoryError from error
        if "allow_pickle" in str(error):
            raise InputError(
                f"{name}: it holds Python objects, and loading those could run code. Save the "
                "times as an array of numbers or dates, and several sequences as JSON."
            ) from error
        raise InputError(
            f"{name}: it is a NumPy file, but is damaged or cut short ({error})."
        ) from error
    columns = _columns(*arrays.values()) if len(arrays) == 1 else arrays
    shapes = {np.shape(column) for column in columns.values()}
    if len(shapes) > 1 or any(len(shape) != 1 for shape in shapes):
        raise InputError(
            f"{name}: its arrays have the shapes {[np.shape(a) for a in arrays.values()]!s:.80}. "
            "Give one row for each event, or load it and pass the times to jh.Events."
        )
    return Frame(pd.DataFrame({title: _native(column) for title, column in columns.items()}), name)


def _columns(array: np.ndarray) -> dict[Any, np.ndarray]:
    if array.dtype.names:
        return {title: array[title] for title in array.dtype.names}
    if array.ndim == 2 and 1 not in array.shape:
        return dict(enumerate(array.T))
    return {0: array.ravel() if array.ndim == 2 else array}


def _native(column: np.ndarray) -> np.ndarray:
    if column.dtype.kind == "u" and column.max(initial=0) < 2**63:
        return column.astype(np.int64)
    if column.dtype.kind == "S":
        return np.char.decode(column, "latin-1")
    return column.astype(column.dtype.newbyteorder("="))
