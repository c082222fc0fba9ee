"""Putting shocks among the events as one type more, which is how they are simulated, and back."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from jhawkes._backend._jit import jit_with
from jhawkes.events._padded import Padded
from jhawkes.models.marks._jumps import Jumps
from jhawkes.models.processes._contagion import DynamicContagion
from jhawkes.models.processes._per_path import over_members


@jit_with()
def merged(model: DynamicContagion, data: Padded) -> Padded:
    def merge(model: Any, events: Padded) -> Padded:
        factors = jnp.concatenate([source.live_weights for source in model._sources(events)])
        marks = factors if any(model._jump_distributions) else None
        if (shocks := events.shocks) is None:
            return events.replace(types=events.type_index, marks=marks, n_types=model.n_types + 1)
        live = jnp.append(events.live, shocks.live)
        times = jnp.append(events.times, shocks.times)
        order = jnp.argsort(jnp.where(live, times, jnp.inf), stable=True)
        return events.replace(
            times=times[order],
            types=jnp.append(events.type_index, shocks.type_index + model.n_types)[order],
            marks=None if marks is None else marks[order],
            first=events.first + shocks.first,
            size=events.size + shocks.size,
            n_types=model.n_types + 1,
            shocks=None,
        )

    return over_members(model, merge, data)


@jit_with()
def separated(model: DynamicContagion, data: Padded) -> Padded:
    def stream(rows: Padded, chosen: Array, distribution: Jumps | None, n_types: int) -> Padded:
        chosen &= rows.live
        places = jnp.where(chosen, jnp.cumsum(chosen) - 1, rows.capacity)

        def column(values: Any, fill: Any) -> Array:
            return jnp.full_like(values, fill).at[places].set(values, mode="drop")

        return rows.replace(
            times=column(rows.times, rows.end),
            types=column(rows.types, 0) if n_types > 1 else None,
            marks=distribution and column(rows.marks, 0) * distribution._mark_unit,
            first=(chosen & ~rows.scored).sum(dtype=jnp.int32),
            size=chosen.sum(dtype=jnp.int32),
            n_types=n_types,
        )

    def separate(model: Any, rows: Padded) -> Padded:
        is_shock, distributions = rows.type_index == model.n_types, model._jump_distributions
        shocks = stream(rows, is_shock, distributions[1], 1).replace(ordered=False, gaps=None)
        return stream(rows, ~is_shock, distributions[0], model.n_types).replace(shocks=shocks)

    return over_members(model, separate, data)
