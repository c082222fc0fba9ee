"""An estimator's bias, RMSE and coverage."""

import functools
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial

from jhawkes._util._errors import check_level
from jhawkes._util._promotion import usual_promotion
from jhawkes.estimation._fit import fit
from jhawkes.estimation._layout import Layout
from jhawkes.models._parameters import parameters
from jhawkes.models.processes._base import Process
from jhawkes.models.processes._checks import check_model
from jhawkes.simulation._simulate import simulate
from jhawkes.studies._common import mean_and_error, room, sound_results, table
from jhawkes.studies._grid import Models, over_the_grid

if TYPE_CHECKING:
    import pandas as pd


@usual_promotion
def estimator(
    key: Array,
    truth: Models,
    model: Process | None = None,
    *,
    end: Any,
    replicates: int = 1000,
    method: str = "mle",
    fixed: Mapping[str, Any] | None = None,
    level: float = 0.95,
    max_events: int | None = None,
    **running: Any,
) -> "pd.DataFrame":
    """Monte Carlo study of an estimator: its bias, root mean square error and coverage.

    Each replicate simulates `truth`, and fits `model` to that path.

    Args:
        key: a JAX random key, such as `jax.random.key(0)`. The same key gives the same result.
        truth: the process to simulate, or a dict of several by name.
        model: the model to fit, as a start. By default it is `truth`.
        end: the length of each path's window, or several.
        replicates: the number of paths.
        method, fixed: as for `fit`.
        level: the confidence level of the intervals whose coverage is measured.
        max_events: the room for one path. By default it is chosen from the model. A replicate with
            a longer path is run again with more, and counted as `truncated`.
        running: `chunk`, `checkpoint`, `executor` and `progress`, as for `monte_carlo`.

    Returns:
        A pandas DataFrame with a row for each free `parameter`. It has the `truth`, the estimates'
        `median`, and `bias`, `rmse` and `coverage`, each with a `_stderr`. A kernel whose time
        scale runs past the window is no estimate: `no_estimate` counts those fits, which enter the
        coverage alone. `no_interval` counts the fits that are left out of that, and `level` is the
        coverage to expect. A parameter of which the truth has none of that name and shape gets a
        median alone. A grid adds the columns `model` and `end`. `jh.plot.study` draws it.

    Raises:
        InputError: if `truth` cannot be simulated, or the method does not suit it.

    Examples:
        >>> import jax, jhawkes as jh
        >>> key, truth = jax.random.key(0), jh.Poisson(2.0)
        >>> table = jh.studies.estimator(key, truth, end=50.0, replicates=2000, level=0.8)
        >>> print(table[["parameter", "truth", "rmse", "coverage"]].round(2))
          parameter  truth  rmse  coverage
        0      rate    2.0   0.2       0.8
    """
    check_level(level)
    options = model, replicates, method, fixed, level, max_events
    return over_the_grid(functools.partial(_estimator, key, *options), truth, end, running)


def _estimator(
    key: Array,
    model: Process | None,
    replicates: int,
    method: str,
    fixed: Mapping[str, Any] | None,
    level: float,
    max_events: int | None,
    truth: Process,
    end: float,
    running: dict[str, Any],
) -> "pd.DataFrame":
    most, known = room(key, truth, end, max_events), _values(truth)
    if truth._kernel is None:  # a Poisson process
        known |= {"branching_ratio": 0.0} | {"baseline" + n[4:]: x for n, x in known.items()}
    check_model(start := truth if model is None else model)
    names, shapes = list(_values(start)), {e.name: np.shape(e.value) for e in parameters(truth)}
    unlike = {
        e.name for e in parameters(start) if shapes.get(e.name, e.value.shape) != e.value.shape
    }
    known = {name: value for name, value in known.items() if name.partition("[")[0] not in unlike}
    values, free = np.array([known.get(name, np.nan) for name in names]), np.ones(len(names), bool)
    free[: Layout(start).size] = np.isnan(Layout(start).fixed_vector(fixed))
    fixed_values = {name: np.asarray(value, float) for name, value in (fixed or {}).items()}

    def with_room(most: int) -> Partial:
        return Partial(_replicate(most, method, level), truth, model, float(end), fixed_values)

    results, tally = sound_results(key, with_room, most, replicates, running)

    estimates, low, high = (column[:, : len(names)][:, free] for column in results)
    values = values[free]
    with np.errstate(invalid="ignore"):  # a branching ratio may be infinite
        bias, bias_error = mean_and_error(estimates - values)
        square, square_error = mean_and_error((estimates - values) ** 2)
        rmse_error = square_error / (2 * np.sqrt(square))
    covered = np.where(np.isnan(low) | np.isnan(values), np.nan, (low <= values) & (values <= high))
    coverage, coverage_error = mean_and_error(covered)
    columns = {
        "parameter": np.array(names)[free],
        "truth": values,
        "median": np.ma.median(np.ma.array(estimates, mask=np.isnan(estimates)), 0).filled(np.nan),
        "bias": bias,
        "bias_stderr": bias_error,
        "rmse": np.sqrt(square),
        "rmse_stderr": rmse_error,
        "coverage": coverage,
        "coverage_stderr": coverage_error,
        "no_estimate": np.isnan(estimates).sum(axis=0),
        "no_interval": np.isnan(low).sum(axis=0),
    }
    return table(columns | {"level": level}, tally)


def _values(model: Process) -> dict[str, float]:
    layout = Layout(model)
    values = dict(zip(layout.names(), np.asarray(layout.vector(model)), strict=True))
    if model._kernel is None or model._without_branching:
        return values
    return values | {"branching_ratio": model.branching_ratio}


@functools.cache
def _replicate(max_events: int, method: str, level: float) -> Any:
    def replicate(
        truth: Process, model: Process | None, end: Array, fixed: dict[str, Array], key: Array
    ) -> list[Array]:
        events = simulate(key, truth, end=end, max_events=max_events)
        result = fit(events, truth if model is None else model, method=method, fixed=fixed)
        estimates = result.params
        if (kernel := result.model._kernel) is not None:
            ran_away = result.unidentified & (kernel._time_scale(end) > end)
            of_kernel = (e.name for e in parameters(result.model) if e.belongs_to(kernel))
            for name in {*of_kernel, "branching_ratio"} & {*estimates}:
                estimates[name] = jnp.where(ran_away, jnp.nan, estimates[name])
        columns = estimates.values(), *zip(*result.interval(level).values(), strict=True)
        return [jnp.concatenate([jnp.ravel(value) for value in column]) for column in columns]

    return replicate
