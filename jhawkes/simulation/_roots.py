"""The event that a simulated cascade starts from."""

import jax
import jax.numpy as jnp
from jax import Array

from jhawkes._backend._jit import jit_with
from jhawkes._util._arrays import float_array
from jhawkes._util._errors import InputError
from jhawkes._util._types import Numbers
from jhawkes.events import Events
from jhawkes.events._capacity import SMALLEST_CAPACITY
from jhawkes.events._padded import Padded
from jhawkes.models.processes._annotation import unannotated
from jhawkes.models.processes._base import Process
from jhawkes.models.processes._per_path import path_count
from jhawkes.simulation._methods import check_marks_can_be_drawn
from jhawkes.simulation.samplers._noise import Noise, Stream

_ROOT = 0x7007  # tells the roots' key from that of the other events


def roots(key: Array, model: Process, start: Numbers, paths: int | None) -> Events:
    """One event at `start` for each path, with a mark that is drawn like any other."""
    if model.n_types > 1:
        raise InputError(
            "history: a cascade of several types needs its first event, to know its type. Give "
            "that as history=jh.Events([0.0], types=[...], n_types=..., end=0.0)."
        )
    check_marks_can_be_drawn(model)
    data = _roots(
        key, unannotated(model), float_array("start", 0.0 if start is None else start), paths
    )
    return Events._of(data, jnp.zeros(data.size.shape, bool))


@jit_with(static_argnums=3)
def _roots(key: Array, model: Process, start: Array, paths: int | None) -> Padded:
    def root(path: Array) -> Padded:
        times, marks, one = jnp.full(SMALLEST_CAPACITY, start), None, jnp.int32(1)
        of_path = model.of_path(path % path_count(model)) if model._per_path else model
        if of_path._marks:
            noise = Noise.of_path(jax.random.fold_in(key, _ROOT), path)
            drawn = of_path._marks._drawn(noise.uniform(jnp.zeros(1, int), Stream.MARK))
            marks = jnp.zeros_like(times).at[0].set(drawn[0, 0])
        return Padded(times, None, marks, one, one, start, start, start, n_types=1, ordered=False)

    return jax.vmap(root)(jnp.arange(paths)) if paths else root(jnp.zeros((), int))
