"""Residuals of the places, given the times.

Each event is given a parent, or the background, with the probability that the model assigns. Under
the model it is then one of many twins that the same source could have produced in the region. So
its rank among them, by any measure that uses only the past, is uniform and independent of the past.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jhawkes._backend._jit import jit_with
from jhawkes._util._arrays import checked_key, with_own_keys
from jhawkes._util._errors import InputError
from jhawkes._util._promotion import usual_promotion
from jhawkes._util._types import Plain
from jhawkes.events import Events
from jhawkes.events._padded import Padded
from jhawkes.likelihood import _in_space
from jhawkes.likelihood._evaluate import checked_events, scored_only
from jhawkes.likelihood._pairs import Pairs, rows_before
from jhawkes.models.backgrounds._base import UNIFORMS
from jhawkes.models.processes._annotation import unannotated
from jhawkes.models.processes._base import Process
from jhawkes.models.processes._space_time import SpaceTimeHawkes
from jhawkes.simulation.samplers._placing import around

_TWINS = 32
_RECENT = 64  # events, among which the nearest is sought


class SpatialResiduals(NamedTuple):
    """For each scored event, three ranks that are uniform on (0, 1) under the model.

    Attributes:
        distance: the rank of the distance from the parent, which is low if the event is too close.
            It is NaN for a background event.
        direction: the rank of the direction of the line from the parent, from east through north to
            west. It is NaN for a background event.
        neighbour: the rank of the distance to the nearest of the 64 events before, which is low
            where events cluster more than the model expects. It is NaN for an event with none
            before it.

    Examples:
        >>> import jax, numpy as np, jhawkes as jh
        >>> kernel, square = jh.Exponential(jump=0.5, decay=1.0), jh.Region.box(0, 1, 0, 1)
        >>> model = jh.SpaceTimeHawkes(1.0, kernel, jh.GaussianSpread(0.1), region=square)
        >>> events = jh.simulate(jax.random.key(0), model, end=500.0)
        >>> ranks = jh.spatial_residuals(jax.random.key(1), model, events)
        >>> print(np.nanquantile(ranks.neighbour, [0.1, 0.5, 0.9]).round(1))
        [0.1 0.5 0.9]
    """

    distance: Plain
    direction: Plain
    neighbour: Plain


@usual_promotion
def spatial_residuals(key: Array, model: Process, events: Events) -> SpatialResiduals:
    """Randomised residuals of the events' places, given their times.

    Each event's parent is drawn as in `decluster`. Its place is then ranked among 32 that are
    simulated from the same parent, or from the background. The residuals of different events are
    independent. `residual_tests` and `goodness_of_fit` test that they are uniform.

    Args:
        key: a JAX random key, such as `jax.random.key(0)`. The same key gives the same result.
        model: a `SpaceTimeHawkes`.
        events: events with locations and a region. A batch gives lists of arrays.

    Returns:
        `SpatialResiduals`, each laid out like `residuals`.

    Raises:
        InputError: if the model is not one in space.

    Examples:
        >>> import jax, numpy as np, jhawkes as jh
        >>> kernel, square = jh.Exponential(jump=0.5, decay=1.0), jh.Region.box(0, 1, 0, 1)
        >>> model = jh.SpaceTimeHawkes(1.0, kernel, jh.GaussianSpread(0.1), region=square)
        >>> events = jh.simulate(jax.random.key(0), model, end=500.0)
        >>> ranks = jh.spatial_residuals(jax.random.key(1), model, events)
        >>> print(np.nanmean(ranks.distance).round(1))
        0.5
    """
    key, events = checked_key(key), checked_events(model, events)
    if model._spread is None:
        raise InputError("model: it has no space. Use jh.residuals, or fit a model in space.")
    found = _in_order(key, unannotated(model), events._data)
    return SpatialResiduals(*(scored_only(values, events) for values in found))


@jit_with()
def _in_order(key: Array, model: SpaceTimeHawkes, data: Padded) -> SpatialResiduals:
    if data.batched:
        members = jnp.arange(len(data.times))
        return with_own_keys(lambda key, one: _in_order(key, model, one), key, members, data)
    return jax.tree.map(data.scored_first, ranks(key, model, data))


def drawn_parents(key: Array, model: SpaceTimeHawkes, data: Padded) -> Array:
    """Each scored row's parent, given all times and places; -1 for none."""
    points = jax.random.uniform(key, data.times.shape) * _in_space.parts_at_events(model, data)[1]
    return Pairs.in_space(model._placed(data), data).source_at(points)


def ranks(key: Array, model: SpaceTimeHawkes, data: Padded) -> SpatialResiduals:
    """For each row, and NaN for those that are not scored."""
    model, places, keys = model._placed(data), data.places, jax.random.split(key, 3)
    assert places is not None
    region, surface, parents = model._region, model._surface, drawn_parents(keys[0], model, data)
    parent = jax.tree.map(lambda column: column[parents], places)
    u = jax.random.uniform(keys[1], (UNIFORMS, _TWINS, data.capacity), minval=1e-30)
    children = around(model, parent, model._spread_marks(data)[parents], u[0], u[1])
    twins = zip(children, model._map._proposed(region, surface, u), strict=True)
    twin_x, twin_y = (jnp.where(parents >= 0, *both) for both in twins)
    # Row 0 is the event itself.
    x, y = jnp.vstack([places.x, twin_x]), jnp.vstack([places.y, twin_y])
    real = region._contains(twin_x, twin_y)
    jitters = jax.random.uniform(keys[2], (3, data.capacity))

    def rank(values: Array, jitter: Array, defined: Array) -> Array:
        below, level = (
            (real & compared(values[1:], values[0])).sum(axis=0)
            for compared in (jnp.less, jnp.equal)
        )
        uniform = (below + jitter * (level + 1)) / (real.sum(axis=0) + 1)
        return jnp.where(data.scored & defined, uniform, jnp.nan)

    east, north = surface.offset(parent.x, parent.y, x, y)
    before, position = rows_before(data), surface.position(x, y)
    nearest = _nearest(
        lambda row: surface.squared_distance(position, tuple(c[0, row] for c in position)),
        before,
        x.shape,
    )
    return SpatialResiduals(
        rank(east**2 + north**2, jitters[0], parents >= 0),
        rank(jnp.arctan2(north, east) % np.pi, jitters[1], parents >= 0),
        rank(nearest, jitters[2], before > 0),
    )


def _nearest(squared_to: Callable[[Array], Array], before: Array, shape: tuple[int, ...]) -> Array:
    def nearer(back: Array, least: Array) -> Array:
        return jnp.minimum(least, squared_to(jnp.maximum(before - 1 - back, 0)))

    return lax.fori_loop(0, _RECENT, nearer, jnp.full(shape, jnp.inf))
