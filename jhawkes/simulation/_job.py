"""One checked request to simulate, and the way from a sampler's draw to `Events`."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jhawkes._backend._jit import jit_with
from jhawkes._util import _arrays, _flags, _tracing
from jhawkes._util._errors import InputError, whole_number
from jhawkes._util._progress import waiting
from jhawkes._util._types import Numbers
from jhawkes.events import Events, _capacity, _gaps
from jhawkes.events._clock import Clock, TimesLike
from jhawkes.events._completeness import PastThreshold
from jhawkes.events._padded import Padded, compacted
from jhawkes.events._region import Region, checked_region
from jhawkes.events._rows import check_window, is_window
from jhawkes.likelihood._evaluate import checked_events
from jhawkes.models._agreement import check_not_negative
from jhawkes.models._parameters import leaves
from jhawkes.models.processes._annotation import Annotation, unannotated
from jhawkes.models.processes._augmented import with_shocks_as_a_type
from jhawkes.models.processes._base import Process
from jhawkes.models.processes._checks import (
    check_covers,
    check_on,
    check_ready,
    checked_sample,
    has_valid_parameters,
)
from jhawkes.models.processes._contagion import DynamicContagion
from jhawkes.models.processes._per_path import path_count
from jhawkes.models.processes._space_time import SpaceTimeHawkes
from jhawkes.simulation import _drive, _shocks, _size
from jhawkes.simulation._methods import choose_sampler
from jhawkes.simulation._roots import roots
from jhawkes.simulation.samplers._base import UNLIMITED, Draw, Fault, Request, as_rows
from jhawkes.simulation.samplers._chain import has_a_chain


class Job(NamedTuple):
    key: Array
    model: Process
    sampled: Process  # the model as the samplers see it
    request: Request
    paths: int | None
    history: Events | None
    max_events: int | None
    annotation: Annotation  # the model's, which is taken off for compiled code
    drawn: _drive.Drawn | None = None  # of `sampled`

    @property
    def by_count(self) -> bool:
        return bool(self.request.wanted != UNLIMITED)

    def with_draws(self, drawn: _drive.Drawn) -> "Job":
        """`drawn` is of the model as it was given."""
        if isinstance(model := self.model, DynamicContagion):
            draws = jnp.arange(len(jax.tree.leaves(drawn.values)[0]))
            hidden = has_a_chain(self.sampled)
            sampled = jax.vmap(lambda at: with_shocks_as_a_type(drawn.model(model, at), hidden))(
                draws
            )
            drawn = drawn._replace(values={e.name: e.value for e in leaves(sampled)})
        return self._replace(drawn=drawn)

    def sampler(self, method: str) -> _drive.Sampler:
        model, request = self.sampled.of_path(0), self.request
        kernel = model._kernel
        # Thinning and inversion follow the intensity itself, which may well stay positive.
        if method in ("auto", "cluster") and kernel is not None and model._is_linear:
            check_not_negative(kernel, request.end - request.start)
        return choose_sampler(
            model, method, self.by_count, request.gaps is not None, bool(self.drawn)
        )

    def draw(self, sampler: _drive.Sampler) -> Draw:
        """The new events of every path, with a leading axis even for one."""
        key, model, request, paths = self.key, self.sampled, self.request, self.paths or 1
        if not _tracing.under_transformation(key, model, request, self.drawn):
            with waiting("simulating"):
                room = _size.first_capacity(model, request, paths)
                return _drive.draw_all(
                    sampler, key, model, request, paths, room, self.max_events, self.drawn
                )
        if self.max_events is None and not (self.by_count and model is self.model):
            raise InputError(
                "max_events: under jit or vmap the capacity cannot grow. Give the most events "
                "that a path may have, and check .truncated."
            )
        most = self.max_events or int(request.wanted)
        _size.check_rows(most, paths)
        # One row more tells a path that just fits from one that was cut.
        capacity = _capacity.padded_size(most + 1)
        end = request.start if self.by_count else request.end
        valid = has_valid_parameters(self.model) & is_window(request.start, end)
        shift = 0 if request.local is None else request.local.shift
        valid &= model._baseline._covers(request.start + shift, request.end + shift)
        # Samples have no derivative, and the samplers' loops could not be reversed.
        model, request = jax.lax.stop_gradient((model, request))
        numbers, drawn = jnp.arange(paths), jax.lax.stop_gradient(self.drawn)
        if self.drawn is not None:
            numbers = jnp.arange(paths + -paths % self.drawn.sharing).reshape(
                -1, self.drawn.sharing
            )
        draw = _drive.draw_paths(sampler, key, model, request, numbers, capacity, drawn)
        draw = jax.tree.map(lambda leaf: leaf[:paths], draw)
        draw = draw._replace(fault=jnp.where(valid, draw.fault, Fault.INVALID.value))
        return _drive.cut_to(draw, most)

    def events(self, draw: Draw, keep_history: bool = True) -> Events:
        request = self.request if keep_history else self.request._replace(past=None)
        data = _rows(draw, request, self.sampled.n_types)
        if isinstance(self.model, DynamicContagion):
            data = compacted(_shocks.separated(self.model, data))
            data = data.replace(shocks=None) if has_a_chain(self.sampled) else data
        truncated = draw.overflowed | (draw.fault > 0)
        if self.history is not None:
            truncated = truncated | self.history.truncated
        _flags.announce("truncated", truncated)
        events = Events._of(self.shaped(data), self.shaped(truncated), like=self.history)
        labels, unit = self.annotation.labels, self.annotation.clock.unit
        clocks = tuple(clock._replace(unit=clock.unit or unit) for clock in events._clocks)
        return events._replace(_labels=events.labels or labels, _clocks=clocks)

    def shaped(self, batch: Any) -> Any:
        """Without the leading axis if no batch was asked for."""
        if self.paths is None:
            batch = jax.tree.map(lambda leaf: _tracing.host_if_possible(leaf)[0], batch)
        return _tracing.on_device(batch)


def checked_job(
    key: Array,
    model: Process,
    *,
    end: Numbers = None,
    count: int | None = None,
    start: Numbers = None,
    paths: int | None = None,
    history: Events | None = None,
    max_events: int | None = None,
    gaps: TimesLike | None = None,
    region: Region | None = None,
) -> Job:
    key, sample = _arrays.checked_key(key), checked_sample(model)
    if model._is_discrete:
        raise InputError("model: one in discrete time has no times. Use jh.simulate, with end=.")
    if model._spread is not None or region is not None:
        sample = (model := _in_its_region(model, region, history)).of_path(0)
    if (end is None) == (count is None):
        raise InputError("simulate: give either end, a time, or count, a number of events.")
    paths = None if paths is None else whole_number("paths", paths)
    max_events = None if max_events is None else whole_number("max_events", max_events)
    if count is not None:
        _size.check_total(count := whole_number("count", count), paths or 1)
    if model._per_path:
        paths = _paths_with_own_parameters(model, paths, history)
    if history is None and model._is_cascade:
        _size.check_rows(1, paths or 1)
        history, start = roots(key, model, start, paths), None
    history = None if history is None else checked_events(sample, history)
    if (
        history is not None
        and model._per_path
        and isinstance(model, DynamicContagion)
        and not history._data.batched
    ):
        history = Events.stack([history] * (paths or 1))  # each path's jumps have their own unit
    model, annotation = unannotated(model), model._annotation
    sampled, past = model, None if history is None else _as_past(model, history._data)
    if isinstance(model, DynamicContagion):
        sampled = with_shocks_as_a_type(model, past is not None and past.shocks is None)
        past = past and _shocks.merged(model, past)
    if past is not None and past.batched:
        if paths not in (None, len(past.times)):
            raise InputError(
                f"paths: got {paths}, but the history is a batch of {len(past.times)}. "
                "Leave paths out."
            )
        paths = len(past.times)
    window = _window(start, end, history)
    _size.check_rows(1, paths or 1)
    oldest = window[0] if past is None else _tracing.host_if_possible(past.times)[..., 0]
    local = None if history is None else history._data.local
    check_covers(sample, window[0], window[1], local)
    check_on(sample, window[0], window[1], oldest)
    wanted: Any = np.int32(count or UNLIMITED)
    request = Request(
        window[0], window[1], wanted, window[2], past, _all_gaps(gaps, history, window), local
    )
    return Job(key, model, sampled, request, paths, history, max_events, annotation)


def _in_its_region(model: Process, region: Region | None, history: Events | None) -> Process:
    if not isinstance(model, SpaceTimeHawkes):
        raise InputError("region: the model has no space. Leave it out, or give a SpaceTimeHawkes.")
    if region is not None and model.region not in (None, checked_region(region)):
        raise InputError(
            f"region: got {region}, and the model's baseline and background are of {model.region}. "
            "Leave it out."
        )
    model = model._with(region=model.region or region or getattr(history, "region", None))
    check_ready(model)
    return model


def _paths_with_own_parameters(model: Process, paths: int | None, history: object) -> int:
    """Path i has the parameters of number i modulo their count."""
    if isinstance(history, Events) and history._data.batched:
        paths = paths or len(history)
    own = path_count(model)
    if (paths := paths or own) % own:
        raise InputError(
            f"paths: got {paths:,}, and the model has parameters for each of {own:,}. "
            "Give a multiple of that, or take one path's model as model.of_path(i)."
        )
    return paths


def _all_gaps(given: TimesLike | None, history: Events | None, window: list[Any]) -> Any:
    """Those of the history, and the given ones from the start on, or else its opening hours."""
    start, end, _ = window
    if history is None:
        return _gaps.read_gaps(given, Clock())
    if given is None:
        return history._gaps_until(end)
    if (gaps := _gaps.read_gaps(given, history._clock)) is None:
        return history._data.gaps
    xp = jnp if _tracing.is_traced(gaps, start) else np
    return _gaps.union(history._data.gaps, xp.maximum(gaps, start[..., None, None]))


def _as_past(model: Process, data: Padded) -> Padded:
    if isinstance(model, DynamicContagion):
        return data.replace(gaps=None, local=None)
    return as_past(data)


def as_past(data: Padded) -> Padded:
    threshold = data.threshold and PastThreshold(*data.threshold)
    return data.replace(shocks=None, gaps=None, local=None, threshold=threshold)


def _window(start: Numbers, end: Numbers, history: Events | None) -> list[Any]:
    """The start, the end and when observation began, each for one history or for every path's."""
    if history is None:
        start = began = _arrays.float_array("start", 0.0 if start is None else start)
    elif start is None:
        start, began = history._data.end, history._data.began
    else:
        raise InputError("start: with a history the simulation starts at its end. Leave start out.")
    if history is None and start.ndim:
        raise InputError(f"start: shape {start.shape} is not one number.")
    given = end is not None
    if given:
        end = _arrays.float_array("end", end) if history is None else history._read_time("end", end)
    if given and end.shape not in ((), start.shape):
        raise InputError(f"end: shape {end.shape} is not one number.")
    traced = _tracing.is_traced(start, end, began)
    if not traced:
        check_window(start, end if given else start)
    xp: Any = jnp if traced else np
    edges = start, end if given else np.inf, began
    return [xp.broadcast_to(xp.asarray(edge, _arrays.float_type()), start.shape) for edge in edges]


def _rows(draw: Draw, request: Request, n_types: int) -> Padded:
    past = request.past
    if _tracing.is_traced(draw):
        rows = draw.times.shape[1] + (0 if past is None else past.capacity)
    elif past is not None:
        rows = int((draw.size + np.asarray(past.size)).max())
    else:  # laid out as they should be already, so nothing is copied
        start, began = (np.full_like(draw.end, edge) for edge in (request.start, request.began))
        leaves: Any = *draw[:3], np.zeros_like(draw.size), draw.size, start, draw.end, began
        data = Padded(*leaves, n_types=n_types, ordered=False, places=draw.places)  # type: ignore[misc]
        if request.gaps is None and request.local is None:
            return data
        each = draw.size.shape if np.ndim(request.start) == 0 else ()
        design = jax.tree.map(lambda x: np.broadcast_to(x, each + x.shape), request[-2:])
        return data.replace(gaps=design[0], local=design[1])
    _size.check_rows(rows, len(draw.size))
    return _with_history(draw, request, n_types, _capacity.padded_size(rows))


@jit_with(static_argnums=(2, 3))
def _with_history(draw: Draw, request: Request, n_types: int, capacity: int) -> Padded:
    rows = functools.partial(as_rows, n_types=n_types, capacity=capacity)
    return jax.vmap(rows, (0, _drive.request_axes(request)))(draw, request)
