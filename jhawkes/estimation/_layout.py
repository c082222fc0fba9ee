"""A model's parameters as one vector."""

import operator
from collections.abc import Collection, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jhawkes._util._arrays import float_array
from jhawkes._util._errors import InputError
from jhawkes._util._table import printable
from jhawkes._util._tracing import is_traced
from jhawkes._util._types import Numbers, Plain
from jhawkes.models._curve import Curve
from jhawkes.models._parameters import Parameter, Parametric, check_values, parameters, with_values
from jhawkes.models.processes._base import Process
from jhawkes.models.processes._per_path import path_count

_LARGE_ARRAY = 1000

Vector = Float[Array, " entries"]
Matrix = Float[Array, "entries entries"]


class Layout:
    """Where each parameter lies in the vector, and what is known of its entries beforehand."""

    def __init__(self, model: Process) -> None:
        self.model = model
        in_logs = model._in_logs
        self.entries = [
            entry._replace(constraint="positive") if entry.name in in_logs else entry
            for entry in parameters(model)
        ]
        self.sizes = [int(np.size(entry.value)) for entry in self.entries]
        self.size = sum(self.sizes)
        if not self.size:
            raise InputError(
                "model: it has nothing to fit. Give BaselineFunction parameters=, "
                "or a part of your own a field."
            )
        ends = np.cumsum(self.sizes, dtype=int)
        self.indices = {
            entry.name: np.arange(end - size, end).reshape(np.shape(entry.value))
            for entry, size, end in zip(self.entries, self.sizes, ends, strict=True)
        }

    def names(
        self, labels: tuple[str, ...] | None = None, chosen: np.ndarray | None = None
    ) -> list[str]:
        """Such as `kernel.jump[0, 1]`, or with the types' labels `kernel.jump[buy, sell]`."""
        names, own, shown = [], self.model._per_path, [printable(x) for x in labels or ()]
        for entry, at in zip(parameters(self.model.of_path(0)), self.indices.values(), strict=True):
            axes = [list(map(str, range(size))) for size in at.shape]
            for axis, size in enumerate(entry.type_shape, start=entry.name in own):
                if shown:
                    axes[axis] = shown if size == len(shown) else [":"] * size
            places = np.argwhere(at >= 0 if chosen is None else chosen[at]).tolist()
            found = (", ".join(map(operator.getitem, axes, place)) for place in places)
            names += [f"{entry.name}[{text}]" if axes else entry.name for text in found]
        return names

    def index_of(self, argument: str, name: str) -> np.ndarray:
        if name not in self.indices:
            raise InputError(
                f"{argument}: the model has no parameter {name!r}. It has "
                f"{', '.join(self.indices)}."
            )
        return self.indices[name]

    def named(self, names: Collection[str]) -> np.ndarray:
        return self.each([entry.name in names for entry in self.entries])

    @property
    def by_path(self) -> np.ndarray:
        """`[paths, entries]`: where each entry of each path's own model lies in the vector."""
        paths, own = path_count(self.model), self.model._per_path
        rows = (i.reshape(paths if name in own else 1, -1) for name, i in self.indices.items())
        return np.hstack([np.broadcast_to(row, (paths, row.shape[1])) for row in rows])

    @property
    def in_one_path(self) -> np.ndarray:
        """Where each entry lies in the vector of its path's own model."""
        places = self.by_path
        return np.unique(places, return_index=True)[1] % places.shape[1]

    def each(self, per_parameter: list[Any]) -> np.ndarray:
        return np.repeat(per_parameter, self.sizes)

    def constrained(self, *constraints: str) -> np.ndarray:
        return self.each([entry.constraint in constraints for entry in self.entries])

    @property
    def bounded(self) -> np.ndarray:
        """The entries that may be 0 but not less."""
        amplitudes = ("amplitude",) if self.model._is_linear else ()
        return self.constrained("nonnegative", "rate", *amplitudes)

    @property
    def linear(self) -> np.ndarray:
        """The entries that the intensity, before any link, is linear in."""
        # A nonlinear model's constant baseline is real, and no part holds it.
        is_baseline = [e.constraint == "real" and len(e.parts) == 1 for e in self.entries]
        return self.constrained("rate", "amplitude") | self.each(is_baseline)

    @property
    def of_side(self) -> np.ndarray:
        """The entries that the likelihood of the times does not depend on."""
        return self.named(self.model._side_parameters)

    @property
    def of_kernel(self) -> np.ndarray:
        return self.of_part(self.model._kernel)

    @property
    def of_curves(self) -> np.ndarray:
        return self.each([isinstance(entry.parts[-1], Curve) for entry in self.entries])

    @property
    def of_the_hidden(self) -> np.ndarray:
        return self.each([e.name.partition(".")[0] in self.model._HIDDEN for e in self.entries])

    def of_part(self, part: Parametric | None) -> np.ndarray:
        return self.each([entry.belongs_to(part) for entry in self.entries])

    @property
    def weights(self) -> np.ndarray:
        """The entries of networks and the like, which are many and mean little one by one."""
        large = [size > _LARGE_ARRAY for size in self.sizes]
        opaque = [not entry.parts[-1]._has_type_axes for entry in self.entries]
        return self.each([e.in_pytree for e in self.entries]) | (
            self.each(large) & self.each(opaque)
        )

    @property
    def amplitudes(self) -> np.ndarray:
        return self.constrained("amplitude") & self.of_kernel

    @property
    def has_amplitudes(self) -> bool:
        """Whether each term of the kernel has one field of them, with an entry for each pair."""
        terms = () if self.model._kernel is None else self.model._kernel._summands
        fields = [[e for e in parameters(term) if e.constraint == "amplitude"] for term in terms]
        pair = self.model._type_shape * 2
        return all(len(own) == 1 and pair in ((), np.shape(own[0].value)[:2]) for own in fields)

    @property
    def pairs(self) -> np.ndarray:
        """Each amplitude's flat place in the branching matrix, and -1 for the other entries."""
        cells = self.model.n_types**2
        places = np.concatenate([np.arange(size) * cells // size for size in self.sizes])
        return np.where(self.amplitudes, places, -1)

    def by_pair(self, values: Vector) -> Array:
        """`[targets, sources]`: the sum over each pair's amplitudes."""
        side = self.model.n_types
        return jax.ops.segment_sum(values, self.pairs, side**2).reshape(side, side)

    @property
    def owners(self) -> np.ndarray:
        """The one path that each entry belongs to, if any has its own, and else the one target
        type whose intensity it enters. It is -1 for an entry that is shared."""
        own = self.model._per_path
        groups = path_count(self.model) if own else self.model.n_types

        def of(entry: Parameter, size: int) -> np.ndarray:
            is_split = entry.name in own if own else entry.type_shape[:1] == (groups,)
            return (
                np.arange(size) * groups // size if is_split and groups > 1 else np.full(size, -1)
            )

        return np.concatenate(list(map(of, self.entries, self.sizes)))

    def joined(self, values: list[Numbers]) -> Vector:
        """One vector from a value for each parameter, broadcast to its shape."""
        shaped = zip(values, self.indices.values(), strict=True)
        return jnp.concatenate([jnp.broadcast_to(v, index.shape).ravel() for v, index in shaped])

    def vector(self, model: Process) -> Vector:
        return self.joined([entry.value for entry in parameters(model)])

    def rebuilt(self, vector: Vector) -> Process:
        pieces = jnp.split(vector, np.cumsum(self.sizes)[:-1])
        shaped = zip(pieces, self.indices.values(), strict=True)
        return with_values(self.model, [piece.reshape(index.shape) for piece, index in shaped])

    def with_fixed(self, fixed: Array) -> Process:
        """The model with the fixed values in place."""
        return self.rebuilt(jnp.where(jnp.isnan(fixed), self.vector(self.model), fixed))

    def fixed_vector(self, fixed: Mapping[str, Numbers] | None) -> Plain:
        """The fixed values, and NaN where an entry is free."""
        if not isinstance(fixed, Mapping | None):
            raise InputError(f"fixed: got {fixed!r}. Give a dict, such as {{'kernel.decay': 2.0}}.")
        vector: Any = np.full(self.size, np.nan)
        for name, given in (fixed or {}).items():
            index, value = self.index_of("fixed", name), float_array(f"fixed[{name!r}]", given)
            if value.shape not in ((), index.shape):
                raise InputError(
                    f"fixed[{name!r}]: shape {value.shape} does not match the parameter's "
                    f"{index.shape}. Give a scalar, or that shape with NaN where it is free."
                )
            if is_traced(value, vector):
                vector = jnp.asarray(vector).at[index].set(value)
                continue
            first = index.flat[0]
            constraint = self.each([entry.constraint for entry in self.entries])[first]
            constraint = "nonnegative" if self.bounded[first] else constraint
            check_values(f"fixed[{name!r}]", np.where(np.isnan(value), 1.0, value), constraint)
            vector[index] = value
        return vector
