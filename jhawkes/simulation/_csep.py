"""Futures in the format of pyCSEP's catalogue-based forecasts."""

import os

import numpy as np

from jhawkes._util._errors import InputError
from jhawkes._util._files import replacing
from jhawkes.events import Events
from jhawkes.events._clock import NANOSECONDS
from jhawkes.events._surfaces import wrapped

_HEADER = "lon,lat,mag,time_string,depth,catalog_id,event_id"


def write_csep(
    path: str | os.PathLike[str],
    futures: Events,
    chosen: np.ndarray,
    rounding: tuple[float, float],
    depth: float,
) -> None:
    """A future without events is a row with its number alone, so that it is counted too."""
    import pandas as pd  # slow to import

    data, origin = futures._data, _origin(futures)
    assert data.places is not None
    number, row = np.nonzero(chosen)
    times, marks, x, y = (
        np.asarray(column, float)[number, row]
        for column in (data.times, data.marks, data.places.x, data.places.y)
    )
    step, lowest = rounding
    if step:
        marks = (lowest + step * (np.floor((marks - lowest) / step) + 0.5)).round(9)
    microseconds = np.round(times * (NANOSECONDS[futures.unit or "seconds"] / 1e3))
    dates = origin + microseconds.astype("m8[us]")
    columns = [wrapped(x, 0.0), y, marks, np.datetime_as_string(dates, "us"), float(depth), number]  # type: ignore[arg-type]
    table = pd.DataFrame(dict(zip(_HEADER.split(","), columns, strict=False)))
    table["event_id"] = table.groupby("catalog_id").cumcount().astype("Int64")
    empty = pd.DataFrame({"catalog_id": np.flatnonzero(~chosen.any(axis=1))})
    table = pd.concat([table, empty]).sort_values("catalog_id", kind="stable")
    with replacing(path) as temporary:
        table.to_csv(temporary, index=False, compression=None, lineterminator="\n")


def _origin(futures: Events) -> np.datetime64:
    for lacks, what in (
        (not (futures.region and futures.region.geographic), "a model in a geographic region"),
        (futures._data.marks is None, "a model with magnitudes, such as 'space-time-etas'"),
        (not isinstance(futures.origin, np.datetime64), "events whose times are dates"),
    ):
        if lacks:
            raise InputError(
                f"to_csep: pyCSEP needs locations, magnitudes and dates. Forecast from {what}."
            )
    return futures.origin.astype("M8[us]")
