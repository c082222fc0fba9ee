"""`jhawkes fit`, and the options of every command that reads a file and fits it."""

import dataclasses
import functools
import inspect
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from typer import Exit, Option

import jhawkes as jh
from jhawkes._util._errors import check_choice
from jhawkes._util._files import check_writable
from jhawkes.cli import _catalogue, _output
from jhawkes.cli._input import Input
from jhawkes.cli._options import Family, Seed, assignments
from jhawkes.cli._report import write_report
from jhawkes.cli._writing import warn_of_another_format, wrote
from jhawkes.estimation._design import check_no_shocks
from jhawkes.estimation._magnitudes import unmet_threshold
from jhawkes.estimation._penalties import PENALTIES, Penalty
from jhawkes.estimation._plan import is_sparse_network, plan
from jhawkes.estimation._settings import Options
from jhawkes.estimation.objectives._choice import METHODS
from jhawkes.estimation.starts._baselines import with_baseline, with_curves
from jhawkes.estimation.starts._families import (
    MOST_DENSE_TYPES,
    rough_model,
    too_dense,
)
from jhawkes.estimation.starts._in_space import FAMILIES_IN_SPACE
from jhawkes.estimation.starts._seasons import piece_names, seasonal
from jhawkes.events._clock import NANOSECONDS
from jhawkes.io.reading._covariates import Covariates, covariates_for
from jhawkes.io.reading._formats import Reading, Request

_OF_A_FAMILY = (
    *("season", "covariates", "trend", "varying_ratio", "lags", "dispersion", "states", "decay"),
    *("components", "impact", "reference", "max_mark", "observed_marks", "min_bandwidth"),
)


@dataclasses.dataclass
class Fitting(Input):
    model: Family = "exponential"
    method: Annotated[
        str, Option(help=f"The estimator: {', '.join(METHODS)}. The first is maximum likelihood.")
    ] = "mle"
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
    min_bandwidth: Annotated[
        float | None,
        Option(help="The least bandwidth of a smoothed background, in km on the globe."),
    ] = None
    tied: Annotated[
        list[str] | None,
        Option(
            metavar="NAME=GROUPS",
            help="Make the entries with the same number equal, as in "
            "'kernel.jump=[[0,1],[1,0]]'. Repeatable.",
        ),
    ] = None
    per_path: Annotated[
        list[str] | None,
        Option(metavar="NAME", help="Fit this parameter separately for each sequence. Repeatable."),
    ] = None
    fix: Annotated[
        list[str] | None,
        Option(metavar="NAME=VALUE", help="Fix a parameter, as in kernel.decay=2. Repeatable."),
    ] = None
    penalty: Annotated[
        str | None, Option(help=f"A penalty on the edges of a network: {', '.join(PENALTIES)}.")
    ] = None
    strength: Annotated[
        float | None,
        Option(help="The strength of the penalty; by default chosen on held-out data."),
    ] = None
    stationary: Annotated[
        bool, Option("--stationary", help="Keep the branching ratio below 1.")
    ] = False
    errors: Annotated[
        str, Option(help="The standard errors: hessian, or robust to allow for a wrong model.")
    ] = "hessian"
    as_json: Annotated[
        bool, Option("--json", help="Print one JSON object in place of the tables.")
    ] = False
    save: Annotated[Path | None, Option(metavar="FILE", help="Save the fit, as JSON or npz.")] = (
        None
    )
    report: Annotated[
        Path | None,
        Option(metavar="FILE.html", help="Write a web page with estimates, tests and plots."),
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

    def check_writable(self, path: Path) -> None:
        """It must not be one of the files that are read."""
        for source in (self.file, self.covariates, self.region):
            check_writable(path, source)

    @functools.cached_property
    def _covariates(self) -> Covariates | None:
        if self.covariates is None:
            return None
        spelling = Request(day_first=self.day_first, decimal=self.decimal, encoding=self.encoding)
        found = covariates_for(self.covariates, self.reading.data, spelling)
        self.reading.notes.extend(found.notes)
        return found

    def converged_fit(self) -> jh.Fit:
        """Read and fit. If that does not converge, show the fit and end the command."""
        options: dict[str, Any] = {
            "method": self.method,
            "fixed": assignments("--fix", self.fix),
            "penalty": self._penalty(),
            "stationary": self.stationary,
            "width": None if self.counts else self.width,
            "tied": assignments("--tied", self.tied),
            "per_path": self.per_path,
            "errors": self.errors,
        }
        if self.save:
            self.check_writable(self.save)
            warn_of_another_format(self.save, "JSON or npz", ".json", ".npz")
        if self.report:
            self.check_writable(self.report)
            warn_of_another_format(self.report, "HTML", ".html", ".htm")
        data, start = self.reading.data, self.start_for(self.reading.data, self.model)
        # `fit` would take any start, however long that takes.
        if data.n_types > MOST_DENSE_TYPES and not isinstance(start, str):
            asked = Options(optimizer=None, search=True, max_steps=None, **options)
            if not is_sparse_network(plan(data, start, asked)[2], start):
                raise too_dense(data.n_types)
        fit = jh.fit(data, start, **options)
        self.reading.notes.extend(self._of_the_season(fit))
        if not fit.converged:
            self.show(fit)
            raise Exit(_output.NO_CONVERGENCE)
        return fit

    def start_for(self, events: jh.Events | jh.Counts, family: str) -> jh.Process | str:
        check_no_shocks(events, family)
        if family == "auto":
            if given := [n for n in _OF_A_FAMILY if getattr(self, n) != getattr(Fitting, n)]:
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

    def show(
        self,
        fit: jh.Fit,
        tables: Sequence[object] = (),
        more: dict[str, object] | None = None,
        forecast: tuple[Any, ...] = (),
    ) -> None:
        if self.save:
            jh.save(fit, self.save)
            wrote(self.save)
        if self.as_json:
            _output.print_json(self._as_record(fit) | (more or {}))
        else:
            heading = "\n  ".join([self.reading.name, *self.reading.notes])
            print(heading, fit, *tables, sep="\n\n", flush=True)
        if self.report:
            write_report(self.report, fit, self.reading, tables, forecast, self.seed)

    def _of_the_season(self, fit: jh.Fit) -> list[str]:
        if self.season is None:
            return []
        first, *others = piece_names(seasonal(fit.events, self.season, np.ones(()))[0], self.season)
        if self._covariates is None:
            return [f"The baseline's rates begin at {', '.join([first, *others])}."]
        return [f"The last coefficients are the effects of {', '.join(others)}, against {first}."]

    def _penalty(self) -> Penalty | None:
        if self.penalty is None and self.strength is None:
            return None
        check_choice("--penalty", self.penalty, PENALTIES)
        return PENALTIES[str(self.penalty)](self.strength)

    def _course(self, fit: jh.Fit) -> dict[str, object]:
        """A changing ratio, in the middle of each bin or of each hundredth of the window."""
        if fit.model._change is None or fit.model._per_path:
            return {}
        start, end = np.min(fit.events.start), np.max(fit.events.end)
        step = np.max(fit.events.width) if self.counts else (end - start) / 100
        t = np.arange(start + step / 2, end, step)
        return {
            "ratio_at": dict(
                zip(("t", "estimate", "low", "high"), (t, *fit.ratio_at(t)), strict=True)
            )
        }

    def _as_record(self, fit: jh.Fit) -> dict[str, object]:
        events, whole = fit.events, not (self.counts or self.reading.saved)
        origin = getattr(events, "origin", None)
        return {
            "model": self.model,
            "method": fit.method,
            "params": fit.params,
            "stderr": fit.stderr,
            "interval": fit.interval(0.95),
            "log_likelihood": fit.log_likelihood,
            "aic": fit.aic,
            "bic": fit.bic,
            "n_events": fit.n_events,
            "start": np.min(events.start),
            "end": np.max(events.end),
            "start_is_first_event": whole and self.start in (None, "first"),
            "end_is_last_event": whole and self.end in (None, "last"),
            "origin": None if origin is None else str(origin),
            "unit": events.unit,
            "labels": events.labels,
            "ids": getattr(events, "ids", None),
            "duration": np.sum(events.duration),
            "covariates": self._covariates and self._covariates.names,
            "width": fit.width if fit.width is None else np.max(fit.width),
            "strength": fit.penalty and fit.penalty.strength,
            "converged": fit.converged,
            "confounded": fit.confounded,
            "approximate": fit.approximate,
            **({"families": fit.comparison.rows} if fit.comparison else {}),
            **self._course(fit),
            "status": fit.status,
            "notes": self.reading.notes,
            "warnings": _output.RUN.warnings,
        }


def with_fitting_options(command: Callable[..., None]) -> Callable[..., None]:
    """Show typer the fields of `Fitting` in place of the command's first argument."""
    shared = inspect.signature(Fitting).parameters
    own = list(inspect.signature(command).parameters.values())[1:]

    @functools.wraps(command)
    def unpacked(**options: Any) -> None:
        command(Fitting(**{name: options.pop(name) for name in shared}), **options)

    listed = [entry.replace(kind=entry.KEYWORD_ONLY) for entry in (*shared.values(), *own)]
    unpacked.__signature__ = inspect.Signature(listed)  # type: ignore[attr-defined]
    unpacked.__annotations__ = {entry.name: entry.annotation for entry in listed}
    return unpacked


@with_fitting_options
def fit(fitting: Fitting) -> None:
    """Fit a model to the events in a file."""
    fitting.show(fitting.converged_fit())
