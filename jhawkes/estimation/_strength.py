"""Choosing a penalty's strength on held-out time."""

import math
from typing import Any, TypeVar

import numpy as np

from jhawkes._util._errors import InputError
from jhawkes.estimation._layout import Layout
from jhawkes.estimation._optimise import maximise
from jhawkes.estimation._settings import Controls, Settings
from jhawkes.estimation._structure import with_known_shape
from jhawkes.events import Events
from jhawkes.likelihood._evaluate import log_likelihood
from jhawkes.likelihood._matching import annotated_like
from jhawkes.models.processes._base import Process

Start = TypeVar("Start")

_SEEN_SHARE = 0.8
GROWTH = 1.5
MOST_STRENGTHS = 24
CLEARLY_WORSE = 10.0  # in log-likelihood
_AS_GOOD = 1.0


def chosen_strength(
    settings: Settings, model: Process, events: Events, controls: Controls
) -> tuple[Process, float]:
    """A start for the fit, and the strength whose fit best predicts the window's last fifth.

    A penalty that selects is judged by an unpenalised refit of the edges that it keeps. Otherwise
    its shrinkage of the true edges would be held against it, and too many false ones let in.
    """
    penalty, layout, settings = settings.penalty, Layout(model), settings._replace(refitted=False)
    assert penalty is not None
    earlier, unseen = seen_and_unseen(events)
    seen = earlier._data.resized(events._data.capacity)
    real = controls.strength.dtype.type
    plain = maximise(settings, model, seen, controls._replace(strength=real(0)))
    free = np.isnan(controls.fixed) & layout.amplitudes
    information = np.asarray(plain.optimum.hessian.diagonal())[free]
    if not (information > 0).any():
        return plain.model, 0.0

    # The kernel's shape is fixed meanwhile, which makes each fit quick.
    shape = np.where(layout.linear, controls.fixed, layout.vector(plain.model))
    quick = with_known_shape(settings._replace(search=False), model, events, shape)
    quick = quick if quick.known_shape else settings

    def fitted(start: Process, strength: float, fixed: Any) -> Process:
        changes = {"strength": real(strength), "fixed": fixed, "start_was_given": np.True_}
        return maximise(quick, start, seen, controls._replace(**changes)).model

    weakest = penalty._weakest(float(np.median(information[information > 0])), model.n_types)
    tried, current = [], plain.model
    for strength in weakest * GROWTH ** np.arange(MOST_STRENGTHS):
        judged = current = fitted(current, strength, shape)
        dropped = free & (np.asarray(layout.vector(current)) == 0)
        if penalty._selects:
            judged = fitted(current, 0, np.where(dropped, 0, shape))
        score = float(
            np.nan_to_num(log_likelihood(annotated_like(judged, unseen), unseen).sum(), nan=-np.inf)
        )
        tried.append((score, strength, current))
        if score < max(score for score, *_ in tried) - CLEARLY_WORSE or dropped[free].all():
            break
    return best_of(tried, penalty._selects)


def seen_and_unseen(events: Events) -> tuple[Events, Events]:
    cut = events.start + _SEEN_SHARE * (events.end - events.start)
    seen, unseen = events.window(end=cut), events.window(cut, include_start=False)
    if not (np.sum(seen.count) and np.sum(unseen.count)):
        raise InputError(
            "penalty: the window's last fifth, or the rest, has no events to choose its strength "
            "by. Give one, as in jh.L1(10.0)."
        )
    return seen, unseen


def best_of(tried: list[tuple[float, float, Start]], selects: bool) -> tuple[Start, float]:
    """The start and the strength for the whole window, of `(score, strength, start)`."""
    best = max(score for score, *_ in tried)
    # Of selections that predict equally well, the smallest.
    good = [entry for entry in tried if entry[0] >= best - _AS_GOOD * selects]
    _, strength, start = max(good, key=lambda entry: entry[1])
    return start, strength / math.sqrt(_SEEN_SHARE)
