"""The intensity as features times coefficients, for a kernel whose shape is known."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from jhawkes.events._padded import Padded
from jhawkes.likelihood._derivative_rule import rows_for
from jhawkes.likelihood._pairs import Pairs, Tile
from jhawkes.likelihood._recursion import Step, of_own_target, one_hot, sweep
from jhawkes.models._parameters import parameters
from jhawkes.models.processes._base import Process
from jhawkes.models.processes._traits import (
    constant_rates,
    exact_mixture,
    has_exact_mixture,
    mixture_terms,
)


def feature_count(model: Process) -> int:
    """For each target; 0 if the intensity is not a sum of features."""
    kernel = model._kernel
    if kernel is None or not (
        model._is_plain and (kernel._mixture_is_exact or kernel._is_piecewise)
    ):
        return 0
    terms = mixture_terms(model) or next(parameters(kernel)).value.shape[-1]
    return 1 + model.n_types * terms


def coefficients(model: Process) -> Float[Array, "targets features"]:
    """The baseline, and the amplitudes by source and term."""
    assert model._kernel is not None
    if has_exact_mixture(model):
        amplitudes = exact_mixture(model).jumps
    else:
        [amplitudes] = (e.value for e in parameters(model._kernel) if e.constraint == "amplitude")
    return jnp.hstack([constant_rates(model)[:, None], amplitudes.reshape(model.n_types, -1)])


def features(model: Process, batch: Padded, side_by_side: int) -> tuple[Array, Array, Array]:
    """Along two axes over the rows, each one's features for its own type (0 unless it is scored),
    and that type. Then the features' integrals over the windows, for each target or for all."""
    if has_exact_mixture(model):
        rows, types, integrals = _of_exponentials(model, batch, side_by_side)
    else:
        rows, types, integrals = jax.vmap(functools.partial(_of_pieces, model), 0, (1, 1, 0))(batch)
        integrals = integrals.sum(axis=0)
    durations = jnp.full((len(integrals), 1), batch.duration.sum())
    return rows, types, jnp.hstack([durations, integrals.reshape(len(integrals), -1)])


def _after_the_baseline(rows: Array, scored: Array) -> Array:
    rows = jnp.pad(rows.reshape(len(rows), -1), ((0, 0), (1, 0)), constant_values=1)
    return jnp.where(scored[:, None], rows, 0)


def _of_exponentials(model: Process, batch: Padded, side_by_side: int) -> tuple[Array, ...]:
    def read(step: Step) -> tuple[Array, Array]:
        sums = of_own_target(step.left_limit[0], step.row)[:, 0]
        return step.integrals()[0][:, 0], _after_the_baseline(sums.T, step.row.scored)

    rows = rows_for(model, batch, side_by_side)
    integrals, outputs = sweep(exact_mixture(model).decays, rows, read)
    types = jnp.zeros(outputs.shape[:2], int) if rows.columns.type is None else rows.columns.type
    return outputs, types, jnp.moveaxis(integrals.sum(axis=-1), 0, -1)


def _of_pieces(model: Process, data: Padded) -> tuple[Array, Array, Array]:
    pairs = Pairs(model._sources(data)[0])
    kernel: Any = model._kernel  # which has `_shapes` and `_areas`, since it is piecewise
    of_type = (one_hot(data.type_index, data.n_types) & data.live).astype(float)

    def add(total: Array, tile: Tile) -> Array:
        shapes = jnp.where(tile.excites[..., None], kernel._shapes(tile.lags[..., None]), 0)
        return total + (tile.sources.weights[:, :, None] * shapes[:, :, None]).sum(axis=1)

    empty = jnp.zeros((data.capacity, data.n_types, (feature_count(model) - 1) // data.n_types))
    rows = pairs.fold(add, empty, pairs.targets(data.scored), pairs.sources(of_type.T))
    to_end, to_start = (kernel._areas(t - data.times[:, None]) for t in (data.end, data.start))
    integrals = of_type @ (to_end - to_start)
    return _after_the_baseline(rows, data.scored), data.type_index, integrals[None]
