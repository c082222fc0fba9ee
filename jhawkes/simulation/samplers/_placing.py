"""Where the events of a model in space fall: around their parents, or on the background."""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import PyTree

from jhawkes._util._tracing import batch_max, choose
from jhawkes.events._places import Places
from jhawkes.models.backgrounds._base import UNIFORMS
from jhawkes.models.processes._space_time import SpaceTimeHawkes
from jhawkes.simulation.samplers._noise import Noise, Stream

MOST_PROPOSALS = 100_000  # for one event

_DISTANCE, _ANGLE, _PROPOSALS = (Stream.PARTS + at for at in range(3))


def placed(
    noise: Noise,
    model: SpaceTimeHawkes,
    rows: Array,
    parents: Places,
    marks: Array,
    uncaused: Array,
) -> Places:
    """A coordinate is NaN where no proposal of the background fell in the region."""
    region, surface = model._region, model._surface

    def propose(carried: PyTree) -> PyTree:
        number, waiting, point = carried
        streams = _PROPOSALS + UNIFORMS * number + jnp.arange(UNIFORMS)[:, None]
        x, y = model._map._proposed(region, surface, noise.uniform(rows, streams))
        return number + 1, waiting & ~region._contains(x, y), choose(waiting, (x, y), point)

    def going(carried: PyTree) -> Array:
        return batch_max(carried[1].any()) & (carried[0] < MOST_PROPOSALS)

    near = around(model, parents, marks, *(noise.uniform(rows, s) for s in (_DISTANCE, _ANGLE)))
    _, failed, (x, y) = lax.while_loop(going, propose, (0, uncaused, near))
    return Places.of(jnp.where(failed, jnp.nan, region._as_written(x)), y, region)


def around(
    model: SpaceTimeHawkes, parents: Places, marks: Array, outward: Array, turn: Array
) -> tuple[Array, Array]:
    """Children's places, from two uniform numbers for each."""
    distance = model.spread._each("quantile", outward, marks)
    return model._surface.moved(parents.x, parents.y, distance, 2 * np.pi * turn)
