"""Stochastic declustering (Zhuang, Ogata and Vere-Jones 2002)."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import PyTree

from jhawkes._backend._jit import jit_with
from jhawkes._util._arrays import checked_key, with_own_keys
from jhawkes._util._errors import InputError
from jhawkes._util._promotion import usual_promotion, usual_promotion_in_methods
from jhawkes._util._tracing import is_traced
from jhawkes._util._types import Plain
from jhawkes.diagnostics._spatial_residuals import drawn_parents
from jhawkes.events import Events
from jhawkes.events._padded import Padded
from jhawkes.likelihood import _excitation, _in_space
from jhawkes.likelihood._evaluate import checked_events, scored_only
from jhawkes.likelihood._pairs import Pairs, rows_before
from jhawkes.models.kernels._mixture import Mixture
from jhawkes.models.processes._annotation import on_clock
from jhawkes.models.processes._base import Process
from jhawkes.models.processes._per_path import over_members
from jhawkes.models.processes._sources import Source
from jhawkes.models.processes._space_time import SpaceTimeHawkes
from jhawkes.simulation._trees import FamilyTrees


@usual_promotion_in_methods
class Declustering(eqx.Module):
    """The result of `decluster`: which events were triggered, as far as the model can tell.

    Attributes:
        model: the model that was given.
        events: the events that were declustered.

    Examples:
        >>> import jhawkes as jh
        >>> model = jh.Hawkes(0.5, jh.Exponential(jump=0.5, decay=1.0))
        >>> events = jh.Events([1, 2, 4], end=5)
        >>> chances = jh.decluster(model, events).background
        >>> print(f"{chances.sum():.2f} of 3 events are expected to be background events.")
        2.57 of 3 events are expected to be background events.
    """

    model: Process
    events: Events
    _background: Array

    @property
    def background(self) -> Plain:
        """Each scored event's probability that no earlier event triggered it."""
        return scored_only(self._background, self.events)

    def sample(self, key: Array) -> FamilyTrees:
        """Draw every event's parent from its distribution given all the times and places.

        Args:
            key: a JAX random key, such as `jax.random.key(0)`. The same key gives the same result.

        Returns:
            `FamilyTrees`, with one random parent for each event.
        """
        return FamilyTrees(self.events, _parents(checked_key(key), self.model, self.events._data))


@usual_promotion
def decluster(model: Process, events: Events) -> Declustering:
    """Stochastic declustering: split the events into background events and triggered ones.

    An event is a background one with probability baseline(t) / λ(t), at its own time. For a model
    in space both are taken at its place too. Hidden shocks and states count as background, and
    are then judged from all events.

    Args:
        model: a linear process.
        events: the observed events: one realisation, or a batch.

    Returns:
        A `Declustering`, with those probabilities. Its `sample` draws each event's parent.

    Raises:
        InputError: if the model is nonlinear, or its intensity is 0 at an event.

    Examples:
        >>> import jhawkes as jh
        >>> model = jh.Hawkes(0.5, jh.Exponential(jump=0.5, decay=1.0))
        >>> print(jh.decluster(model, jh.Events([1, 2, 4], end=5)).background.round(2))
        [1.   0.73 0.84]

    References:
        Zhuang, Ogata and Vere-Jones (2002). Stochastic declustering of space-time earthquake
            occurrences. Journal of the American Statistical Association 97.
    """
    events = checked_events(model, events)
    if not model._is_linear:
        raise InputError(f"model: it cannot be declustered: {model._without_branching}.")
    background = _background(model, events._data)
    if not is_traced(background) and np.isnan(background).any():
        raise InputError("model: its intensity is 0 at some event, so nothing can have caused it.")
    return Declustering(model, events, background)


@jit_with()
def _background(model: Process, data: Padded) -> Array:
    def shares(model: Process, rows: Padded) -> Array:
        return rows.scored_first(jnp.divide(*_in_space.parts_at_events(model, rows)))

    return over_members(model, shares, data)


@jit_with()
def _parents(key: Array, model: Process, data: Padded) -> Array:
    if data.batched:
        numbers = jnp.arange(len(data.times))

        def of_member(own: Array, member: tuple[Array, Padded]) -> Array:
            return _parents(own, model.of_path(member[0]), member[1])

        return with_own_keys(of_member, key, numbers, (numbers, data))
    if isinstance(model, SpaceTimeHawkes):
        return drawn_parents(key, model, data)
    nobody = jnp.full(data.capacity, -1)
    if model._kernel is None:
        return nobody
    # The earlier events' shares of the intensity are laid end to end, and a point is dropped on it.
    source = model._sources(data)[0]
    points = jax.random.uniform(key, nobody.shape) * _in_space.parts_at_events(model, data)[1]
    if (curve := on_clock(model, data.local)._change) is not None:
        points /= curve(data.times)
    # A user's mixture may have negative terms, which cannot be laid end to end.
    mixture = None if source.kernel._has_users_code else _excitation.mixture_of(source)
    if mixture is None:  # the newest lies first
        return Pairs(source).source_at(_excitation.at_events(source) - points).astype(nobody.dtype)
    return jnp.where(data.scored, _search_terms(mixture, source, points, nobody), -1)


def _search_terms(mixture: Mixture, source: Source, points: Array, parents: Array) -> Array:
    """Term by term, so that memory stays O(N). Within one, the parent is found by bisection."""
    data, types, newest = source.data, source.data.type_index, rows_before(source.data)
    rows, in_order = jnp.arange(data.capacity), source._replace(data=data.replace(ordered=True))
    target = types if len(mixture.decays) > 1 else 0

    def term(carried: PyTree, of_term: PyTree) -> Any:
        (left, parents), (jumps, decays) = carried, of_term
        alone = Mixture(jumps[..., None], decays[..., None])
        # [rows, targets or 1, sources], over all earlier rows
        sums = _excitation.read_at(in_order, alone, lambda step: step.left_limit[0][0, 0])
        shares = jumps[types] * sums[newest, target]
        passed = jnp.cumsum(shares, axis=1) <= left[:, None]
        kind = jnp.minimum(passed.sum(axis=1), data.n_types - 1)
        wanted = (left - (passed * shares).sum(axis=1)) / jumps[types, kind]
        decay = jnp.broadcast_to(decays, jumps.shape)[types, kind]

        def halve(_: int, bracket: tuple[Array, Array]) -> tuple[Array, Array]:
            low, high = bracket
            middle = (low + high) // 2
            older = sums[middle, target, kind] * jnp.exp(decay * (data.times[middle] - data.times))
            return jnp.where(older <= wanted, middle, low), jnp.where(older <= wanted, high, middle)

        found = lax.fori_loop(0, data.capacity.bit_length(), halve, (0 * rows, newest))[0]
        here = (left >= 0) & ~passed[:, -1]
        return (left - shares.sum(axis=1), jnp.where(here, found, parents)), None

    terms = jax.tree.map(lambda values: jnp.moveaxis(values, -1, 0), tuple(mixture))
    return lax.scan(term, (points, parents), terms)[0][1]
