"""A model as plain data: its class under "type", and its constructor's arguments."""

import dataclasses
import inspect
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import numpy as np

from jhawkes._util._errors import InputError
from jhawkes.events._region import Region
from jhawkes.finance import Heston, JumpDiffusion, MidPrice
from jhawkes.io.saving._data_record import region_record, require
from jhawkes.io.saving._pytree_record import Custom, pytree_from, pytree_record, supplied
from jhawkes.models._curve import Curve
from jhawkes.models._parameters import Parametric, leaves, parameters
from jhawkes.models.backgrounds._grid import GridBackground
from jhawkes.models.backgrounds._smoothed import Bumps, SmoothedBackground
from jhawkes.models.baselines._covariates import CovariateBaseline
from jhawkes.models.baselines._function import BaselineFunction
from jhawkes.models.baselines._smooth import SmoothBaseline
from jhawkes.models.baselines._varying import FourierBaseline, PiecewiseBaseline
from jhawkes.models.kernels._base import KernelSum
from jhawkes.models.kernels._exponential import Exponential
from jhawkes.models.kernels._lags import Lags
from jhawkes.models.kernels._piecewise import PiecewiseConstant, PiecewiseLinear
from jhawkes.models.kernels._power_law import PowerLaw
from jhawkes.models.kernels._sum_exponential import SumExponential
from jhawkes.models.kernels._tapered import TaperedPowerLaw
from jhawkes.models.marks._base import Marks, Observed
from jhawkes.models.marks._jumps import ExponentialJumps, GammaJumps
from jhawkes.models.marks._magnitudes import Magnitudes
from jhawkes.models.marks._power import PowerMarks
from jhawkes.models.processes._base import Process
from jhawkes.models.processes._cascade import Cascade
from jhawkes.models.processes._contagion import DynamicContagion
from jhawkes.models.processes._discrete import DiscreteHawkes
from jhawkes.models.processes._hawkes import Hawkes
from jhawkes.models.processes._nonlinear import NonlinearHawkes
from jhawkes.models.processes._per_path import is_batched, with_own
from jhawkes.models.processes._poisson import Poisson
from jhawkes.models.processes._space_time import SpaceTimeHawkes
from jhawkes.models.processes._switching import SwitchingHawkes
from jhawkes.models.processes._varying import VaryingHawkes
from jhawkes.models.spreads._radial import GaussianSpread, PowerLawSpread

# A model that is written by hand may leave these types to its fields. Of two alike, the first wins.
_INFERRED: tuple[Any, ...] = (
    *(Hawkes, Poisson, NonlinearHawkes, DynamicContagion, JumpDiffusion, MidPrice, Heston),
    *(Exponential, SumExponential, PowerLaw, PiecewiseConstant, PiecewiseLinear, Magnitudes),
    *(PiecewiseBaseline, FourierBaseline, BaselineFunction, ExponentialJumps, GammaJumps),
    *(KernelSum, CovariateBaseline, PowerMarks, TaperedPowerLaw, SpaceTimeHawkes, GaussianSpread),
    *(PowerLawSpread, GridBackground, SmoothedBackground, SwitchingHawkes, VaryingHawkes),
    *(DiscreteHawkes, Lags, SmoothBaseline, Curve),
)
CLASSES = {known.__name__: known for known in (*_INFERRED, Cascade)}

# What a part keeps of the events that it was fitted to: its name in a record, field and form.
_KEPT: dict[str, tuple[type, str, Any]] = {
    "observed marks": (Marks, "_observed", Observed),
    "smoothed map": (SmoothedBackground, "_bumps", Bumps),
}
_ANNOTATION = ("labels", "origin", "unit", "local")
_PER_PATH = "per path"


def model_record(model: Parametric) -> dict[str, Any]:
    kind = type(model)
    if isinstance(model, Process) and model._per_path:
        if is_batched(model):
            raise InputError("obj: it holds several fits with per_path=. Save them one at a time.")
        own = {e.name: np.asarray(e.value) for e in leaves(model) if e.name in model._per_path}
        return model_record(model.of_path(0)) | {_PER_PATH: own}
    if CLASSES.get(kind.__name__, kind) is not kind:
        raise InputError(
            f"model: your class {kind.__name__} has the name of one of ours. Rename it."
        )
    record: dict[str, Any] = {"type": kind.__name__}
    for name, field in _fields(kind).items():
        if (value := getattr(model, name)) is not None or field.default is not None:
            record[name] = _encoded(name, value, bool(field.metadata.get("static")))
    for name, (owner, attribute, _) in _KEPT.items():
        if isinstance(model, owner) and (kept := getattr(model, attribute)) is not None:
            record[name] = jax.tree.map(np.asarray, kept._asdict())
    if isinstance(model, Process):
        note = model._annotation
        stated = zip(_ANNOTATION, (model.labels, *note.clock[:2], note.local), strict=True)
        record |= {name: value for name, value in stated if value is not None}
    return record


def _encoded(name: str, value: Any, static: bool) -> Any:
    if isinstance(value, Parametric):
        return model_record(value)
    if isinstance(value, Region):
        return region_record(value)
    if isinstance(value, dict) and not static and all(map(eqx.is_array, value.values())):
        return {"values": {key: np.asarray(entry) for key, entry in value.items()}}
    if isinstance(value, tuple) and value and all(isinstance(part, Parametric) for part in value):
        return {"parts": {str(at): model_record(part) for at, part in enumerate(value)}}
    if not static:
        return (
            np.asarray(value) if jax.tree_util.all_leaves([value]) else pytree_record(name, value)
        )
    if callable(value) and getattr(value, "__name__", "").isidentifier():
        return {"function": value.__name__}
    if isinstance(value, tuple) and all(isinstance(entry, int | float) for entry in value):
        return list(value)
    if not isinstance(value, str | int | float | None):
        raise InputError(
            f"{name}: {value!r:.60} cannot be saved. A function is saved by its name, so write it "
            "with def."
        )
    return value


def model_from(record: Any, custom: Custom, batch_rank: int | None = None) -> Any:
    """With `batch_rank` the values go in unchecked, as those of a batch or a failed fit must."""
    if isinstance(record, dict) and _PER_PATH in record:
        rest = {name: value for name, value in record.items() if name != _PER_PATH}
        return _with_own(model_from(rest, custom, batch_rank), record[_PER_PATH])
    if batch_rank is None:
        return _built(_nested(record), custom, _as_given)
    saved = []

    def stand_in(values: Any, may_be_0: bool = False) -> np.ndarray:
        saved.append(_array(values))
        first = saved[-1][(0,) * batch_rank]
        return np.where(np.isfinite(first) & ((first != 0) | may_be_0), first, np.ones_like(first))

    like = _built(record, custom, stand_in)
    pairs = zip(saved, leaves(like), strict=True)
    values = [x if entry.constraint == "data" else x.astype(float) for x, entry in pairs]
    return jax.tree.unflatten(jax.tree.structure(like), values)


def _as_given(values: Any, may_be_0: bool = False) -> Any:
    return values


def from_time_0(model: Any) -> Any:
    """Before version 4, a daily or weekly baseline did not count from midnight."""
    if not isinstance(model, Process) or getattr(model._baseline, "period", None) is None:
        return model
    return model._with(_annotation=dataclasses.replace(model._annotation, local=False))


def _with_own(model: Process, saved: dict[str, Any]) -> Process:
    own = {name: np.asarray(values, float) for name, values in saved.items()}
    shapes = {entry.name: np.shape(entry.value) for entry in parameters(model)}
    alike = len({len(values) for values in own.values()}) == 1
    require(alike and all(x.shape[1:] == shapes[n] for n, x in own.items()), "values per path")
    return with_own(model, own)


def _array(values: Any) -> np.ndarray:
    """Whole numbers stay so, as data may need. NaN and infinity are text."""
    array = np.asarray(values)
    return array if array.dtype.kind in "bi" else np.asarray(values, float)


def _built(record: Any, custom: Custom, leaf: Callable[..., Any]) -> Any:
    kind = _class_of(record, custom)
    fields, arguments = _fields(kind), {}
    if issubclass(kind, Process) and (stated := (set(_ANNOTATION) - set(fields)) & set(record)):
        rest = {name: value for name, value in record.items() if name not in stated}
        return _built(rest, custom, leaf).annotated(**{name: record[name] for name in stated})
    for kept, (owner, attribute, form) in _KEPT.items():
        if issubclass(kind, owner) and kept in record:
            arrays = [_array(leaf(record[kept][name])) for name in form._fields]
            require(len({x.shape for x in arrays if x.ndim}) == 1, f"columns of the {kept}")
            rest = {name: value for name, value in record.items() if name != kept}
            return _built(rest, custom, leaf)._with(**{attribute: form(*jax.device_put(arrays))})
    if faults := _misfits(kind, record):
        raise InputError(f"{kind.__name__}: {faults}. Its fields are {', '.join(fields)}.")
    for name in (name for name in fields if name in record):
        value, static = record[name], fields[name].metadata.get("static")
        if isinstance(value, dict) and set(value) == {"function"}:
            value = supplied(value["function"], custom)
        elif isinstance(value, dict) and set(value) - {"geographic"} == {"vertices"}:
            value = Region(**value)
        elif isinstance(value, dict) and set(value) == {"values"}:
            value = {key: leaf(entry) for key, entry in sorted(value["values"].items())}
        elif isinstance(value, dict) and set(value) == {"parts"}:
            value = tuple(_built(part, custom, leaf) for part in value["parts"].values())
        elif isinstance(value, dict) and set(value) == {"arrays", "structure"}:
            value = pytree_from(f"{kind.__name__}.{name}", value, custom, lambda x: _array(leaf(x)))
        elif isinstance(value, dict):
            value = _built(value, custom, leaf)
        elif static:
            value = tuple(value) if isinstance(value, list) else value
        elif value is not None:
            is_data = fields[name].metadata.get("constraint") == "data"
            is_0 = name == "baseline" and issubclass(kind, Cascade)
            value = leaf(value, is_data or is_0)
            if kind is SwitchingHawkes and name == "switching" and leaf is not _as_given:
                value = 1 - np.eye(len(value))
        arguments[name] = value
    try:
        inspect.signature(kind).bind(**arguments)
    except TypeError:  # its own `__init__` makes the fields from something else, such as a key
        made = kind._unchecked(**arguments)
        made._convert_fields()
        made._check()
        return made
    return kind(**arguments)


def _class_of(record: Any, custom: Custom) -> Any:
    if not isinstance(record, dict):
        raise InputError(f"model: got {record!r:.60}. Give an object with its fields.")
    if isinstance(name := record.get("type"), str):
        spelled = {known.lower(): kind for known, kind in CLASSES.items()}
        kind = custom.get(name) or spelled.get(name.lower().replace("-", "").replace("_", ""))
        return kind or supplied(name, custom)
    if not any(set(record) & set(_fields(kind)) for kind in _INFERRED):
        raise InputError(
            f"model: no part of one has the fields {list(record)!r:.60}. A Hawkes process has "
            "baseline and kernel, and an exponential kernel has jump and decay."
        )
    return min(
        _INFERRED,
        key=lambda kind: (-len(set(record) & set(_fields(kind))), len(_misfits(kind, record))),
    )


def _misfits(kind: Any, record: dict[str, Any]) -> str:
    fields = _fields(kind)
    if unknown := [name for name in record if name not in ("type", *fields)]:
        return f"it has no {unknown[0]!r:.40}"
    needed = (n for n, f in fields.items() if f.default is f.default_factory is dataclasses.MISSING)
    missing = [name for name in needed if name not in record]
    return f"it needs {', '.join(missing)}" if missing else ""


def _nested(record: Any) -> Any:
    """{"kernel.decay": 2} as {"kernel": {"decay": 2}}."""
    if not isinstance(record, dict):
        return record
    nested = {name: value for name, value in record.items() if "." not in name}
    for name, value in record.items():
        if "." in name:
            part, _, rest = name.partition(".")
            nested[part] = _nested(nested.get(part, {}) | {rest: value})
    return nested


def _fields(kind: Any) -> dict[str, dataclasses.Field[Any]]:
    return {field.name: field for field in dataclasses.fields(kind) if field.init}
