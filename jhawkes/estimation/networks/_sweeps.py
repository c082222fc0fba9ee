"""The passes over all events of a network, at one shape. None keeps events × types numbers."""

from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jhawkes._backend._jit import jit_with
from jhawkes._backend._scans import decayed_sums
from jhawkes._backend._xla import QUICK_TO_COMPILE
from jhawkes._util._arrays import float_type
from jhawkes.estimation._coordinates import Coordinates, Totals
from jhawkes.estimation._layout import Vector
from jhawkes.estimation.networks._streams import Streams
from jhawkes.events._capacity import pad_last, padded_size
from jhawkes.events._padded import Padded
from jhawkes.likelihood._recursion import Step, by_target, sweep
from jhawkes.likelihood._rows import Row, Rows
from jhawkes.models.kernels._exponential import Exponential
from jhawkes.models.processes._base import Process
from jhawkes.models.processes._hawkes import Hawkes
from jhawkes.models.processes._traits import exact_mixture


class Shape(eqx.Module):
    """What all edges share, the decay and the marks, as a point in the coordinates of one type."""

    coordinates: Coordinates
    point: Vector
    free: tuple[int, ...] = eqx.field(static=True)

    @classmethod
    def of(cls, model: Process, fixed: np.ndarray, leaders: np.ndarray, totals: Totals) -> "Shape":
        """`fixed` and `leaders` are of the decay and the marks."""
        one = Hawkes(
            1.0, Exponential(jump=1.0, decay=exact_mixture(model).decays.item()), model._marks
        )
        held: Any = np.append([np.nan, np.nan], fixed).astype(float_type())
        coordinates = Coordinates(one, totals, held, (0, 1, *(2 + leaders).tolist()))
        point = np.append([1, 1], _point(coordinates)[2:]).astype(float_type())
        return cls(coordinates, point, tuple((2 + np.flatnonzero(np.isnan(fixed))).tolist()))  # type: ignore[arg-type]

    def moved(self, steps: Any) -> "Shape":
        point = self.point + np.eye(len(self.point), dtype=float_type())[:, list(self.free)] @ steps
        return Shape(self.coordinates, point.astype(float_type()), self.free)

    @property
    def model(self) -> Any:
        """Its jump gives an event of the mean impact one child within the window."""
        return self.coordinates.model(self.point)


class Decayed(NamedTuple):
    """Along a first axis, each array has its value and then its slopes in the shape."""

    shape: Shape
    decay: Float[np.ndarray, " slopes"]
    unit: Float[np.ndarray, " slopes"]  # the jump of one child
    of_marks: Float[np.ndarray, " slopes"]  # their log density
    own_sums: Float[np.ndarray, "slopes rows"]  # of an event's own type just after it, by type
    exposures: Float[np.ndarray, "slopes sources"]  # the decayed sums' integrals where observed


def decayed(streams: Streams, shape: Shape) -> Decayed:
    marks: Any = None if shape.coordinates.start._marks is None else streams.marks
    of_marks = (
        None if marks is None else (streams.batch, _padded(marks, float(streams.rows.some_mark)))
    )
    columns = map(_padded, (streams.own_dt, streams.by_type, streams.dt, streams.recorded))
    *shared, sums, masses = jax.device_get(_own(shape, of_marks, *columns))
    types = streams.types
    exposures = np.array([np.bincount(types, m[: len(types)], streams.n_types) for m in masses])
    decay, unit, log_density = np.array(shared, float)
    return Decayed(shape, decay, unit, log_density, sums, exposures)


@jit_with()
def pair_ratios(rows: Rows, shape: Shape, values: Float[Array, "targets entries"]) -> Array:
    """`[targets, sources]`: S / λ, summed over the target's events."""

    def ratios(sums: Array, row: Row) -> Array:
        own = values[row.type].T
        return sums * jnp.where(row.scored, 1 / (own[0] + (own[1:] * sums).sum(axis=0)), 0)

    return _by_pair(ratios, rows, shape)


@jit_with()
def pair_moments(rows: Rows, shape: Shape) -> Array:
    """`[2, targets, sources]`: S and its square, summed likewise."""
    return _by_pair(lambda sums, row: jnp.stack([sums, sums**2]) * row.scored, rows, shape)


def _by_pair(term: Callable[[Array, Row], Array], rows: Rows, shape: Shape) -> Array:
    def read(step: Step) -> tuple[Any, None]:
        return by_target(term(step.left_limit[0][0, 0, 0], step.row), step.row, rows.n_types), None

    decay, marks = shape.model.kernel.decay, shape.model.marks
    weights = marks and (lambda row: marks._weights(row.mark)[None])
    return sweep(jnp.reshape(decay, (1, 1, 1)), rows, read, weights, slowest=decay)[0].mT


def _padded(column: np.ndarray, fill: float = 0) -> np.ndarray:
    return pad_last(column, padded_size(len(column)), fill, column.dtype)


@jit_with(QUICK_TO_COMPILE)
def _point(coordinates: Coordinates) -> Vector:
    return coordinates.point(coordinates.start)


@jit_with()
def _own(
    shape: Shape,
    of_marks: tuple[Padded, Array] | None,
    own_dt: Array,
    by_type: Array,
    dt: Array,
    recorded: Array,
) -> list[Array]:
    def at(steps: Array) -> list[Array]:
        model = shape.moved(steps).model
        decay, impacts, log_density = model.kernel.decay, jnp.ones_like(own_dt), jnp.zeros(())
        if of_marks is not None:
            impacts = model.marks._weights(of_marks[1])
            log_density = jax.vmap(model._side_log_likelihood)(of_marks[0]).sum()
        # Backwards, the same recursion gives what is observed of the kernel from each row on.
        pieces = recorded * -jnp.expm1(-decay * dt) / decay
        masses = decayed_sums(jnp.exp(-decay * dt), pieces, reverse=True)[by_type + 1]
        sums = decayed_sums(jnp.exp(-decay * own_dt), impacts)
        return [decay, model.kernel.jump, log_density, sums, impacts * masses]

    values, slopes = jax.linearize(at, jnp.zeros(len(shape.free)))
    pairs = zip(values, jax.vmap(slopes)(jnp.eye(len(shape.free))), strict=True)
    return [jnp.concatenate([value[None], slope]) for value, slope in pairs]
