"""A ready-made study at each of several models and windows."""

import itertools
import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from jhawkes._util._errors import InputError
from jhawkes.models.processes._base import Process
from jhawkes.models.processes._checks import check_model
from jhawkes.theory._linear import checked_values

if TYPE_CHECKING:
    import pandas as pd

Models = Process | Mapping[Any, Process]


def over_the_grid(
    study: Callable[..., "pd.DataFrame"], models: Models, ends: Any, running: dict[str, Any]
) -> "pd.DataFrame":
    """`study(model, end, running)` in each cell, with the columns `model` and `end` where there are
    several. The cells share their key, so each has the rows that a study of it alone would."""
    import pandas as pd  # slow to import

    if isinstance(models, list | tuple):
        raise InputError("model: got a list. Give a dict, from each model's name to the model.")
    by_name, by_end = isinstance(models, Mapping), np.ndim(ends) > 0
    if not (by_name or by_end):
        return study(models, ends, running)
    named = dict(models) if isinstance(models, Mapping) else {None: models}
    windows = np.ravel(checked_values("end", ends, "positive")).tolist() if by_end else [ends]
    if not (named and windows):
        raise InputError("model, end: the grid is empty. Give at least one of each.")
    for model in named.values():
        check_model(model)
    tables, folder = [], running.get("checkpoint")
    for (number, (name, model)), end in itertools.product(enumerate(named.items()), windows):
        own = {}
        if isinstance(folder, str | os.PathLike):
            own = {"checkpoint": Path(folder) / (f"model-{number}" + f"-end-{end}" * by_end)}
        cell = {"model": name} if by_name else {}
        cell |= {"end": end} if by_end else {}
        table = study(model, end, running | own)
        tables.append(pd.concat([pd.DataFrame([cell] * len(table)), table], axis=1))
    return pd.concat(tables, ignore_index=True)
