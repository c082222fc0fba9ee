"""The cluster representation (Hawkes and Oakes 1974), through every generation.

Lay the baseline's integral, and then each event's expected children in the window, end to end on
one line. The points of a unit Poisson process on that line are the events: the stretch that a
point falls in is its parent, and its place in the stretch gives its type and lag. Each new event
lengthens the line, and the path is complete when the points have overtaken it.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import PyTree

from jhawkes._util._roots import invert
from jhawkes._util._tracing import batch_max
from jhawkes.events._gaps import in_a_gap
from jhawkes.events._padded import Padded
from jhawkes.events._places import Places
from jhawkes.models.kernels._evaluation import mass_up_to, on_every_target
from jhawkes.models.processes import _exogenous
from jhawkes.models.processes._base import Process
from jhawkes.models.processes._space_time import SpaceTimeHawkes
from jhawkes.simulation.samplers._base import Draw, Fault, Request, finished
from jhawkes.simulation.samplers._blocks import Budget, draw_marks
from jhawkes.simulation.samplers._noise import Noise, Stream
from jhawkes.simulation.samplers._placing import placed

_WIDEST_BLOCK = 2048


class Line(NamedTuple):
    """Row 0 stands for the baseline. The history follows, and then the events as they are born."""

    time: Array
    type: Array
    mark: Array | None
    weight: Array
    parent: Array
    reached: Array  # where the row's stretch ends; infinite until the row is born
    place: Places | None = None


def sample(noise: Noise, model: Process, request: Request, budget: Budget) -> Draw:
    if model.n_types > 1 or model._marks is not None or model._spread is not None:
        return sample_with_parents(noise, model, request, budget)._replace(extras=None)
    born, _ = _in_birth_order(noise, model, request, budget)
    return _observed(finished((_sorted(born.time), None, None), model, request), request)


def sample_with_parents(noise: Noise, model: Process, request: Request, budget: Budget) -> Draw:
    """The extras are each event's parent, counted from the history's first row; -1 for none."""
    return _with_parents(*_in_birth_order(noise, model, request, budget), model, request, False)


def sample_inside(noise: Noise, model: Process, request: Request, budget: Budget) -> Draw:
    """Only the events in the region. Those outside it are given, among the request's past."""
    born, roots = _in_birth_order(noise, model, request, budget, only_inside=True)
    return _with_parents(born, roots, model, request, True)._replace(extras=None)


def _with_parents(
    born: Line, roots: int, model: Process, request: Request, only_inside: bool
) -> Draw:
    rows = jnp.arange(len(born.time), dtype=jnp.int32)
    order = jnp.argsort(born.time, stable=True)
    born = jax.tree.map(lambda column: column[order], born)
    history = 0 if request.past is None else request.past.size
    places = history + jnp.zeros_like(rows).at[order].set(rows)
    parents = jnp.where(born.parent < roots, born.parent - 1, places[born.parent - roots])
    columns = born.time, born.type if model.n_types > 1 else None, born.mark
    draw = finished(columns, model, request)._replace(extras=parents)
    if born.place is not None:
        place = jax.tree.map(lambda column: jnp.where(rows < draw.size, column, False), born.place)
        fault = jnp.where(jnp.isnan(place.x).any(), Fault.UNPLACED.value, draw.fault)
        draw = draw._replace(places=place, fault=fault)
    return _observed(draw, request, only_inside)


def _is_lost(times: Array, place: Places | None, request: Request, only_inside: bool) -> Array:
    lost = jnp.zeros(len(times), bool) if request.gaps is None else in_a_gap(request.gaps, times)
    return lost | ~place.inside if only_inside and place is not None else lost


def _observed(draw: Draw, request: Request, only_inside: bool = False) -> Draw:
    """Without the events that were lost, as in a gap, which were given no children."""
    if request.gaps is None and not only_inside:
        return draw
    rows = jnp.arange(len(draw.times))
    kept = (rows < draw.size) & ~_is_lost(draw.times, draw.places, request, only_inside)
    places = jnp.cumsum(kept, dtype=jnp.int32) - 1

    def closed_up(column: Array | None, fill: Array | int) -> Array | None:
        if column is None:
            return None
        targets = jnp.where(kept, places, len(rows))
        return jnp.full_like(column, fill).at[targets].set(column, mode="drop")

    if (parents := draw.extras) is not None:
        history = 0 if request.past is None else request.past.size
        parents = jnp.where(parents < history, parents, history + places[parents - history])
    return draw._replace(
        times=closed_up(draw.times, draw.end),  # type: ignore[arg-type]
        types=closed_up(draw.types, 0),
        marks=closed_up(draw.marks, 0),
        size=kept.sum(dtype=jnp.int32),
        extras=closed_up(parents, -1),
        places=jax.tree.map(lambda column: closed_up(column, 0), draw.places),
    )


def _sorted(times: Array) -> Array:
    """XLA sorts one array of integers 7 times faster than floats, so sort their bits."""
    whole = jnp.iinfo(f"int{8 * times.dtype.itemsize}")

    def in_order(bits: Array) -> Array:  # negative floats count down; this is its own inverse
        return jnp.where(bits < 0, bits ^ whole.max, bits)

    bits = lax.sort(in_order(lax.bitcast_convert_type(times, whole.dtype)), is_stable=False)
    return lax.bitcast_convert_type(in_order(bits), times.dtype)


def _in_birth_order(
    noise: Noise, model: Process, request: Request, budget: Budget, only_inside: bool = False
) -> tuple[Line, int]:
    """The new events, with unused times infinite, and how many rows of the line precede them."""
    start, end, kernel, past = request.start, request.end, model._kernel, request.past
    capacity, block = budget.capacity, min(max(budget.capacity // 16, 32), _WIDEST_BLOCK)
    background = _exogenous.antiderivative(model, start, end, request.began)
    immigrants = background(end[None])[0]
    steady = model._baseline._is_constant and _exogenous.transient(model) is None

    def masses(times: Array, types: Array, edge: Array) -> Array:
        if kernel is None:
            return jnp.zeros((len(times), model.n_types))
        return on_every_target(kernel, mass_up_to, edge - times, types)

    def children(times: Array, types: Array, weights: Array) -> Array:
        return weights[:, None] * (masses(times, types, end) - masses(times, types, start))

    def immigrant_time(mass: Array, target: Array) -> Array:
        def growth(wait: Array) -> tuple[Array, Array]:
            t = (start + wait)[None]
            return background(t)[0, target], _exogenous.rates(model, t, request.began)[0, target]

        if steady:
            return start + (end - start) * mass / immigrants[target]
        return start + invert(growth, mass, 0.0, (end - start) * (mass > 0))

    def child_time(mass: Array, target: Array, born: Array, source: Array) -> Array:
        assert kernel is not None
        pair, earliest = kernel._pair(target, source), jnp.maximum(start - born, 0)
        latest = jnp.where(mass > 0, end - born, earliest)
        lag = pair._lag_at(mass_up_to(pair, earliest) + mass, earliest, latest)
        return born + jnp.fmin(jnp.fmax(lag, earliest), latest)

    def bear(carried: PyTree) -> PyTree:
        line, made, last_point, _ = carried
        rows = made + jnp.arange(block)
        points = last_point + jnp.cumsum(noise.exponential(rows, Stream.WAIT))
        length = line.reached[roots + made - 1]
        real = (points < length) & (rows < capacity)
        parents = jnp.where(real, jnp.searchsorted(line.reached, points, side="right"), 0)
        of = jax.tree.map(lambda column: column[parents], line)
        along = jnp.where(real, points - jnp.where(parents > 0, line.reached[parents - 1], 0), 0)

        shares = jnp.where(parents[:, None] > 0, children(of.time, of.type, of.weight), immigrants)
        passed = jnp.cumsum(shares, axis=1)[:, :-1] <= along[:, None]
        types = passed.sum(axis=1, dtype=jnp.int32)
        along -= (passed * shares[:, :-1]).sum(axis=1)
        times = jax.vmap(immigrant_time)(along * (parents == 0), types)
        if kernel is not None:
            mass = jnp.where(parents > 0, along / of.weight, 0)
            times = jnp.where(
                parents > 0, jax.vmap(child_time)(mass, types, of.time, of.type), times
            )
        times = jnp.clip(times, start, end)

        marks, weights = None, jnp.ones(block)
        if (drawn := draw_marks(noise, model, rows)) is not None:
            marks, weights = (by_type[jnp.arange(block), types] for by_type in drawn)
        place = None
        if isinstance(model, SpaceTimeHawkes):
            of_parents = jnp.zeros(block) if marks is None else of.mark
            place = placed(noise, model, rows, of.place, of_parents, real & (parents == 0))
        if request.gaps is not None or only_inside:
            weights = jnp.where(_is_lost(times, place, request, only_inside), 0, weights)
        lengths = jnp.cumsum(jnp.where(real, children(times, types, weights).sum(axis=1), jnp.inf))
        new = Line(times, types, marks, weights, parents, length + lengths, place)
        line = jax.tree.map(lambda c, n: lax.dynamic_update_slice(c, n, (roots + made,)), line, new)
        return line, made + real.sum(), jnp.where(real, points, last_point).max(), real.any()

    times, types, weights = start[None], jnp.zeros(1, jnp.int32), jnp.zeros(1)
    if past is not None and kernel is not None:
        earlier = past.times, past.type_index, model._own_source(past).live_weights
        times, types, weights = map(jnp.append, (times, types, weights), earlier)
    roots = len(times)
    reached = immigrants.sum() + jnp.cumsum(children(times, types, weights).sum(axis=1))
    marks = None if model._marks is None else jnp.zeros(roots)
    line = Line(times, types, marks, weights, jnp.zeros(roots, jnp.int32), reached)
    if isinstance(model, SpaceTimeHawkes):
        line = _with_places(line, model, past)
    line = jax.tree.map(lambda column: jnp.pad(column, (0, capacity + block)), line)
    line = line._replace(reached=line.reached.at[roots:].set(jnp.inf))
    carried = line, jnp.zeros((), int), jnp.zeros(()), jnp.array(True)
    line, made, *_ = lax.while_loop(lambda c: batch_max(c[3]), bear, carried)
    born = jax.tree.map(lambda column: column[roots : roots + capacity], line)
    return born._replace(time=jnp.where(jnp.arange(capacity) < made, born.time, jnp.inf)), roots


def _with_places(roots: Line, model: SpaceTimeHawkes, past: Padded | None) -> Line:
    """The history's places, and its marks, which widen the spread of its children."""
    if past is None:
        return roots._replace(place=Places.of(jnp.zeros(1), jnp.zeros(1), model._region))
    columns = past.places, None if roots.mark is None else model._spread_marks(past)
    place, mark = jax.tree.map(lambda column: jnp.append(column[:1], column), columns)
    return roots._replace(place=place, mark=mark)
