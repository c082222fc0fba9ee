"""Named families of models, and their starting values."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jhawkes._arrays import is_traced
from jhawkes._errors import InputError, check_choice
from jhawkes._padded import Padded
from jhawkes.estimation._layout import Layout
from jhawkes.estimation._mle import numbers_per_event
from jhawkes.estimation._search import search_starts
from jhawkes.events import Events
from jhawkes.likelihood._evaluate import check_events
from jhawkes.likelihood._recursion import with_gaps
from jhawkes.models._exponential import Exponential
from jhawkes.models._hawkes import Hawkes
from jhawkes.models._poisson import Poisson
from jhawkes.models._process import Process

FAMILIES = ("poisson", "exponential")
SHARING = ("shared", "target", "source", "pair")
MOST_TYPES = 100


def initial_model(events: Events, family: str = "exponential", *, decay: str = "shared") -> Process:
    """A model of the family with starting values read from the events, to pass to `fit`.

    Args:
        family: `"poisson"` or `"exponential"`.
        decay: with several types, one decay that is `"shared"`, or one for each `"target"`,
            `"source"` or `"pair"`.

    >>> import jhawkes as jh
    >>> events = jh.Events.from_types([[1, 2, 6], [1.5, 2.2, 7]], end=10)
    >>> jh.initial_model(events, decay="target").kernel.decay.shape
    (2, 1)
    """
    return _searched(rough_model(events, family, decay=decay), events._data)


def rough_model(events: Events, family: str, *, decay: str = "shared") -> Process:
    """The family's model at the data's mean rate, without a search of the time scales."""
    check_events(events)
    check_choice("model", family, FAMILIES)
    check_choice("decay", decay, SHARING)
    n_types = events.n_types
    if n_types > MOST_TYPES and family != "poisson":
        raise InputError(
            f"events: they have {n_types:,} types, and a fit takes at most {MOST_TYPES}. "
            "Merge some, or check that the types are not ids."
        )
    xp: Any = jnp if is_traced(events) else np
    duration = xp.sum(events.end - events.start)
    if not is_traced(events):
        check_enough(events, 1)
    counts = events.count_by_type.reshape(-1, n_types).sum(axis=0)
    shape = () if n_types == 1 else (n_types,)
    rates = (counts / duration).reshape(shape)
    if family == "poisson":
        return Poisson(rates)
    sharing = {"target": (n_types, 1), "source": (1, n_types), "pair": (n_types, n_types)}
    decays = xp.full(sharing.get(decay, ()) if shape else (), rates.sum())
    mass = np.full(shape * 2, 0.5 / n_types)
    return Hawkes(rates / 2, Exponential(jump=mass * decays, decay=decays))


def check_enough(events: Events, free: int) -> None:
    count = int(np.sum(events.count))
    if count < max(free, 1):
        raise InputError(
            f"events: too few events to fit. The window holds {count}, and the model needs at "
            f"least {max(free, 1)}, one for each free parameter. Widen the window, or fix some."
        )
    if np.sum(events.end - events.start) == 0:
        raise InputError("events: the window has no length. Give an end after the start.")


@jax.jit
def _searched(model: Process, data: Padded) -> Process:
    data = data.as_batch()
    laid_out = jax.vmap(lambda member: with_gaps(member, numbers_per_event(model), len(data.times)))
    starts, layout = search_starts(model, laid_out(data)), Layout(model)
    return layout.rebuilt(layout.vector(starts[0][0])) if starts else model
