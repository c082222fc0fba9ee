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
from jhawkes.cli import _output
from jhawkes.cli._modelling import Modelling
from jhawkes.cli._options import assignments
from jhawkes.cli._report import write_report
from jhawkes.cli._writing import warn_of_another_format, wrote
from jhawkes.estimation._penalties import PENALTIES, Penalty
from jhawkes.estimation._plan import plan
from jhawkes.estimation._settings import Options
from jhawkes.estimation._structure import is_sparse_network
from jhawkes.estimation.objectives._choice import METHODS
from jhawkes.estimation.starts._families import MOST_DENSE_TYPES, too_dense


@dataclasses.dataclass
class Fitting(Modelling):
    method: Annotated[
        str, Option(help=f"The estimator: {', '.join(METHODS)}. The first is maximum likelihood.")
    ] = "mle"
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

    def check_writable(self, path: Path) -> None:
        """It must not be one of the files that are read."""
        for source in (self.file, self.covariates, self.region):
            check_writable(path, source)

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
            "approximate": fit.approximate,
            **({"families": fit.comparison.rows} if fit.comparison else {}),
            **_course(fit),
            "status": fit.status,
            "notes": self.reading.notes,
            "warnings": _output.RUN.warnings,
        }


def _course(fit: jh.Fit) -> dict[str, object]:
    """A changing ratio, in the middle of each bin or of each hundredth of the window."""
    if fit.model._change is None or fit.model._per_path:
        return {}
    start, end = np.min(fit.events.start), np.max(fit.events.end)
    step = np.max(fit.events.width) if isinstance(fit.events, jh.Counts) else (end - start) / 100
    t = np.arange(start + step / 2, end, step)
    return {
        "ratio_at": dict(zip(("t", "estimate", "low", "high"), (t, *fit.ratio_at(t)), strict=True))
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
