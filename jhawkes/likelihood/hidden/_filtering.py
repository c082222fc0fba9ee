"""Running a model's filter over one padded realisation. Pure, and unchecked."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float, PyTree

from jhawkes.events._gaps import in_a_gap
from jhawkes.events._padded import Padded
from jhawkes.likelihood.hidden._base import CHUNK, Filter, Waits
from jhawkes.likelihood.hidden._shocks import ShockFilter
from jhawkes.likelihood.hidden._states import StateFilter
from jhawkes.models.processes._switching import SwitchingHawkes

Rest = Callable[[Padded], Float[Array, " rows"]]  # the intensity at each event, but for the hidden


class Hidden(NamedTuple):
    """The hidden part of the intensity, and its integral from the start."""

    at_events: Float[Array, " rows"]  # of each one's own type
    rest: Float[Array, " rows"]
    rates: Float[Array, "times types"]
    integrals: Float[Array, "times types"]
    whole: Array  # the log-likelihood since observation began, without the rest's integral
    last: PyTree  # the state at the latest of the times


def filter_of(model: Any) -> Filter:
    return StateFilter(model) if isinstance(model, SwitchingHawkes) else ShockFilter(model)


def filtered(own: Filter, rest: Rest, data: Padded, t: Array, tilt: Array | None = None) -> Hidden:
    """The filter starts where observation began. A `tilt` has an entry for each row of `waits`."""
    seen = since_it_began(data)
    rests, shares = rest(seen), data.own(own.shares + 0 * data.times[:, None])
    times, order = merged(data, t)
    before, after = len(t) + 1, len(times) - len(t) - 1 - data.capacity
    is_event = jnp.pad(seen.scored, (before, after))[order]
    dt, of_rows = jnp.diff(times[order], prepend=data.began), jnp.where(seen.scored, rests, 1)
    observed = None if data.gaps is None else ~in_a_gap(data.gaps, times[order] - dt / 2)
    waits = Waits(dt, is_event, jnp.pad(of_rows / shares, (before, after))[order], observed, tilt)
    last, (hazard, rate) = own.run(waits)
    places = jnp.zeros_like(order).at[order].set(jnp.arange(len(order)), unique_indices=True)
    rate, reached = rate[places], jnp.cumsum(hazard)[places]
    at_events = shares * rate[before : before + data.capacity]
    logs = jnp.log(jnp.where(seen.scored, of_rows + at_events, 1))
    rates, integrals = rate[1:before], reached[1:before] - reached[0]
    if data.gaps is not None:
        rates = jnp.where(in_a_gap(data.gaps, t), 0, rates)
    by_type = (values[:, None] * own.shares for values in (rates, integrals))
    return Hidden(at_events, rests, *by_type, logs.sum() - hazard.sum(), last)  # type: ignore[call-arg]


def since_it_began(data: Padded) -> Padded:
    first = jnp.minimum(data.first, (data.live & (data.times < data.began)).sum())
    return data.replace(start=data.began, first=first.astype(data.first.dtype))


def merged(data: Padded, t: Array) -> tuple[Array, Array]:
    """The start, `t`, the events and the gaps' edges, in whole chunks; and their order in time."""
    last = jnp.maximum(data.end, t.max())
    edges = jnp.zeros(0) if data.gaps is None else data.gaps.ravel()
    times = jnp.concatenate([data.start[None], t, data.times, edges])
    times = jnp.append(times, jnp.full(-len(times) % CHUNK, last))
    times = jnp.clip(times, data.began, last)
    return times, jnp.argsort(times, stable=True)
