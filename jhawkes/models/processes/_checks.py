"""Whether a model is valid, and suits the events."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jhawkes._backend._stale import forget_if_changed
from jhawkes._util._errors import InputError, counted
from jhawkes._util._tracing import is_traced
from jhawkes._util._types import Numbers
from jhawkes.events._local import LocalTime
from jhawkes.events._padded import Padded
from jhawkes.models._agreement import check_baseline_on, check_impacts, check_kernel_on
from jhawkes.models._parameters import meets, parameters
from jhawkes.models._spread_checks import check_normalised
from jhawkes.models.processes._base import Process
from jhawkes.models.processes._per_path import is_batched, path_count
from jhawkes.models.processes._traits import has_users_code, parts_of


def check_model(model: object) -> None:
    """Check again what the constructor did: pytree operations go around it."""
    if not isinstance(model, Process):
        raise InputError(
            f"model: got {model!r:.60}. Give a process, such as jh.Hawkes(baseline, kernel)."
        )
    if is_batched(model):
        raise InputError("model: it is a batch of models. Map over it with jax.vmap.")
    if model._per_path:
        raise InputError(
            f"model: it has parameters for each of {path_count(model):,} paths, and this needs one "
            "path's. Take it as model.of_path(i)."
        )
    model._check()
    # The user's code in it may read a value that has changed since it was compiled.
    for part in parts_of(model):
        part._notice_changed_functions()
    if callable(link := getattr(model, "link", None)):
        forget_if_changed(("link", link), link, np.zeros((), float))


def refuse_space(model: object, reason: str) -> None:
    if isinstance(model, Process) and model._spread is not None:
        raise InputError(f"model: it is one in space, and {reason}")


def checked_sample(model: object) -> Process:
    """`check_model`, where per-path parameters are allowed. It gives the first path's model."""
    sample = model.of_path(0) if isinstance(model, Process) and not is_batched(model) else model
    check_model(sample)
    assert isinstance(sample, Process)
    return sample


def check_data(model: Process, data: Padded) -> None:
    if data.n_types != model.n_types:
        raise InputError(
            f"events: they have {counted(data.n_types, 'type')}, but the model has "
            f"{model.n_types}. Give Events the types and n_types that the model expects."
        )
    if model._is_discrete:
        raise InputError(
            "events: a model in discrete time needs counts. Use jh.Counts.from_events."
        )
    if data.threshold is not None and (model._hides(data) or model._change is not None):
        raise InputError(
            "events: their threshold of completeness changes, and the allowance for missed events "
            "needs a plain Hawkes process. Apply one fixed threshold in its place."
        )
    if data.threshold is not None and not (model._marks and model._marks._allows_for_missing):
        raise InputError(
            "events: their threshold of completeness changes, so the model must tell how many "
            "were missed. Fit one with Gutenberg-Richter magnitudes, such as 'etas', or apply "
            "one fixed threshold in its place."
        )
    if model._marks is not None and not is_traced(data):
        model._marks._check_marks(data)
    model._check_own_data(data)
    check_covers(model, data.start, data.end, data.local)
    check_formulas(model, data)


def check_side_data(model: Process, data: Padded) -> None:
    """Raise if the density of these marks cannot be taken."""
    if (marks := model._marks) is None or not marks._has_density or is_traced(data):
        return
    if not (marks._has_users_code and is_traced(marks)):
        marks._check_range(data.on_host("marks", history=False))


def check_ready(model: Any) -> None:
    """Raise if a model in space lacks its region or map, which a fit or the events can give it."""
    if model._spread is not None:
        model._map._check_on(model._region, model._surface)


def check_covers(model: Process, start: Numbers, end: Numbers, local: LocalTime | None) -> None:
    if model._baseline._follows_dates and not is_traced(start, end, local):
        shift = 0 if local is None else np.asarray(local.shift)
        model._baseline._check_covers(np.asarray(start) + shift, np.asarray(end) + shift)


def check_formulas(model: Process, data: Padded) -> None:
    if has_users_code(model) and not is_traced(data):
        check_on(model, data.start, data.end, np.asarray(data.times)[..., 0])
        if model._marks is not None:
            check_impacts(model._marks, data)
    if model._spread is not None:
        check_normalised(model._spread, None if model._marks is None else data)


def check_on(model: Process, start: Numbers, end: Numbers, oldest: Numbers) -> None:
    """Raise if a user's formula fails on these windows, after events from `oldest` on."""
    check_baseline_on(model._baseline, start, end, signed=not model._is_linear)
    if model._kernel is not None and not is_traced(start, end, oldest):
        horizon = float(np.max(np.asarray(end) - np.minimum(start, oldest)))
        check_kernel_on(model._kernel, horizon)


def has_valid_parameters(model: Process) -> Array:
    """What `_check` raises on, as a flag for values that are traced."""
    unsigned = {"amplitude": "nonnegative"} if model._is_linear else {}
    flags = [
        meets(entry.value, unsigned.get(entry.constraint, entry.constraint))[0].all()
        for entry in parameters(model)
    ]
    return jnp.all(jnp.array(flags, bool))
