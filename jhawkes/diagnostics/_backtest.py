"""Whether forecasts would have been right: fit, forecast, and move on."""

import dataclasses
import itertools
from typing import TYPE_CHECKING, Any

import jax
import numpy as np
from jax import Array

from jhawkes._util._arrays import checked_key, float_array
from jhawkes._util._errors import InputError, check_level, counted, whole_number
from jhawkes._util._progress import progress_bar
from jhawkes._util._promotion import usual_promotion
from jhawkes._util._table import Table, Tabulated
from jhawkes._util._tracing import under_transformation
from jhawkes._util._types import Numbers
from jhawkes.diagnostics._held_out import split_at
from jhawkes.estimation._fit import fit
from jhawkes.estimation._forecast import forecast
from jhawkes.events import Events
from jhawkes.events._counts import Counts
from jhawkes.likelihood._evaluate import check_events
from jhawkes.models.processes._base import Process

if TYPE_CHECKING:
    import pandas as pd

_MOST_COUNTS = 10**8  # that are kept, over all windows
_LEVELS = (0.5, 0.8, 0.95)


@dataclasses.dataclass(frozen=True, repr=False)
class Backtest(Tabulated):
    """The result of `backtest`: forecasts of the past, and what came. It prints as a table.

    Attributes:
        events: the events that were forecast.
        edges: the times between which the windows lie.
        observed: the number of events that came in each window.
        counts: `[windows, paths]`: the number in each simulated future.

    Examples:
        >>> import jax, numpy as np, jhawkes as jh
        >>> events = jh.Events(np.arange(1, 200) / 2, end=100)
        >>> key = jax.random.key(0)
        >>> past = jh.backtest(key, events, "poisson", after=80, horizon=10, paths=200)
        >>> print(past.table[["start", "end", "observed"]])
           start    end  observed
        0   80.0   90.0        20
        1   90.0  100.0        19
    """

    events: Any
    edges: np.ndarray
    observed: np.ndarray
    counts: np.ndarray

    def coverage(self, level: float = 0.95) -> float:
        """The share of the windows whose count lay in the forecast's central interval.

        Args:
            level: the interval's probability. With small counts, its ends make it hold more.

        Returns:
            A number from 0 to 1, which is near `level` if the forecasts are calibrated.
        """
        low, high = self._interval(level)
        return float(np.mean((low <= self.observed) & (self.observed <= high)))

    @property
    def table(self) -> "pd.DataFrame":
        """A row for each window: its `start`, `end` and `observed` count, and its forecast.

        That is the `mean`, the `median`, and the 95% interval from `low` to `high`. `rank` is the
        share of the futures with fewer events, and half of those with as many.
        """
        import pandas as pd  # slow to import

        (low, high), came = self._interval(0.95), self.observed[:, None]
        columns = {
            "start": self.edges[:-1],
            "end": self.edges[1:],
            "observed": self.observed,
            "mean": self.counts.mean(axis=1),
            "low": low,
            "median": np.quantile(self.counts, 0.5, axis=1, method="inverted_cdf"),
            "high": high,
            "rank": ((self.counts < came) + (self.counts == came) / 2).mean(axis=1),
        }
        return pd.DataFrame(columns)

    def _interval(self, level: float) -> np.ndarray:
        check_level(level)
        tails = [(1 - level) / 2, (1 + level) / 2]
        return np.quantile(self.counts, tails, axis=1, method="inverted_cdf")

    def _table(self) -> Table:
        rows, expected = [], self.counts.mean(axis=1).sum()
        for level in _LEVELS:
            low, high = self._interval(level)
            missed = (self.observed < low).sum(), (self.observed > high).sum()
            rows.append([f"{level:.0%}", f"{self.coverage(level):.0%}", *map(str, missed)])
        length = f"{self.edges[1] - self.edges[0]:.6g} {self.events.unit or ''}".rstrip()
        return Table(
            f"Backtest of {counted(len(self.observed), 'forecast')}, each {length} ahead",
            ["interval", "covered", "fewer came", "more came"],
            rows,
            [f"{self.observed.sum():,} events came, and {expected:,.0f} were expected."],
        )


@usual_promotion
def backtest(
    key: Array,
    events: Any,
    model: Process | str = "exponential",
    *,
    after: Numbers,
    horizon: float,
    paths: int = 1000,
    progress: bool | None = None,
    **options: Any,
) -> Backtest:
    """Check forecasts on your own data: fit, forecast one horizon, and move on to the next.

    Each forecast is from a fit to all that came before it, and allows for that fit's error.

    Args:
        key: a JAX random key, such as `jax.random.key(0)`. The same key gives the same result.
        events: one realisation, or one series of `Counts`.
        model: the name of a family, or a model to start from, as for `fit`.
        after: the time or date at which the first forecast starts.
        horizon: the length of each forecast, in the events' unit. What is left after the last whole
            one is not forecast.
        paths: the number of futures in each forecast.
        progress: whether to show a progress bar. By default one appears in a terminal or a notebook
            if the work is slow.
        options: for `fit`, such as `fixed=` or `errors=`.

    Returns:
        A `Backtest`. Under a changing threshold of completeness it counts the events above the
        highest.

    Raises:
        InputError: if no whole horizon lies between `after` and the end, or a window cannot be
            fitted or forecast.

    Examples:
        >>> import jax, jhawkes as jh
        >>> events = jh.simulate(jax.random.key(0), jh.Poisson(2.0), end=100.0)
        >>> key = jax.random.key(1)
        >>> past = jh.backtest(key, events, "poisson", after=60, horizon=10, paths=200)
        >>> len(past.table), past.coverage(0.99)
        (4, 1.0)
    """
    key, paths = checked_key(key), whole_number("paths", paths)
    edges = _edges(events, after, horizon, paths)
    completeness = getattr(events, "completeness", None)
    least = None if completeness is None else max(completeness.thresholds)
    counts, observed = [], []
    with progress_bar("Forecasts", len(edges) - 1, progress) as advance:
        for number, (start, end) in enumerate(itertools.pairwise(edges)):
            seen, came = split_at(events, start, end)
            try:
                fitted = fit(seen, model, **options)
                until = end + (fitted.events.end - seen.end)  # a fit may move counts to its clock
                ahead = forecast(jax.random.fold_in(key, number), fitted, until=until, paths=paths)
            except InputError as error:
                raise InputError(f"{error} This is for the forecast from {start:.10g}.") from None
            came = came._in_time_only() if isinstance(came, Events) else came
            counts.append((ahead if least is None else ahead.above(least)).counts)
            observed.append(came.count if least is None else _at_least(came, least))
            advance(1)
    return Backtest(events, edges, np.array(observed), np.array(counts))


def _at_least(events: Events, mark: float) -> int:
    return int((events._data.on_host("marks", history=False) >= mark - 1e-9).sum())


def _edges(events: Events | Counts, after: Numbers, horizon: float, paths: int) -> np.ndarray:
    if not isinstance(events, Counts):
        check_events(events)
    if events._data.batched or under_transformation(events):
        raise InputError("events: a backtest is of one realisation, outside jit and vmap.")
    after, length = events._read_time("after", after), float_array("horizon", horizon)
    if (
        np.ndim(after)
        or length.ndim
        or not (0 < length <= events.end - after < events.end - events.start)
    ):
        raise InputError(
            f"after: a horizon of {length} from {after} does not lie inside the window, "
            f"{events.start:.10g} to {events.end:.10g}. Give an earlier time or a shorter horizon."
        )
    if isinstance(events, Counts) and any(
        abs((x / events.width + 0.5) % 1 - 0.5) > 1e-6 for x in (length, after - events.start)
    ):
        raise InputError(
            f"horizon: for counts, give it and after= in whole bins of {events.width:.6g}."
        )
    windows = int((events.end - after) / length + 1e-9)
    if windows * paths > _MOST_COUNTS:
        raise InputError(
            f"horizon: it makes {windows:,} forecasts of {paths:,} futures, and the limit is "
            f"{_MOST_COUNTS:.0e} in all. Lengthen it, or lower paths."
        )
    return np.minimum(after + length * np.arange(windows + 1), events.end)
