"""Parameters: declared beside their constraints, checked on construction, named with dots."""

import dataclasses
import functools
import inspect
import types
from collections.abc import Callable, Iterable, Iterator
from typing import Any, ClassVar, NamedTuple, Self, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jhawkes._util._arrays import float_array
from jhawkes._util._errors import InputError, check_choice
from jhawkes._util._tracing import is_traced
from jhawkes._util._types import Numbers
from jhawkes.models._leaves import as_field

Part = TypeVar("Part", bound="Parametric")

CONSTRAINTS = ("positive", "nonnegative", "real", "rate", "amplitude", "data")


def parameter(constraint: str = "positive", *, axes: int = 0, **field: Any) -> Any:
    """Declare a field of a kernel, a baseline or marks, with its constraint.

    An array that is not declared counts as positive. The floating-point arrays inside a pytree,
    such as the weights of an Equinox network, count as real.

    Args:
        constraint: `"positive"`, `"nonnegative"`, `"real"`, `"rate"` (events per unit of time, not
            negative), `"amplitude"` (the kernel is proportional to it, and only a nonlinear model
            lets it be negative) or `"data"` (traced, and never fitted).
        axes: the number of trailing axes that are the parameter's own, after the `[target, source]`
            of several types.
        field: options for `dataclasses.field`, such as `default=`.

    Returns:
        A dataclass field.

    Raises:
        InputError: if the constraint is not one of those above.

    Examples:
        >>> import jax.numpy as jnp, jhawkes as jh
        >>> class Trend(jh.Baseline):
        ...     level: float = jh.parameter("rate")
        ...     growth: float = jh.parameter("real", default=0.0)
        ...     def __call__(self, t):
        ...         return self.level * jnp.exp(self.growth * t)
        >>> Trend(2.0, growth=-0.1)
        Trend(level=2, growth=-0.1)
    """
    check_choice("constraint", constraint, CONSTRAINTS)
    return eqx.field(metadata={"constraint": constraint, "axes": axes}, **field)


def constant(name: str, **field: Any) -> Any:
    """Declare a number that is part of the model's structure, and is never fitted."""

    def convert(value: Numbers) -> float | None:
        if value is None and "default" in field:
            return None
        number = plain_array(name, value)
        if number.ndim:
            raise InputError(f"{name}: shape {number.shape} is not one number.")
        return float(number)

    return eqx.field(static=True, converter=convert, **field)


def grid(name: str) -> Any:
    """Declare rising points that are part of the model's structure, and are never fitted."""

    def convert(value: Numbers) -> tuple[float, ...]:
        points = plain_array(name, value)
        if points.ndim != 1 or len(points) < 2 or np.any(np.diff(points) <= 0):
            raise InputError(f"{name}: got {points}. Give two or more numbers, in rising order.")
        return tuple(points.tolist())

    return eqx.field(static=True, converter=convert)


def plain_array(name: str, value: Numbers) -> np.ndarray:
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
    parts: tuple["Parametric", ...]  # those that hold it, the outermost first
    in_pytree: bool = False  # such as a network, whose axes mean nothing to the library

    @property
    def type_shape(self) -> tuple[int, ...]:
        """The leading axes, which run over types."""
        if not all(part._has_type_axes for part in self.parts):
            return ()
        return np.shape(self.value)[: np.ndim(self.value) - self.axes]

    def belongs_to(self, part: "Parametric | None") -> bool:
        return any(holder is part for holder in self.parts)


class Parametric(eqx.Module):
    """An immutable pytree whose leaves are arrays, each with a constraint."""

    # Optional members of a base class, and how each is declared if a subclass makes it a field.
    _optional: ClassVar[dict[str, Callable[..., Any]]] = {}

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        own = vars(cls)
        for name, annotation in inspect.get_annotations(cls).items():
            undeclared = not isinstance(own.get(name), dataclasses.Field)
            if name in cls._optional and undeclared and "ClassVar" not in str(annotation):
                default = {"default": own[name]} if name in own else {}
                setattr(cls, name, cls._optional[name](**default))
        if "__init__" in own and "__post_init__" not in own:
            # Equinox would warn that it is not run. `__check_init__` runs it.
            hidden = types.DynamicClassAttribute(lambda self: self._convert_fields)
            setattr(cls, "__post_init__", hidden)  # noqa: B010

    def __post_init__(self) -> None:
        self._convert_fields()

    def _convert_fields(self) -> None:
        for field in _dynamic_fields(type(self)):
            value = getattr(self, field.name)
            if not (isinstance(value, Parametric) or value is field.default is None):
                is_data = field.metadata.get("constraint") == "data"
                object.__setattr__(self, field.name, as_field(field.name, value, is_data))

    def __check_init__(self) -> None:
        if not hasattr(type(self), "__post_init__"):
            self._convert_fields()
        self._check()

    def _check(self) -> None:
        """Raise if the parameters are not valid. Traced values cannot be seen, and pass."""
        for entry in parameters(self):
            check_values(entry.name, entry.value, entry.constraint)

    @classmethod
    def _unchecked(cls, **fields: Any) -> Self:
        """An instance with these fields and the others' defaults, without running `__init__`."""
        made = object.__new__(cls)
        for field in dataclasses.fields(cls):
            if field.name in fields:
                continue
            if field.default_factory is not dataclasses.MISSING:
                vars(made)[field.name] = field.default_factory()
            elif field.default is not dataclasses.MISSING:
                vars(made)[field.name] = field.default
        vars(made).update(fields)
        return made

    @classmethod
    def _overrides(cls, *names: str) -> bool:
        """Whether any of these methods comes from a class of the user's."""
        owners = (next(base for base in cls.__mro__ if name in vars(base)) for name in names)
        return any(owner.__module__.partition(".")[0] != "jhawkes" for owner in owners)

    @classmethod
    def _fall_back(cls, base: type, *names: str) -> None:
        """Use the general members of `base` in place of a built-in parent's closed forms."""
        for name in names:
            if not cls._overrides(name):
                setattr(cls, name, vars(base)[name])

    @property
    def _has_type_axes(self) -> bool:
        """Whether the leading axes of its parameters run over the types."""
        return True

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


def leaves(
    part: Parametric, prefix: str = "", outer: tuple[Parametric, ...] = ()
) -> Iterator[Parameter]:
    """Every leaf of the pytree in its order, whether it is fitted or is data."""
    parts = (*outer, part)
    for field in _dynamic_fields(type(part)):
        value, declared = getattr(part, field.name), field.metadata.get("constraint")
        for path, node in jax.tree.leaves_with_path(value, lambda x: isinstance(x, Parametric)):
            keys = jax.tree_util.keystr(path, simple=True, separator=".")
            name = prefix + field.name + (f".{keys}" if path else "")
            if isinstance(node, Parametric):
                inner = leaves(node, f"{name}.", parts)
                yield from (
                    e._replace(constraint="data") if declared == "data" else e for e in inner
                )
            elif not path:
                axes = field.metadata.get("axes", 0)
                yield Parameter(name, node, declared or "positive", axes, parts)
            elif isinstance(value, dict) and len(path) == 1:
                yield Parameter(prefix + keys, node, declared or "positive", np.ndim(node), parts)
            else:
                is_real = jnp.issubdtype(getattr(node, "dtype", float), jnp.floating)
                constraint = (declared or "real") if is_real else "data"
                yield Parameter(name, node, constraint, np.ndim(node), parts, in_pytree=True)


def parameters(part: Parametric, prefix: str = "") -> Iterator[Parameter]:
    """The leaves that a fit estimates."""
    return (entry for entry in leaves(part, prefix) if entry.constraint != "data")


def with_values(part: Part, values: Iterable[Array | np.ndarray]) -> Part:
    """With these in place of its `parameters`."""
    given = iter(values)
    new = [entry.value if entry.constraint == "data" else next(given) for entry in leaves(part)]
    return jax.tree.unflatten(jax.tree.structure(part), new)


def check_values(name: str, value: Numbers, constraint: str) -> None:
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
