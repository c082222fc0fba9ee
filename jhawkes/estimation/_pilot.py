"""A start for a long sequence, from a fit to a few stretches of it.

The search of all time scales then runs on a sample, and two or three passes over the whole remain.
"""

import jax
import numpy as np

from jhawkes.estimation._optimise import maximise
from jhawkes.estimation._problem import Controls, Settings
from jhawkes.events._padded import Padded
from jhawkes.models.processes._base import Process

_LONG = 2**16
_STRETCHES = 8
_LONGEST_STRETCH = 2**12
_BINS_IN_A_STRETCH = 16
_MARGIN = 3.0


def pilot(settings: Settings, model: Process, data: Padded, controls: Controls) -> Process | None:
    """None unless the sample shows one clear peak, which no slower time scale could outdo."""
    suits = settings.search and not (settings.known_shape or settings.bins or data.batched)
    if not (suits and model._is_plain_exponential and model._terms == 1):
        return None
    if (count := int(data.size) - int(data.first)) < _LONG:
        return None
    length = min(_LONGEST_STRETCH, 1 << (count // (4 * _STRETCHES)).bit_length() - 1)
    host = jax.device_get(data)
    found = maximise(settings, model, _stretches(host, length), controls)
    converged, gain, other_starts = jax.device_get(
        (found.optimum.converged, found.statistics.gain, found.other_starts)
    )
    # Each free parameter gains something by chance alone.
    per_event = (gain - np.isnan(controls.fixed).sum()) / (_STRETCHES * length)
    clear = (
        per_event > _MARGIN * _slow_gain(host, length // _BINS_IN_A_STRETCH) and not other_starts
    )
    return found.model if converged and clear else None


def _stretches(data: Padded, length: int) -> Padded:
    firsts = np.linspace(data.first, data.size - length, _STRETCHES).astype(int)
    rows = firsts[:, None] + np.arange(length)
    times = data.times[rows]
    return data.replace(
        times=times,
        types=None if data.types is None else data.types[rows],
        marks=None,
        shocks=None,
        first=np.zeros(_STRETCHES, np.int32),
        size=np.full(_STRETCHES, length, np.int32),
        start=times[:, 0],
        end=times[:, -1],
        began=times[:, 0],
    )


def _slow_gain(data: Padded, events_in_a_bin: int) -> float:
    """Per event, what knowing each type's rate in every bin gains over a Poisson process, beyond
    what it would in noise."""
    scored = slice(int(data.first), int(data.size))
    edges = np.append(data.times[scored][::events_in_a_bin], data.end)
    edges[0], bins = data.start, len(edges) - 1
    counts = np.diff(np.minimum(events_in_a_bin * np.arange(bins + 1), data.size - data.first))[
        :, None
    ]
    if data.types is not None:
        cells = np.repeat(np.arange(bins) * data.n_types, counts[:, 0]) + data.types[scored]
        counts = np.bincount(cells, minlength=bins * data.n_types).reshape(bins, -1)
    expected = np.outer(np.diff(edges) / (data.end - data.start), counts.sum(axis=0))
    with np.errstate(divide="ignore", invalid="ignore"):
        gain = np.where(counts > 0, counts * np.log(counts / expected), 0).sum()
    return max(gain - counts.size / 2, 0) / counts.sum()
