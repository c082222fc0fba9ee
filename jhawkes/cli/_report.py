"""`--report`: the tests that a web page of a fit needs, and its file."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np

import jhawkes as jh
from jhawkes._util._files import replacing
from jhawkes.cli._output import RUN, tell
from jhawkes.cli._writing import wrote
from jhawkes.diagnostics._residual_tests import pooled_statistics
from jhawkes.io.reading._formats import Reading

_DRAWS = (199, 99, 39, 19)  # with each, a p-value can be exactly 5%
_MOST_REFITTED_IN_SPACE = 400_000  # events, over all draws


def write_report(
    path: Path,
    fit: jh.Fit,
    reading: Reading[Any],
    tables: Sequence[object],
    forecast: tuple[Any, ...],
    seed: int,
) -> None:
    from jhawkes.plot._report import page  # matplotlib is slow to import

    tell(f"Writing {path}, with its tests and plots.")
    tests: jh.FitTests | str | None = next((t for t in tables if isinstance(t, jh.FitTests)), None)
    try:
        tests = tests or _tests(fit, seed)
    except jh.InputError as error:
        tests = f"They could not be run. {error}"
    text = page(fit, reading.name, reading.notes, tests, RUN.warnings, RUN.command, *forecast)
    with replacing(path) as temporary:
        temporary.write_text(text, encoding="utf-8")
    wrote(path)


def _cost(fit: jh.Fit) -> float:
    """Of refitting one event, beside one in space."""
    return 1.0 if fit.model._spread is not None else 2.0 * fit._settings.hidden


def _tests(fit: jh.Fit, seed: int) -> jh.FitTests:
    data = fit.events._data
    events = np.sum(data.size) * _cost(fit) if fit.converged else 0
    if draws := next((n for n in _DRAWS if n * events <= _MOST_REFITTED_IN_SPACE), None):
        return jh.goodness_of_fit(jax.random.key(seed), fit, draws)
    note = (
        "Refitting it to so many events would take long, so the report does not. A rejection "
        "stands. For p-values that allow for the fitting run jhawkes test, with --draws 19."
    )
    return jh.FitTests(*pooled_statistics(fit._estimate.model, data), None, _note=note)
