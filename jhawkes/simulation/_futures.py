"""The result of a forecast: simulated futures, and what is read off them."""

import dataclasses
import os
from collections.abc import Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jhawkes._util import _flags
from jhawkes._util._arrays import float_array
from jhawkes._util._errors import InputError, TruncationWarning, type_number, warn
from jhawkes._util._promotion import usual_promotion_in_methods
from jhawkes._util._table import Table, printable
from jhawkes._util._tracing import is_traced, plain, take
from jhawkes._util._types import Numbers, Plain
from jhawkes.events._cells import CellMap, cell_areas, grid_over
from jhawkes.models.marks._magnitudes import unrounded
from jhawkes.simulation._csep import write_csep

MOST_PATHS_SHOWN = 20


@usual_promotion_in_methods
class Forecast(eqx.Module):
    """The result of `forecast`: the number of events to come, as simulated futures.

    It prints as a table. For a batch, everything has a leading axis over its members, and
    `forecast[i]` is the forecast of one.

    Examples:
        >>> import jax, jhawkes as jh
        >>> model = jh.Hawkes(0.5, jh.Exponential(jump=0.5, decay=1.0))
        >>> events = jh.Events([1, 2, 4], end=5)
        >>> ahead = jh.forecast(jax.random.key(0), model, events, until=7)
        >>> ahead.counts.shape, round(ahead.probability_of_none, 1)
        ((10000,), 0.3)
    """

    _paths: Any
    _chosen: Any = True  # which of their events are counted
    _parameters: str = eqx.field(static=True, default="taken as known")
    _sharing: int = eqx.field(static=True, default=1)  # the futures with one draw of them
    _bend: Any = None  # a magnitude, and the b-values that were drawn from below and above it
    # The step that the catalogue's marks are rounded to, and where the first step begins.
    _rounding: tuple[float, float] = eqx.field(static=True, default=(0.0, 0.0))
    _seen: Any = 0  # the events before the forecast, history included
    _is_final: bool = eqx.field(static=True, default=False)  # whether it runs for ever
    _ids: tuple[str, ...] | None = eqx.field(static=True, default=None)

    @property
    def paths(self) -> Any:
        """The futures, as a batch of `Events` or of `Counts`, without the history."""
        _flags.announce("truncated", self._paths._truncated)
        return self._paths

    @property
    def truncated(self) -> Plain:
        """Whether any future was cut short, or had input that was not valid, under `jit` or `vmap`.

        The counts are then too low or meaningless, and reading them gives a `TruncationWarning`.
        A quantile that lies below all such futures is exact, and gives none.
        """
        return plain(plain(self._paths._truncated).any(axis=-1))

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
        """Count the events up to a time in each future.

        Args:
            t: a time or a date, or an array of them.

        Returns:
            The counts, as `[paths, *t.shape]`.
        """
        self._flag(self.truncated)
        xp, t, counted = self._xp, self._paths._read_time("t", t), self._counted_rows()
        counts = [(counted * self._by(moment)).sum(axis=-1) for moment in t.ravel()]
        return xp.stack(counts, axis=-1).reshape(*counted.shape[:-1], *t.shape)

    @property
    def mean(self) -> Plain:
        """The expected number of events."""
        return plain(self.counts.mean(axis=-1))

    @property
    def mean_stderr(self) -> Plain:
        """The Monte Carlo error of `mean`, which falls with more paths."""
        draws, counts = self._futures // self._sharing, self.counts
        shared = counts[..., : draws * self._sharing].reshape(*counts.shape[:-1], draws, -1)
        return plain(shared.mean(axis=-1).std(axis=-1) / np.sqrt(draws))

    def quantile(self, q: Numbers) -> Plain:
        """Quantiles of the number of events.

        Args:
            q: a probability, or an array of them.

        Returns:
            The least count that at least a share `q` of the futures do not exceed.
        """
        q = checked_probabilities(q)
        xp = jnp if is_traced(self, q) else np
        ranks = xp.maximum(xp.ceil(q * self._futures - 1e-9).astype(int) - 1, 0)
        least = self._counted_rows().sum(axis=-1)
        most = xp.where(self._paths._truncated, np.iinfo(np.int32).max, least)
        low, high = xp.sort(least)[..., ranks], xp.sort(most)[..., ranks]
        self._flag(low != high)
        return plain(low)

    @property
    def probability_of_none(self) -> Plain:
        """The share of the futures in which no event comes."""
        return plain((self.counts == 0).mean(axis=-1))

    def of_type(self, type: int | str) -> "Forecast":
        """Select the events of one type.

        Args:
            type: the type's number or its label.

        Returns:
            A `Forecast` that counts only those.
        """
        number = type_number(type, self._paths.n_types, self._paths.labels)
        types = self._paths._data.types
        return self if types is None else self._narrowed(self._xp.asarray(types) == number)

    def above(self, mark: float) -> "Forecast":
        """Select the events with at least a given mark.

        Where the catalogue's marks are rounded, the simulated ones count as if they were too.

        Args:
            mark: the least mark, such as a magnitude.

        Returns:
            A `Forecast` that counts only those.
        """
        if getattr(self._paths._data, "marks", None) is None:
            raise InputError(
                "mark: the model draws no marks. Fit one with magnitudes, such as 'etas'."
            )
        least = unrounded(mark, *self._rounding)
        return self._narrowed(self._xp.asarray(self._paths._data.marks) >= least)

    def rate_map(self, cells: int | tuple[Numbers, Numbers] = 50) -> CellMap:
        """The expected number of events per unit of area and of time, in each cell of a grid.

        It counts the simulated events. So a cell in which all futures together have n is off by
        about 1/√n, or more where they cluster, and an unlikely one may show 0. For larger
        magnitudes call `above` first.

        Args:
            cells: the number of grid cells along the region's longer side, or the cells' edges as
                `(x, y)`.

        Returns:
            A `CellMap`. Its `values` times its `areas` and the time ahead are the expected counts.
        """
        self._check_single("rate_map")
        places = getattr(self._paths._data, "places", None)
        if places is None or (region := places.region) is None:
            raise InputError("rate_map: the model has no space. Fit one such as 'space-time-etas'.")
        (x, y), rows = grid_over(region, cells), self._counted_rows()
        points = np.asarray(places.y)[rows], region._near(np.asarray(places.x)[rows])
        areas = cell_areas(region, region._surface(), x, y)
        counts = np.histogram2d(*points, (y, x))[0] / np.sum(self._paths.duration)
        return CellMap(
            x, y, np.divide(counts, areas, out=0 * areas, where=areas > 0), areas, region
        )

    def to_csep(self, path: str | os.PathLike[str], *, depth: float = 0.0) -> None:
        """Write the futures as a catalogue-based forecast, for `csep.load_catalog_forecast`.

        Each future is one catalogue, the empty ones too, with its events in the region. Where the
        observed magnitudes are rounded, the simulated ones are rounded alike. Dates are in UTC.

        Args:
            path: the CSV file, which is written whole or not at all.
            depth: the depth that is written for every event, in km. The model has none.

        Raises:
            InputError: unless the forecast has geographic places, magnitudes and dates.
        """
        self._check_single("to_csep")
        write_csep(path, self._paths, self._counted_rows(), self._rounding, depth)

    def __getitem__(self, index: int) -> "Forecast":
        if self._paths._data.size.ndim < 2:
            raise TypeError("Only the forecast of a batch has members.")
        own = jax.tree.map(
            lambda x: take(x, index) if np.ndim(x) else x, (self._chosen, self._seen, self._bend)
        )
        return dataclasses.replace(
            self, _paths=self._paths[index], _chosen=own[0], _seen=own[1], _bend=own[2], _ids=None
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
        types = range(self._paths.n_types) if self._paths.n_types > 1 else ()
        names = self._paths.labels or types
        return {f"type {printable(str(names[i]))}": self.of_type(i) for i in types}

    def _table(self, parts: dict[str, "Forecast"]) -> Table:
        def row(name: str, part: Forecast, seen: int = 0) -> list[str]:
            # The table's own note takes the place of a warning.
            part = dataclasses.replace(part, _paths=part._as_sound()) if self.truncated else part
            quantiles = map(str, seen + part.quantile([0.025, 0.5, 0.975]))
            return [name, f"{seen + part.mean:.4g}", *quantiles, f"{part.probability_of_none:.4g}"]

        rows = [row(*named) for named in ({"all": self} | parts).items()]
        if self._is_final and self._seen is not None:
            rows = [row("final size", self, int(self._seen)), ["to come", *rows[0][1:]], *rows[1:]]
        notes = [
            f"From {len(self._paths):,} simulated futures, with the parameters {self._parameters}."
        ]
        if self._bend is not None and (bend := np.asarray(self._bend))[1] != bend[2]:
            notes.append(
                "The b-value changes at magnitude {:.3g}, from {:.2f} to {:.2f}.".format(*bend)
            )
        start, end = self._paths.start[0], np.inf if self._is_final else np.max(self._paths.end)
        return Table(
            f"Forecast for ({start:.10g}, {end:.10g}] {self._paths.unit or ''}".rstrip(),
            ["events", "mean", "2.5%", "median", "97.5%", "chance of none"],
            rows,
            notes + [f"Not sound: {self._truncation}"] * self.truncated,
        )

    def _check_single(self, verb: str) -> None:
        if is_traced(self) or self._paths._data.size.ndim > 1:
            raise InputError(
                f"{verb}: it is of one forecast, outside jit. Of a batch take forecast[i]."
            )
        self._flag(self.truncated)

    def _flag(self, is_too_low: Any) -> None:
        """Tell the user, or the study, that a figure rests on truncated futures."""
        _flags.announce("truncated", is_too_low)
        if not is_traced(is_too_low) and np.any(is_too_low):
            warn(self._truncation, TruncationWarning)

    def _as_sound(self) -> Any:
        return self._paths._replace(_truncated=np.zeros(self._futures, bool))

    def _by(self, moment: Any) -> Any:
        """Which rows have come by then."""
        return self._xp.asarray(self._paths._data.times) <= moment

    def _counted_rows(self) -> Any:
        data = self._paths._data
        return self._counted & (np.arange(data.capacity) < self._xp.asarray(data.size)[..., None])

    def _narrowed(self, chosen: Any) -> "Forecast":
        return dataclasses.replace(self, _chosen=self._counted & chosen, _seen=None)

    @property
    def _counted(self) -> Any:
        """`_chosen`, with axes for the futures and their events, which `vmap` does not give it."""
        chosen = self._xp.asarray(self._chosen)
        return chosen if chosen.ndim == self._paths._data.times.ndim else chosen[..., None, None]

    @property
    def _futures(self) -> int:
        return self._paths._data.size.shape[-1]

    @property
    def _truncation(self) -> str:
        cut = np.asarray(self._paths._truncated)
        return (
            f"{cut.sum():,} of {cut.size:,} futures are truncated, so the forecast is too low or "
            "meaningless. Raise max_events, and check the parameters and until."
        )

    @property
    def _xp(self) -> Any:
        return jnp if is_traced(self) else np


def checked_probabilities(q: Numbers) -> Plain:
    q = float_array("q", q)
    if not is_traced(q) and not np.all((q >= 0) & (q <= 1)):
        raise InputError(f"q: got {q}. Give probabilities, from 0 to 1.")
    return q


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
