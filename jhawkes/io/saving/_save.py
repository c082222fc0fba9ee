"""`save`: a versioned record, as JSON or as JSON beside its arrays in an npz file."""

import json
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jhawkes._util._errors import InputError
from jhawkes._util._files import replacing
from jhawkes._util._tracing import is_traced
from jhawkes.estimation._result import Fit
from jhawkes.events import Events
from jhawkes.events._counts import Counts
from jhawkes.io.saving._data_record import counts_record, events_record
from jhawkes.io.saving._fit_record import fit_record
from jhawkes.io.saving._model_record import model_record
from jhawkes.models._parameters import Parametric
from jhawkes.models.processes._base import Process
from jhawkes.models.processes._per_path import is_batched

VERSIONS = {"jhawkes-model": 7, "jhawkes-events": 6, "jhawkes-counts": 2, "jhawkes-fit": 9}

_LARGE = 100_000  # numbers
_INLINE_UP_TO = 64


def save(obj: Any, path: str | os.PathLike[str]) -> None:
    """Save a model, a fit, events or counts to a file, whole or not at all. `load` reads it back.

    Args:
        obj: a model, a `Fit`, `Events` or `Counts`.
        path: the file. One that ends in `.json` gets JSON, and one in `.npz` the same record with
            its arrays in binary. Any other gets JSON unless the arrays are large.

    Raises:
        InputError: if the object is of another kind, or the file cannot be written.

    Examples:
        >>> import jhawkes as jh
        >>> jh.save(jh.Hawkes(0.5, jh.Exponential(jump=2.0, decay=2.5)), "model.json")
        >>> jh.load("model.json")
        Hawkes(baseline=0.5, kernel=Exponential(jump=2, decay=2.5))
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path: got {path!r:.60}. The call is save(obj, path).")
    kind, record = _record(obj)
    record = {"format": kind, "version": VERSIONS[kind], **record}
    suffix, size = Path(path).suffix.lower(), sum(map(np.size, jax.tree.leaves(record)))
    arrays: dict[str, Any] = {}

    def stored(array: np.ndarray) -> Any:
        if array.size <= _INLINE_UP_TO:
            return _listed(array)
        arrays[name := f"array_{len(arrays)}"] = array
        return {"array": name}

    with replacing(path) as temporary, open(temporary, "wb") as file:
        if suffix == ".npz" or (suffix != ".json" and size > _LARGE):
            text = _json(record, stored)
            np.savez(file, record=np.frombuffer(text, np.uint8), **arrays)
        else:
            file.write(_json(record, _listed))


def _record(obj: Any) -> tuple[str, dict[str, Any]]:
    if is_traced(obj):
        raise InputError("obj: it is traced. Save it outside jit and vmap.")
    if isinstance(obj, Fit):
        return "jhawkes-fit", fit_record(obj)
    if isinstance(obj, Events):
        return "jhawkes-events", events_record(obj)
    if isinstance(obj, Counts):
        return "jhawkes-counts", counts_record(obj)
    if not isinstance(obj, Parametric):
        raise InputError(f"obj: got a {type(obj).__name__}. Give a model, a Fit, Events or Counts.")
    if isinstance(obj, Process) and is_batched(obj):
        return "jhawkes-model", {"batch_axes": len(obj._leading_shape)} | model_record(obj)
    (obj.of_path(0) if isinstance(obj, Process) else obj)._check()
    return "jhawkes-model", model_record(obj)


def _listed(array: np.ndarray) -> Any:
    """JSON has no NaN or infinity, so they are written as text."""
    if array.dtype.kind != "f" or np.isfinite(array).all():
        return array.tolist()
    return np.where(np.isfinite(array), array.astype(object), array.astype(str)).tolist()


def _json(record: dict[str, Any], of_array: Callable[[np.ndarray], Any]) -> bytes:
    """One line for each field, so that a person can read it."""

    def written(value: Any, depth: int) -> str:
        value = of_array(value) if isinstance(value, np.ndarray) else value
        if not isinstance(value, dict):
            return json.dumps(value, allow_nan=False)
        indent = "\n" + "  " * depth
        fields = (f"{indent}  {json.dumps(n)}: {written(v, depth + 1)}" for n, v in value.items())
        return f"{{{','.join(fields)}{indent}}}"

    return f"{written(record, 0)}\n".encode()
