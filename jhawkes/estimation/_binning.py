"""Choosing and checking the bins of an estimator for counts."""

from typing import Any

import numpy as np

from jhawkes._util._arrays import float_type
from jhawkes._util._errors import InputError
from jhawkes._util._tracing import host_if_possible, is_traced, under_transformation
from jhawkes.estimation._settings import Options
from jhawkes.estimation.objectives._choice import is_spectral
from jhawkes.estimation.starts._families import initial_model
from jhawkes.events import Events
from jhawkes.events._binned import ON_THE_EDGE
from jhawkes.events._capacity import padded_size
from jhawkes.events._counts import Counts, checked_width, room_for_bins
from jhawkes.events._resolution import resolution
from jhawkes.models.processes._traits import exact_mixture

_FEWEST_BINS, _FEWEST_FOR_A_LIKELIHOOD = 64, 4
_MOST_CHOSEN_BINS = 2**21
_WIDTH_IN_TIME_SCALES = {"whittle": 0.25, "moments": 0.4}


def binning(events: Events | Counts, options: Options) -> tuple[int | None, Any]:
    """The room for the bins, and their width."""
    real, method, given = float_type().type, options.method, options.width
    if not options.counts(events):
        return None, real(0)
    if isinstance(events, Counts):
        bins, width = events._data.capacity, host_if_possible(events._data.width).max()
    elif is_traced(events) or (given is None and under_transformation()):
        # The time scales are not known here, so the room goes by the number of events.
        bins = padded_size(4 * events._data.capacity)
        duration = (events._data.end - events._data.start).max()
        if given is not None:
            raise InputError("width: under jit or vmap pass jh.Counts(counts, width) instead.")
        return bins, duration / bins
    else:
        members = np.size(events.end) if options.pooled else 1
        width = real(
            _chosen_width(events, method, members) if given is None else checked_width(given)
        )
        bins = room_for_bins(events, width, members)
    if not is_traced(events):
        fewest = _FEWEST_BINS if is_spectral(method) else _FEWEST_FOR_A_LIKELIHOOD
        if (found := np.max(events.end - events.start) / width) < fewest - ON_THE_EDGE:
            raise InputError(
                f"counts: there are {int(found + ON_THE_EDGE)} bins, and at least "
                f"{fewest} are needed. Use narrower bins or a longer window."
            )
        totals = events.count_by_type.reshape(-1, events.n_types).sum(axis=0)
        if is_spectral(method) and not totals.all():
            raise InputError(f"counts: type {totals.argmin()} has no events. Leave it out.")
    return bins, width


def _chosen_width(events: Events, method: str, members: int) -> float:
    """A share of the time scale at which the events cluster most, in whole ticks of their clock."""
    decay = exact_mixture(initial_model(events)).decays.item()
    duration, series = np.max(events.end - events.start), members * events.n_types
    width = _WIDTH_IN_TIME_SCALES[method] / decay
    width = min(max(width, duration * series / _MOST_CHOSEN_BINS), duration / (4 * _FEWEST_BINS))
    tick = events.resolution or resolution(events._data)
    return tick * max(round(width / tick), 1) if tick else width
