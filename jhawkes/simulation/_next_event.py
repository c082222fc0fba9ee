"""`next_event`: the wait for the next event, and its type."""

from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jhawkes._backend._jit import jit_with
from jhawkes._util._arrays import float_array
from jhawkes._util._errors import InputError
from jhawkes._util._promotion import usual_promotion, usual_promotion_in_methods
from jhawkes._util._table import Table, printable
from jhawkes._util._tracing import is_traced, plain
from jhawkes._util._types import Numbers, Plain
from jhawkes.events import Events
from jhawkes.events._clock import NANOSECONDS
from jhawkes.events._completeness import PastThreshold
from jhawkes.events._padded import Padded
from jhawkes.likelihood._evaluate import checked_events
from jhawkes.models.processes._annotation import unannotated
from jhawkes.models.processes._base import Process
from jhawkes.models.processes._checks import check_covers, refuse_space
from jhawkes.models.processes._per_path import over_members
from jhawkes.simulation._futures import MOST_PATHS_SHOWN, checked_probabilities
from jhawkes.simulation._hazard import TOLERANCE, Hazard, Summary, summary_of

_DAYS_AHEAD = 730  # for which opening hours are carried on; a table of them must reach a week


@usual_promotion_in_methods
class NextEvent(eqx.Module):
    """The result of `next_event`: the wait from the window's end, and the next event's type.

    It prints as a table. For a batch, everything has a leading axis over its members.

    Examples:
        >>> import jhawkes as jh
        >>> model = jh.Hawkes(0.5, jh.Exponential(jump=0.5, decay=1.0))
        >>> events = jh.Events([1, 2, 4], end=5)
        >>> coming = jh.next_event(model, events)
        >>> round(coming.quantile(0.5), 2), coming.probability_of_none
        (1.1, 0.0)
    """

    _summary: Summary
    _labels: tuple[str, ...] | None = eqx.field(static=True)
    _unit: str | None = eqx.field(static=True)
    _ids: tuple[str, ...] | None = eqx.field(static=True)

    @property
    def probability_of_none(self) -> Plain:
        """The probability that no event ever comes, as when a cascade has ended."""
        return plain(self._summary.none)

    @property
    def type_probabilities(self) -> Plain:
        """The probabilities of the next event's type. With `probability_of_none` they sum to 1."""
        return plain(self._summary.by_type)

    @property
    def mean_wait(self) -> Plain:
        """The mean wait. It is infinite if there may be no event, or if the tail is heavy."""
        return plain(jnp.where(self._summary.none > 0, jnp.inf, self._summary.mean_if_any))

    @property
    def mean_wait_if_any(self) -> Plain:
        """The mean wait, given that an event comes. NaN if none can."""
        return plain(self._summary.mean_if_any)

    def quantile(self, q: Numbers) -> Plain:
        """Quantiles of the wait.

        Args:
            q: a probability, or an array of them.

        Returns:
            The wait within which the event comes with probability `q`. It is infinite if the event
            is less likely than that to come at all.
        """
        q = checked_probabilities(q)
        return plain(_of_each(Hazard.wait_until, self._summary.hazard, -jnp.log1p(-q)))

    def probability_within(self, wait: Numbers) -> Plain:
        """The distribution function of the wait.

        Args:
            wait: a length of time, or an array of them.

        Returns:
            The probability that the event comes within that wait.
        """
        wait = float_array("wait", wait)
        return plain(-jnp.expm1(-_of_each(Hazard.cumulative, self._summary.hazard, wait)))

    def __repr__(self) -> str:
        if is_traced(self) or np.ndim(self._summary.none) > 1:
            return f"NextEvent({'traced' if is_traced(self) else 'a batch of batches'})"
        return self._table().as_text()

    def _table(self) -> Table:
        chances, batched = np.atleast_2d(self.type_probabilities), np.ndim(self._summary.none)
        waits = np.atleast_2d(self.quantile([0.025, 0.5, 0.975]))
        columns = [np.ravel(self.mean_wait_if_any), *waits.T, np.ravel(self.probability_of_none)]
        header = [
            "path" * batched,
            "mean wait, if any",
            "2.5%",
            "median",
            "97.5%",
            "chance of none",
        ]
        if (n_types := chances.shape[1]) > 1:
            header += [f"of type {printable(str(name))}" for name in self._labels or range(n_types)]
            columns += list(chances.T)
        names = (self._ids or range(len(waits)))[:MOST_PATHS_SHOWN] if batched else ["next event"]
        rows = [
            [printable(str(n)), *(f"{c[at]:.4g}" for c in columns)] for at, n in enumerate(names)
        ]
        more = len(waits) - len(rows)
        title = "The next event" + (f", in {self._unit}" if self._unit else "")
        return Table(title, header, rows, [f"{more:,} more are not listed."] * bool(more))


@usual_promotion
def next_event(model: Process, events: Events) -> NextEvent:
    """The distribution of the wait for the next event, and of its type, without simulation.

    P(wait > w) = exp(−∫ λ), over the intensity from the window's end to w later if no event comes.
    The integrals are by Gauss quadrature, to about 1e-9, or 1e-6 where a relu link cuts off.

    Args:
        model: a process in time.
        events: one realisation or a batch. Their gaps and opening hours past the end count.

    Returns:
        A `NextEvent`, with `mean_wait`, `quantile`, `type_probabilities`, `probability_of_none`,
        `mean_wait_if_any` and `probability_within`.

    Raises:
        InputError: for dynamic contagion, whose coming shocks are random, and for a model in space.
            `forecast` serves both.

    Examples:
        >>> import jhawkes as jh
        >>> model = jh.Hawkes(0.5, jh.Exponential(jump=0.5, decay=1.0))
        >>> coming = jh.next_event(model, jh.Events([1, 2, 4], end=5))
        >>> round(1 - coming.probability_within(1.0), 6), round(coming.mean_wait, 4)
        (0.528456, 1.7332)
    """
    refuse_space(
        model,
        "events yet to come outside the region change the intensity in it. Use jh.forecast, whose "
        "paths give the next event too.",
    )
    events = checked_events(model, events)
    data, sample = events._data, model.of_path(0)
    of_shocks = "the shocks that are yet to come are random" * hasattr(model, "shock_rate")
    if reason := model._without_formulas or of_shocks:
        raise InputError(
            f"model: {reason}, so the wait has no formula. Use jh.forecast, whose paths give the "
            "next event too."
        )
    if any(clock.hours for clock in events._clocks):
        days = _DAYS_AHEAD if all(c.hours.sessions for c in events._clocks if c.hours) else 7
        ahead = days * NANOSECONDS["days"] / NANOSECONDS[events.unit or "seconds"]
        data = data.replace(gaps=events._gaps_until(events.end + ahead))
    if data.threshold is not None:
        data = data.replace(threshold=PastThreshold(*data.threshold))
    summary = _summaries(unannotated(model), data)
    if not is_traced(summary):
        if np.max(summary.unknown) > TOLERANCE**2:
            check_covers(sample, data.end, np.inf, data.local)
        if np.max(summary.error) > TOLERANCE:
            raise InputError(
                "model: its baseline changes too often within the likely wait to be integrated. "
                "Use jh.forecast."
            )
    return NextEvent(summary, events.labels, events.unit, events.ids)


def _first(data: Padded) -> Padded:
    """The shapes of one member."""
    rank = data.size.ndim
    return jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape[rank:], x.dtype), data)


@jit_with(static_argnums=0)
def _of_each(method: Callable[[Hazard, Array], Array], hazard: Hazard, values: Array) -> Array:
    if hazard.edges.ndim > 1:
        return jax.vmap(lambda own: _of_each(method, own, values))(hazard)
    return jnp.where(jnp.isnan(hazard.at_edges[-1]), jnp.nan, method(hazard, values))


@jit_with()
def _summaries(model: Process, data: Padded) -> Summary:
    return over_members(model, summary_of, data)
