"""Events as a pandas table."""

from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from jhawkes._padded import Padded

if TYPE_CHECKING:
    import pandas as pd


def as_frame(data: Padded, labels: tuple[str, ...] | None) -> "pd.DataFrame":
    import pandas as pd  # slow to import

    data = jax.device_get(data)
    row = np.arange(data.capacity)
    live = row < data.size[..., None]
    columns: dict[str, Any] = {"path": np.nonzero(live)[0]} if data.batched else {}
    columns["time"] = data.times[live]
    if data.types is not None or labels:
        types = np.zeros(live.sum(), int) if data.types is None else data.types[live]
        columns["type"] = np.array(labels)[types] if labels else types
    if data.marks is not None:
        columns["mark"] = data.marks[live]
    columns["scored"] = (row >= data.first[..., None])[live]
    return pd.DataFrame(columns)
