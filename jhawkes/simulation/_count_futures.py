"""Forecasts of counts."""

import dataclasses
import os
from typing import Any

import numpy as np
from jax import Array

from jhawkes._util._errors import InputError, type_number, whole_number
from jhawkes._util._types import Numbers
from jhawkes.events._binned import Binned
from jhawkes.events._counts import Counts
from jhawkes.models.processes._base import Process
from jhawkes.simulation._counts import bins_ahead, checked_history, drawn, for_each
from jhawkes.simulation._drive import Drawn, sharing
from jhawkes.simulation._futures import Forecast


class CountForecast(Forecast):
    """Its rows are bins, each of which counts once it has ended. It chooses among the types."""

    def of_type(self, type: int | str) -> "Forecast":
        number = type_number(type, self._paths.n_types, self._paths.labels)
        chosen = self._xp.asarray(self._chosen) & (np.arange(self._paths.n_types) == number)
        return dataclasses.replace(self, _chosen=chosen, _seen=None)

    def to_csep(self, path: str | os.PathLike[str], *, depth: float = 0.0) -> None:
        raise InputError("to_csep: counts have no places or magnitudes. Forecast events in space.")

    def _counted_rows(self) -> Any:
        xp = self._xp
        counts = xp.nan_to_num(xp.asarray(self._paths._data.counts))
        return (counts * xp.asarray(self._chosen)[..., None, None, :]).sum(axis=-1).astype(int)

    def _by(self, moment: Any) -> Any:
        ended = self._paths._bins_up_to(self._xp.minimum(moment, self._paths.end))
        return np.arange(self._paths._data.capacity) < self._xp.asarray(ended)[..., None]

    def _as_sound(self) -> Any:
        data = self._paths._data
        return self._paths._with(data.replace(counts=np.nan_to_num(data.counts)))


def count_futures(
    key: Array, model: Process, counts: Counts, until: Numbers, parameters: Any, **options: Any
) -> Forecast:
    if not options["max_events"] is options["gaps"] is None:
        raise InputError("max_events: counts need no room, and have no gaps. Leave those out.")
    counts, paths = checked_history(model, counts), whole_number("paths", options["paths"])
    data, bins, each = counts._data, bins_ahead(model, counts, "until", until), sharing(paths)
    ahead = np.asarray(bins * counts.width, data.width.dtype)
    models = parameters and Drawn(parameters(-(-paths // each), ahead), each)
    new = drawn(key, model, data, bins, paths, models)
    futures = for_each(Binned(new, np.int32(bins), data.width, began=data.time_of(data.size)), new)  # type: ignore[arg-type]
    seen = data.counts.sum().astype(int)
    known: dict[str, Any] = {"_sharing": each if parameters else 1, "_seen": seen}
    return CountForecast(counts._with(futures), np.ones(counts.n_types, bool), **known)
