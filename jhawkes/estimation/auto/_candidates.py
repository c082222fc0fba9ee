"""The families that suit some events or counts. Each is a start, under its name."""

from typing import Any, NamedTuple

import numpy as np

from jhawkes.estimation.drift._series import series_of_counts, series_of_times
from jhawkes.estimation.drift._shapes import drifts_in
from jhawkes.estimation.starts._baselines import with_baseline, with_curves
from jhawkes.estimation.starts._families import rough_model
from jhawkes.events import Events
from jhawkes.events._clock import NANOSECONDS
from jhawkes.events._counts import Counts
from jhawkes.models.baselines._varying import FourierBaseline
from jhawkes.models.processes._base import Process

_HARMONICS = 3
_FEWEST_WEEKS = 3
_FEWEST_FOR_A_HIDDEN_CAUSE = 50  # events
_MOST_TYPES_OF_A_POWER_LAW = 8


class Candidate(NamedTuple):
    family: str = "exponential"
    rhythm: float | str | None = None  # its period, or a season
    trend: bool = False

    @property
    def name(self) -> str:
        parts = ["rhythm"] * (self.rhythm is not None) + ["trend"] * self.trend
        return " + ".join([self.family] * (self.family != "exponential" or not parts) + parts)

    @property
    def searched(self) -> int:
        """The number of its constants that were read off the data."""
        return int(isinstance(self.rhythm, float))

    @property
    def hides(self) -> bool:
        return self.family in ("contagion", "switching")

    def start(self, events: Events | Counts) -> Process:
        model, season, waves = rough_model(events, self.family), self.rhythm, None
        if isinstance(self.rhythm, float):
            level = np.asarray(model._baseline.bound)
            flat = np.zeros((*level.shape, _HARMONICS))
            season, waves = None, FourierBaseline(level, flat, flat, self.rhythm)
        model = with_baseline(model, events, season, waves)  # type: ignore[arg-type]
        return with_curves(model, events, self.trend, False)


def first_round(events: Events | Counts) -> list[Candidate]:
    """Each differs from the exponential Hawkes process in one thing. The slowest come last."""
    if isinstance(events, Events) and events.completeness is not None:
        kernels, causes = ["etas-exponential", "etas"], []
    else:
        kernels, causes = ["exponential", "poisson"], _causes(events)
        kernels += ["power-law"] * (events.n_types <= _MOST_TYPES_OF_A_POWER_LAW)
        kernels += ["etas"] * (getattr(events._data, "marks", None) is not None)
    plain, rhythm = Candidate(kernels[0]), _rhythm(events)
    changes = [plain._replace(trend=True)] + [plain._replace(rhythm=rhythm)] * (rhythm is not None)
    return [*map(Candidate, kernels), *changes, *map(Candidate, causes)]


def _causes(events: Events | Counts) -> list[str]:
    if isinstance(events, Counts):
        return ["discrete"]
    if np.sum(events.count) < _FEWEST_FOR_A_HIDDEN_CAUSE:
        return []
    return ["switching"] * (events.n_types == 1) + ["contagion"]


def second_round(tried: list[Candidate], scores: dict[Candidate, float]) -> list[Candidate]:
    """The changes that helped, together. Lower scores are better."""
    plain = tried[0]
    better = sorted(
        (each for each in scores if scores[each] < scores[plain]), key=scores.__getitem__
    )
    rhythm = next((each.rhythm for each in better if each.rhythm is not None), None)
    trend = any(each.trend for each in better)
    families = [
        each.family for each in better if each.family not in (plain.family, "switching", "poisson")
    ]
    together = [Candidate(family, rhythm, trend) for family in (plain.family, *families[:1])]
    return [each for each in together if each not in tried]


def _rhythm(events: Events | Counts) -> float | str | None:
    """The period of the strongest line that stands out. One of the calendar's is taken exactly."""
    day = NANOSECONDS["days"] / NANOSECONDS[events.unit] if events.unit else np.nan
    plain: Any = rough_model(events, "poisson")
    if isinstance(events, Counts):
        if np.allclose(events.width, day) and np.max(events.bins) >= 7 * _FEWEST_WEEKS:
            return "week"
        found = series_of_counts(plain, events)
    else:
        found = series_of_times(plain, events)
    series = max(found, key=lambda each: each.counts.sum())
    periods = [drift.period for drift in drifts_in(series.counts, series.exposures) if drift.period]
    if not periods:
        return None
    excess = series.counts - series.exposures * series.counts.sum() / series.exposures.sum()
    turns = 2j * np.pi * np.arange(len(excess))
    period = max(periods[0] / np.array([1, 2, 3, 7]), key=lambda p: abs(excess @ np.exp(turns / p)))
    period, window = period * series.width, len(excess) * series.width
    near = [known for known in (day, 7 * day) if abs(window / period - window / known) < 0.25]
    return float(near[0] if near else period)
