"""Scoring a model on events that it was not fitted to."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import gammaln, xlogy

from jhawkes._backend._jit import jit_with
from jhawkes._backend._xla import QUICK_TO_COMPILE
from jhawkes._util._errors import InputError
from jhawkes._util._promotion import usual_promotion
from jhawkes._util._tracing import host_if_possible, is_traced, plain
from jhawkes._util._types import Numbers, Plain
from jhawkes.events._binned import Binned
from jhawkes.events._counts import Counts
from jhawkes.events._padded import Padded
from jhawkes.likelihood import _core
from jhawkes.likelihood._evaluate import check_events, checked_data, log_likelihood
from jhawkes.models.processes._annotation import unannotated
from jhawkes.models.processes._base import Process
from jhawkes.models.processes._per_path import over_members
from jhawkes.models.processes._space_time import SpaceTimeHawkes


class HeldOutScore(NamedTuple):
    """The result of `held_out_score`. For a batch, each entry has one value per member.

    Attributes:
        log_likelihood: the log-likelihood of the held-out events, given the earlier ones.
        n_events: the number of held-out events.
        gain: the log-likelihood less that of a Poisson process, which has each type's rate from
            before the held-out window and is uniform in any region.
        spatial_log_likelihood: the places' part of the log-likelihood, given the times. It is None
            for a model without space.

    Examples:
        >>> import jhawkes as jh
        >>> model = jh.Hawkes(0.5, jh.Exponential(jump=0.5, decay=1.0))
        >>> events = jh.Events([1, 2, 4], end=5)
        >>> score = jh.held_out_score(model, events, after=3)
        >>> score.n_events, round(score.gain_per_event, 3)
        (1, -0.318)
    """

    log_likelihood: Plain
    n_events: Plain
    gain: Plain
    spatial_log_likelihood: Plain | None = None

    @property
    def gain_per_event(self) -> Plain:
        """The information gain per held-out event, in nats."""
        return self._per_event(self.gain)

    @property
    def temporal(self) -> Plain:
        """The times' log-likelihood per event, with the intensity integrated over the region."""
        return self._per_event(self.log_likelihood - self._of_places)

    @property
    def spatial(self) -> Plain:
        """The mean log density of the places, given the times; 0 for a model without space."""
        return self._per_event(self._of_places)

    @property
    def _of_places(self) -> Plain:
        return 0 if self.spatial_log_likelihood is None else self.spatial_log_likelihood

    def _per_event(self, total: Plain) -> Plain:
        return plain(jnp.divide(total, jnp.asarray(self.n_events, float)))


@usual_promotion
def held_out_score(model: Process, events: Any, *, after: Numbers) -> HeldOutScore:
    """Held-out log-likelihood: score the events later than `after`, given all that came before.

    Fit the model to `events.window(end=after)`, so that it has not seen them. For a model
    in space, `.temporal` and `.spatial` split the score per event as EarthquakeNPP does.

    Args:
        model: a process, such as a `Hawkes` or the `model` of a `Fit`.
        events: the observed events or `Counts`: one realisation, or a batch.
        after: the time or date at which the held-out part of the window begins.

    Returns:
        A `HeldOutScore`, with the log-likelihood and the gain over a Poisson process.

    Raises:
        InputError: if `after` is not inside the window, or the model does not suit the events.

    Examples:
        >>> import jhawkes as jh
        >>> model = jh.Hawkes(0.5, jh.Exponential(jump=0.5, decay=1.0))
        >>> round(jh.held_out_score(model, jh.Events([1, 2, 4], end=5), after=3).log_likelihood, 4)
        -2.0569
    """
    if not isinstance(events, Counts):
        check_events(events)
        events = events if getattr(model, "_spread", None) else events._in_time_only()
    after = events._read_time("after", after)
    if not is_traced(after, events) and not np.all((events.start < after) & (after < events.end)):
        raise InputError(
            f"after: {after} is not inside the window, {events.start} to {events.end}."
        )
    seen, unseen = split_at(events, after)
    totals = [(part.count_by_type, host_if_possible(part.duration)) for part in (seen, unseen)]
    bins = unseen._data if isinstance(unseen, Counts) else None
    score, poisson = map(plain, (log_likelihood(model, unseen), _of_poisson(*totals, bins)))
    with np.errstate(invalid="ignore"):  # both may hold an event to be impossible
        if not isinstance(model, SpaceTimeHawkes):
            return HeldOutScore(score, unseen.count, plain(score - poisson))
        data = checked_data(model, unseen)
        gain = score - poisson + unseen.count * np.log(model._placed(data)._area)
        of_places = score - plain(_of_the_times(unannotated(model), data))
    return HeldOutScore(*map(plain, (score, unseen.count, gain, of_places)))


def split_at(events: Any, cut: Numbers, end: Numbers = None) -> tuple[Any, Any]:
    """The events or counts up to a time; and those after it, with the former as their history."""
    options = {} if isinstance(events, Counts) else {"include_start": False}
    return events.window(end=cut), events.window(cut, end, **options)


@jit_with(QUICK_TO_COMPILE)
def _of_poisson(
    seen: tuple[Array, Array], unseen: tuple[Array, Array], bins: Binned | None
) -> Array:
    """Its score at the rates that were seen, from the counts by type and the duration of each."""
    rates = seen[0] / seen[1][..., None]
    score = xlogy(1.0 * unseen[0], rates).sum(axis=-1) - rates.sum(axis=-1) * unseen[1]
    if bins is None:
        return score
    # Of counts it is a probability, and no density.
    of_each = bins.counts * jnp.log(bins.width)[..., None, None] - gammaln(bins.counts + 1)
    return score + jnp.where(bins.scored[..., None], of_each, 0).sum(axis=(-2, -1))


@jit_with()
def _of_the_times(model: Process, data: Padded) -> Array:
    return over_members(model, _core.log_likelihood, data)
