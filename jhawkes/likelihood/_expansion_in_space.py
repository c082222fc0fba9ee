"""The excitation at each event to second order in the parameters, from one pass over the pairs.

A pair's term is a product of the kernel, the spread and the source's weight, and these share no
parameter. So each factor is differentiated alone, in forward mode, and the product rule does the
rest. That is several times quicker than forward over reverse through the whole sum.
"""

import itertools
from typing import Any

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from jhawkes.events._padded import Padded
from jhawkes.likelihood._basis import amplitude_of, shape_variables
from jhawkes.likelihood._expansion import impact_variables
from jhawkes.likelihood._pairs import Targets, Tile, at_rows, fold_pairs
from jhawkes.likelihood._recording import mixes_types
from jhawkes.likelihood._recursion import one_hot
from jhawkes.likelihood._taylor import Variables, indices, monomials
from jhawkes.models._parameters import parameters
from jhawkes.models.processes._space_time import SpaceTimeHawkes

_MOST_VARIABLES = 12  # the terms grow with their square


class Expansion:
    """Taylor's expansion around one model."""

    def __init__(self, model: SpaceTimeHawkes, with_threshold: bool) -> None:
        self._model, self._factors = model, _factors(model, with_threshold)
        orders = [list(map(len, indices(f.count if f else 0, 2))) for f in self._factors]
        every = itertools.product(*(range(len(own)) for own in orders))
        self._terms = [
            (a, b, c) for a, b, c in every if orders[0][a] + orders[1][b] + orders[2][c] <= 2
        ]

    @staticmethod
    def suits(model: SpaceTimeHawkes, data: Padded) -> bool:
        count = sum(factor.count for factor in _factors(model, True) if factor)
        return count <= _MOST_VARIABLES and not mixes_types(data)

    def coefficients(self, data: Padded) -> Float[Array, "rows terms sources"]:
        """For the scored rows."""
        model, (kernel, spread, marks) = self._model, self._factors

        def weighted(own: Any) -> Array:
            return model._with(marks=own)._own_source(data).live_weights

        weights = marks.derivatives(weighted, 2) if marks else [weighted(None)]
        if data.types is not None:
            weights = [(own * one_hot(data.types, data.n_types)).T for own in weights]

        def add(totals: list[Array], tile: Tile) -> list[Array]:
            sources = tile.sources
            in_time = kernel.derivatives(tile.of_kernel, 2)
            in_space = spread.derivatives(lambda s: s._in_a_tile(tile.squared, sources.marks), 2)
            return [
                total + (in_time[a] * in_space[b]) @ sources.weights[c]
                for total, (a, b, c) in zip(totals, self._terms, strict=True)
            ]

        def summed(targets: Targets) -> Array:
            zeros = [jnp.zeros((len(targets.times), *weights[0].shape[1:]))] * len(self._terms)
            return jnp.stack(fold_pairs(add, zeros, model, data, targets, weights), axis=1)

        return jnp.atleast_3d(at_rows(summed, model, data, data.scored))

    def at(self, near: Any, data: Padded, coefficients: Array) -> Float[Array, " rows"]:
        parts = zip(self._factors, (near.kernel, near.spread, near.marks), strict=True)
        a, b, c = (monomials(factor.steps(part) if factor else [], 2) for factor, part in parts)
        amplitude = jnp.broadcast_to(amplitude_of(near.kernel), (data.n_types,) * 2)
        terms = jnp.array([amplitude * a[i] * b[j] * c[k] for i, j, k in self._terms])
        return data.own(jnp.einsum("rks,kts->rt", coefficients, terms))


def _factors(model: SpaceTimeHawkes, with_threshold: bool) -> tuple[Any, ...]:
    """The variables of the kernel, the spread and any marks."""
    spread = Variables(model.spread, {entry.name for entry in parameters(model.spread)})
    marks = impact_variables(model, with_threshold) if model.marks else None
    return shape_variables(model.kernel), spread, marks
