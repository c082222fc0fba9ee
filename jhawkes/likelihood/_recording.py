"""What gaps and a changing threshold of completeness leave of an intensity and its integral."""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from jhawkes._util._types import Scalar
from jhawkes.events._gaps import in_a_gap, outside_gaps
from jhawkes.events._padded import Padded
from jhawkes.likelihood._rows import Row, Rows
from jhawkes.models._missing import recorded_per_step
from jhawkes.models.marks._base import Marks
from jhawkes.models.processes import _exogenous
from jhawkes.models.processes._annotation import on_clock
from jhawkes.models.processes._base import Process
from jhawkes.models.processes._traits import constant_rates


def is_unbroken(data: Padded) -> bool:
    """Whether all events in the window were recorded."""
    return data.gaps is None and data.threshold is None


def mixes_types(data: Padded) -> bool:
    """Whether each type's recorded rate depends on the intensities of all, by missed events."""
    return data.threshold is not None and data.n_types > 1


def recorded_rates(
    model: Process, data: Padded, t: Array, rates: Array
) -> Float[Array, "times types"]:
    if data.threshold is not None:
        rates = jnp.einsum("tij,tj->ti", data.threshold.at(t, _shares(model, data)), rates)
    return rates if data.gaps is None else jnp.where(in_a_gap(data.gaps, t)[:, None], 0, rates)


def recorded_integral(
    model: Process, data: Padded, t: Array, integral: Callable[[Array], Array]
) -> Float[Array, "times types"]:
    """`integral(t)`, from the window's start, with only the growth that is recorded."""
    if data.gaps is not None:
        integral = functools.partial(outside_gaps, integral, data.gaps, data.start)
    if data.threshold is None:
        return integral(t)
    return data.threshold.weighted(integral, _shares(model, data), data.start, t)


def _shares(model: Process, data: Padded) -> Float[Array, "steps types types"]:
    assert model._kernel is not None
    assert model._marks is not None
    return recorded_per_step(model._kernel, model._marks, data)


# The same for `Rows`, of one type, whose groups are the threshold's steps.


def _has_threshold(rows: Rows) -> bool:
    return rows.windows is not None and rows.windows.threshold is not None


def shares(model: Process, rows: Rows) -> Float[Array, " groups"] | None:
    if not _has_threshold(rows):
        return None
    assert rows.windows is not None
    return jax.vmap(functools.partial(_shares, model))(rows.windows).ravel()


def background_integral(model: Process, rows: Rows) -> Scalar:
    def of_path(window: Padded) -> Scalar:
        own = functools.partial(_exogenous.in_window, on_clock(model, window.local), window)
        return recorded_integral(model, window, window.end[None], own).sum()

    if rows.windows is None:
        return constant_rates(model).sum() * rows.duration
    return jax.vmap(of_path)(rows.windows).sum()


def log_density(marks: Marks, rows: Rows, row: Row) -> Scalar:
    """Of the scored rows' marks, which are known to lie above the threshold."""
    logs = marks._each("log_density", jnp.where(row.scored, row.mark, rows.some_mark))  # type: ignore[arg-type]
    if _has_threshold(rows):
        levels = rows.windows.threshold.levels.ravel()  # type: ignore[union-attr]
        logs -= jnp.log(marks._share_recorded(levels[row.group]))
    return jnp.where(row.scored, logs, 0).sum()
