"""`jhawkes fit`, and the options of every command that reads a file and fits it."""

import dataclasses
import functools
import inspect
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
from jhawkes.estimation.starts._baselines import with_baseline
from jhawkes.estimation.starts._families import (
    MOST_DENSE_TYPES,
    rough_model,
    too_dense,
)
from jhawkes.estimation.starts._in_space import FAMILIES_IN_SPACE
from jhawkes.estimation.starts._seasons import piece_names, seasonal
from jhawkes.io.reading._covariates import Covariates, covariates_for
from jhawkes.io.reading._formats import Reading, Request


@dataclasses.dataclass
class Fitting(Input):
    model: Family = "exponential"
    method: Annotated[
        str | None,
        Option(
            help=f"The estimator: {', '.join(METHODS)}. By default mle (maximum likelihood), "
            "or whittle for counts."
        ),
    ] = None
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

    @functools.cached_property
    def reading(self) -> Reading[jh.Events | jh.Counts]:
        by_family = self.impact is None and "etas" in self.model
        reading = self.read(needs_marks=by_family or self.impact not in (None, "none"))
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
        if not isinstance(events := self.reading.data, jh.Events):
            raise jh.InputError("--covariates: it does not go with --counts.")
        spelling = Request(day_first=self.day_first, decimal=self.decimal, encoding=self.encoding)
        found = covariates_for(self.covariates, events, spelling)
        self.reading.notes.extend(found.notes)
        return found

    def converged_fit(self) -> jh.Fit:
        """Read and fit. If that does not converge, show the fit and end the command."""
        options: dict[str, Any] = {
            "method": self.method or ("whittle" if self.counts else "mle"),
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
        if data.n_types > MOST_DENSE_TYPES:  # `fit` would take a start however long that takes
            asked = Options(optimizer=None, search=True, max_steps=None, **options)
            if not is_sparse_network(plan(data, start, asked)[2], start):
                raise too_dense(data.n_types)
        fit = jh.fit(data, start, **options)
        self.reading.notes.extend(self._of_the_season(fit))
        if not fit.converged:
            self.show(fit)
            raise Exit(_output.NO_CONVERGENCE)
        return fit

    def start_for(self, events: jh.Events | jh.Counts, family: str) -> jh.Process:
        check_no_shocks(events, family)
        options = self.decay, self.components, self.reference
        marking = self.impact, self.observed_marks, self.min_bandwidth
        model = rough_model(events, family, *options, None, self.max_mark, *marking)
        covariates = self._covariates and self._covariates.baseline(
            np.asarray(model._baseline.bound)
        )
        model = with_baseline(model, events, self.season, covariates)
        if self._covariates is not None:
            model = model.annotated(origin=self._covariates.origin, unit=events.unit)
        return model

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
        assert isinstance(fit.events, jh.Events)
        first, *others = piece_names(seasonal(fit.events, self.season, np.ones(()))[0], self.season)
        if self._covariates is None:
            return [f"The baseline's rates begin at {', '.join([first, *others])}."]
        return [f"The last coefficients are the effects of {', '.join(others)}, against {first}."]

    def _penalty(self) -> Penalty | None:
        if self.penalty is None and self.strength is None:
            return None
        check_choice("--penalty", self.penalty, PENALTIES)
        return PENALTIES[str(self.penalty)](self.strength)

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
