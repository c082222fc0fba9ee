"""Forecasts, by simulating onward from what was observed."""

import dataclasses
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from jhawkes._util._arrays import float_array
from jhawkes._util._errors import InputError, TruncationWarning, type_number, warn
from jhawkes._util._promotion import usual_promotion, usual_promotion_in_methods
from jhawkes._util._table import Table, printable
from jhawkes._util._tracing import is_traced, plain
from jhawkes._util._types import Numbers, Plain
from jhawkes.events import Events
from jhawkes.likelihood._evaluate import check_events
from jhawkes.models.marks._magnitudes import ON_A_STEP
from jhawkes.models.processes._base import Process
from jhawkes.simulation._job import checked_job


@usual_promotion_in_methods
class Forecast(eqx.Module):
    """The distribution of the count to come, as simulated futures. It prints as a table."""

    paths: Events  # the futures, without the history
    _chosen: Any = True  # which of their events are counted
    _uncertain: bool = eqx.field(static=True, default=False)  # from a posterior
    # The step that the catalogue's marks are rounded to, and where the first step begins.
    _rounding: tuple[float, float] = eqx.field(static=True, default=(0.0, 0.0))

    @property
    def truncated(self) -> Plain:
        """Whether any future was cut short, or had input that was not valid, under `jit` or `vmap`.

        The counts are then too low or meaningless, and reading them gives a `TruncationWarning`.
        """
        return plain(self.paths.truncated.any(axis=-1))

    @property
    def counts(self) -> Plain:
        """The number of events in each future."""
        return self.counts_at(np.inf)

    def counts_at(self, t: Numbers) -> Plain:
        """The number of events up to `t` in each future, as `[paths, *t.shape]`."""
        if not is_traced(self) and np.any(self.truncated):
            warn(self._truncation, TruncationWarning)
        xp, data, t = self._xp, self.paths._data, self.paths._read_time("t", t)
        times = xp.asarray(data.times)
        counted = self._counted & (np.arange(data.capacity) < xp.asarray(data.size)[..., None])
        counts = [(counted & (times <= moment)).sum(axis=-1) for moment in t.ravel()]
        return xp.stack(counts, axis=-1).reshape(*times.shape[:-1], *t.shape)

    @property
    def mean(self) -> Plain:
        return plain(self.counts.mean(axis=-1))

    @property
    def mean_stderr(self) -> Plain:
        """The Monte Carlo error of `mean`, which falls with more paths."""
        return plain(self.counts.std(axis=-1) / np.sqrt(self._futures))

    def quantile(self, q: Numbers) -> Plain:
        """The least count that at least a share `q` of the futures do not exceed."""
        q = float_array("q", q)
        if not is_traced(q) and not np.all((q >= 0) & (q <= 1)):
            raise InputError(f"q: got {q}. Give probabilities, from 0 to 1.")
        xp = jnp if is_traced(self, q) else np
        ranks = xp.maximum(xp.ceil(q * self._futures - 1e-9).astype(int) - 1, 0)
        return plain(xp.sort(self.counts)[..., ranks])

    @property
    def probability_of_none(self) -> Plain:
        return plain((self.counts == 0).mean(axis=-1))

    def of_type(self, type: int | str) -> "Forecast":
        """The forecast for one type, given by its number or its label."""
        number = type_number(type, self.paths.n_types, self.paths.labels)
        types = self.paths._data.types
        return self if types is None else self._narrowed(self._xp.asarray(types) == number)

    def above(self, mark: float) -> "Forecast":
        """The forecast for events with at least this mark, such as a magnitude.

        Where the catalogue's marks are rounded, the simulated ones count as if they were too.
        """
        if self.paths._data.marks is None:
            raise InputError(
                "mark: the model draws no marks. Fit one with magnitudes, such as 'etas'."
            )
        step, lowest = self._rounding
        if step:
            steps = (jnp if is_traced(mark) else np).ceil((mark - lowest) / step - 0.5 - ON_A_STEP)
            mark = lowest + steps * step
        return self._narrowed(self._xp.asarray(self.paths._data.marks) >= mark)

    def __repr__(self) -> str:
        if is_traced(self) or np.ndim(self.truncated):
            return f"Forecast({'traced' if is_traced(self) else 'a batch, from vmap'})"
        return self._table(self._by_type()).as_text()

    def _repr_html_(self) -> str:
        return self._table(self._by_type()).as_html()

    def _by_type(self) -> dict[str, "Forecast"]:
        types = range(self.paths.n_types) if self.paths.n_types > 1 else ()
        names = self.paths.labels or types
        return {f"type {printable(str(names[i]))}": self.of_type(i) for i in types}

    def _table(self, parts: dict[str, "Forecast"]) -> Table:
        rows = []
        for name, part in ({"all": self} | parts).items():
            # The table's own note takes the place of a warning.
            sound = part.paths._replace(_truncated=np.zeros(self._futures, bool))
            part = dataclasses.replace(part, paths=sound)
            quantiles = map(str, part.quantile([0.025, 0.5, 0.975]))
            rows.append([name, f"{part.mean:.4g}", *quantiles, f"{part.probability_of_none:.4g}"])
        parameters = "drawn from their posterior" if self._uncertain else "taken as known"
        start, end, unit = self.paths.start[0], np.max(self.paths.end), self.paths.unit or ""
        return Table(
            f"Forecast for ({start:.10g}, {end:.10g}] {unit}".rstrip(),
            ["events", "mean", "2.5%", "median", "97.5%", "chance of none"],
            rows,
            [f"From {len(self.paths):,} simulated futures, with the parameters {parameters}."]
            + [f"Not sound: {self._truncation}"] * self.truncated,
        )

    def _narrowed(self, chosen: Any) -> "Forecast":
        return dataclasses.replace(self, _chosen=self._counted & chosen)

    @property
    def _counted(self) -> Any:
        """`_chosen`, with axes for the futures and their events, which `vmap` does not give it."""
        chosen = self._xp.asarray(self._chosen)
        return chosen if chosen.ndim == self.paths._data.times.ndim else chosen[..., None, None]

    @property
    def _futures(self) -> int:
        return self.paths._data.times.shape[-2]

    @property
    def _truncation(self) -> str:
        cut = self.paths.truncated
        return (
            f"{cut.sum():,} of {cut.size:,} futures are truncated, so the forecast is too low or "
            "meaningless. Raise max_events, and check the parameters and until."
        )

    @property
    def _xp(self) -> Any:
        return jnp if is_traced(self) else np


@usual_promotion
def forecast(
    key: Array,
    model: Process,
    events: Events,
    *,
    until: Numbers,
    paths: int = 10_000,
    max_events: int | None = None,
) -> Forecast:
    """Forecast the events from the end of `events` up to the time `until`.

    Under a transformation give `max_events`, and check `.truncated`.

    >>> import jax, jhawkes as jh
    >>> model = jh.Hawkes(0.5, jh.Exponential(jump=0.5, decay=1.0))
    >>> jh.forecast(jax.random.key(0), model, jh.Events([1, 2, 4], end=5), until=7).quantile(0.5)
    1
    """
    check_events(events)
    if events._data.batched:
        raise InputError("events: forecast one realisation at a time, or use simulate(history=).")
    until = events._read_time("until", until)
    if not is_traced(until, events) and not np.all(until > events.end):
        raise InputError(
            f"until: {until} is not after the events' end, {events.end}. Give a later time."
        )
    job = checked_job(key, model, end=until, paths=paths, history=events, max_events=max_events)
    draw = job.draw(job.sampler("auto"))
    rounding = (0.0, 0.0) if model._marks is None else model._marks._rounding(events._data)
    return Forecast(job.events(draw, keep_history=False), _rounding=rounding)
