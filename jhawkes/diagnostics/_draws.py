"""The parametric bootstrap: simulate as the data were observed, and fit each draw as they were."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax import Array
from jaxtyping import PyTree

from jhawkes._backend._jit import jit_with
from jhawkes._backend._parallel import map_members
from jhawkes._backend._xla import QUICK_TO_COMPILE
from jhawkes._util._arrays import checked_key
from jhawkes._util._errors import ConvergenceWarning, InputError, warn, whole_number
from jhawkes._util._progress import progress_bar
from jhawkes._util._tracing import under_transformation
from jhawkes.estimation import _optimise
from jhawkes.estimation._maximum import Maximum
from jhawkes.estimation._plan import for_refits
from jhawkes.estimation._result import Fit
from jhawkes.events import Events
from jhawkes.events._counts import Counts
from jhawkes.events._padded import Padded, compacted
from jhawkes.events._selection import complete_above, kept
from jhawkes.models.marks._base import Resampled
from jhawkes.models.processes._base import Process
from jhawkes.models.processes._checks import checked_sample
from jhawkes.models.processes._per_path import has_ratios_per_path
from jhawkes.simulation._job import Job, as_past, checked_job
from jhawkes.simulation._simulate import simulate
from jhawkes.simulation.samplers._cluster import sample_inside

MOST_DRAWS = 10**6
_ROWS_AT_ONCE = 2**24
_CLEAR_Z = 6.0
_FAILURES_WORTH_A_WARNING = 0.05


def check_fit(fit: object, name: str = "fit", needs_times: bool = True) -> None:
    if not isinstance(fit, Fit):
        raise InputError(
            f"{name}: got a {type(fit).__name__}. Give the result of jh.fit. For parameters known "
            "beforehand there is residual_tests."
        )
    if under_transformation(fit):
        raise InputError(
            f"{name}: a bootstrap, as in goodness_of_fit and likelihood_ratio_test, cannot run "
            "inside jit, vmap or monte_carlo. Call it in a plain loop, or use jh.studies.power."
        )
    if fit._batch_shape:
        raise InputError(
            f"{name}: it holds {len(fit)} fits. Take them one at a time, as {name}[i]."
        )
    if needs_times and isinstance(fit.events, Counts):
        raise InputError(
            f"{name}: it was fitted to counts, and this needs the events' times. Compare the "
            "counts with theory.binned_moments of its model, or use jh.bootstrap."
        )
    if not fit.converged:
        raise InputError(f"{name}: it did not converge, so it says nothing yet. See its status.")
    checked_sample(fit.model)


def refitter(
    fit: Fit, *, from_itself: bool, call: Callable[..., Any] = _optimise.maximise_each
) -> Callable[[Padded], Maximum]:
    """Fits a batch of draws like `fit`. `from_itself` tells that they were simulated from it."""
    settings = for_refits(fit._settings, fit._estimate.model)
    if from_itself and fit.status == "ok":
        # Such a clear peak is the highest in every draw too, and the solver starts beside it.
        ratio, stderr = (values.get("branching_ratio", 0.0) for values in (fit.params, fit.stderr))
        settings = settings._replace(
            search=settings.search and not np.all(ratio > _CLEAR_Z * stderr)
        )
    controls = fit._controls._replace(start_was_given=np.bool_(from_itself))
    return lambda draws: call(settings, fit._estimate.model, draws, controls)


def over_draws(
    key: Array,
    truth: Process,
    like: Fit,
    draws: int,
    work: Callable[[Padded], tuple[Array, PyTree]],
    progress: bool | None,
) -> tuple[Any, int]:
    """Simulate `truth` on the windows and history of `like`, and apply `work` to batches of draws.

    `work` returns whether each draw's fits converged, and its results. Those of the converged
    draws are returned, with the number of the others.
    """
    key, events = checked_key(key), like.events
    draws = whole_number("draws", draws, maximum=MOST_DRAWS)
    at_once = max(_ROWS_AT_ONCE // jax.tree.leaves(events._data)[0].size, 1)
    parts = []
    with progress_bar("Refitting draws", draws, progress) as advance:
        for done in range(0, draws, at_once):
            data = _simulated(_folded(key, done), truth, events, min(at_once, draws - done))
            widest = _optimise.widest_chunk(like._settings, like.model, data)
            parts.append(map_members(work, data, widest, advance))
    converged, results = jax.tree.map(lambda *leaves: np.concatenate(leaves), *parts)
    failed = int((~converged).sum())
    if failed == draws:
        raise InputError(f"fit: none of its {draws} draws could be refitted. Fit a simpler model.")
    if failed > _FAILURES_WORTH_A_WARNING * draws:
        warn(
            f"{failed:,} of {draws:,} draws did not converge and are left out, which may bias "
            "the result.",
            ConvergenceWarning,
        )
    return jax.tree.map(lambda leaf: leaf[converged], results), failed


def on_the_clock_of(observed: Padded, draws: Padded) -> Padded:
    """Draws from one model, with the local time that another's baseline needs."""
    local = jax.tree.map(lambda leaf: np.broadcast_to(leaf, draws.size.shape), observed.local)
    return draws.replace(local=local)


def simulable(fit: Fit) -> tuple[Process, str | None]:
    """The model to draw from, and a note if that is not the fitted one.

    Where it is the assumed tail of the marks that makes the fit explode, draws from it would be
    nothing like the data.
    """
    model, marks = fit.model, fit.model._marks
    if marks is None or marks._resamples or has_ratios_per_path(model) or fit.events.completeness:
        return model, None
    if not (marks._can_be_drawn and np.isinf(marks._weight_moment(1)).any()):
        return model, None
    resampled = Resampled(marks)._fitted_to(fit.events._data)
    note = (
        "The draws resample the observed marks, since under their fitted distribution an event "
        "would have infinitely many children."
    )
    return model._with(marks=resampled), note


def rank_pvalue(as_extreme: np.ndarray, comparable: Any) -> Any:
    """The data count as one more draw, so the p-value is never 0."""
    return (1 + as_extreme.sum(axis=0)) / (1 + comparable)


@jit_with(QUICK_TO_COMPILE)
def _folded(key: Array, number: int) -> Array:
    return jax.random.fold_in(key, number)


def _simulated(key: Array, truth: Process, events: Events | Counts, draws: int) -> Padded:
    """`[draws, rows]`, or for pooled realisations `[draws, members, rows]`."""
    if isinstance(events, Counts):
        ends = np.tile(events.end, draws)
        long = simulate(key, truth, end=ends.max(), paths=len(ends), stationary=True)
        shape = draws, *np.shape(events.end)
        cut = long.window(end=ends)._data
        return jax.tree.map(lambda leaf: np.asarray(leaf).reshape(shape + leaf.shape[1:]), cut)
    if events.completeness is None:
        return _complete(key, truth, events, draws)
    assert truth._marks is not None
    drawn = _complete(key, truth, events, draws)
    return complete_above(drawn, events.completeness, events.unit, truth._marks._least_recorded)


def _complete(key: Array, truth: Process, events: Events, draws: int) -> Padded:
    data = jax.device_get(events._data)
    is_bare = (
        data.shocks is data.gaps is data.local is data.places is None and not truth._is_cascade
    )
    if is_bare and not data.batched and data.first == 0 and data.began == data.start:
        return simulate(key, truth, start=events.start, end=events.end, paths=draws)._data
    history = events._replace(_data=compacted(_before_start(data)))
    members = np.tile(np.arange(len(events)), draws) if data.batched else None
    options: dict[str, Any] = {"end": events.end, "paths": draws, "history": history}
    if members is not None:
        options = {"end": events.end[members], "history": history[members]}
    if data.places is None:
        paths = simulate(key, truth, **options)._data
    else:
        paths = _beside_those_outside(checked_job(key, truth, **options), data, members)
    if members is None:
        return paths
    return jax.tree.map(lambda leaf: np.asarray(leaf).reshape(draws, -1, *leaf.shape[1:]), paths)


def _beside_those_outside(job: Job, data: Padded, members: np.ndarray | None) -> Padded:
    """The likelihood takes the events outside the region as given, so every draw has them too."""
    given = as_past(kept(data, ~np.asarray(data.scored))).replace(end=data.start)
    given = (
        given if members is None else jax.tree.map(lambda leaf: np.asarray(leaf)[members], given)
    )
    job.sampler("cluster")
    job = job._replace(request=job.request._replace(past=given))
    paths = jax.device_get(job.events(job.draw(sample_inside))._data)
    order = np.argsort(paths.times, axis=-1, kind="stable")
    paths = paths.with_columns(lambda column: np.take_along_axis(column, order, axis=-1))
    return paths.replace(first=np.broadcast_to(given.first, paths.size.shape))


def _before_start(data: Padded) -> Padded:
    return data.replace(
        times=np.minimum(data.times, data.start[..., None]),
        size=data.first,
        end=data.start,
        shocks=data.shocks and _before_start(data.shocks),
    )
