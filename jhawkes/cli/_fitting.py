"""The options of every command that reads a file and fits it."""

import dataclasses
import functools
import inspect
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Exit, Option

import jhawkes as jh
from jhawkes.cli._options import Family, assignments
from jhawkes.cli._output import NO_CONVERGENCE, print_json
from jhawkes.estimation._families import rough_model


@dataclasses.dataclass
class Fitting:
    file: Annotated[Path, Argument(help="A CSV file with one event in each row.")]
    model: Family = "exponential"
    time: Annotated[str | None, Option(metavar="COL", help="Column of numbers or ISO dates.")] = (
        None
    )
    type: Annotated[str | None, Option(metavar="COL", help="Column of type labels.")] = None
    mark: Annotated[str | None, Option(metavar="COL", help="Column of marks.")] = None
    min_mark: Annotated[float | None, Option(help="Keep events with at least this mark.")] = None
    unit: Annotated[
        str | None, Option(help="What dates are counted in: seconds, minutes, hours, days...")
    ] = None
    start: Annotated[
        str | None, Option(help="Start of the window. Earlier events are history.")
    ] = None
    end: Annotated[str | None, Option(help="End of the window. Later events are cut.")] = None
    ties: Annotated[str, Option(metavar="RULE", help="strict, ordered, drop or error.")] = "strict"
    decay: Annotated[str, Option(help="With several types: shared, target, source or pair.")] = (
        "shared"
    )
    components: Annotated[int, Option(help="The terms of a sum of exponentials.")] = 2
    reference: Annotated[
        float | None, Option(help="The reference magnitude of ETAS; by default the smallest.")
    ] = None
    max_mark: Annotated[
        float | None, Option(help="The largest magnitude that ETAS can produce.")
    ] = None
    fix: Annotated[
        list[str] | None,
        Option(metavar="NAME=VALUE", help="Hold a parameter, as in kernel.decay=2. Repeatable."),
    ] = None
    as_json: Annotated[bool, Option("--json", help="Print one JSON object instead.")] = False

    def converged_fit(self) -> jh.Fit:
        """Read and fit. If that does not converge, show the fit and end the command."""
        fixed = assignments("--fix", self.fix)
        events = jh.read_events(
            self.file,
            time=self.time,
            type=self.type,
            mark=self.mark,
            min_mark=self.min_mark,
            unit=self.unit,
            start=self.start,
            end=self.end,
            ties=self.ties,
        )
        fit = jh.fit(events, self.start_for(events, self.model), fixed=fixed)
        if not fit.converged:
            self.show(fit)
            raise Exit(NO_CONVERGENCE)
        return fit

    def start_for(self, events: jh.Events, family: str) -> jh.Process:
        options = self.decay, self.components, self.reference
        return rough_model(events, family, *options, maximum=self.max_mark)

    def show(
        self, fit: jh.Fit, tables: Sequence[Any] = (), more: dict[str, Any] | None = None
    ) -> None:
        if self.as_json:
            print_json(self._as_record(fit) | (more or {}))
        else:
            print(self._as_text(fit), *tables, sep="\n\n")

    def _as_text(self, fit: jh.Fit) -> str:
        events = fit.events
        start = "the first event" if self.start is None else self.start
        end = "the last event" if self.end is None else self.end
        lines = [f"{self.file}: the window runs from {start} to {end}."]
        if events.origin is not None:
            lines.append(f"Times are {events.unit or 'counted'} from {events.origin}.")
        if history := len(events.times) - events.count:
            lines.append(f"Earlier events, which excite and are not scored: {history:,}.")
        return "\n".join([*lines, "", str(fit)])

    def _as_record(self, fit: jh.Fit) -> dict[str, Any]:
        events = fit.events
        return {
            "model": self.model,
            "params": fit.params,
            "stderr": fit.stderr,
            "interval": fit.interval(0.95),
            "log_likelihood": fit.log_likelihood,
            "aic": fit.aic,
            "bic": fit.bic,
            "n_events": fit.n_events,
            "start": events.start,
            "end": events.end,
            "start_is_first_event": self.start is None,
            "end_is_last_event": self.end is None,
            "origin": None if events.origin is None else str(events.origin),
            "unit": events.unit,
            "labels": events.labels,
            "converged": fit.converged,
            "status": fit.status,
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
