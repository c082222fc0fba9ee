"""Simulating counts without their events, a generation at a time, as their likelihood has it."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float, PyTree

from jhawkes._backend._jit import jit_with
from jhawkes._backend._xla import QUICK_TO_COMPILE
from jhawkes._util import _flags
from jhawkes._util._arrays import checked_key, float_array
from jhawkes._util._errors import InputError, whole_number
from jhawkes._util._tracing import batch_max, is_traced, on_device, under_transformation
from jhawkes._util._types import Numbers
from jhawkes.events._binned import Binned
from jhawkes.events._capacity import padded_size
from jhawkes.events._counts import MOST_BINS, Counts
from jhawkes.likelihood.counts._arrivals import arrivals
from jhawkes.likelihood.counts._checked import checked_counts
from jhawkes.models.processes._annotation import unannotated
from jhawkes.models.processes._base import Process
from jhawkes.models.processes._checks import check_covers, check_model
from jhawkes.simulation._drive import Drawn

_MOST_IN_A_BIN = 1e9


def simulated_counts(
    key: Array, model: Any, end: Numbers, paths: int | None, history: Counts | None
) -> Counts:
    """With the history before them."""
    check_model(model)
    if history is None:
        nothing = np.zeros((1, model.n_types))
        history = Counts(nothing, model.width, unit=model.unit, before=0)
        history = history._with(history._data.replace(size=np.int32(0)))
    history = checked_history(model, history)
    data, bins = history._data, bins_ahead(model, history, "end", end)
    new = drawn(key, model, data, bins, 1 if paths is None else whole_number("paths", paths))
    known = int(data.size)
    xp: Any = jnp if is_traced(new, data) else np
    past = xp.broadcast_to(xp.asarray(data.counts)[:known], (len(new), known, model.n_types))
    counts = xp.concatenate([past, xp.asarray(new)[:, :bins]], axis=1)
    counts = xp.pad(counts, ((0, 0), (0, padded_size(known + bins) - known - bins), (0, 0)))
    first = np.int32(known) if known else None
    whole = data.replace(size=np.int32(known + bins), first=first, local=None)
    labels = history.labels or model.labels
    batch = Counts._of(for_each(whole, counts), labels, history.unit, history._origin)
    return batch[0] if paths is None else batch


def checked_history(model: Process, history: Counts) -> Counts:
    if history._data.batched or is_traced(history._data.size):
        raise InputError(
            "history: give one series of counts, whose number of bins is not traced. Under jit, "
            "close over it or build it inside."
        )
    return checked_counts(model, history)


def bins_ahead(model: Process, history: Counts, name: str, until: Numbers) -> int:
    end = history._read_time(name, float_array(name, np.nan) if until is None else until)
    if is_traced(end, history.width) or end.ndim or not np.isfinite(end):
        raise InputError(f"{name}: for counts give one plain, finite time. It sets their shape.")
    if (bins := int(history._bins_up_to(end)) - history.bins) < 1:
        raise InputError(
            f"{name}: {end:.10g} is not a whole bin after {history.end:.10g}. Give a later time."
        )
    check_covers(model, history.end, history.end + bins * history.width, history._data.local)
    return bins


def for_each(data: Binned, counts: Any) -> Binned:
    """A batch with these counts, and all else as it is."""
    xp: Any = jnp if is_traced(data) else np
    alike = jax.tree.map(
        lambda x: xp.broadcast_to(x, (len(counts), *np.shape(x))), data.replace(counts=None)
    )
    return on_device(alike.replace(counts=counts))


def drawn(
    key: Array,
    model: Process,
    data: Binned,
    bins: Any,
    paths: int,
    parameters: Drawn | None = None,
    room: int = 0,
) -> Float[Array, "paths bins types"]:
    """So many bins after the data, and then zeros. Path i depends on the key and on i alone."""
    room = room or padded_size(bins)
    if (cells := paths * room * data.n_types) > MOST_BINS:
        raise InputError(
            f"paths: they would hold {cells:.3g} counts, and the limit is {MOST_BINS:.0e}. Ask for "
            "fewer paths or bins at a time."
        )
    sharing, values = (1, None) if parameters is None else (parameters.sharing, parameters.values)
    model, data, values = lax.stop_gradient((unannotated(model), data, values))
    new = _drawn(checked_key(key), model, data, bins, values, room, paths, sharing)
    if under_transformation(new):
        _flags.announce("truncated", jnp.isnan(new).any(axis=(1, 2)))
    elif np.isnan(new).any():
        raise InputError(
            f"model: it grows past {_MOST_IN_A_BIN:.0e} events in a bin. Shorten the window, or "
            "lower the branching ratio."
        )
    return new


@jit_with(QUICK_TO_COMPILE, static_argnums=(5, 6, 7))
def _drawn(
    key: Array,
    model: Process,
    data: Binned,
    bins: Array,
    values: dict[str, Array] | None,
    room: int,
    paths: int,
    sharing: int,
) -> Array:
    # JAX draws Poisson numbers only from this kind of key.
    key = jax.random.wrap_key_data(jax.random.key_data(key)[-2:], impl="threefry2x32")

    def of_model(own: Process, numbers: Array) -> Array:
        keys = jax.vmap(jax.random.fold_in, (None, 0))(key, numbers)
        at_once = max(2**16 // (room * data.n_types), 1)
        return lax.map(_sampler(own, data, bins, room), keys, batch_size=min(at_once, len(keys)))

    if values is None:
        return of_model(model, jnp.arange(paths))
    numbers, models = (
        jnp.arange(paths + -paths % sharing).reshape(-1, sharing),
        Drawn(values, sharing),
    )

    def of_row(row: Array) -> Array:
        return of_model(models.model(model, row[0] // sharing), row)

    new = lax.map(of_row, numbers, batch_size=min(32, len(numbers)))
    return new.reshape(-1, *new.shape[2:])[:paths]


def _sampler(model: Process, data: Binned, bins: Array, room: int) -> Any:
    before = arrivals(model, data).before
    found = arrivals(model, data.widened(room).replace(before=before), bins)
    first, change = (
        lax.dynamic_slice_in_dim(x, data.size, room) for x in (found.mean, found.change)
    )
    inside, dispersion = jnp.arange(room)[:, None] < bins, getattr(model, "dispersion", None)

    def sample(key: Array) -> Array:
        # A negative binomial count is a Poisson one, whose mean is scaled by a gamma variable.
        key, own = jax.random.split(key)
        scale = 1.0 * inside
        if dispersion is not None:
            shape = 1 / jnp.maximum(dispersion, 1e-9)
            scale *= jax.random.gamma(own, shape, first.shape) / shape

        def generation(carried: PyTree) -> PyTree:
            number, means, total, _ = carried
            means = jnp.clip(jnp.nan_to_num(scale * means), 0, 2 * _MOST_IN_A_BIN)
            born = jax.random.poisson(jax.random.fold_in(key, number), means).astype(float)
            going = born.any() & ((total := total + born).max() <= _MOST_IN_A_BIN)
            return number + 1, change * found.weights.children(going * born), total, going

        begun = jnp.array(0), first, jnp.zeros_like(first), jnp.array(True)
        total = lax.while_loop(lambda carried: batch_max(carried[3]), generation, begun)[2]
        is_sound = (total.max() <= _MOST_IN_A_BIN) & (~inside | (first > -1)).all()
        return jnp.where(is_sound, total, jnp.nan)

    return sample
