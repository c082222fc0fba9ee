"""Starting points at the peaks of the profile, so that a fit escapes local optima in the decay."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.flatten_util import ravel_pytree

from jhawkes._backend import _linalg
from jhawkes.estimation._coordinates import Totals
from jhawkes.estimation.starts._time_scales import Profile, profile
from jhawkes.events._binned import Binned
from jhawkes.events._padded import Padded
from jhawkes.likelihood._rows import lane_count, rows_of
from jhawkes.likelihood._timeline import Timeline
from jhawkes.models._parameters import Parameter, parameters, with_values
from jhawkes.models.baselines._base import Baseline
from jhawkes.models.kernels._base import Kernel
from jhawkes.models.kernels._evaluation import with_amplitudes
from jhawkes.models.processes._annotation import on_clock
from jhawkes.models.processes._base import Process
from jhawkes.models.processes._hawkes import Hawkes
from jhawkes.models.processes._nonlinear import NonlinearHawkes
from jhawkes.models.processes._traits import distinct_decays, mixture_terms

_PEAKS = 3
_MOST_MATCHED = 200  # entries
_MATCHING_STEPS = 12
_LONGEST_MATCHING_STEP = 5.0  # of a log
_SPREAD = 10.0  # between the time scales of a sum's terms

Starts = list[tuple[Process, Array | bool]]  # best first, each with whether it is worth trying


def search_starts(
    model: Process, batch: Padded, side_by_side: int = 1, own_rates: bool = False
) -> Starts:
    """Models shaped like `model`, best first, each with whether it is worth trying.

    With `own_rates`, what the members differ in rate is not put down to excitation.
    """
    if isinstance(model, NonlinearHawkes):
        return _neutral_starts(model, batch)
    if not isinstance(model, Hawkes):
        if (
            getattr(model, "kernel", None) is None
            or model._spread
            or not hasattr(model, "baseline")
        ):
            return []
        fields = {"baseline": model.baseline, "kernel": model._kernel, "marks": model._marks}  # type: ignore[attr-defined]
        plain = Hawkes._unchecked(**fields, _rank=model._rank)
        found: Any = search_starts(plain, batch.replace(shocks=None), side_by_side, own_rates)
        return [(model._with(baseline=m.baseline, kernel=m.kernel), worth) for m, worth in found]
    timeline = Timeline(batch)
    rows = rows_of(timeline, lane_count(timeline, model.n_types, side_by_side), paths=own_rates)
    return starts_at_peaks(model, lambda: profile(model, rows, Totals.of(batch), own_rates))


def starts_at_peaks(model: Hawkes, profiled: Callable[[], Profile]) -> Starts:
    """The profile is computed only if the kernel can make use of it."""
    ones = jnp.ones(model.kernel._type_shape)
    if not jax.eval_shape(lambda: resembling(model.kernel, ones, ones.sum())):
        return []
    table = profiled()
    gain = table.gain.sum(axis=1)
    around = jnp.pad(gain, 1, constant_values=-jnp.inf)
    heights, peaks = lax.top_k(
        jnp.where((gain >= around[:-2]) & (gain > around[2:]), gain, -jnp.inf), _PEAKS
    )
    # The grid is coarse, so a somewhat lower peak may yet turn out to be the highest.
    worthwhile = ((heights > 0.7 * heights[0] - 0.5) & (heights > 0)).at[0].set(True)

    starts: Starts = []
    for peak, worth in zip(peaks, worthwhile, strict=True):
        decay = table.decay[peak] * (table.decay[1] / table.decay[0]) ** _vertex(around, peak)
        starts += [(m, worth) for m in shaped(model, table.baseline[peak], table.mass[peak], decay)]
    shape = model.kernel._mixture_shape
    if shape and shape.exact and mixture_terms(model) == 1 < distinct_decays(model):
        mass, decay = _entry_by_entry(table, shape.decays[:2])
        own = shaped(model, table.baseline[peaks[0]], mass, decay)
        starts[1:1] = [(own[0], worthwhile[0])]
    return starts


def _neutral_starts(model: NonlinearHawkes, data: Padded) -> Starts:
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
    changes: dict[str, Array] = {}
    if not isinstance(model.baseline, Baseline):
        changes["baseline"] = baseline.reshape(model._type_shape)
    if model.initial_intensity is not None:
        changes["initial_intensity"] = changes["baseline"]
    kernels = resembling(model.kernel, mass.reshape(model.kernel._type_shape), decay)
    return [model._with(kernel=kernel, **changes) for kernel in kernels]


def with_background(model: Process, rates: Array, batch: Padded | Binned) -> Process:
    """With its baseline scaled to these mean rates, over the first member's window."""
    first = jax.tree.map(lambda leaf: leaf[0], batch)
    start, end = (
        (first.start, first.end)
        if isinstance(first, Padded)
        else (first.time_of(0), first.time_of(first.size))
    )
    baseline = on_clock(model, first.local)._baseline
    own = baseline._antiderivative(start, end)(end[None])[0] / (end - start)
    own = own * getattr(model, "_shares", 1)
    factor = rates / own if baseline._type_shape else rates.sum() / own.sum()
    factor = jnp.where(jnp.isfinite(factor), factor, 1)

    def scaled(entry: Parameter) -> Array:
        if entry.constraint != "rate" or not entry.name.startswith(model._BASELINE):
            return entry.value
        return (entry.value.T * (factor if entry.type_shape else factor.mean())).T

    return with_values(model, map(scaled, parameters(model)))


def resembling(kernel: Kernel, mass: Array, decay: Array) -> list[Kernel]:
    """Kernels shaped like this one to start from, given the best exponential one."""
    if len(terms := kernel._summands) == 1:
        can_be_matched = kernel._mixture_is_exact and kernel._has_type_axes
        if found := kernel._resembling(mass, decay):
            return found
        small = 0 < sum(leaf.size for leaf in jax.tree.leaves(kernel)) <= _MOST_MATCHED
        return [_matched(kernel, mass, decay)] if can_be_matched and small else []
    kernels, ranks = [], np.arange(len(terms)) - (len(terms) - 1) / 2
    for speeds in (_SPREAD**ranks, _SPREAD**-ranks):  # either end may be the fast one
        new = (
            [*resembling(term, mass / len(terms), decay.mean() * speed), term][0]
            for term, speed in zip(terms, speeds, strict=True)
        )
        kernels.append(with_values(kernel, [e.value for term in new for e in parameters(term)]))
    return kernels


@jax.jit  # traced once for all peaks
def _matched(kernel: Kernel, mass: Array, decay: Array) -> Kernel:
    """The parameters, near its own, at which a user's mixture has this mass and this decay.

    They may be a half-life and a ratio or anything else, so Gauss-Newton steps find them.
    """
    entries = list(parameters(kernel))
    own, unravel = ravel_pytree([entry.value for entry in entries])
    in_logs = np.concatenate([np.full(e.value.size, e.constraint != "real") for e in entries])

    def at(point: Array) -> Kernel:
        return with_values(kernel, unravel(jnp.where(in_logs, jnp.exp(point * in_logs), point)))

    def distances(point: Array) -> Array:
        jumps, decays = at(point)._exact_mixture()
        masses = jnp.log((jumps / decays).sum(axis=-1) / jnp.maximum(mass, 1e-6))
        return jnp.append(masses, jnp.log(decays).mean(axis=-1) - jnp.log(decay))

    def step(_: int, point: Array) -> Array:
        slopes = jax.jacfwd(distances)(point)
        curvature = slopes.T @ slopes + 1e-5 * jnp.eye(len(point))
        move = _linalg.solve(curvature, slopes.T @ distances(point))
        return point - move / jnp.maximum(jnp.abs(move).max() / _LONGEST_MATCHING_STEP, 1)

    first = jnp.where(in_logs, jnp.log(jnp.where(own > 0, own, 1e-3)), own)
    point = lax.fori_loop(0, _MATCHING_STEPS, step, first)
    return at(jnp.where(jnp.isfinite(point).all(), point, first))
