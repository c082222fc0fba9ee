"""Which sampler suits which model."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jhawkes._util._errors import InputError, check_choice
from jhawkes._util._tracing import is_traced
from jhawkes.models.processes import _exogenous
from jhawkes.models.processes._base import Process
from jhawkes.models.processes._traits import (
    distinct_decays,
    exact_mixture,
    has_exact_mixture,
    has_users_code,
)
from jhawkes.simulation._drive import Sampler
from jhawkes.simulation.samplers import _cluster, _exact, _inversion, _thinning
from jhawkes.simulation.samplers._base import Draw, Request
from jhawkes.simulation.samplers._blocks import Budget
from jhawkes.simulation.samplers._chain import has_a_chain
from jhawkes.simulation.samplers._noise import Noise

SAMPLERS = {
    "exact": _exact.sample,
    "thinning": _thinning.sample,
    "cluster": _cluster.sample,
    "inversion": _inversion.sample,
}
# The exact sampler draws a number for each part of the intensity at every event.
_MOST_EXACT_PARTS = 4


def check_marks_can_be_drawn(model: Process) -> None:
    if (marks := model._marks) is not None and not marks._can_be_drawn:
        remedy = marks._remedy("quantile")
        raise InputError(f"model: simulation needs the distribution of the marks. {remedy}")


def choose_sampler(
    model: Process, method: str, by_count: bool, has_gaps: bool = False, varies: bool = False
) -> Sampler:
    """With `varies`, the paths have parameters other than this model's."""
    check_choice("method", method, ("auto", *SAMPLERS))
    check_marks_can_be_drawn(model)
    obstacles = _obstacles(model, by_count, has_gaps)
    suitable = [name for name in _fastest_first(model) if not obstacles[name]]
    if method == "auto" and suitable:
        if suitable[0] == "exact" and _may_be_negative(model) and (varies or is_traced(model)):
            return _exact_if_possible
        return SAMPLERS[suitable[0]]
    if method in suitable:
        return SAMPLERS[method]
    method = method if method != "auto" else "thinning" if model._spread is None else "cluster"
    instead = f" Use {' or '.join(map(repr, suitable))}." if suitable else ""
    raise InputError(f"method: {method!r} does not suit this model: {obstacles[method]}.{instead}")


def _fastest_first(model: Process) -> list[str]:
    kernel = model._kernel
    if kernel is not None and not kernel._mixture_is_exact:
        # The bound of a kernel without a formula may be loose, or infinite.
        return (
            ["cluster", "thinning", "inversion"]
            if distinct_decays(model)
            else ["cluster", "inversion", "thinning"]
        )
    if distinct_decays(model) > _MOST_EXACT_PARTS:
        return ["thinning", "exact", "cluster", "inversion"]
    return ["exact", "thinning", "cluster", "inversion"]


def _obstacles(model: Process, by_count: bool, has_gaps: bool) -> dict[str, str | None]:
    """For each method, why it cannot be used."""
    kernel, baseline = model._kernel, model._baseline
    nonlinear = not model._is_linear, "its intensity is not a sum over the events"
    gaps = has_gaps, "it does not pass over gaps"
    causes: dict[str, list[tuple[Any, str]]] = {
        "exact": [
            nonlinear,
            (kernel and not kernel._mixture_is_exact, "its kernel is not a sum of exponentials"),
            (not baseline._is_constant, "its baseline varies"),
            (_starts_below_baseline(model), "its initial intensity is below the baseline"),
            (_has_a_negative_term(model), "a term of its kernel's mixture is negative"),
            gaps,
        ],
        "thinning": [(baseline.bound is None, f"its {type(baseline).__name__} has no bound=")],
        "cluster": [nonlinear, (by_count, "clusters fill a window, so give end rather than count")],
        "inversion": [
            nonlinear,
            (
                baseline._has_users_code and by_count,
                "a baseline of your own is integrated up to an end, not a count",
            ),
            gaps,
        ],
    }
    if has_a_chain(model) or model._change is not None:
        for name in ("exact", "cluster", "inversion"):
            causes[name].insert(
                0, (True, model._without_formulas or "its shocks so far are hidden")
            )
    if model._spread is not None:
        for name in ("exact", "thinning", "inversion"):
            causes[name].insert(0, (True, "it draws no locations"))
    return {
        name: next((why for holds, why in tests if holds), None) for name, tests in causes.items()
    }


def _starts_below_baseline(model: Process) -> bool:
    initial = getattr(model, "initial_intensity", None)
    if initial is None or is_traced(model):
        return False
    return bool(np.any(np.asarray(initial) < np.asarray(model._baseline._bound())))


def _has_a_negative_term(model: Process) -> bool:
    if not (has_users_code(model) and has_exact_mixture(model)) or is_traced(model):
        return False
    with jax.ensure_compile_time_eval():
        return bool(np.min(exact_mixture(model).jumps) < 0)


def _may_be_negative(model: Process) -> bool:
    """Whether a part of the intensity may be, which the exact sampler cannot race."""
    own_mixture = model._kernel is not None and model._kernel._has_users_code
    return own_mixture or _exogenous.transient(model) is not None


def _exact_if_possible(noise: Noise, model: Process, request: Request, budget: Budget) -> Draw:
    """Make under a transformation the choice that the host would, and so draw the same path."""
    transient, positive = _exogenous.transient(model), jnp.all(exact_mixture(model).jumps >= 0)
    return lax.cond(
        positive if transient is None else positive & jnp.all(transient[0] >= 0),
        lambda: _exact.sample(noise, model, request, budget),
        lambda: _thinning.sample(noise, model, request, budget),
    )
