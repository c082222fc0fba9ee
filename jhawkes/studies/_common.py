"""What the one-call studies share."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import jax
import numpy as np
from jax import Array

from jhawkes._util._arrays import checked_key
from jhawkes._util._errors import InputError, whole_number
from jhawkes.events._capacity import padded_size
from jhawkes.models.processes._base import Process
from jhawkes.simulation._job import checked_job
from jhawkes.simulation._size import first_capacity
from jhawkes.studies._monte_carlo import run
from jhawkes.studies._program import Program

if TYPE_CHECKING:
    import pandas as pd

_GROWTH, _MOST_ROOM = 4, 2**24


def room(key: Array, model: Process, end: Any, max_events: int | None, factor: int = 1) -> int:
    """`max_events`, or by default enough for nearly every path."""
    job = checked_job(key, model, end=end, max_events=max_events)
    return job.max_events or padded_size(factor * first_capacity(job.sampled, job.request, 1)) - 1


def sound_results(
    key: Array,
    with_room: Callable[[int], Callable[[Array], Any]],
    max_events: int,
    n: int,
    running: dict[str, Any],
) -> tuple[Any, dict[str, int]]:
    """The results of the replicates that converged, and the table's columns that count them.

    `with_room(max_events)` is a replicate. One that is truncated runs again with more room, since
    leaving out the longest paths would bias the table.
    """
    n = whole_number("replicates", n, minimum=2)
    outcome = run(key, with_room(max_events), n, **running)
    truncated = int(outcome.truncated.sum())
    while outcome.truncated.any():
        if (max_events := padded_size(_GROWTH * max_events) - 1) > _MOST_ROOM:
            raise InputError(
                f"replicates: {outcome.truncated.sum():,} have a path of over "
                f"{max_events // _GROWTH:,} events, or one that is not valid. Shorten the window, "
                "or lower the branching ratio."
            )
        program = Program(with_room(max_events), checked_key(key))
        for number in np.flatnonzero(outcome.truncated).tolist():
            for whole, own in zip(jax.tree.leaves(outcome), program.run(number, 1, 1), strict=True):
                whole[number] = own[0]
    sound = ~outcome.unconverged
    tally = {"used": int(sound.sum()), "truncated": truncated, "unconverged": int((~sound).sum())}
    if tally["used"] < 2:
        raise InputError(
            f"replicates: {tally['unconverged']:,} have an unconverged fit, which leaves too few. "
            "Lengthen the window."
        )
    outcome.warn_of_unconverged("They are left out, which may bias the table.")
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
