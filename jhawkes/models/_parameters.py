"""Parameters: declared beside their constraints, checked on construction, named with dots."""

import dataclasses
import functools
from collections.abc import Iterator
from typing import Any, NamedTuple, Self

import equinox as eqx
import jax
import numpy as np

from jhawkes._util._arrays import float_array, float_type
from jhawkes._util._errors import InputError, check_choice
from jhawkes._util._tracing import is_traced

CONSTRAINTS = ("positive", "nonnegative", "real", "rate", "amplitude")


def parameter(constraint: str = "positive", *, axes: int = 0, **field: Any) -> Any:
    """Declare a parameter of a kernel. One that is not declared counts as positive.

    Args:
        constraint: `"positive"`, `"nonnegative"`, `"real"`, `"rate"` (events per unit of time,
            not negative) or `"amplitude"`: the kernel is proportional to it, and only a
            nonlinear model lets it be negative.
        axes: how many trailing axes are its own, after the `[target, source]` of several types.
        field: passed on to `dataclasses.field`, such as `default=`.
    """
    check_choice("constraint", constraint, CONSTRAINTS)
    return eqx.field(metadata={"constraint": constraint, "axes": axes}, **field)


def constant(name: str, **field: Any) -> Any:
    """Declare a number that is part of the model's form, and is never fitted."""

    def convert(value: Any) -> float | None:
        if value is None and "default" in field:
            return None
        number = plain_array(name, value)
        if number.ndim:
            raise InputError(f"{name}: shape {number.shape} is not one number.")
        return float(number)

    return eqx.field(static=True, converter=convert, **field)


def grid(name: str) -> Any:
    """Declare rising points that are part of the model's form, and are never fitted."""

    def convert(value: Any) -> tuple[float, ...]:
        points = plain_array(name, value)
        if points.ndim != 1 or len(points) < 2 or np.any(np.diff(points) <= 0):
            raise InputError(f"{name}: got {points}. Give two or more numbers, in rising order.")
        return tuple(points.tolist())

    return eqx.field(static=True, converter=convert)


def plain_array(name: str, value: Any) -> np.ndarray:
    if is_traced(value):
        raise InputError(
            f"{name}: it is not a parameter, and cannot be traced. Give plain numbers."
        )
    values = float_array(name, value)
    check_values(name, values, "real")
    return values


class Parameter(NamedTuple):
    name: str
    value: Any
    constraint: str
    axes: int

    @property
    def type_shape(self) -> tuple[int, ...]:
        """The leading axes, which run over types."""
        return np.shape(self.value)[: np.ndim(self.value) - self.axes]


class Parametric(eqx.Module):
    """An immutable pytree whose leaves are float arrays, each with a constraint."""

    def __post_init__(self) -> None:
        for field in _dynamic_fields(type(self)):
            value = getattr(self, field.name)
            if isinstance(value, dict):
                value = {name: _as_leaf(name, entry) for name, entry in value.items()}
            elif not (isinstance(value, Parametric) or value is field.default is None):
                value = _as_leaf(field.name, value)
            object.__setattr__(self, field.name, value)

    def __check_init__(self) -> None:
        self._check()

    def _check(self) -> None:
        """Raise if the parameters are not valid. Traced values cannot be seen, and pass."""
        for entry in parameters(self):
            check_values(entry.name, entry.value, entry.constraint)

    def __setstate__(self, fields: dict[str, Any]) -> None:
        """A pickle from an earlier release lacks the fields that were added since."""
        for field in dataclasses.fields(self):
            if field.name in fields or not field.metadata.get("static"):
                continue
            if field.default_factory is not dataclasses.MISSING:
                vars(self)[field.name] = field.default_factory()
            elif field.default is not dataclasses.MISSING:
                vars(self)[field.name] = field.default
        vars(self).update(fields)

    @classmethod
    def _unchecked(cls, **fields: Any) -> Self:
        made = object.__new__(cls)
        made.__setstate__(fields)
        return made

    @classmethod
    def _overrides(cls, *names: str) -> bool:
        """Whether any of these methods comes from a class of the user's."""
        owners = (next(base for base in cls.__mro__ if name in vars(base)) for name in names)
        return any(owner.__module__.partition(".")[0] != "jhawkes" for owner in owners)

    def _with(self, **changes: Any) -> Self:
        """A copy with some fields replaced, unchecked."""
        return self._unchecked(**vars(self) | changes)

    def __repr__(self) -> str:
        shown = []
        for field in dataclasses.fields(self):
            value = getattr(self, field.name)
            if value is field.default or field.name.startswith("_"):
                continue
            if isinstance(value, jax.Array | np.ndarray) and not is_traced(value):
                text = np.array2string(
                    np.asarray(value), separator=", ", formatter={"float": "{:.6g}".format}
                )
                shown.append(f"{field.name}={' '.join(text.split())}")
            else:
                shown.append(f"{field.name}={value!r}")
        return f"{type(self).__name__}({', '.join(shown)})"


def parameters(module: Any, prefix: str = "") -> Iterator[Parameter]:
    """Every parameter, in the order of the pytree's leaves."""
    for field in _dynamic_fields(module.__class__):
        value, name = getattr(module, field.name), prefix + field.name
        declared = field.metadata.get("constraint", "positive"), field.metadata.get("axes", 0)
        if isinstance(value, Parametric):
            yield from parameters(value, f"{name}.")
        elif isinstance(value, dict):
            for key, entry in sorted(value.items()):
                yield Parameter(prefix + key, entry, declared[0], np.ndim(entry))
        elif value is not None:
            yield Parameter(name, value, *declared)


def with_values(module: Any, values: Any) -> Any:
    return jax.tree.unflatten(jax.tree.structure(module), values)


def check_values(name: str, value: Any, constraint: str) -> None:
    if is_traced(value):
        return
    values = np.asarray(value)
    valid, wanted = meets(values, constraint)
    if not valid.all():
        where = entry_name(name, values.shape, int(np.argmin(valid)))
        raise InputError(f"{where}: got {values[~valid][0]}. It must be {wanted}.")


def meets(values: Any, constraint: str) -> tuple[Any, str]:
    """Which of the values, traced or not, meet a constraint; and that constraint in words."""
    finite = abs(values) < np.inf
    if constraint == "positive":
        return finite & (values > 0), "finite and above 0"
    if constraint in ("nonnegative", "rate"):
        return finite & (values >= 0), "finite and not negative"
    return finite, "finite"


def entry_name(name: str, shape: tuple[int, ...], flat_index: int) -> str:
    return f"{name}{[int(i) for i in np.unravel_index(flat_index, shape)]}" if shape else name


@functools.cache
def _dynamic_fields(kind: Any) -> list[dataclasses.Field[Any]]:
    return [field for field in dataclasses.fields(kind) if not field.metadata.get("static")]


def _as_leaf(name: str, value: Any) -> Any:
    if callable(value) and name in ("baseline", "rate"):
        raise InputError(f"{name}: got a function. Wrap it, as jh.BaselineFunction(f, bound=...).")
    value = float_array(name, value)
    if is_traced(value):
        return value
    # Concrete even inside `jit`, so that constants there are still checked.
    with jax.ensure_compile_time_eval():
        return jax.device_put(value.astype(float_type()))
