"""What the one-call studies share."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import jax
import numpy as np
from jax import Array

from jhawkes._util._errors import InputError, whole_number
from jhawkes.events._capacity import padded_size
from jhawkes.models.processes._base import Process
from jhawkes.simulation._job import checked_job
from jhawkes.simulation._size import first_capacity
from jhawkes.studies._monte_carlo import run

if TYPE_CHECKING:
    import pandas as pd


def room(key: Array, model: Process, end: Any, max_events: int | None, factor: int = 1) -> int:
    """`max_events`, or by default enough for nearly every path."""
    job = checked_job(key, model, end=end, max_events=max_events)
    return job.max_events or padded_size(factor * first_capacity(job.sampled, job.request, 1)) - 1


def sound_results(
    key: Array, replicate: Callable[[Array], Any], n: int, running: dict[str, Any]
) -> tuple[Any, dict[str, int]]:
    """The results of the replicates that have no flag, and the table's columns that count them."""
    outcome = run(key, replicate, whole_number("replicates", n, minimum=2), **running)
    # The fit of a truncated path is flagged too, and is counted once.
    outcome = outcome._replace(unconverged=outcome.unconverged & ~outcome.truncated)
    sound = ~(outcome.truncated | outcome.unconverged)
    tally = {
        "used": int(sound.sum()),
        "truncated": int(outcome.truncated.sum()),
        "unconverged": int(outcome.unconverged.sum()),
    }
    if tally["used"] < 2:
        raise InputError(
            f"replicates: {tally['truncated']:,} have a truncated path and "
            f"{tally['unconverged']:,} an unconverged fit, which leaves too few. Raise max_events, "
            "or lengthen the window."
        )
    outcome.warn_of_flags("They are left out, which may bias the table.")
    return jax.tree.map(lambda leaf: leaf[sound], outcome.results), tally


def mean_and_error(samples: np.ndarray) -> tuple[Any, Any]:
    """Over the first axis, without NaN; both are NaN where fewer than two samples are left."""
    known = ~np.isnan(samples)
    size = np.where(known.sum(axis=0) > 1, known.sum(axis=0), np.nan)
    with np.errstate(invalid="ignore"):  # an estimate may be infinite
        mean = np.nansum(samples, axis=0) / size
        return mean, np.sqrt(np.nansum((samples - mean) ** 2, axis=0) / (size - 1) / size)


def table(columns: Any, tally: dict[str, int]) -> "pd.DataFrame":
    import pandas as pd  # slow to import

    return pd.DataFrame(columns).assign(**tally)
