"""A fit's status in words: what is in doubt, which entries it concerns, and the remedy."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jhawkes._backend._jit import jit_with
from jhawkes._backend._xla import QUICK_TO_COMPILE
from jhawkes._util._errors import counted
from jhawkes._util._types import Plain
from jhawkes.estimation._problem import HIGHEST_RATIO
from jhawkes.estimation._settings import events_needed
from jhawkes.estimation._values import FitValues
from jhawkes.models.kernels._base import Kernel
from jhawkes.models.processes._base import Process
from jhawkes.models.processes._traits import may_grow

_MOST_NAMES = 4


def statuses(fit: FitValues) -> Any:
    names = functools.partial(fit._layout.names, fit.events.labels)
    estimate = jax.device_get(fit._estimate)
    too_few = np.asarray(fit.n_events < events_needed(fit._layout, jax.device_get(fit._controls)))
    texts = [
        _status(fit, names, estimate, index, bool(too_few[index]))
        for index in np.ndindex(too_few.shape)
    ]
    return np.array(texts).reshape(too_few.shape) if too_few.shape else texts[0]


def _status(
    fit: FitValues,
    names: Callable[[np.ndarray], list[str]],
    estimate: Any,
    index: tuple[int, ...],
    too_few: bool,
) -> str:
    errors, lines = estimate.uncertainty, []
    if too_few:
        return "not converged: there are fewer events than free parameters."
    if not estimate.converged[index]:
        return (
            f"not converged: no maximum after {counted(int(estimate.steps[index]), 'step')}, so "
            "there are no standard errors. Raise max_steps, use the default optimizer, or fix a "
            "parameter that runs away."
        )
    if cause := fit._confounders[index]:
        lines.append(f"confounded: {cause} The fit's own ratio gets no interval.")
    if fit._settings.hessian_free and fit._layout.weights.any():
        lines.append(
            f"no standard errors: they would need the Hessian in all {fit._layout.weights.sum():,} "
            "weights of the network, which is huge and singular. Score held-out events, or use "
            "jh.bootstrap."
        )
    if errors.unidentified[index].any():
        reason = (
            "the events look like a Poisson process, which leaves open"
            if errors.like_poisson[index]
            else "the data do not determine"
        )
        remedy = "Fix the value, or fit a simpler model."
        if (errors.unidentified[index] & fit._layout.of_the_hidden).any() and fit._settings.hidden:
            remedy = f"The hidden cause may be absent, or pass for a steady baseline. {remedy}"
        lines.append(
            f"unidentified: {reason} {_listed(names(errors.unidentified[index]))}. {remedy}"
        )
    # Counts that vary no more than Poisson ones are no cause for doubt.
    if (at_0 := errors.on_boundary[index] & ~fit._layout.named(["dispersion"])).any():
        lines.append(
            f"boundary: the maximum is at 0 for {_listed(names(at_0))}. "
            "The interval there is one-sided, and the others take it as known."
        )
    if errors.at_the_barrier[index]:
        lines.append(
            f"boundary: stationary=True keeps the branching ratio at {HIGHEST_RATIO}, where the "
            "data would take it higher. It gets no interval, and the others take it as known."
        )
    ratio = np.max(errors.ratio[index])
    if ratio >= 1 and not (errors.like_poisson[index] or may_grow(estimate.model)):
        model = jax.tree.map(lambda leaf: leaf[index], estimate.model)
        model = model.of_path(path := int(np.argmax(errors.ratio[index])))
        whose = f" of path {path}" * bool(np.ndim(errors.ratio[index]))
        lines.append(
            f"supercritical: the branching ratio{whose} is {ratio:.4g}, so the process has "
            "no stationary state. " + _why_supercritical(model, fit.events, index)
        )
    return "\n".join(lines) or "ok"


def _why_supercritical(model: Process, events: Any, index: tuple[int, ...]) -> str:
    """`index` is the fit's place in a batch of fits, to which `events` all belong."""
    kernel, marks, causes = model._kernel, model._marks, []
    assert kernel is not None
    if np.isinf(mass := float(_ratio_of(kernel))):
        causes.append(
            "The kernel's power is 1 or less, so its tail holds infinitely many children. That is "
            "common in aftershock sequences, and does no harm on a finite window."
        )
    if marks is not None:
        largest = float((events[index] if index else events)._data.on_host("marks").max())
        causes.append(marks._why_supercritical(mass, largest) or "")
    otherwise = "A baseline that grows can do this too."
    if model._is_cascade:
        otherwise = (
            "A cascade that is still growing, or is seen only up to its last event, does this."
        )
    return " ".join(filter(None, causes)) or otherwise


@jit_with(QUICK_TO_COMPILE)
def _ratio_of(kernel: Kernel) -> Plain:
    return kernel.branching_ratio


def _listed(names: list[str]) -> str:
    more = f" and {len(names) - _MOST_NAMES} more" if len(names) > _MOST_NAMES else ""
    return ", ".join(names[:_MOST_NAMES]) + more
