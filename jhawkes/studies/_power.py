"""The size and power of the tests of fit."""

import functools
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.tree_util import Partial

from jhawkes._util import _flags
from jhawkes._util._errors import InputError, whole_number
from jhawkes._util._promotion import usual_promotion
from jhawkes._util._tracing import choose
from jhawkes.diagnostics._draws import LEAST_SOUND_SHARE
from jhawkes.diagnostics._goodness import ranked
from jhawkes.diagnostics._residual_tests import pooled_statistics, residual_tests
from jhawkes.diagnostics._statistics import NAMES_IN_SPACE
from jhawkes.estimation._fit import fit
from jhawkes.estimation._layout import Layout
from jhawkes.events import Events
from jhawkes.likelihood._evaluate import checked_data
from jhawkes.models.processes._base import Process
from jhawkes.models.processes._checks import check_model
from jhawkes.simulation._simulate import simulate
from jhawkes.studies._common import mean_and_error, room, sound_results, table
from jhawkes.studies._grid import Models, over_the_grid
from jhawkes.theory._linear import checked_values

if TYPE_CHECKING:
    import pandas as pd

_MOST_DRAWS = 100_000


@usual_promotion
def power(
    key: Array,
    truth: Models,
    null: Process | None = None,
    *,
    end: Any,
    replicates: int = 1000,
    fitted: bool = False,
    fixed: Mapping[str, Any] | None = None,
    draws: int = 99,
    level: Any = 0.05,
    max_events: int | None = None,
    **running: Any,
) -> "pd.DataFrame":
    """Monte Carlo study of the size and the power of the tests of fit.

    It measures how often each test rejects `null` on paths of `truth`.

    Args:
        key: a JAX random key, such as `jax.random.key(0)`. The same key gives the same result.
        truth: the process to simulate, or a dict of several by name.
        null: the model to test. By default it is `truth`, which measures the size of the tests.
        end: the length of each path's window, or several.
        replicates: the number of paths.
        fitted: whether to fit `null` to each path first. The `"plain"` p-values then ignore the
            fitting, and the `"bootstrap"` ones allow for it as `goodness_of_fit` does.
        fixed: the values that those fits keep fixed, as for `fit`.
        draws: the number of draws in each replicate's bootstrap, up to 100,000. With 0 there is
            none. A replicate counts as unconverged if over a tenth of its draws are truncated or
            unconverged.
        level: the significance level, or several.
        max_events: the room for one path. By default it is chosen from the model. A replicate with
            a longer path is run again with more, and counted as `truncated`.
        running: `chunk`, `checkpoint`, `executor` and `progress`, as for `monte_carlo`.

    Returns:
        A pandas DataFrame with a row for each `test`, `level` and kind of `pvalues`, with the share
        `rejected` and its `stderr`. The share is NaN for a test that does not apply. A grid adds
        the columns `model` and `end`. `jh.plot.study` draws it.

    Raises:
        InputError: if `fixed` comes without `fitted`, or the draws are too few to reach the level.

    Examples:
        >>> import jax, jhawkes as jh
        >>> table = jh.studies.power(jax.random.key(0), jh.Poisson(2.5), jh.Poisson(2.0), end=50.0)
        >>> print(table[["test", "rejected"]].head(2).round(2))
            test  rejected
        0  count      0.63
        1     ks      0.50
    """
    options = replicates, fitted, fixed, draws, level, max_events
    return over_the_grid(functools.partial(_power, key, null, *options), truth, end, running)


def _power(
    key: Array,
    null: Process | None,
    replicates: int,
    fitted: bool,
    fixed: Mapping[str, Any] | None,
    draws: int,
    level: Any,
    max_events: int | None,
    truth: Process,
    end: float,
    running: dict[str, Any],
) -> "pd.DataFrame":
    null = truth if null is None else null
    check_model(null)
    if null._spread is not None:
        null = null._with(region=getattr(truth, "region", None))
    if fitted and null._estimates_its_map:
        raise InputError(
            "null: its SmoothedBackground changes shape with every path. Give a GridBackground, or "
            "call goodness_of_fit in a monte_carlo study."
        )
    levels = np.ravel(checked_values("level", level, "positive"))
    if not levels.size or levels.max() >= 1:
        raise InputError(f"level: got {level}. Give one or more probabilities, such as 0.05.")
    if fixed and not fitted:
        raise InputError("fixed: nothing is fitted here. Pass fitted=True, or leave it out.")
    draws = whole_number("draws", draws, minimum=0) * bool(fitted)
    if draws > _MOST_DRAWS:
        raise InputError(
            f"draws: got {draws:,}, and the limit is {_MOST_DRAWS:,}. Every replicate refits that "
            "many paths: give 99 or 999, and more replicates for a smaller error."
        )
    if draws and levels.min() * (draws + 1) < 1 - 1e-9:
        raise InputError(
            f"draws: with {draws} no p-value can reach the level {levels.min()}. Give at least "
            f"{int(np.ceil(1 / levels.min())) - 1}."
        )
    if fitted:
        Layout(null).fixed_vector(fixed)
    fixed_values = {name: np.asarray(value, float) for name, value in (fixed or {}).items()}
    # The bootstrap simulates from estimates, whose paths vary more than the truth's.
    most = room(key, truth, end, max_events, factor=2 if draws else 1)

    def with_room(most: int) -> Partial:
        return Partial(_replicate(most, bool(fitted), draws), truth, null, float(end), fixed_values)

    results, tally = sound_results(key, with_room, most, replicates, running)

    rows = []
    for kind, pvalues in zip(("plain", "bootstrap"), results, strict=False):
        for at in levels:
            rejected = np.where(np.isnan(pvalues), np.nan, pvalues <= at * (1 + 1e-9))
            rows += [
                {"test": name, "pvalues": kind, "level": at, "rejected": share, "stderr": error}
                for name, share, error in zip(
                    NAMES_IN_SPACE, *mean_and_error(rejected), strict=False
                )
            ]
    return table(rows, tally)


@functools.cache
def _replicate(max_events: int, fitted: bool, draws: int) -> Any:
    def replicate(
        truth: Process, null: Process, end: Array, fixed: dict[str, Array], key: Array
    ) -> list[Array]:
        data_key, draw_key = jax.random.split(key)
        events = simulate(data_key, truth, end=end, max_events=max_events)
        if not fitted:
            return [residual_tests(null, events)._pvalues[0]]

        # The data take the place of draw 0, so that one compiled fit serves them all.
        def refit(model: Process, number: Array) -> tuple[Process, Any]:
            path = events
            if draws:
                own_key = jax.random.fold_in(draw_key, number)
                path = simulate(own_key, model, end=end, max_events=max_events)
                path = choose(number == 0, _with_columns_of(path, events, null), path)
            result = fit(path, null, fixed=fixed)
            outcome = result.converged, pooled_statistics(result.model, result.events._data)
            fitted = result.model._with(_annotation=null._annotation)
            return choose(number == 0, fitted, model), outcome

        sound, outcomes = lax.scan(refit, null, jnp.arange(draws + 1))[1]
        _flags.announce("unconverged", ~sound[0] | (sound.mean() < LEAST_SOUND_SHARE))
        observed = jax.tree.map(lambda leaf: leaf[0], outcomes)
        if not draws:
            return [observed[1][0]]
        drawn = jax.tree.map(lambda x: jnp.where(sound[:, None, None], x, jnp.nan)[1:], outcomes)
        return [observed[1][0], ranked(observed, drawn)[1][0]]

    return replicate


def _with_columns_of(draw: Events, events: Events, null: Process) -> Events:
    """`events` without the marks and shocks that the null does not draw."""
    data = checked_data(null, events)
    unused = {name: None for name in ("marks", "shocks") if getattr(draw._data, name) is None}
    return Events._of(data.replace(**unused), events._truncated, like=draw)
