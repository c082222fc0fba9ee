"""A table of covariates: a column of times, and the numbers that hold from each time on."""

from typing import NamedTuple

import numpy as np

from jhawkes._util._errors import InputError
from jhawkes.events import Events
from jhawkes.events._clock import as_text, elapsed
from jhawkes.events._counts import Counts
from jhawkes.events._zones import is_several
from jhawkes.io._source import within_memory
from jhawkes.io.reading._cells import numbers_in
from jhawkes.io.reading._formats import Fault, Request, Source, fetched, opened, readable_rows
from jhawkes.io.reading._names import folded
from jhawkes.io.reading._table import Table
from jhawkes.io.reading._time_columns import time_columns
from jhawkes.io.reading._times import Spelling, Times, parsed_times
from jhawkes.models.baselines._covariates import CovariateBaseline

_BEGINS, _ENDS = ("start", "from", "begin"), ("end", "to", "until", "stop")


class Covariates(NamedTuple):
    edges: np.ndarray
    values: np.ndarray
    names: list[str]
    origin: str | None  # that the edges count from
    notes: list[str]

    def baseline(self, level: np.ndarray) -> CovariateBaseline:
        return CovariateBaseline(self.edges, self.values, level)


def covariates_for(source: Source, events: Events | Counts, request: Request) -> Covariates:
    """The last row holds as long as the one before it, unless a column gives the ends."""
    with within_memory(source):
        table = opened(fetched(source), [*_BEGINS], request._replace(sheet=None))
        clock = events._clocks[0]
        zone = None if is_several(clock.zone) else clock.zone
        spelling = request._replace(zone=zone).checked_spelling()
        if not isinstance(clock.origin, str):
            spelling = spelling._replace(time_format="number")
        return _read(table, events, spelling)


def _read(table: Table, events: Events | Counts, spelling: Spelling) -> Covariates:
    begins, ends = (
        [at for at, title in enumerate(table.headers) if folded(title) in names][:1]
        for names in (_BEGINS, _ENDS)
    )
    try:
        of_time = begins or time_columns(table, None, spelling, set(ends))
    except InputError as error:
        raise InputError(
            f"{table.name}: its times cannot be found. Call their column 'time'."
        ) from error
    others = [at for at, title in enumerate(table.headers) if title and at not in (*of_time, *ends)]
    if not others:
        raise InputError(f"{table.name}: it has only times. Add a column for each covariate.")
    cells = table.cells([*of_time, *ends, *others])
    times = [
        parsed_times(table, {at: cells.columns[at] for at in own}, spelling, [])
        for own in (of_time, ends)
        if own
    ]
    columns = [numbers_in(cells.columns[at], table) for at in others]
    faults = [
        Fault(t.parsed.bad, own, "a time like the events'")
        for t, own in zip(times, (of_time, ends), strict=False)
    ]
    faults += [Fault(bad, [at], "a number") for at, (_, bad) in zip(others, columns, strict=True)]
    readable_rows(table, cells, faults, None)

    origin, (opens, *closes) = _on_the_clock(table, times, events)
    order = np.argsort(opens, kind="stable")
    opens, lines = opens[order], cells.lines[order]
    if not closes and len(opens) < 2:
        raise InputError(f"{table.name}: it has one row, which cannot tell an effect. Give more.")
    edges = np.append(opens, closes[0][order][-1] if closes else 2 * opens[-1] - opens[-2])
    broken = (np.diff(edges) <= 0) | (closes[0][order] != edges[1:] if closes else False)
    if broken.any():
        raise InputError(
            f"{table.name}: {table.row_word} {lines[broken.argmax()]} has the time of another, or "
            "does not end where the next begins. Give each stretch of time one row."
        )
    names = [table.headers[at] for at in others]
    values = np.column_stack([column.values for column in columns]).astype(float)[order]
    listed = ", ".join(f"{name} [{at}]" for at, name in enumerate(names))
    return Covariates(edges, values, names, origin, [f"Covariates, from {table.name}: {listed}."])


def _on_the_clock(
    table: Table, columns: list[Times], events: Events | Counts
) -> tuple[str | None, list[np.ndarray]]:
    origins = [clock.origin for clock in events._clocks]
    if not isinstance(origins[0], str):
        if isinstance(events, Counts) and columns[0].parsed.values.min() != 0:
            raise InputError(
                f"{table.name}: counts without dates begin at time 0. Count its times from there."
            )
        if len(set(origins)) > 1:
            raise InputError("--covariates: give the sequences one --start, to count them from.")
        return None, [(times.parsed.values - (origins[0] or 0)).astype(float) for times in columns]
    if any(times.kind == "numbers" for times in columns):
        raise InputError(f"{table.name}: its times are numbers, and the events' dates. Give dates.")
    origin, unit = np.array(origins, "M8").min(), events.unit or "seconds"
    return as_text(origin), [elapsed(times.parsed.values, origin, unit) for times in columns]
