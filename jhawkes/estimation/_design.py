"""What the design of the observation means for a fit: what is fixed, and what is refused."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jhawkes._backend._jit import jit_with
from jhawkes._backend._xla import QUICK_TO_COMPILE
from jhawkes._util._errors import InputError
from jhawkes._util._tracing import is_traced, under_transformation
from jhawkes._util._types import Plain
from jhawkes.estimation._layout import Layout
from jhawkes.events import Events
from jhawkes.events._gaps import outside_gaps
from jhawkes.events._padded import Padded, per_member
from jhawkes.events._stated import starts_long_before
from jhawkes.models.processes import _exogenous
from jhawkes.models.processes._annotation import on_clock
from jhawkes.models.processes._base import Process

_UNSEEN = 1e-9  # of the time that the best observed rate has
_HARMLESS_BIAS = 0.01  # of a rate


def with_implied(layout: Layout, fixed: Plain, events: object) -> Plain:
    """A cascade's baseline is 0, as is a state's rate of switching to itself. A rate that holds
    only within gaps stays at its starting value."""
    model = layout.model
    if model._is_cascade:
        return (jnp if is_traced(fixed) else np).where(layout.named(["baseline"]), 0.0, fixed)
    if "switching" in layout.indices:
        diagonal = np.isin(np.arange(layout.size), layout.indices["switching"].diagonal())
        return (jnp if is_traced(fixed) else np).where(diagonal, 0.0, fixed)
    if not isinstance(events, Events) or events._data.gaps is None or model._baseline._is_constant:
        return fixed
    rates = layout.of_part(model._baseline) & layout.constrained("rate")
    if rates.sum() <= model.n_types or under_transformation(model, events, fixed):
        return fixed
    values, exposures = jax.device_get(_exposures(model, events._data))
    unseen = rates & (np.abs(exposures) <= _UNSEEN * exposures[rates].max())
    return np.where(unseen & np.isnan(fixed), values, fixed)


@jit_with(QUICK_TO_COMPILE)
def _exposures(model: Process, data: Padded) -> tuple[Array, Array]:
    """The entries, and the slope in each of the baseline's integral over what was observed."""
    layout = Layout(model)

    def integral(values: Array, data: Padded) -> Array:
        assert data.gaps is not None
        own = on_clock(layout.rebuilt(values), data.local)
        through_gaps = _exogenous.antiderivative(own, data.start, data.end, data.began)
        return outside_gaps(through_gaps, data.gaps, data.start, data.end[None]).sum()

    values = layout.vector(model)
    return values, jax.grad(lambda v: per_member(lambda one: integral(v, one), data).sum())(values)


def check_first_events_have_a_cause(model: Process, events: Events, fixed: np.ndarray) -> None:
    layout, data = Layout(model), events._data
    if not (model._is_linear and model._baseline._is_constant) or model._per_path:
        return
    if model._hides(data):
        return
    silent = np.atleast_1d(fixed[layout.indices[model._BASELINE]] == 0)
    if not silent.any() or data.shocks is not None or _exogenous.transient(model) is not None:
        return
    first, size, times = (np.asarray(x) for x in (data.first, data.size, data.times))
    types = 0 if data.types is None else np.asarray(data.types)[..., 0]
    if (uncaused := np.atleast_1d((first == 0) & (size > 0) & silent[types])).any():
        path = int(uncaused.argmax())
        where = f" of path {events.ids[path] if events.ids else path}" * data.batched
        raise InputError(
            f"fixed: with the baseline at 0, nothing can have caused the first event{where}, at "
            f"{np.atleast_1d(times[..., 0])[path]:.10g}. If it set off the others, fit the family "
            "'cascade' or 'cascade-power-law' (--model), or a jh.Cascade, which take it as "
            "history. Or start the window after it, or free the baseline."
        )


def check_no_shocks(events: object, family: object) -> None:
    if (
        isinstance(events, Events)
        and events.shocks is not None
        and family not in ("poisson", "contagion")
    ):
        raise InputError(
            f"events: they carry outside shocks, which the family {family!r} would ignore, and so "
            "count the shocks' effect as triggering. Fit the family 'contagion'. To "
            "ignore the shocks, give a model, as from jh.initial_model."
        )


def check_windows(model: Process, events: Events) -> None:
    """Ask for an edge that was left to its default, where that changes the answer."""
    data, stated = events._data, events._stated
    assumed_start = stated.assumed_start and not model._is_cascade
    if not (assumed_start or stated.assumed_end) or is_traced(events):
        return
    times = np.asarray(data.times).reshape(-1, data.capacity)
    first, size, start, end = (np.ravel(x) for x in (data.first, data.size, data.start, data.end))
    rows, busy = np.arange(len(size)), size > first
    opening, closing = times[rows, np.minimum(first, data.capacity - 1)], times[rows, size - 1]
    late = [
        path
        for path in np.flatnonzero(assumed_start & busy & (opening > start))
        if not first[path] and starts_long_before(times[path, : size[path]], start[path], end[path])
    ]
    if len(late) > busy.sum() / 2:
        raise InputError(
            f"start: by default the window starts at {start[late[0]]:.10g}, long before the first "
            f"event at {opening[late[0]]:.10g}. That empty stretch would make all events look "
            "triggered. Give start= as the time when observation began, or as 'first'."
        )
    at_start, at_end = (
        int((assumed & busy & (event == edge)).sum())
        for assumed, event, edge in (
            (assumed_start, opening, start),
            (stated.assumed_end, closing, end),
        )
    )
    # Each such edge is worth about one event too many, and the error is the root of their number.
    count, paths = (size - first).sum(), max(at_start, at_end)
    if paths < 2 or paths <= max(np.sqrt(count), _HARMLESS_BIAS * count):
        return
    edges = [("start", "first")] * (at_start > paths / 2) + [("end", "last")] * (at_end > paths / 2)
    names, words = (" and ".join(column) for column in zip(*edges, strict=True))
    cascade = " If each first event set off the rest, fit the family 'cascade' (--model)."
    raise InputError(
        f"{names}: by default each of {paths:,} short paths is cut at its {words} event. That "
        f"hides the quiet time beyond, and would bias the fit. Give the {names} of observation "
        f"({', '.join(f'--{name}' for name, _ in edges)}). If the paths are meant to be cut there, "
        f"give {' and '.join(f'{name}={word!r}' for name, word in edges)}."
        + cascade
        * (at_start > paths / 2)
    )
