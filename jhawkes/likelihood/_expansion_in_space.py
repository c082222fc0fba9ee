"""The excitation at each event as Taylor's expansion in the parameters, summed over pairs.

A pair's term is a product of the kernel, the spread and the source's weight, and these share no
parameter. So each factor is differentiated alone, in forward mode, and the product rule does the
rest. That is several times quicker than forward over reverse through the whole sum.
"""

import itertools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, PyTree

from jhawkes._backend._tiles import in_blocks
from jhawkes.events._padded import Padded
from jhawkes.likelihood._basis import amplitude_of, shape_variables
from jhawkes.likelihood._expansion import impact_variables
from jhawkes.likelihood._pairs import Pairs, Sources, Targets, Tile
from jhawkes.likelihood._recording import is_unbroken
from jhawkes.likelihood._recursion import one_hot
from jhawkes.likelihood._taylor import Variables, indices
from jhawkes.models._parameters import parameters
from jhawkes.models.kernels._evaluation import mass_up_to, on_every_target
from jhawkes.models.processes._space_time import SpaceTimeHawkes

Coefficients = Float[Array, "rows terms sources"]  # the last axis is over the sources' types

_NODES = 64  # about, of a source's integrals
_MOST_VARIABLES = 12  # for the second order, whose terms grow with their square


class Expansion:
    """Around one model, for the events of one path."""

    def __init__(self, model: SpaceTimeHawkes, data: Padded, order: int) -> None:
        self.model, self.data, self.order = model, data, order
        self.pairs, self._factors = Pairs.in_space(model, data), _factors(model)
        counts = [factor.count if factor else 0 for factor in self._factors]
        # Each factor's derivatives, by the variables they are taken in, which count from 1 in all.
        taken_in = [
            [[1 + before + at for at in index] for index in indices(count, order)]
            for count, before in zip(counts, np.cumsum([0, *counts]), strict=False)
        ]
        self._terms, products = [], []
        for (a, x), (b, y), (c, z) in itertools.product(*map(enumerate, taken_in)):
            if len(x + y + z) <= order:
                self._terms.append((a, b, c))
                products.append([*x, *y, *z, 0, 0][:2])
        self._products = np.array(products)

    def sources(self) -> Sources:
        """Their weights are the impact and its derivatives, with a column for each type."""
        model, data, marks = self.model, self.data, self._factors[2]

        def weighted(own: Any) -> Array:
            weights = model._with(marks=own)._own_source(data).live_weights
            return (
                weights if data.types is None else (weights * one_hot(data.types, data.n_types)).T
            )

        weights = marks.derivatives(weighted, self.order) if marks else [weighted(None)]
        return self.pairs.sources(weights)

    def of_tile(self, tile: Tile) -> tuple[list[Array], Array]:
        """Its part of each coefficient; and each pair's term, without a lone amplitude."""
        (kernel, spread, _), marks, weights = (
            self._factors,
            tile.sources.marks,
            tile.sources.weights,
        )
        in_time = kernel.derivatives(tile.of_kernel, self.order)
        in_space = spread.derivatives(lambda own: own._in_a_tile(tile.squared, marks), self.order)
        sums = [tile.summed(in_time[a] * in_space[b], weights[c]) for a, b, c in self._terms]
        impacts = weights[0] if self.data.types is None else weights[0].sum(axis=-1)
        return sums, in_time[0] * in_space[0] * impacts

    def no_sums(self, targets: Targets) -> list[Array]:
        types = () if self.data.types is None else (self.data.n_types,)
        return [jnp.zeros((len(targets.times), *types))] * len(self._terms)

    def over_all_pairs(self) -> Coefficients:
        """For the scored rows."""

        def add(totals: list[Array], tile: Tile) -> list[Array]:
            return list(map(jnp.add, totals, self.of_tile(tile)[0]))

        def summed(targets: Targets) -> Array:
            zeros = self.no_sums(targets)
            return stacked(self.pairs.fold(add, zeros, targets, self.sources()))

        return self.pairs.at_rows(summed, self.data.scored)

    def integrals(self) -> Float[Array, "targets sources terms"] | None:
        """The coefficients of the excitation's integral over the window and the region."""
        model, data, (kernel, spread, _) = self.model, self.data, self._factors
        if not has_closed_integrals(model, data):
            return None

        def of_block(block: PyTree) -> tuple[Array, Array]:
            lags, types, marks, rule = block

            def masses(own: Any) -> Array:
                between = jax.vmap(lambda lag: on_every_target(own, mass_up_to, lag, types))(lags.T)
                return between[1] - between[0]

            def inside(own: Any) -> Array:
                return jnp.ones(len(lags)) if rule is None else own._share_inside(rule, marks)

            factors = kernel.derivatives(masses, self.order), spread.derivatives(inside, self.order)
            return jnp.stack(factors[0], axis=1), jnp.stack(factors[1], axis=1)

        sources, lags = self.sources(), jnp.stack([data.start, data.end]) - data.times[:, None]
        columns = lags, data.types, sources.marks, model._edge_rule(data)
        weights = jnp.stack(sources.weights).reshape(-1, data.capacity, data.n_types)
        every = jnp.einsum("rat,rb,crs->tsabc", *in_blocks(of_block, columns, _NODES), weights)
        return every[:, :, *np.transpose(self._terms)]

    def fading_monomials(self, near: Any) -> Float[Array, "targets sources terms"]:
        """The same to third order. Each variable's fades alone, once it is a few times its own, so
        that one which runs away leaves the others theirs."""
        own, theirs = self._of_variables(self.model), self._of_variables(near)
        kinds = np.array([kind for part in self._factors if part for kind in part.constraints])
        positive, sizes = kinds == "positive", jnp.maximum(jnp.abs(own), 1)
        logs = jnp.log(jnp.where(positive, theirs, 1) / jnp.where(positive, own, 1))
        apart = jnp.where(positive, logs, (theirs - own) / sizes * (kinds != "amplitude"))
        old, new = (jnp.mean(amplitude_of(model.kernel)) for model in (self.model, near))
        growth = jnp.log1p((new - old) / jnp.where(old > 0, 2 * old, 1))
        return jnp.exp(-(growth**4)) * self.monomials(near, jnp.exp(-(apart**4)))

    def monomials(
        self, near: Any, shares: Array | float = 1.0
    ) -> Float[Array, "targets sources terms"]:
        """With its amplitude. One product gives them all, where each alone would be compiled."""
        steps = shares * (self._of_variables(near) - self._of_variables(self.model))
        steps = jnp.pad(steps, [(0, 0), (0, 0), (1, 0)], constant_values=1)
        first, second = np.eye(steps.shape[-1])[self._products.T]
        halves = np.where((first * second)[:, 1:].any(axis=1), 0.5, 1)
        amplitude = jnp.broadcast_to(amplitude_of(near.kernel), steps.shape[:2])[..., None]
        return amplitude * halves * (steps @ first.T) * (steps @ second.T)

    def at(self, monomials: Array, coefficients: Coefficients) -> Float[Array, " rows"]:
        return self.data.own(jnp.einsum("rks,tsk->rt", coefficients, monomials))

    def _of_variables(self, model: Any) -> Array:
        parts = zip(self._factors, (model.kernel, model.spread, model.marks), strict=True)
        values = [x for factor, part in parts if factor for x in factor.values(part)]
        pair = (self.data.n_types,) * 2
        return jnp.dstack(
            [jnp.broadcast_to(x, (*pair, x.shape[-1])) for x in (np.zeros(0), *values)]
        )


def has_few_variables(model: SpaceTimeHawkes) -> bool:
    return sum(factor.count for factor in _factors(model) if factor) <= _MOST_VARIABLES


def has_closed_integrals(model: SpaceTimeHawkes, data: Padded) -> bool:
    """Otherwise JAX differentiates them whole. A user's may have no second derivative."""
    return is_unbroken(data) and not (model.kernel._has_users_code or model.spread._has_users_code)


def stacked(sums: list[Array]) -> Coefficients:
    return jnp.atleast_3d(jnp.stack(sums, axis=1))


def _factors(model: SpaceTimeHawkes) -> tuple[Any, ...]:
    """The variables of the kernel, the spread and any marks."""
    spread = Variables(model.spread, {entry.name for entry in parameters(model.spread)})
    marks = impact_variables(model) if model.marks else None
    return shape_variables(model.kernel), spread, marks
