"""Starting points at the peaks of the profile, so that a fit escapes local optima in the decay."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jhawkes.estimation._coordinates import Totals
from jhawkes.estimation.starts._time_scales import Profile, profile
from jhawkes.events._padded import Padded
from jhawkes.models.baselines._base import Baseline
from jhawkes.models.kernels._base import with_amplitudes
from jhawkes.models.kernels._exponential import Exponential
from jhawkes.models.processes._base import Process
from jhawkes.models.processes._hawkes import Hawkes
from jhawkes.models.processes._nonlinear import NonlinearHawkes

_PEAKS = 3


def search_starts(model: Process, data: Padded) -> list[tuple[Process, Array]]:
    """Models shaped like `model`, best first, each with whether it is worth trying."""
    if isinstance(model, NonlinearHawkes):
        return _neutral_starts(model, data)
    if not isinstance(model, Hawkes):
        return []
    ones = jnp.ones(model.kernel._type_shape)
    if not jax.eval_shape(lambda: model.kernel._resembling(ones, ones.sum())):
        return []
    table = profile(data, model._sources(data)[0].weights)
    gain = table.gain.sum(axis=1)
    around = jnp.pad(gain, 1, constant_values=-jnp.inf)
    heights, peaks = lax.top_k(
        jnp.where((gain >= around[:-2]) & (gain > around[2:]), gain, -jnp.inf), _PEAKS
    )
    # The grid is coarse, so a somewhat lower peak may yet turn out to be the highest.
    worthwhile = ((heights > 0.7 * heights[0] - 0.5) & (heights > 0)).at[0].set(True)

    starts = []
    for peak, worth in zip(peaks, worthwhile, strict=True):
        decay = table.decay[peak] * (table.decay[1] / table.decay[0]) ** _vertex(around, peak)
        starts += [(m, worth) for m in shaped(model, table.baseline[peak], table.mass[peak], decay)]
    if isinstance(model.kernel, Exponential) and jnp.size(model.kernel.decay) > 1:
        mass, decay = _entry_by_entry(table, jnp.shape(model.kernel.decay))
        own = shaped(model, table.baseline[peaks[0]], mass, decay)
        starts[1:1] = [(own[0], worthwhile[0])]
    return starts


def _neutral_starts(model: NonlinearHawkes, data: Padded) -> list[tuple[Process, Array]]:
    """No effect at all, at three time scales. Under inhibition any other start might give some
    event an intensity of 0."""
    counts, duration, *_ = Totals.of(data)
    rates = jnp.maximum(counts, 0.5) / duration
    unlinked = {
        "relu": rates,
        "exp": jnp.log(rates),
        "softplus": rates + jnp.log(-jnp.expm1(-rates)),
    }
    if model.link in unlinked and not isinstance(model.baseline, Baseline):
        model = model._with(baseline=unlinked[str(model.link)].reshape(model._type_shape))
    nothing = jnp.zeros(model.kernel._type_shape)
    kernels = [
        k
        for speed in (1, 10, 0.1)
        for k in model.kernel._resembling(nothing, speed * rates.sum())[:1]
    ]
    kernels = kernels or [with_amplitudes(model.kernel, 0.0)]
    return [(model._with(kernel=kernel), jnp.array(True)) for kernel in kernels]


def _vertex(around: Array, peak: Array) -> Array:
    """Where the parabola through a peak and its neighbours tops out, in grid steps from it."""
    left, top, right = around[peak], around[peak + 1], around[peak + 2]
    offset = (right - left) / (2 * (2 * top - left - right))
    return jnp.where(jnp.isfinite(offset), offset, 0)


def _entry_by_entry(table: Profile, shape: tuple[int, ...]) -> tuple[Array, Array]:
    """Give each target, source or pair the decay at which it shows most."""
    score = table.gain[:, :, None] if shape[1] == 1 else table.evidence
    best = (score.sum(axis=1, keepdims=True) if shape[0] == 1 else score).argmax(axis=0)
    chosen = jnp.broadcast_to(best, table.mass.shape[1:])[None]
    return jnp.take_along_axis(table.mass, chosen, axis=0)[0], table.decay[best]


def shaped(model: Hawkes, baseline: Array, mass: Array, decay: Array) -> list[Process]:
    changes: dict[str, Any] = {}
    if not isinstance(model.baseline, Baseline):
        changes["baseline"] = baseline.reshape(model._type_shape)
    if model.initial_intensity is not None:
        changes["initial_intensity"] = changes["baseline"]
    kernels = model.kernel._resembling(mass.reshape(model.kernel._type_shape), decay)
    return [model._with(kernel=kernel, **changes) for kernel in kernels]
