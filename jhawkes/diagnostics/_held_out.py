"""Scoring a model on events that it was not fitted to."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax.scipy.special import xlogy

from jhawkes._util._errors import InputError
from jhawkes._util._promotion import usual_promotion
from jhawkes._util._tracing import is_traced, plain
from jhawkes._util._types import Numbers, Plain
from jhawkes.events import Events
from jhawkes.likelihood._evaluate import check_events, log_likelihood
from jhawkes.models.processes._base import Process


class HeldOutScore(NamedTuple):
    """The result of `held_out_score`."""

    log_likelihood: Plain
    n_events: Plain
    gain: Plain  # over a Poisson process at each type's rate before the held-out window

    @property
    def gain_per_event(self) -> Plain:
        """The information gain, in nats."""
        return plain(jnp.divide(self.gain, jnp.asarray(self.n_events, float)))


@usual_promotion
def held_out_score(model: Process, events: Events, *, after: Numbers) -> HeldOutScore:
    """Score the events later than `after`, given all that came before.

    Fit the model to `events.window(end=after)`, so that it has not seen them.

    >>> import jhawkes as jh
    >>> model = jh.Hawkes(0.5, jh.Exponential(jump=0.5, decay=1.0))
    >>> round(jh.held_out_score(model, jh.Events([1, 2, 4], end=5), after=3).log_likelihood, 4)
    -2.0569
    """
    check_events(events)
    after = events._read_time("after", after)
    if not is_traced(after, events) and not np.all((events.start < after) & (after < events.end)):
        raise InputError(
            f"after: {after} is not inside the window, {events.start} to {events.end}."
        )
    seen, unseen = events.window(end=after), events.window(after, include_start=False)
    rates = seen.count_by_type / jnp.asarray(seen.duration)[..., None]
    poisson = xlogy(1.0 * unseen.count_by_type, rates).sum(axis=-1)
    poisson -= rates.sum(axis=-1) * unseen.duration
    score = log_likelihood(model, unseen)
    return HeldOutScore(plain(score), unseen.count, plain(score - poisson))
