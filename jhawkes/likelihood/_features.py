"""The intensity as features times coefficients, for a kernel whose shape is known."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from jhawkes.events._padded import Padded
from jhawkes.likelihood import _direct, _mixture
from jhawkes.likelihood._integrals import integrals_of_sums
from jhawkes.likelihood._recursion import Step
from jhawkes.models._parameters import parameters
from jhawkes.models.kernels._piecewise import Piecewise
from jhawkes.models.processes._base import Process
from jhawkes.models.processes._hawkes import Hawkes


def has_features(model: Process) -> bool:
    return (
        isinstance(model, Hawkes)
        and model._is_plain
        and (model.kernel._mixture_is_exact or model.kernel._is_piecewise)
    )


def coefficients(model: Process) -> Array:
    """`[targets, features]`: the baseline, and the amplitudes by source and term."""
    [amplitude] = (e.value for e in parameters(model._kernel) if e.constraint == "amplitude")
    rows = model.n_types
    return jnp.hstack([model._baseline._bound().reshape(rows, 1), amplitude.reshape(rows, -1)])


def features(model: Process, data: Padded) -> tuple[Array, Array, Array]:
    """In some order of the rows, each one's features for its own type (0 unless it is scored), and
    that type. Then the features' integrals over the window, for each target or for all."""
    parts = _of_pieces if isinstance(model._kernel, Piecewise) else _of_exponentials
    rows, types, integrals = parts(model, data)
    durations = jnp.full((len(integrals), 1), data.end - data.start)
    return rows, types, jnp.hstack([durations, integrals.reshape(len(integrals), -1)])


def _after_the_baseline(rows: Array, scored: Array) -> Array:
    rows = jnp.pad(rows.reshape(len(rows), -1), ((0, 0), (1, 0)), constant_values=1)
    return jnp.where(scored[:, None], rows, 0)


def _of_exponentials(model: Process, data: Padded) -> tuple[Array, Array, Array]:
    mixture = model._mixture(None)
    assert mixture is not None

    def read(step: Step) -> Any:
        (types, scored), sums = step.row[2], step.arrived[0]
        if len(step.arrived) > 1:
            own = _mixture.one_hot(types, data.n_types)
            sums = jnp.where(own[:, None, None], step.arrived, 0).sum(axis=0)
        return _after_the_baseline(jnp.moveaxis(sums, -1, 0), scored), types

    swept = _mixture.decayed_sums(mixture.decays, data, None, read, (data.type_index, data.scored))
    integrals = [
        integrals_of_sums(mixture.decays[..., term], data, [swept.at_end[..., term]])[0]
        for term in range(mixture.decays.shape[-1])
    ]
    rows, types = swept.outputs
    return rows.reshape(data.capacity, -1), types.ravel(), jnp.stack(integrals, axis=-1)


def _of_pieces(model: Process, data: Padded) -> tuple[Array, Array, Array]:
    source, kernel = model._sources(data)[0], model._kernel
    assert isinstance(kernel, Piecewise)
    of_type = _mixture.one_hot(data.type_index, data.n_types).T

    def visit(total: Array, rows: Array, lags: Array, weights: Array) -> Array:
        shapes = weights[:, None] * kernel._shapes(lags[:, None])
        return total + of_type[rows, :, None] * shapes[:, None]

    empty = jnp.zeros((data.capacity, data.n_types, kernel.values.shape[-1]))
    rows = _direct.fold_past(visit, empty, source, data.times, *_direct.exciting_rows(source))
    to_end, to_start = (kernel._areas(t - data.times[:, None]) for t in (data.end, data.start))
    integrals = (of_type & data.live[:, None]).T.astype(float) @ (to_end - to_start)
    return _after_the_baseline(rows, data.scored), data.type_index, integrals[None]
