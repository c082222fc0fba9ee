"""Events as a pandas table."""

import json
from typing import TYPE_CHECKING

import jax
import numpy as np

from jhawkes._util._errors import DataWarning, warn
from jhawkes.events import _gaps
from jhawkes.events._padded import Padded

if TYPE_CHECKING:
    import pandas as pd

_LONGEST_LIST_OF_LABELS = 1000  # characters, which every row repeats


def as_frame(data: Padded, labels: tuple[str, ...] | None) -> "pd.DataFrame":
    import pandas as pd  # slow to import

    data = jax.device_get(data)
    row = np.arange(data.capacity)
    live = row < data.size[..., None]
    columns: dict[str, object] = {"path": np.nonzero(live)[0]} if data.batched else {}
    columns["time"] = data.times[live]
    if data.types is not None or labels:
        types = np.zeros(live.sum(), int) if data.types is None else data.types[live]
        columns["type"] = np.array(labels)[types] if labels else types
    if data.marks is not None:
        columns["mark"] = data.marks[live]
    columns["scored"] = (row >= data.first[..., None])[live]
    if (places := data.places) is not None:
        columns |= dict(zip(places.names, (places.x[live], places.y[live]), strict=True))
    if places is not None and places.region is not None:
        columns["inside"] = places.inside[live]
    if data.batched:
        columns |= _of_the_paths(data, np.nonzero(live)[0])
    if data.gaps is not None:
        columns |= _of_the_gaps(data.as_batch())
    if "type" in columns:
        columns |= _of_the_types(data.n_types, np.asarray(types), labels)
    return pd.DataFrame(columns)


def _of_the_paths(data: Padded, paths: np.ndarray) -> dict[str, object]:
    """The columns that tell what the rows cannot: empty paths, and windows that differ."""
    columns: dict[str, object] = {} if data.size.all() else {"n_paths": len(data.size)}
    for name, edges in (("path_start", data.start), ("path_end", data.end)):
        if len(np.unique(edges)) > 1:
            columns[name] = edges[paths]
    return columns


def _of_the_gaps(data: Padded) -> dict[str, object]:
    """Each row lists the edges of the gaps before it, and a path's last row also of those after."""
    listed, totals = [], []
    of_paths = _gaps.listed(data.gaps, data.size.shape)
    for times, size, gaps in zip(data.times, data.size, of_paths, strict=True):
        texts = [""] * size
        rows = np.searchsorted(times[: size - 1], gaps[:, 1])
        for row, (opens, closes) in zip(rows, gaps.tolist() if size else [], strict=False):
            texts[row] = f"{texts[row]} {opens} {closes}".lstrip()
        listed += texts
        totals += [len(gaps)] * size
    return {"gaps": listed, "n_gaps": totals}


def _of_the_types(
    n_types: int, types: np.ndarray, labels: tuple[str, ...] | None
) -> dict[str, object]:
    """The column that tells what the rows cannot: types without events."""
    if np.bincount(types, minlength=n_types).all():
        return {}
    if not labels:
        return {"n_types": n_types}
    listed = json.dumps(labels, separators=(",", ":"))
    if len(listed) <= _LONGEST_LIST_OF_LABELS:
        return {"type_labels": listed}
    warn(
        f"to_frame: the {len(labels):,} labels are too long to list in each row, so the table "
        "lacks those without events. jh.save keeps them.",
        DataWarning,
    )
    return {}
