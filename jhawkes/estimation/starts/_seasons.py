"""A baseline with a rate for each hour of the day, or each day of the week."""

import calendar
from typing import Any

import jax
import numpy as np

from jhawkes._util._errors import InputError, check_choice
from jhawkes._util._tracing import is_traced
from jhawkes.events import Events
from jhawkes.events._clock import NANOSECONDS, Clock, as_text
from jhawkes.events._counts import Counts
from jhawkes.events._hours import weekday
from jhawkes.events._local import LocalTime, first_midnight
from jhawkes.models.baselines._covariates import CovariateBaseline
from jhawkes.models.baselines._varying import PiecewiseBaseline
from jhawkes.models.processes._annotation import Annotation

SEASONS = {"day": (24, "hours"), "week": (7, "days")}


def seasonal(
    events: Events | Counts, season: str, rates: np.ndarray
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
    if isinstance(events, Counts) or not isinstance(clock.origin, str) or season == "day":
        return baseline, Annotation()
    day = np.datetime64(first_midnight(events._clocks), "D")
    monday = day - weekday(day).astype("m8[D]")
    return baseline, Annotation(None, Clock(as_text(monday), events.unit), local=True)


def phase_of(counts: Counts, season: str) -> float:
    """How far into the day, or from Monday into the week, the first bin begins."""
    unit, width = NANOSECONDS[counts.unit or "seconds"], float(np.max(counts.width))
    pieces, piece = SEASONS[season][0], NANOSECONDS[SEASONS[season][1]] / unit
    if abs(piece / width - round(piece / width)) > 1e-6 * piece / width:
        raise InputError(
            f"season: {season!r} has a rate for each of {pieces} {SEASONS[season][1]}, and bins of "
            f"{width:.6g} {counts.unit} do not divide those. Give a FourierBaseline as baseline=."
        )
    if counts.origin is None:
        return 0.0
    monday = np.datetime64("2024-01-01")
    since = (counts._on_the_wall() - monday) / np.timedelta64(1, "s") * 1e9 / unit
    return round(since / width) % round(pieces * piece / width) * width


def with_a_season(
    covariates: Any, season: PiecewiseBaseline, local: LocalTime | None
) -> CovariateBaseline:
    """With one more column for each piece of the season but the first, which is 1 during it."""
    if not covariates._follows_dates or covariates._has_users_code:
        raise InputError(
            "season: its product with another baseline has no closed integral, unless that is a "
            "CovariateBaseline. Write the product as a baseline of your own."
        )
    changes, offsets = np.zeros(0), np.zeros(1)
    if local is not None:
        if any(np.ptp(leaf) for leaf in jax.tree.leaves(local)):
            raise InputError(
                "season: the paths begin at different times of it, and the covariates are the same "
                "for all. Give all paths one start=."
            )
        changes, offsets = map(np.asarray, jax.tree.map(lambda x: np.ravel(x)[0], local).pieces())
    given, begins, period = np.asarray(covariates.edges), season.edges[:-1], season.edges[-1]
    cycles = np.arange((given[0] + offsets.min()) // period, (given[-1] + offsets.max()) / period)
    turns = np.subtract.outer(np.add.outer(period * cycles, begins), np.unique(offsets))
    edges = np.unique(np.concatenate([given, changes, turns.ravel()]).clip(given[0], given[-1]))
    middles = (edges[1:] + edges[:-1]) / 2
    shown = (middles + offsets[np.searchsorted(changes, middles)]) % period
    is_piece = np.searchsorted(begins, shown, side="right")[:, None] - 1 == np.arange(
        1, len(begins)
    )
    values = np.asarray(covariates._table)[np.searchsorted(given, middles) - 1]
    effects = np.reshape(covariates.coefficients, (*covariates.level.shape, -1))
    effects = np.concatenate([effects, np.zeros((*effects.shape[:-1], len(begins) - 1))], axis=-1)
    return CovariateBaseline(edges, np.hstack([values, is_piece]), covariates.level, effects)


def piece_names(baseline: PiecewiseBaseline, season: str) -> list[str]:
    """When each rate of a `seasonal` baseline begins."""
    places = np.round(np.array(baseline.edges[:-1]) / baseline.edges[-1] * SEASONS[season][0])
    return [f"{at:02.0f}:00" if season == "day" else calendar.day_name[int(at)] for at in places]
