"""Simulated moments against theory."""

import functools
from typing import TYPE_CHECKING, Any

import numpy as np
from jax import Array
from jax.tree_util import Partial

from jhawkes import theory
from jhawkes._util._errors import InputError
from jhawkes._util._promotion import usual_promotion
from jhawkes.events._windows import count_by_type_at
from jhawkes.likelihood._evaluate import intensity
from jhawkes.models.processes._base import Process, check_model
from jhawkes.simulation._simulate import simulate
from jhawkes.studies._common import mean_and_error, room, sound_results, table
from jhawkes.theory._linear import checked_values

if TYPE_CHECKING:
    import pandas as pd


@usual_promotion
def moments(
    key: Array,
    model: Process,
    t: Any,
    *,
    replicates: int = 10_000,
    max_events: int | None = None,
    **running: Any,
) -> "pd.DataFrame":
    """The moments of N(t) and λ(t) over simulated paths, beside their formulas.

    There is a row for each `quantity` (named as in `theory.moments`), time `t` and `type`, with
    `theory`, `simulated`, its `stderr`, and their distance `z` in standard errors. Models that
    `theory.moments` does not cover get the two means alone.
    """
    check_model(model)
    t = np.ravel(checked_values("t", t, "positive"))
    if not t.size:
        raise InputError("t: it is empty. Give one or more times.")
    expected = _formulas(model, t)
    # Leaving out even a few long paths would bias the variances.
    replicate = Partial(_replicate(room(key, model, t.max(), max_events, factor=2)), model, t)
    (counts, rates), tally = sound_results(key, replicate, replicates, running)

    unbiased = np.sqrt(len(counts) / (len(counts) - 1))
    count_excess, rate_excess = (unbiased * (x - x.mean(axis=0)) for x in (counts, rates))
    samples = {
        "mean_count": counts,
        "mean_intensity": rates,
        "var_count": count_excess**2,
        "var_intensity": rate_excess**2,
        "cov_intensity_count": count_excess * rate_excess,
    }
    rows = []
    for quantity, values in expected.items():
        means, errors = mean_and_error(samples[quantity])
        for at, value in np.ndenumerate(np.reshape(values, means.shape)):
            # What does not vary differs from its formula by rounding alone.
            z = (means[at] - value) / max(errors[at], 1e-6 * abs(value), 1e-9)
            row = quantity, t[at[0]], at[1], value, means[at], errors[at], z
            names = "quantity", "t", "type", "theory", "simulated", "stderr", "z"
            rows.append(dict(zip(names, row, strict=True)))
    return table(rows, tally)


def _formulas(model: Process, t: np.ndarray) -> dict[str, Any]:
    if not (model._is_markov and model._baseline._is_constant):
        return {
            "mean_count": theory.mean_count(model, t),
            "mean_intensity": theory.mean_intensity(model, t),
        }
    values = theory.moments(model, t)._asdict()
    if model._type_shape:
        values["cov_intensity_count"] = np.einsum("tii->ti", values["cov_intensity_count"])
    return {name: v for name, v in values.items() if name not in ("cov_count", "cov_intensity")}


@functools.cache
def _replicate(max_events: int) -> Any:
    def replicate(model: Process, t: Array, key: Array) -> tuple[Array, Array]:
        events = simulate(key, model, end=t.max(), max_events=max_events)
        counts = count_by_type_at(events._data, t).astype(float)
        return counts, intensity(model, events, t).reshape(counts.shape)

    return replicate
