"""Maximum likelihood for one pooled batch. Pure, and unchecked."""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jhawkes._padded import Padded
from jhawkes.estimation._coordinates import Coordinates, Totals
from jhawkes.estimation._derivatives import Derivatives, derivatives_of
from jhawkes.estimation._newton import Optimum, Region, choose, minimise
from jhawkes.estimation._optimizers import minimise_with
from jhawkes.estimation._search import search_starts
from jhawkes.estimation._uncertainty import Uncertainty, uncertainty
from jhawkes.likelihood import _core
from jhawkes.likelihood._recursion import with_gaps
from jhawkes.models._process import Process

_NUMBERS_IN_MEMORY = 2**22
_WIDEST_CHUNK = 128


class Settings(NamedTuple):
    """The choices that a compiled fit is specific to."""

    optimizer: Any
    search: bool


class Controls(NamedTuple):
    """The choices that it is not."""

    fixed: Array  # NaN where an entry is free
    max_steps: Array
    start_was_given: Any


class Maximum(NamedTuple):
    model: Process
    log_likelihood: Array  # of the times alone
    optimum: Optimum
    totals: Totals


class Estimate(NamedTuple):
    model: Process
    log_likelihood: Array
    converged: Array
    steps: Array
    uncertainty: Uncertainty


def numbers_per_event(model: Process) -> int:
    """The size of the state that the likelihood carries from one event to the next."""
    mixture = jax.eval_shape(lambda: model._mixture(1.0))
    if mixture is None:
        return 4 * model.n_types
    return mixture.decays.shape[0] * mixture.jumps.shape[1] * mixture.decays.shape[2]


def widest_chunk(model: Process, batch: Padded) -> int:
    """How many members to fit side by side. Each waits for the slowest."""
    numbers = numbers_per_event(model) * (4 if _core.is_plain_exponential(model) else 16)
    return min(_WIDEST_CHUNK, _NUMBERS_IN_MEMORY // (math.prod(batch.times.shape[1:]) * numbers))


def estimate(settings: Settings, model: Process, data: Padded, controls: Controls) -> Estimate:
    return _assessed(model, controls, maximise(settings, model, data, controls))


def estimate_each(settings: Settings, model: Process, data: Padded, controls: Controls) -> Estimate:
    maxima = maximise_each(settings, model, data, controls)
    return jax.vmap(_assessed, (None, None, 0))(model, controls, maxima)


def _assessed(model: Process, controls: Controls, maximum: Maximum) -> Estimate:
    fitted, log_likelihood, optimum, totals = maximum
    model, fixed = lax.stop_gradient((model, controls.fixed))
    errors = uncertainty(model, totals, fixed, optimum, log_likelihood)
    return Estimate(fitted, log_likelihood, optimum.converged, optimum.steps, errors)


@functools.partial(jax.jit, static_argnums=(0, 4))
def maximise(
    settings: Settings, model: Process, data: Padded, controls: Controls, side_by_side: int = 1
) -> Maximum:
    """`side_by_side` tells how many such fits a `vmap` runs at once."""
    # The loops cannot be reversed, and a derivative of their steps would be a wrong one.
    model, data, controls = lax.stop_gradient((model, data.as_batch(), controls))
    members, state_size = len(data.times), numbers_per_event(model)
    data = jax.vmap(lambda member: with_gaps(member, state_size, side_by_side * members))(data)
    coordinates = Coordinates(model, Totals.of(data), controls.fixed)
    layout, n_events = coordinates.layout, (data.size - data.first).sum()

    def side(model: Process) -> Array:
        return jax.vmap(model._side_log_likelihood)(data).sum()

    def loss(point: Array) -> Array:
        tried = coordinates.model(point)
        return -_pooled(_core.log_likelihood, tried, data, state_size) - side(tried)

    at_once = 4 * _NUMBERS_IN_MEMORY // (side_by_side * data.times.size * state_size)
    # The plain model's Hessian comes whole from one sweep, and its products cost no memory.
    at_once = layout.size if _core.is_plain_exponential(model) else at_once
    derivatives = derivatives_of(loss, layout.owners, at_once)
    rounding = jnp.finfo(data.times.dtype).eps * jnp.maximum(n_events, 100)
    region = Region(coordinates.lower, coordinates.free, layout.linear, 30 * rounding)
    found = search_starts(model, data) if settings.search else []
    starts = [(coordinates.point(start), worth) for start, worth in [*found, (model, True)]]
    if settings.optimizer is None:
        optimum = _best_of(derivatives, starts, region, controls, _core.is_plain_exponential(model))
    else:
        optimum = minimise_with(
            settings.optimizer,
            loss,
            derivatives,
            starts[0][0],
            region,
            controls.max_steps,
            n_events,
        )

    optimum = optimum._replace(converged=optimum.converged & (n_events >= region.free.sum()))
    fitted = coordinates.model(optimum.point)
    return Maximum(fitted, -optimum.value - side(fitted), optimum, coordinates.totals)


@functools.partial(jax.jit, static_argnums=0)
def maximise_each(settings: Settings, model: Process, data: Padded, controls: Controls) -> Maximum:
    width = len(data.times)
    return jax.vmap(lambda member: maximise(settings, model, member, controls, width))(data)


def _pooled(
    term: Callable[[Process, Padded], Array], model: Process, data: Padded, state_size: int
) -> Array:
    members = len(data.times)
    if members == 1:
        return term(model, jax.tree.map(lambda leaf: leaf[0], data))
    at_once = max(_NUMBERS_IN_MEMORY // (data.capacity * state_size), 1)
    if members <= at_once or state_size == 1:
        return jax.vmap(term, (None, 0))(model, data).sum()
    return lax.map(jax.checkpoint(lambda m: term(model, m)), data, batch_size=at_once).sum()


def _best_of(
    derivatives: Derivatives,
    starts: list[tuple[Array, Any]],
    region: Region,
    controls: Controls,
    covered: bool,
) -> Optimum:
    """Run Newton's method from each start that is worth it. The last is the caller's model."""
    points = jnp.stack([point for point, _ in starts])
    # Where the search covered the model, the caller's is only followed if it is better already.
    needed = (len(starts) == 1) | ~region.free.all() | (controls.start_was_given & (not covered))
    worthwhile = jnp.stack(
        [*(worth for _, worth in starts[:-1]), needed | controls.start_was_given]
    )
    in_reserve = (jnp.arange(len(starts)) == len(starts) - 1) & ~needed

    def attempt(best: Optimum, start: Any) -> tuple[Optimum, None]:
        point, worth, in_reserve = start
        give_up_above = jnp.where(in_reserve & best.converged, best.value, jnp.inf)
        new = minimise(derivatives, point, region, worth * controls.max_steps, give_up_above)
        margin = jnp.maximum(region.noise, 1e-6) * jnp.where(best.converged, 1, -1 * new.converged)
        return choose(new.value < best.value - margin, new, best), None

    return lax.scan(attempt, Optimum.unknown(points[-1]), (points, worthwhile, in_reserve))[0]
