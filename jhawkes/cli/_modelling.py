"""The options that choose a model, and the data and the start that they give."""

import dataclasses
import functools
import warnings
from typing import Annotated, Any

import numpy as np
from typer import Option

import jhawkes as jh
from jhawkes.cli import _catalogue
from jhawkes.cli._input import Input
from jhawkes.cli._options import Family, Seed
from jhawkes.estimation._design import check_no_shocks
from jhawkes.estimation._magnitudes import unmet_threshold
from jhawkes.estimation.starts._baselines import with_baseline, with_curves
from jhawkes.estimation.starts._families import (
    rough_model,
)
from jhawkes.estimation.starts._in_space import FAMILIES_IN_SPACE
from jhawkes.estimation.starts._seasons import piece_names, seasonal
from jhawkes.events._clock import NANOSECONDS
from jhawkes.io.reading._covariates import Covariates, covariates_for
from jhawkes.io.reading._formats import Reading, Request


@dataclasses.dataclass
class _OfAFamily:
    decay: Annotated[
        str,
        Option(
            help="With several types, one decay that is shared, or one for each target, "
            "source or pair."
        ),
    ] = "shared"
    components: Annotated[int, Option(help="The number of terms in a sum of exponentials.")] = 2
    reference: Annotated[
        float | None, Option(help="The reference magnitude of ETAS; by default the smallest.")
    ] = None
    max_mark: Annotated[
        float | None, Option(help="The largest magnitude that ETAS can produce.")
    ] = None
    impact: Annotated[
        str | None,
        Option(
            help="How a mark scales the kernel: exponential (magnitudes), power (sizes) or none."
        ),
    ] = None
    observed_marks: Annotated[
        bool,
        Option(
            "--observed-marks",
            help="Resample the observed magnitudes, in place of a Gutenberg-Richter fit.",
        ),
    ] = False
    season: Annotated[
        str | None,
        Option(
            help="A seasonal baseline on the local clock: day (a rate for each hour) or week "
            "(a rate for each day)."
        ),
    ] = None
    covariates: Annotated[
        str | None,
        Option(
            metavar="FILE",
            help="Covariates for the baseline. Each row applies from its time to the next.",
        ),
    ] = None
    trend: Annotated[
        bool, Option("--trend", help="Multiply the baseline by a smooth curve over time.")
    ] = False
    varying_ratio: Annotated[
        bool, Option("--varying-ratio", help="Let the branching ratio change smoothly over time.")
    ] = False
    states: Annotated[int, Option(help="The number of states of a switching baseline.")] = 2
    lags: Annotated[
        str | None,
        Option(
            metavar="W1,W2...",
            help="In discrete time, the known weights of the lags from 1; or one number, of the "
            "lags whose weights are fitted.",
        ),
    ] = None
    dispersion: Annotated[
        bool, Option(help="Whether counts in discrete time are negative binomial, or Poisson.")
    ] = True
    min_bandwidth: Annotated[
        float | None,
        Option(help="The least bandwidth of a smoothed background, in km on the globe."),
    ] = None


@dataclasses.dataclass
class _Choice(Input):
    model: Family = "exponential"


@dataclasses.dataclass
class Modelling(_OfAFamily, _Choice):
    completeness: Annotated[
        str | None,
        Option(
            metavar="M[,TIME,M...]",
            help="The magnitude of completeness, or auto to estimate it. If it changes, add the "
            "time and the new magnitude of each change.",
        ),
    ] = None
    after_shocks: Annotated[
        float | None,
        Option(
            metavar="M",
            help="Raise the magnitude of completeness for a while after shocks this large.",
        ),
    ] = None
    jitter: Annotated[
        float | None,
        Option(metavar="STEP", help="Add noise to locations that are rounded to this step."),
    ] = None
    seed: Seed = 0
    has_a_horizon = False  # which is in the unit of time, so that must not change

    @functools.cached_property
    def reading(self) -> Reading[jh.Events | jh.Counts]:
        by_family = self.impact is None and "etas" in self.model
        reading = self.read(needs_marks=by_family or self.impact not in (None, "none"))
        if self.model == "auto":
            reading = self._in_a_sensible_unit(reading)
        completeness = self.completeness or self._found_threshold(reading, by_family)
        if self.jitter is completeness is self.after_shocks is None:
            return reading
        if not isinstance(events := reading.data, jh.Events):
            raise jh.InputError("--counts: it does not go with --jitter or a threshold.")
        if self.jitter is not None:
            events = _catalogue.jittered(events, self.jitter, self.seed, reading.notes)
        if not completeness is self.after_shocks is None:
            events = _catalogue.complete_part(
                events, completeness, self.after_shocks, reading.notes
            )
        return reading._replace(data=events)

    def _in_a_sensible_unit(self, reading: Reading[Any]) -> Reading[Any]:
        """Dates are read again, in the longest unit that their usual wait is no tiny part of."""
        events, in_the_unit = reading.data, (self.unit, self.resolution, self.width)
        is_dated = events.unit == "seconds" and isinstance(events._clocks[0].origin, str)
        if (
            any(in_the_unit)
            or self.has_a_horizon
            or self.file == "-"
            or reading.saved
            or not is_dated
        ):
            return reading
        wait = (
            np.max(events.width)
            if self.counts
            else 20 * np.sum(events.duration) / max(np.sum(events.count), 1)
        )
        units = ("minutes", "hours", "days", *["weeks"] * bool(self.counts))
        self.unit = [None, *(unit for unit in units if NANOSECONDS[unit] <= 1.001e9 * wait)][-1]
        with warnings.catch_warnings(action="ignore"):  # they have been given
            return self.read(needs_marks=False) if self.unit else reading

    def _found_threshold(self, reading: Reading[Any], by_family: bool) -> str | None:
        """That of a catalogue that is incomplete, if none was given."""
        was_told = self.observed_marks or self.reference is not None
        if was_told or not (by_family or self.impact == "exponential"):
            return None
        if getattr(reading.data._data, "marks", None) is None:
            return None
        if (level := unmet_threshold(reading.data, self.max_mark)) is None:
            return None
        reading.notes.append("Small events are missing. --completeness gives another threshold.")
        return repr(level)

    @property
    def is_in_space(self) -> bool:
        return self.model in FAMILIES_IN_SPACE

    @functools.cached_property
    def _covariates(self) -> Covariates | None:
        if self.covariates is None:
            return None
        spelling = Request(day_first=self.day_first, decimal=self.decimal, encoding=self.encoding)
        found = covariates_for(self.covariates, self.reading.data, spelling)
        self.reading.notes.extend(found.notes)
        return found

    def start_for(self, events: jh.Events | jh.Counts, family: str) -> jh.Process | str:
        check_no_shocks(events, family)
        if family == "auto":
            fields = dataclasses.fields(_OfAFamily)
            if given := [each.name for each in fields if getattr(self, each.name) != each.default]:
                raise jh.InputError(
                    f"--{given[0].replace('_', '-')}: auto chooses its own baseline and kernel. "
                    "Leave it out, or name a family."
                )
            return family
        options = self.decay, self.components, self.reference
        marking = self.impact, self.observed_marks, self.min_bandwidth
        discrete = (self._lags(), self.dispersion) if family in ("discrete", self.model) else ()
        model = rough_model(
            events, family, *options, None, self.max_mark, *marking, self.states, *discrete
        )
        covariates = self._covariates and self._covariates.baseline(
            np.asarray(model._baseline.bound)
        )
        model = with_baseline(model, events, self.season, covariates)
        if self._covariates is not None:
            model = model.annotated(origin=self._covariates.origin, unit=events.unit)
        return with_curves(model, events, self.trend, self.varying_ratio)

    def _lags(self) -> Any:
        try:
            if self.lags is None or "," not in self.lags:
                return self.lags and int(self.lags)
            return dict(enumerate(map(float, self.lags.split(",")), start=1))
        except ValueError:
            raise jh.InputError(
                f"--lags: got {self.lags!r:.60}. Write weights, as in 0.2,0.8, or a whole number."
            ) from None

    def _of_the_season(self, fit: jh.Fit) -> list[str]:
        if self.season is None:
            return []
        first, *others = piece_names(seasonal(fit.events, self.season, np.ones(()))[0], self.season)
        if self._covariates is None:
            return [f"The baseline's rates begin at {', '.join([first, *others])}."]
        return [f"The last coefficients are the effects of {', '.join(others)}, against {first}."]
