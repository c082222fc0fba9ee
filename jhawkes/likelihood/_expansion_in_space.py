"""The excitation at each event to second order in the parameters, from one pass over the pairs.

A pair's term is a product of the kernel, the spread and the source's weight, and these share no
parameter. So each factor is differentiated alone, in forward mode, and the product rule does the
rest. That is several times quicker than forward over reverse through the whole sum.
"""

import itertools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jhawkes.events._padded import Padded
from jhawkes.likelihood._pairs import Targets, Tile, at_rows, fold_pairs
from jhawkes.models._parameters import Parameter, parameters, with_values
from jhawkes.models.processes._base import Process
from jhawkes.models.processes._space_time import SpaceTimeHawkes

_MOST_ENTRIES = 12  # the terms grow with their square

Index = tuple[int, ...]  # the entries that a derivative is taken in


class Expansion:
    """Taylor's expansion around one model."""

    def __init__(self, model: SpaceTimeHawkes, with_threshold: bool) -> None:
        # Only a threshold makes the marks' distribution count for the excitation.
        idle = set() if with_threshold else model._side_parameters
        self._model = model
        self._factors = [_Factor(model, part, idle) for part in ("kernel", "spread", "marks")]
        every = itertools.product(*(factor.indices for factor in self._factors))
        self._indices = [index for index in every if sum(map(len, index)) <= 2]

    @staticmethod
    def suits(model: SpaceTimeHawkes) -> bool:
        parts = (part for part in (model.kernel, model.spread, model.marks) if part is not None)
        return (
            sum(entry.value.size for part in parts for entry in parameters(part)) <= _MOST_ENTRIES
        )

    def coefficients(self, data: Padded) -> Float[Array, "rows terms"]:
        """For the scored rows."""
        model, (kernel, spread, marks) = self._model, self._factors
        weights = marks.derivatives(lambda own: own._own_source(data).live_weights)

        def add(totals: list[Array], tile: Tile) -> list[Array]:
            sources = tile.sources
            in_time = kernel.derivatives(
                lambda own: jnp.where(tile.excites, own.kernel._in_a_tile(tile.lags), 0)
            )
            in_space = spread.derivatives(
                lambda own: own.spread._in_a_tile(tile.squared, sources.marks)
            )
            return [
                total + (in_time[a] * in_space[b]) @ sources.weights[c]
                for total, (a, b, c) in zip(totals, self._indices, strict=True)
            ]

        def summed(targets: Targets) -> Array:
            zeros = [jnp.zeros(len(targets.times))] * len(self._indices)
            return jnp.stack(fold_pairs(add, zeros, model, data, targets, weights), axis=1)

        return at_rows(summed, model, data, data.scored)

    def at(self, near: Process, coefficients: Array) -> Float[Array, " rows"]:
        a, b, c = (factor.monomials(near) for factor in self._factors)
        monomials = jnp.stack([a[i] * b[j] * c[k] for i, j, k in self._indices])
        return self._factors[0].amplitude(near) * (coefficients @ monomials)


class _Factor:
    """The entries of one part of the model, as numbers that can be differentiated one by one."""

    def __init__(self, model: SpaceTimeHawkes, part: str, idle: set[str]) -> None:
        own = [entry for entry in parameters(model) if entry.name.startswith(f"{part}.")]
        amplitudes = [e for e in own if e.constraint == "amplitude" and part == "kernel"]
        # A lone amplitude is a factor of the whole sum, and needs no pass of its own.
        is_lone = sum(e.value.size for e in amplitudes) == 1 == len(model.kernel._summands)
        self._amplitude = amplitudes[0].name if is_lone else None
        self._model, self._names = model, {e.name for e in own} - idle - {self._amplitude}
        self._entries = self._flat(model)
        each = range(len(self._entries))
        pairs = itertools.combinations_with_replacement(each, 2)
        self.indices: list[Index] = [(), *((at,) for at in each), *pairs]

    def derivatives(self, function: Callable[[SpaceTimeHawkes], Array]) -> dict[Index, Array]:
        """Nested in single numbers, so that what does not depend on one is not computed."""

        def along(inner: Callable[[list[Array]], Array], at: int) -> Callable[[list[Array]], Array]:
            def slope(entries: list[Array]) -> Array:
                def moved(entry: Array) -> Array:
                    return inner([*entries[:at], entry, *entries[at + 1 :]])

                return jax.jvp(moved, (entries[at],), (jnp.ones_like(entries[at]),))[1]

            return slope

        functions = {(): lambda entries: function(self._rebuilt(entries))}
        for index in self.indices[1:]:
            functions[index] = along(functions[index[:-1]], index[-1])  # type: ignore[index, assignment]
        return {index: functions[index](self._entries) for index in self.indices}  # type: ignore[index]

    def monomials(self, near: Process) -> dict[Index, Any]:
        steps = [new - old for new, old in zip(self._flat(near), self._entries, strict=True)]
        found: dict[Index, Any] = {(): jnp.ones(())}
        for index in self.indices[1:]:
            found[index] = found[index[:-1]] * steps[index[-1]] / index.count(index[-1])
        return found

    def amplitude(self, near: Process) -> Array | float:
        values = (e.value.reshape(()) for e in parameters(near) if e.name == self._amplitude)
        return next(values, 1.0)

    def _flat(self, model: Process) -> list[Array]:
        return [x for e in parameters(model) if e.name in self._names for x in jnp.ravel(e.value)]

    def _rebuilt(self, entries: list[Array]) -> SpaceTimeHawkes:
        given = iter(entries)

        def value(entry: Parameter) -> Array:
            if entry.name == self._amplitude:
                return jnp.ones_like(entry.value)
            if entry.name not in self._names:
                return entry.value
            own = list(itertools.islice(given, np.size(entry.value)))
            return jnp.reshape(jnp.stack(own), entry.value.shape) if entry.value.ndim else own[0]

        return with_values(self._model, map(value, parameters(self._model)))
