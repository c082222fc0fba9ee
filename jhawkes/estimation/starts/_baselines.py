"""Giving a rough model its season, covariates, trend or changing ratio."""

from typing import Any

import jax.numpy as jnp
import numpy as np

from jhawkes._util._errors import InputError
from jhawkes._util._tracing import is_traced
from jhawkes.estimation.starts._seasons import phase_of, seasonal, with_a_season
from jhawkes.events import Events
from jhawkes.events._clock import Clock
from jhawkes.events._counts import Counts
from jhawkes.events._local import LocalTime
from jhawkes.likelihood._matching import as_designed
from jhawkes.models._curve import Curve
from jhawkes.models.baselines._base import Baseline
from jhawkes.models.baselines._smooth import SmoothBaseline
from jhawkes.models.baselines._varying import PiecewiseBaseline
from jhawkes.models.processes._annotation import Annotation
from jhawkes.models.processes._base import Process
from jhawkes.models.processes._checks import check_model
from jhawkes.models.processes._hawkes import Hawkes
from jhawkes.models.processes._per_path import with_named
from jhawkes.models.processes._poisson import Poisson
from jhawkes.models.processes._varying import VaryingHawkes

_WAVES_OF_A_TREND, _WAVES_OF_A_RATIO = 24, 40


def with_baseline(
    model: Process, events: Events | Counts, season: str | None, baseline: Baseline | None
) -> Process:
    if season is None and baseline is None:
        return model
    _check_has_a_baseline("season", model)
    note = Annotation()
    if season is not None:
        pieces, note = seasonal(events, season, np.asarray(model._baseline.bound))
        if isinstance(events, Counts):
            baseline = _of_counts(pieces, phase_of(events, season), baseline)
        elif baseline is None:
            baseline = pieces
        else:
            on_its_clock = as_designed(Poisson(pieces)._with(_annotation=note), events)._data.local
            baseline, note = with_a_season(baseline, pieces, on_its_clock), Annotation()
    return _with(model, baseline, note)


def _of_counts(pieces: PiecewiseBaseline, phase: float, covariates: Baseline | None) -> Baseline:
    if covariates is None:
        return PiecewiseBaseline(np.subtract(pieces.edges, phase), pieces.rates, pieces.period)  # type: ignore[arg-type]
    return with_a_season(covariates, pieces, LocalTime(np.array(phase), np.zeros(()), None, ""))


def with_curves(model: Any, events: Events | Counts, trend: bool, varying_ratio: bool) -> Process:
    if not (trend or varying_ratio):
        return model
    if trend and varying_ratio:
        raise InputError(
            "trend: a free baseline and a free ratio can each explain any slow change, so the data "
            "cannot tell them apart. Choose one, or give what moves the baseline as covariates."
        )
    note = model._annotation
    if isinstance(events, Events) and (anchor := as_designed(model, events)._anchor):
        note = Annotation(None, Clock(anchor.origin, events.unit), local=anchor.local)
    # A curve does not repeat, so the clock that the model then has may be another.
    with_one = _with_trend if trend else _with_varying_ratio
    clock = with_one(model, note, 0.0, 1.0)
    return with_one(
        model, note, *_span(as_designed(clock, events) if isinstance(events, Events) else events)
    )


def _span(events: Events | Counts) -> tuple[Any, Any]:
    xp: Any = jnp if is_traced(events) else np
    start, end, local = xp.asarray(events.start), xp.asarray(events.end), events._data.local
    if isinstance(events, Counts):
        start = events._data.time_of(0)
    elif local is not None:
        start, end = (xp.asarray(local.shown(edge)) for edge in (start, end))
    return start.min(), end.max()


def _with_trend(model: Process, note: Annotation, start: Any, end: Any) -> Process:
    _check_has_a_baseline("trend", model)
    types = model._baseline._type_shape
    curve = Curve(start, end, np.zeros((*types, _WAVES_OF_A_TREND)), np.zeros(types))
    return _with(model, SmoothBaseline(getattr(model, model._BASELINE), curve), note)


def _with_varying_ratio(model: Any, note: Annotation, start: Any, end: Any) -> Process:
    curve = Curve(start, end, np.zeros(_WAVES_OF_A_RATIO), roughness=0.2)
    if model._is_discrete:
        return model._with(change=curve, _annotation=note)
    if type(model) is not Hawkes:
        raise InputError(
            f"varying_ratio: it is for a Hawkes process in time, and got a {type(model).__name__}. "
            "Choose a family such as 'exponential' or 'discrete'."
        )
    return VaryingHawkes(model.baseline, model.kernel, curve, model.marks)._with(_annotation=note)


def _with(model: Process, baseline: Baseline | None, note: Annotation) -> Process:
    model = with_named(model._with(**{model._BASELINE: baseline}), {}, ())._with(_annotation=note)
    check_model(model)
    return model


def _check_has_a_baseline(argument: str, model: Process) -> None:
    if model._is_cascade or model._BASELINE == "rates":
        own = "a cascade has no baseline" if model._is_cascade else "the states are the baseline"
        raise InputError(
            f"{argument}: {own}, so there is no season, trend or covariate. Leave it out."
        )
