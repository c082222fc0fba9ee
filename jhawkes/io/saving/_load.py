"""`load`. Nothing in a file is ever imported, unpickled or run."""

import io
import json
import os
import re
from typing import Any

import jax
import numpy as np

from jhawkes._util._errors import InputError
from jhawkes._util._files import DAMAGED_ARCHIVE, check_format
from jhawkes.io._source import ZIP, is_lack_of_memory, read_bytes, within_memory
from jhawkes.io.saving._data_record import counts_from, events_from
from jhawkes.io.saving._fit_record import fit_from
from jhawkes.io.saving._model_record import Custom, from_time_0, model_from
from jhawkes.io.saving._save import VERSIONS


def load(path: str | os.PathLike[str], *, custom: Custom | None = None) -> Any:
    """Read what `save` wrote, or a model that was written by hand as JSON.

    Args:
        path: the file.
        custom: your own classes and functions that the model uses, by their names. A pytree whose
            structure could not be saved needs one like it, under a name such as `"Season.net"`.

    Returns:
        A model, a `Fit`, `Events` or `Counts`.

    Raises:
        InputError: if the file is missing, damaged or from a later release, or `custom` lacks a
            class or a function.

    Examples:
        >>> import jhawkes as jh
        >>> jh.save(jh.Events([1, 2, 4], end=5), "events.json")
        >>> jh.load("events.json").times
        array([1., 2., 4.])
    """
    with within_memory(path):
        return loaded(*read_bytes(path), custom or {})


def is_saved(data: bytes) -> bool:
    return b"record.npy" in data[:64] or bool(re.match(rb'\s*{\s*"format":\s*"jhawkes-', data[:99]))


def loaded(name: str, data: bytes, custom: Custom) -> Any:
    try:
        return _built(name, _record(name, data), custom)
    except InputError as error:
        raise InputError(f"{name}: {str(error).removeprefix(f'{name}: ')}") from error
    except (*DAMAGED_ARCHIVE, AttributeError, IndexError, OverflowError) as error:
        if is_lack_of_memory(error):
            raise MemoryError from error
        cause = f"it lacks {error}" if isinstance(error, KeyError) else f"{error!s:.100}"
        raise InputError(
            f"{name}: it is damaged, or was not saved by jhawkes ({cause})."
        ) from error


def _record(name: str, data: bytes) -> Any:
    if not data.startswith(ZIP):
        return json.loads(data)
    with np.load(io.BytesIO(data), allow_pickle=False) as archive:

        def with_array(entry: dict[str, Any]) -> Any:
            stored = set(entry) == {"array"} and isinstance(entry["array"], str)
            return archive[entry["array"]] if stored else entry

        return json.loads(archive["record"].tobytes(), object_hook=with_array)


def _built(name: str, record: Any, custom: Custom) -> Any:
    if isinstance(record, dict) and not {"format", "version"} & set(record):
        return model_from(record, custom)
    kind = record.get("format") if isinstance(record, dict) else None
    kind = kind if kind in VERSIONS else "jhawkes-model"
    check_format(record, kind, VERSIONS[kind], name)
    fields = {field: value for field, value in record.items() if field not in ("format", "version")}
    if kind == "jhawkes-model":
        axes = fields.pop("batch_axes", None)
        model = jax.device_put(model_from(fields, custom, axes))
        return from_time_0(model) if record["version"] < 4 else model
    if kind == "jhawkes-fit":
        return fit_from(fields, custom)
    return events_from(fields) if kind == "jhawkes-events" else counts_from(fields)
