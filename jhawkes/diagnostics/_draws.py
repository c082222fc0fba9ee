"""The parametric bootstrap: simulate as the data were observed, and fit each draw as they were."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import PyTree

from jhawkes._backend._jit import jit_with
from jhawkes._backend._parallel import map_members, uncommitted
from jhawkes._backend._tiles import in_turn
from jhawkes._backend._xla import QUICK_TO_COMPILE
from jhawkes._util import _flags
from jhawkes._util._arrays import checked_key
from jhawkes._util._errors import ConvergenceWarning, InputError, warn, whole_number
from jhawkes._util._progress import progress_bar
from jhawkes._util._tracing import constant, is_traced, plain, under_transformation
from jhawkes.diagnostics._as_observed import simulated
from jhawkes.estimation import _optimise
from jhawkes.estimation._maximum import Maximum
from jhawkes.estimation._result import Fit
from jhawkes.estimation._structure import for_refits
from jhawkes.events import Events
from jhawkes.events._capacity import padded_size
from jhawkes.events._padded import Padded
from jhawkes.models.marks._base import Resampled, mean_impact
from jhawkes.models.processes._base import Process
from jhawkes.models.processes._checks import checked_sample
from jhawkes.models.processes._per_path import has_ratios_per_path

MOST_DRAWS = 10**6
LEAST_SOUND_SHARE = 0.9  # of the draws, under a transformation
_ROWS_AT_ONCE = 2**24
_CLEAR_Z = 6.0
_FAILURES_WORTH_A_WARNING = 0.05


def check_fit(fit: object, name: str = "fit") -> None:
    if not isinstance(fit, Fit):
        raise InputError(
            f"{name}: got a {type(fit).__name__}. Give the result of jh.fit. For parameters known "
            "beforehand there is residual_tests."
        )
    if fit._batch_shape:
        raise InputError(
            f"{name}: it holds {len(fit)} fits. Take them one at a time, as {name}[i]."
        )
    if not (is_traced(fit._estimate) or fit.converged):
        raise InputError(f"{name}: it did not converge, so it says nothing yet. See its status.")
    checked_sample(fit.model)


def refitter(
    fit: Fit, *, from_itself: bool, call: Callable[..., Any] = _optimise.maximise_each
) -> Callable[[Padded], Maximum]:
    """Fits a batch of draws like `fit`. `from_itself` tells that they were simulated from it."""
    settings = for_refits(fit._settings, fit._estimate.model)
    if from_itself and not under_transformation(fit) and fit.status == "ok":
        # Such a clear peak is the highest in every draw too, and the solver starts beside it.
        ratio, stderr = (values.get("branching_ratio", 0.0) for values in (fit.params, fit.stderr))
        settings = settings._replace(
            search=settings.search and not np.all(ratio > _CLEAR_Z * stderr)
        )
    controls = fit._controls._replace(start_was_given=np.bool_(from_itself))
    model, controls = constant(uncommitted(fit._estimate.model), controls)
    return lambda draws: call(settings, model, draws, controls)


class Draws(NamedTuple):
    """The results of a bootstrap's draws, along a first axis. They are NaN where one failed."""

    results: Any
    used: Any
    failed: Any


def over_draws(
    key: Array,
    truth: Process,
    fits: Sequence[Fit],
    draws: int,
    work: Callable[[Padded], tuple[Array, PyTree]],
    progress: bool | None,
    max_events: int | None,
) -> Draws:
    """Simulate `truth` as the fits' events were observed, and apply `work` to batches of draws.

    `work` returns whether each draw's fits converged, and its results.
    """
    key, like = checked_key(key), fits[0]
    draws = whole_number("draws", draws, maximum=MOST_DRAWS)
    rows, traced = jax.tree.leaves(like.events._data)[0], under_transformation(key, fits)
    at_once, parts = max(_ROWS_AT_ONCE // rows.size, 1), []
    if traced and max_events is None and isinstance(like.events, Events):
        max_events = padded_size(2 * rows.shape[-1]) - 1
    with progress_bar("Refitting draws", draws, False if traced else progress) as advance:
        for done in range(0, draws, at_once):
            count = min(at_once, draws - done)
            data, cut = simulated(
                _folded(key, done), truth, like.events, count, max_events, like.method
            )
            widest = _optimise.widest_chunk(like._settings, like.model, data)
            if traced:
                converged, results = in_turn(work, data, -(-count // max(widest, 1)))
            else:
                converged, results = map_members(work, data, widest, advance)
            parts.append((converged & ~cut, results))
    xp: Any = jnp if traced else np
    sound, results = jax.tree.map(lambda *leaves: xp.concatenate(leaves), *parts)
    if traced:
        # Nothing can be raised here. Draws that are too few to go by give no result at all.
        fitted = jnp.array([each._estimate.converged for each in fits]).all()
        usable = fitted & (sound.mean() >= LEAST_SOUND_SHARE)
        _flags.announce("unconverged", ~usable)
        sound &= usable
    else:
        _report_failures(int((~sound).sum()), draws)
    results = jax.tree.map(lambda leaf: xp.where(sound, leaf.T, np.nan).T, results)
    return Draws(results, plain(sound.sum()), plain((~sound).sum()))


def _report_failures(failed: int, draws: int) -> None:
    if failed == draws:
        raise InputError(f"fit: none of its {draws} draws could be refitted. Fit a simpler model.")
    if failed > _FAILURES_WORTH_A_WARNING * draws:
        warn(
            f"{failed:,} of {draws:,} draws did not converge and are left out, which may bias "
            "the result.",
            ConvergenceWarning,
        )


def on_the_clock_of(observed: Padded, draws: Padded) -> Padded:
    """Draws from one model, with the local time that another's baseline needs."""
    xp: Any = jnp if is_traced(observed) else np
    local = jax.tree.map(lambda leaf: xp.broadcast_to(leaf, draws.size.shape), observed.local)
    return draws.replace(local=local)


def simulable(fit: Fit) -> tuple[Process, str | None]:
    """The model to draw from, and a note if that is not the fitted one.

    Where it is the assumed tail of the marks that makes the fit explode, draws from it would be
    nothing like the data.
    """
    model, marks = fit.model, fit.model._marks
    if marks is None or marks._resamples or has_ratios_per_path(model) or fit.events.completeness:
        return model, None
    if under_transformation(fit) or not (
        marks._can_be_drawn and np.isinf(mean_impact(marks)).any()
    ):
        return model, None
    resampled = Resampled(marks)._fitted_to(fit.events._data)
    note = (
        "The draws resample the observed marks, since under their fitted distribution an event "
        "would have infinitely many children."
    )
    return model._with(marks=resampled), note


def rank_pvalue(as_extreme: Any, comparable: Any) -> Any:
    """The data count as one more draw, so the p-value is never 0."""
    xp: Any = jnp if is_traced(as_extreme, comparable) else np
    return xp.where(comparable > 0, (1 + as_extreme.sum(axis=0)) / (1 + comparable), np.nan)


@jit_with(QUICK_TO_COMPILE)
def _folded(key: Array, number: int) -> Array:
    return jax.random.fold_in(key, number)
