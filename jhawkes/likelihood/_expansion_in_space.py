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
from jhawkes.likelihood._taylor import Variables, indices, monomials
from jhawkes.models._parameters import parameters
from jhawkes.models.processes._space_time import SpaceTimeHawkes

_MOST_ENTRIES = 12  # the terms grow with their square


class Expansion:
    """Taylor's expansion around one model."""

    def __init__(self, model: SpaceTimeHawkes, with_threshold: bool) -> None:
        spread = Variables(model.spread, {entry.name for entry in parameters(model.spread)})
        marks = impact_variables(model, with_threshold) if model.marks else None
        self._model, self._factors = model, (shape_variables(model.kernel), spread, marks)
        orders = [list(map(len, indices(f.count if f else 0, 2))) for f in self._factors]
        every = itertools.product(*(range(len(own)) for own in orders))
        self._terms = [
            (a, b, c) for a, b, c in every if orders[0][a] + orders[1][b] + orders[2][c] <= 2
        ]

    @staticmethod
    def suits(model: SpaceTimeHawkes) -> bool:
        parts = (part for part in (model.kernel, model.spread, model.marks) if part is not None)
        return (
            sum(entry.value.size for part in parts for entry in parameters(part)) <= _MOST_ENTRIES
        )

    def coefficients(self, data: Padded) -> Float[Array, "rows terms"]:
        """For the scored rows."""
        model, (kernel, spread, marks) = self._model, self._factors

        def weighted(own: Any) -> Array:
            return model._with(marks=own)._own_source(data).live_weights

        weights = marks.derivatives(weighted, 2) if marks else [weighted(None)]

        def add(totals: list[Array], tile: Tile) -> list[Array]:
            sources = tile.sources
            in_time = kernel.derivatives(
                lambda k: jnp.where(tile.excites, k._in_a_tile(tile.lags), 0), 2
            )
            in_space = spread.derivatives(lambda s: s._in_a_tile(tile.squared, sources.marks), 2)
            return [
                total + (in_time[a] * in_space[b]) @ sources.weights[c]
                for total, (a, b, c) in zip(totals, self._terms, strict=True)
            ]

        def summed(targets: Targets) -> Array:
            zeros = [jnp.zeros(len(targets.times))] * len(self._terms)
            return jnp.stack(fold_pairs(add, zeros, model, data, targets, weights), axis=1)

        return at_rows(summed, model, data, data.scored)

    def at(self, near: Any, coefficients: Array) -> Float[Array, " rows"]:
        parts = zip(self._factors, (near.kernel, near.spread, near.marks), strict=True)
        a, b, c = (monomials(factor.steps(part) if factor else [], 2) for factor, part in parts)
        terms = jnp.array([a[i] * b[j] * c[k] for i, j, k in self._terms])
        return amplitude_of(near.kernel) * (coefficients @ terms)
