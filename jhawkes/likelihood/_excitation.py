"""What one source adds to the intensity and to its integral."""

import jax.numpy as jnp
from jax import Array

from jhawkes.likelihood import _mixture
from jhawkes.models._kernel import Mixture, mass_up_to, on_every_target
from jhawkes.models._process import Source


def at_events(source: Source) -> Array:
    """`[rows]`: the excitation of each event's own type just before it."""
    return _mixture.at_events(mixture_of(source), source.data, source.weights)


def integral_at_events(source: Source) -> Array:
    """`[rows, types]`: the excitation integrated from the start to each event."""
    return _mixture.integral_at_events(mixture_of(source), source.data, source.weights)


def at_times(source: Source, t: Array, integrated: bool = False) -> Array:
    """`[times, types]`: the excitation just before `t`, or its integral from the start."""
    return _mixture.at_times(mixture_of(source, t), source.data, source.weights, t, integrated)


def window_masses(source: Source, start: Array, end: Array) -> Array:
    """`[rows, types]`: each event's excitation, integrated from `start` to `end`."""
    kernel, data, weights = source
    masses = on_every_target(kernel, mass_up_to, end - data.times, data.types)
    masses -= on_every_target(kernel, mass_up_to, start - data.times, data.types)
    return jnp.where(data.live, 1.0 if weights is None else weights, 0.0)[:, None] * masses


def mixture_of(source: Source, t: Array | None = None) -> Mixture:
    data = source.data
    last = data.end if t is None else jnp.maximum(data.end, t.max())
    mixture = source.kernel._mixture(last - data.times[0])
    assert mixture is not None
    return mixture
