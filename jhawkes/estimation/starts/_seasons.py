"""A baseline with a rate for each hour of the day, or each day of the week."""

import calendar

import numpy as np

from jhawkes._util._errors import InputError, check_choice
from jhawkes._util._tracing import is_traced
from jhawkes.events import Events
from jhawkes.events._clock import NANOSECONDS, Clock, as_text
from jhawkes.events._hours import weekday
from jhawkes.events._local import first_midnight
from jhawkes.models.baselines._varying import PiecewiseBaseline
from jhawkes.models.processes._annotation import Annotation

SEASONS = {"day": (24, "hours"), "week": (7, "days")}


def seasonal(
    events: Events, season: str, rates: np.ndarray
) -> tuple[PiecewiseBaseline, Annotation]:
    """It starts at these rates all through. Plain numbers are taken to count from a midnight."""
    check_choice("season", season, SEASONS)
    if events.unit is None or is_traced(events):
        raise InputError(
            "season: it needs to know how long a day is. Give dates, or name the unit of the times "
            "with unit= (--unit), outside jit and vmap."
        )
    pieces, length = SEASONS[season]
    marks, clock = np.arange(1, pieces), events._clocks[0]
    if clock.hours is not None and clock.hours.sessions and season == "day":
        # A session may run past midnight, so each hour is looked for on the next day too.
        begins = 3600 * np.arange(pieces)[:, None] + np.array([0, 86_400])
        overlaps = [
            (opens < begins + 3600) & (begins < closes) for opens, closes in clock.hours.sessions
        ]
        marks = np.flatnonzero(np.any(overlaps, (0, 2)))[1:]
    elif clock.hours is not None and season != "day":
        marks = np.array(clock.hours.weekdays[1:], int)
    edges = np.concatenate([[0], marks, [pieces]]) * (
        NANOSECONDS[length] / NANOSECONDS[events.unit]
    )
    baseline = PiecewiseBaseline(edges, rates[..., None].repeat(len(marks) + 1, -1), edges[-1])
    if not isinstance(clock.origin, str) or season == "day":
        return baseline, Annotation()
    day = np.datetime64(first_midnight(events._clocks), "D")
    return baseline, Annotation(None, Clock(as_text(day - weekday(day)), events.unit), local=True)


def piece_names(baseline: PiecewiseBaseline, season: str) -> list[str]:
    """When each rate of a `seasonal` baseline begins."""
    places = np.round(np.array(baseline.edges[:-1]) / baseline.edges[-1] * SEASONS[season][0])
    return [f"{at:02.0f}:00" if season == "day" else calendar.day_name[int(at)] for at in places]
