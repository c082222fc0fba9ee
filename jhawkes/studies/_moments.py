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
from jhawkes.models.processes._base import Process
from jhawkes.models.processes._checks import check_model
from jhawkes.models.processes._traits import is_markov
from jhawkes.simulation._simulate import simulate
from jhawkes.studies._common import mean_and_error, room, sound_results, table
from jhawkes.studies._grid import Models, over_the_grid
from jhawkes.theory._linear import checked_values

if TYPE_CHECKING:
    import pandas as pd


@usual_promotion
def moments(
    key: Array,
    model: Models,
    t: Any,
    *,
    replicates: int = 10_000,
    max_events: int | None = None,
    **running: Any,
) -> "pd.DataFrame":
    """Monte Carlo study of the moments of N(t) and λ(t), beside their formulas.

    Args:
        key: a JAX random key, such as `jax.random.key(0)`. The same key gives the same result.
        model: a linear process, or a dict of several by name.
        t: a time since the start of the process, or an array of such times.
        replicates: the number of paths.
        max_events: the room for one path. By default it is chosen from the model. A replicate with
            a longer path is run again with more, and counted as `truncated`.
        running: `chunk`, `checkpoint`, `executor` and `progress`, as for `monte_carlo`.

    Returns:
        A pandas DataFrame with a row for each `quantity` (named as in `theory.moments`), time `t`
        and `type`. It has `theory`, `simulated`, the latter's `stderr`, and their distance `z` in
        standard errors. Models that `theory.moments` does not cover get the two means alone. A
        dict adds the column `model`. `jh.plot.study` draws it.

    Raises:
        InputError: if a time is not positive, or the model has no formulas.

    Examples:
        >>> import jax, jhawkes as jh
        >>> key, model = jax.random.key(0), jh.Poisson([1.0, 3.0])
        >>> table = jh.studies.moments(key, model, [2.0, 4.0], replicates=4000)
        >>> print(table[["quantity", "t", "type", "theory", "simulated"]].head(2).round(1))
             quantity    t  type  theory  simulated
        0  mean_count  2.0     0     2.0        2.0
        1  mean_count  2.0     1     6.0        6.1
    """
    study = functools.partial(_moments, key, t, replicates, max_events)
    return over_the_grid(study, model, None, running)


def _moments(
    key: Array,
    t: Any,
    replicates: int,
    max_events: int | None,
    model: Process,
    _: None,
    running: dict[str, Any],
) -> "pd.DataFrame":
    check_model(model)
    t = np.ravel(checked_values("t", t, "positive"))
    if not t.size:
        raise InputError("t: it is empty. Give one or more times.")
    expected = _formulas(model, t)
    most = room(key, model, t.max(), max_events, factor=2)
    (counts, rates), tally = sound_results(
        key, lambda most: Partial(_replicate(most), model, t), most, replicates, running
    )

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
    if not (is_markov(model) and model._baseline._is_constant):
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
