"""The options of every command that reads a file and fits it."""

import dataclasses
import functools
import inspect
import json
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from typer import Argument, Option

import jhawkes as jh
from jhawkes.estimation._families import FAMILIES, rough_model


@dataclasses.dataclass
class Fitting:
    file: Annotated[Path, Argument(help="A CSV file with one event in each row.")]
    model: Annotated[str, Option(metavar="FAMILY", help=", ".join(FAMILIES))] = "exponential"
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
    fix: Annotated[
        list[str] | None,
        Option(metavar="NAME=VALUE", help="Hold a parameter, as in kernel.decay=2. Repeatable."),
    ] = None
    as_json: Annotated[bool, Option("--json", help="Print one JSON object instead.")] = False

    def run(self) -> jh.Fit:
        fixed = dict(map(_assignment, self.fix or []))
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
        return jh.fit(events, rough_model(events, self.model, decay=self.decay), fixed=fixed)

    def as_text(self, fit: jh.Fit) -> str:
        events = fit.events
        start = "the first event" if self.start is None else self.start
        end = "the last event" if self.end is None else self.end
        lines = [f"{self.file}: the window runs from {start} to {end}."]
        if events.origin is not None:
            lines.append(f"Times are {events.unit or 'counted'} from {events.origin}.")
        if history := len(events.times) - events.count:
            lines.append(f"Earlier events, which excite and are not scored: {history:,}.")
        return "\n".join([*lines, "", str(fit)])

    def as_record(self, fit: jh.Fit) -> dict[str, Any]:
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


def _assignment(text: str) -> tuple[str, np.ndarray]:
    name, _, value = text.partition("=")
    try:
        parsed = json.loads(value) if value.lstrip().startswith("[") else float(value)
        return name.strip(), np.array(parsed, float)
    except (ValueError, TypeError):
        raise jh.InputError(
            f"--fix: got {text!r}. Write NAME=VALUE, as in kernel.decay=2 or "
            "'kernel.jump=[[null, 0], [0, null]]', where null leaves an entry free."
        ) from None
