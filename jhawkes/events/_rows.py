"""From what a user passes to `Events` to checked, sorted, padded rows."""

from typing import TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Shaped

from jhawkes._util._arrays import float_array, float_type
from jhawkes._util._errors import InputError, TiesWarning, counted, warn, whole_number
from jhawkes._util._tracing import is_traced
from jhawkes._util._types import Flag
from jhawkes.events._capacity import padded_size
from jhawkes.events._clock import Elapsed
from jhawkes.events._gaps import Gaps, in_a_gap
from jhawkes.events._padded import Padded, pad_rows
from jhawkes.events._places import Places, check_places

# One entry for each event, on the host unless it is traced.
Column: TypeAlias = Shaped[np.ndarray, " rows"] | Shaped[Array, " rows"]

TIE_RULES = ("strict", "ordered", "drop", "error")
MOST_TYPES = 10_000
_TIES_WORTH_A_WARNING = 0.01


def coded_types(
    types: object, n_types: int | None
) -> tuple[Column | None, int, tuple[str, ...] | None]:
    """Return the types as integers, their number, and their labels if they were text."""
    if n_types is not None:
        n_types = whole_number("n_types", n_types, maximum=MOST_TYPES)
    if types is None:
        if n_types not in (None, 1):
            raise InputError(f"types: n_types={n_types} needs a type for every event.")
        return None, 1, None
    if is_traced(types):
        if n_types is None:
            raise InputError("n_types: it cannot be read from traced types. Pass n_types.")
        return jnp.asarray(types), n_types, None

    values, labels, categories = np.asarray(types), None, _categories(types)
    if values.dtype.kind in "OU" and any(isinstance(value, str) for value in values.flat):
        if not all(isinstance(value, str) for value in values.flat):
            raise InputError("types: some labels are missing or not text. Label every event.")
        names, values = np.unique(values.astype(str), return_inverse=True)
        if categories.dtype.kind == "U" and n_types in (None, len(categories)):
            names, values = categories, np.searchsorted(categories, names)[values]
        labels = tuple(names.tolist())
    elif not values.size and categories.dtype.kind == "U":
        labels, values = tuple(categories.tolist()), np.zeros(values.shape, int)
    if values.dtype.kind != "i":
        values = float_array("types", values)
        if (fractional := ~np.isfinite(values) | (values != np.round(values))).any():
            raise InputError(f"types: {values[fractional][0]} is not a whole number or a label.")
    known = categories.max(initial=0) if categories.dtype.kind in "iu" else len(labels or ()) - 1
    n_types = n_types or int(max(values.max(initial=0), known)) + 1
    if n_types > MOST_TYPES:
        raise InputError(
            f"types: they make {n_types:,} types, and the limit is {MOST_TYPES:,}. If they are "
            "ids, leave them out, or give each id Events of its own and use Events.stack."
        )
    outside = (values < 0) | (values >= n_types)
    if outside.any():
        raise InputError(
            f"types: {values[outside][0]:.0f} is out of the range 0 to {n_types - 1}. "
            "Number the types from 0, or raise n_types."
        )
    if labels is not None and len(labels) != n_types:
        raise InputError(
            f"n_types: got {n_types}, but there are {len(labels)} labels. "
            "For types without events give a pandas Categorical, or use Events.from_types."
        )
    return values.astype(np.int32), n_types, labels


def _categories(types: object) -> np.ndarray:
    """Those of a pandas Categorical, sorted, with the ones that no event has; else none."""
    categories: object = getattr(getattr(types, "dtype", None), "categories", None)
    return np.unique(categories.tolist()) if hasattr(categories, "tolist") else np.zeros(0)


def all_labels(of_members: list[tuple[str, ...] | None]) -> tuple[str, ...]:
    """The labels of a batch: in the order of the first member that has them all, or else sorted."""
    labelled = list(dict.fromkeys(labels for labels in of_members if labels))
    every = set().union(*labelled)
    return next((labels for labels in labelled if len(labels) == len(every)), tuple(sorted(every)))


def check_shapes(
    times: Column, types: Column | None, marks: Column | None, start: Elapsed, end: Elapsed
) -> None:
    if times.ndim != 1:
        raise InputError(
            f"times: shape {times.shape} is not one-dimensional. Use Events.from_types for "
            "several types, and Events.stack for several realisations."
        )
    for name, column in (("types", types), ("marks", marks)):
        if column is not None and column.shape != times.shape:
            raise InputError(
                f"{name}: shape {column.shape} does not match the times' {times.shape}. "
                "Give one for each event."
            )
    for name, edge in (("start", start), ("end", end)):
        if edge.ndim:
            raise InputError(f"{name}: shape {edge.shape} is not one number.")


def check_window(start: ArrayLike, end: ArrayLike) -> None:
    if not (np.isfinite(start).all() and np.isfinite(end).all()):
        raise InputError(f"window: start={start} and end={end} must both be finite.")
    if np.any(np.asarray(end) < np.asarray(start)):
        raise InputError(f"window: end={end} lies before start={start}. Raise end.")


def check_finite(name: str, values: np.ndarray) -> None:
    bad = ~np.isfinite(values)
    if bad.any():
        raise InputError(
            f"{name}: {counted(bad.sum(), 'value')} of {bad.size:,} NaN or infinite (the first is "
            f"{values[bad][0]}, at position {bad.argmax()}). Remove or correct them."
        )


def host_rows(
    times: Column,
    types: Column | None,
    marks: Float[np.ndarray, " rows"] | None,
    start: float,
    end: float,
    n_types: int,
    ties: str | None,
    places: Places | None = None,
) -> Padded:
    check_finite("times", times := np.asarray(times))
    if marks is not None:
        check_finite("marks", marks)
    check_window(start, end)
    if places is not None and places.region is not None:
        check_places(np.asarray(places.x), np.asarray(places.y), places.region)
    late = int(np.count_nonzero(times > end))
    if late:
        raise InputError(
            f"events: {counted(late, 'time')} {'lies' if late == 1 else 'lie'} after end={end} "
            f"(the last is {times.max()}). Raise end, or cut them with Events.window."
        )

    rows = slice(None) if (times[1:] >= times[:-1]).all() else np.argsort(times, kind="stable")
    tied = np.append(False, times[rows][1:] == times[rows][:-1])[: len(times)]
    check_precision(times[rows], int(np.count_nonzero(tied)))
    report_ties(times[rows], tied, ties)
    if ties == "drop":
        rows = np.arange(len(times))[rows][~tied]
    times = times[rows]
    return pad_rows(
        times,
        None if types is None else np.asarray(types)[rows],
        None if marks is None else marks[rows],
        first=int(np.searchsorted(times, start)),
        start=start,
        end=end,
        began=start,
        n_types=n_types,
        ordered=ties == "ordered",
        places=jax.tree.map(lambda column: column[rows], places),
    )


def traced_rows(
    times: Column,
    types: Column | None,
    marks: Column | None,
    start: Elapsed,
    end: Elapsed,
    n_types: int,
    ties: str | None,
    gaps: Gaps | None = None,
    places: Places | None = None,
) -> tuple[Padded, Flag]:
    """Sort and pad under a transformation. Also return whether any input was not valid."""
    if ties in ("drop", "error"):
        raise InputError(
            f"ties: {ties!r} has to see the times, and these are traced. "
            "Build the events outside the transformation."
        )
    usable = jnp.isfinite(times) & (times <= end)
    if types is not None:
        usable &= (types >= 0) & (types < n_types) & (types % 1 == 0)
        types = jnp.asarray(types, jnp.int32)
    if marks is not None:
        usable &= jnp.isfinite(marks)
    if gaps is not None:
        usable &= ~in_a_gap(gaps, times)
    if places is not None:
        usable &= places.usable
    order = jnp.argsort(jnp.where(usable, times, jnp.inf), stable=True)
    size = usable.sum(dtype=jnp.int32)
    capacity = padded_size(len(times))

    def column(values: Column, fill: ArrayLike) -> Array:
        padded = jnp.pad(jnp.asarray(values)[order], (0, capacity - len(times)))
        return jnp.where(jnp.arange(capacity) < size, padded, fill)

    rows = Padded(
        times=column(times, end),
        types=None if types is None or n_types == 1 else column(types, 0),
        marks=None if marks is None else column(marks, 0),
        first=(usable & (times < start)).sum(dtype=jnp.int32),
        size=size,
        start=jnp.asarray(start),
        end=jnp.asarray(end),
        began=jnp.asarray(start),
        n_types=n_types,
        ordered=ties == "ordered",
        gaps=None if gaps is None else jnp.asarray(gaps),
        places=jax.tree.map(lambda values: column(values, False), places),
    )
    return rows, (size < len(times)) | ~is_window(start, end)


def is_window(start: ArrayLike, end: ArrayLike) -> Bool[Array, "*batch"]:
    """What `check_window` raises on, as a flag for edges that are traced."""
    return jnp.isfinite(start) & jnp.isfinite(end) & jnp.less_equal(start, end)


def check_precision(times: np.ndarray, tied: int) -> None:
    if float_type() == np.float64:
        return
    merged = int((np.diff(times.astype(float_type())) == 0).sum()) - tied
    if merged:
        raise InputError(
            f"times: {counted(merged, 'distinct time')} would merge in 32-bit mode. "
            "Unset JAX_ENABLE_X64, or subtract the first time from all of them."
        )


def report_ties(times: np.ndarray, tied: np.ndarray, rule: str | None) -> None:
    if not tied.any():
        return
    found = (
        f"{tied.sum():,} of {tied.size:,} events ({tied.mean():.1%}) are tied with an earlier one"
    )
    if rule == "error":
        raise InputError(
            f"times: {found} (the first at {times[tied][0]}). "
            "Choose ties='strict', 'ordered' or 'drop'."
        )
    if rule is None and tied.mean() > _TIES_WORTH_A_WARNING:
        warn(
            f"{found}, and do not excite each other. If the clock is coarse, give its tick as "
            "resolution= (--resolution). If the times are exact, say so with ties= (--ties).",
            TiesWarning,
        )
