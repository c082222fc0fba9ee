"""Taylor's expansion of a function of a model in a few of its parameters."""

import itertools
import math
from collections.abc import Callable, Collection, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jhawkes.models._parameters import Parameter, Part, parameters, with_values

Index = tuple[int, ...]  # the variables that a derivative is taken in


def indices(variables: int, order: int) -> list[Index]:
    """The value comes first, and then the first derivatives."""
    each = (itertools.combinations_with_replacement(range(variables), n) for n in range(order + 1))
    return list(itertools.chain(*each))


def monomials(steps: Sequence[Array], order: int) -> list[Any]:
    """What each derivative is multiplied by, in the order of `indices`."""
    found: dict[Index, Any] = {(): 1.0}
    for index in indices(len(steps), order)[1:]:
        found[index] = found[index[:-1]] * steps[index[-1]] / index.count(index[-1])
    return list(found.values())


class Variables:
    """Some parameters of a part. A variable moves an entry for all types at once, since each type,
    or each pair of types, depends only on its own."""

    def __init__(self, part: Part, names: Collection[str]) -> None:
        self._part, self._names = part, names
        self._entries = self._chosen(part)
        self.count = sum(math.prod(self._own_shape(entry)) for entry in self._entries)

    def shifted(self, shifts: Sequence[Array] | Array) -> Any:
        """The part, with each variable moved by so much."""
        moved, at = {}, 0
        for entry in self._entries:
            shape = self._own_shape(entry)
            own = jnp.asarray(shifts[at : at + math.prod(shape)]) if shape else shifts[at]
            moved[entry.name], at = entry.value + own.reshape(shape), at + math.prod(shape)
        return with_values(self._part, (moved.get(e.name, e.value) for e in parameters(self._part)))

    def derivatives(self, function: Callable[[Any], Any], order: int) -> list[Any]:
        """In the order of `indices`. They are nested in single numbers, so that what does not
        depend on one is not computed."""

        def along(inner: Callable[[list[Array]], Any], at: int) -> Callable[[list[Array]], Any]:
            def slope(shifts: list[Array]) -> Any:
                def moved(shift: Array) -> Any:
                    return inner([*shifts[:at], shift, *shifts[at + 1 :]])

                return jax.jvp(moved, (shifts[at],), (jnp.ones(()),))[1]

            return slope

        functions: dict[Index, Any] = {(): lambda shifts: function(self.shifted(shifts))}
        for index in indices(self.count, order)[1:]:
            functions[index] = along(functions[index[:-1]], index[-1])
        zeros = [jnp.zeros(())] * self.count
        return [function(self._part), *(of(zeros) for of in list(functions.values())[1:])]

    @property
    def constraints(self) -> list[str]:
        return [e.constraint for e in self._entries for _ in range(math.prod(self._own_shape(e)))]

    def values(self, part: Part) -> list[Array]:
        """Each parameter of a like part, with its type axes and one over its variables."""
        pairs = zip(self._chosen(part), self._entries, strict=True)
        return [jnp.reshape(new.value, (*self._type_axes(old), -1)) for new, old in pairs]

    def changes(self, moved: Part) -> list[Array]:
        """How far those `values` are from its own."""
        return list(map(jnp.subtract, self.values(moved), self.values(self._part)))

    def steps(self, moved: Part) -> list[Array]:
        """`changes`, for each variable."""
        return [change[..., at] for change in self.changes(moved) for at in range(change.shape[-1])]

    def _chosen(self, part: Part) -> list[Parameter]:
        return [entry for entry in parameters(part) if entry.name in self._names]

    def _type_axes(self, entry: Parameter) -> tuple[int, ...]:
        """A field that a user adds to a built-in part may have an axis of its own, undeclared."""
        types = getattr(self._part, "_type_shape", ()) if (axes := entry.type_shape) else ()
        fits = len(axes) == len(types) and all(
            n in (1, d) for n, d in zip(axes, types, strict=True)
        )
        return axes if fits else ()

    def _own_shape(self, entry: Parameter) -> tuple[int, ...]:
        return np.shape(entry.value)[len(self._type_axes(entry)) :]
