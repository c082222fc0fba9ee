"""Forecasts, by simulating onward from what was observed."""

import dataclasses
from collections.abc import Iterator, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jhawkes._util._arrays import checked_key, float_array
from jhawkes._util._errors import InputError, TruncationWarning, type_number, warn, whole_number
from jhawkes._util._promotion import usual_promotion, usual_promotion_in_methods
from jhawkes._util._table import Table, printable
from jhawkes._util._tracing import is_traced, plain, take, under_transformation
from jhawkes._util._types import Numbers, Plain
from jhawkes.events import Events
from jhawkes.events._padded import same_capacity
from jhawkes.likelihood._evaluate import checked_events
from jhawkes.likelihood._matching import annotated_like
from jhawkes.models.marks._magnitudes import ON_A_STEP
from jhawkes.models.processes._base import Process
from jhawkes.simulation._job import checked_job
from jhawkes.simulation._size import end_of_time

_MOST_ROWS_OF_A_BATCH = 2 * 10**8
MOST_PATHS_SHOWN = 20


@usual_promotion_in_methods
class Forecast(eqx.Module):
    """The distribution of the count to come, as simulated futures. It prints as a table.

    For a batch, everything has a leading axis over its members, and `forecast[i]` is one's.
    """

    paths: Events  # the futures, without the history
    _chosen: Any = True  # which of their events are counted
    _uncertain: bool = eqx.field(static=True, default=False)  # from a posterior
    # The step that the catalogue's marks are rounded to, and where the first step begins.
    _rounding: tuple[float, float] = eqx.field(static=True, default=(0.0, 0.0))
    _seen: Any = 0  # the events before the forecast, history included
    _is_final: bool = eqx.field(static=True, default=False)  # whether it runs for ever
    _ids: tuple[str, ...] | None = eqx.field(static=True, default=None)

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

    @property
    def sizes(self) -> Plain:
        """`counts`, with all events that came before. With `until=inf`, a cascade's final size."""
        if self._seen is None:
            raise InputError("sizes: they are of all events. Read them before of_type or above.")
        return self.counts + self._xp.asarray(self._seen)[..., None]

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

    def __getitem__(self, index: int) -> "Forecast":
        if self.paths._data.size.ndim < 2:
            raise TypeError("Only the forecast of a batch has members.")
        own = jax.tree.map(
            lambda x: take(x, index) if np.ndim(x) else x, (self._chosen, self._seen)
        )
        return dataclasses.replace(
            self, paths=self.paths[index], _chosen=own[0], _seen=own[1], _ids=None
        )

    def __repr__(self) -> str:
        return "Forecast(traced)" if is_traced(self) else self._shown().as_text()

    def _repr_html_(self) -> str:
        return self._shown().as_html()

    def _shown(self) -> Table:
        if not (batch := np.shape(self.truncated)):
            return self._table(self._by_type())
        members = range(min(batch[0], MOST_PATHS_SHOWN))
        tables = [self[at]._shown() for at in members]
        return by_path(tables, self._ids or range(batch[0]))

    def _by_type(self) -> dict[str, "Forecast"]:
        types = range(self.paths.n_types) if self.paths.n_types > 1 else ()
        names = self.paths.labels or types
        return {f"type {printable(str(names[i]))}": self.of_type(i) for i in types}

    def _table(self, parts: dict[str, "Forecast"]) -> Table:
        def row(name: str, part: Forecast, seen: int = 0) -> list[str]:
            # The table's own note takes the place of a warning.
            sound = part.paths._replace(_truncated=np.zeros(self._futures, bool))
            part = dataclasses.replace(part, paths=sound)
            quantiles = map(str, seen + part.quantile([0.025, 0.5, 0.975]))
            return [name, f"{seen + part.mean:.4g}", *quantiles, f"{part.probability_of_none:.4g}"]

        rows = [row(*named) for named in ({"all": self} | parts).items()]
        if self._is_final and self._seen is not None:
            rows = [row("final size", self, int(self._seen)), ["to come", *rows[0][1:]], *rows[1:]]
        parameters = "drawn from their posterior" if self._uncertain else "taken as known"
        start, end = self.paths.start[0], np.inf if self._is_final else np.max(self.paths.end)
        return Table(
            f"Forecast for ({start:.10g}, {end:.10g}] {self.paths.unit or ''}".rstrip(),
            ["events", "mean", "2.5%", "median", "97.5%", "chance of none"],
            rows,
            [f"From {len(self.paths):,} simulated futures, with the parameters {parameters}."]
            + [f"Not sound: {self._truncation}"] * self.truncated,
        )

    def _narrowed(self, chosen: Any) -> "Forecast":
        return dataclasses.replace(self, _chosen=self._counted & chosen, _seen=None)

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


def by_path(tables: list[Table], names: Sequence[object]) -> Table:
    """The first row of each, for as many of the named paths as there are tables."""
    tables = tables[:MOST_PATHS_SHOWN]
    first, more = tables[0], len(names) - len(tables)
    title = "Final sizes" if first.rows[0][0] == "final size" else "Events to come"
    rows = [[printable(str(n)), *t.rows[0][1:]] for n, t in zip(names, tables, strict=False)]
    notes = list(dict.fromkeys(note for table in tables for note in table.notes))
    return Table(
        f"{title} of {len(names):,} paths",
        ["path", *first.header[1:]],
        rows,
        [f"{more:,} more are not listed."] * bool(more) + notes,
    )


@usual_promotion
def forecast(
    key: Array,
    model: Process,
    events: Events,
    *,
    until: Numbers,
    paths: int = 10_000,
    max_events: int | None = None,
    gaps: Numbers = None,
) -> Forecast:
    """Forecast the events from the end of `events` up to the time `until`, by simulation.

    Args:
        key: a JAX key.
        model: a process.
        events: one realisation, or a batch.
        until: a time or a date; for a batch, one for all or for each. `math.inf` gives the final
            size of a cascade, which needs a branching ratio below 1.
        paths: the number of futures, for each member of a batch.
        max_events: the most events in a future. Under a transformation give it, and check
            `.truncated`.
        gaps: pairs `(from, to)` ahead in which no event happens. Without them, events that were
            read with opening hours go on with those, on the weekdays that had events.

    Returns:
        A `Forecast`.

    >>> import jax, jhawkes as jh
    >>> model = jh.Hawkes(0.5, jh.Exponential(jump=0.5, decay=1.0))
    >>> jh.forecast(jax.random.key(0), model, jh.Events([1, 2, 4], end=5), until=7).quantile(0.5)
    1
    """
    events = checked_events(model, events)
    options: dict[str, Any] = {"paths": paths, "max_events": max_events, "gaps": gaps}
    if events._data.batched:
        return _stacked(of_members(key, model, events, until, **options), events, paths)
    until = events._read_time("until", until)
    if not is_traced(until, events) and not np.all(until > events.end):
        raise InputError(
            f"until: {until} is not after the events' end, {events.end}. Give a later time."
        )
    if is_final := not is_traced(until) and bool(np.all(np.isposinf(until))):
        _check_that_it_ends(model)
        until = end_of_time(model)
    job = checked_job(key, model, end=until, history=events, **options)
    draw = job.draw(job.sampler("auto"))
    if is_final and under_transformation(model):
        ends = (model._constant_rates == 0).all() & (model.branching_ratio < 1)
        draw = draw._replace(overflowed=draw.overflowed | ~ends)
    rounding = (0.0, 0.0) if model._marks is None else model._marks._rounding(events._data)
    futures, seen = job.events(draw, keep_history=False), events._data.size
    return Forecast(futures, _rounding=rounding, _seen=seen, _is_final=is_final)


def of_members(
    key: Array, model: Process, events: Events, until: Numbers, **options: Any
) -> Iterator[Forecast]:
    """The forecast of each member of a batch in turn, so that none need be kept."""
    key, events = checked_key(key), checked_events(model, events)
    if np.shape(until) not in ((), (len(events),)):
        raise InputError(
            f"until: got shape {np.shape(until)}. Give one time, or one for each path."
        )
    if events._anchor:  # or a weekly baseline would start afresh with each member
        model = annotated_like(model, events)
    for at, member in enumerate(events):
        own = jax.random.fold_in(key, at), model.of_path(at), member
        yield forecast(*own, until=until[at] if np.ndim(until) else until, **options)


def _stacked(forecasts: Iterator[Forecast], events: Events, paths: int) -> Forecast:
    if under_transformation(events):
        raise InputError("events: under jit, map jh.forecast over the batch with jax.vmap.")
    members: list[Forecast] = []
    for member in forecasts:
        members.append(member)
        rows = len(events) * whole_number("paths", paths) * member.paths._data.capacity
        if rows > _MOST_ROWS_OF_A_BATCH:
            raise InputError(
                f"paths: {paths:,} futures of each of {len(events):,} members would take "
                f"{rows:.2g} rows, and the limit is {_MOST_ROWS_OF_A_BATCH:.0e}. Lower paths, or "
                "forecast one member at a time."
            )
    padded = same_capacity([member.paths._data.replace(local=None) for member in members])
    data = jax.device_put(jax.tree.map(lambda *leaves: np.stack(leaves), *padded))
    futures = Events._of(data, np.zeros(data.size.shape, bool), like=events)
    return dataclasses.replace(
        members[0],
        paths=futures._replace(_ids=None, _anchor=None),
        _seen=events._data.size,
        _ids=events.ids,
    )


def _check_that_it_ends(model: Process) -> None:
    has_baseline = not (model._is_linear and model._baseline._is_constant) or (
        not is_traced(model)
        and (np.any(model._baseline._bound()) or getattr(model, "shock_rate", 0))
    )
    if has_baseline:
        raise InputError(
            "until: it is infinite, and a process with a baseline never ends. Give a time, or for "
            "the final size of a cascade fit the family 'cascade'."
        )
    if not under_transformation(model) and not (ratio := model.branching_ratio) < 1:
        raise InputError(
            f"until: it is infinite, and at a branching ratio of {ratio:.3g} the cascade may never "
            "end. Give a time, or fit with stationary=True (--stationary)."
        )
