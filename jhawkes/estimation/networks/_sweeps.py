"""The passes over all events of a network, at one shape. None keeps events × types numbers."""

import math
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from jhawkes._backend._jit import jit_with
from jhawkes._backend._scans import decayed_sums
from jhawkes._backend._shapes import shapes
from jhawkes._backend._xla import QUICK_TO_COMPILE
from jhawkes._util._arrays import float_type
from jhawkes._util._types import Scalar
from jhawkes.estimation._coordinates import Coordinates, Totals
from jhawkes.estimation._layout import Vector
from jhawkes.estimation.networks._streams import Ahead, Streams
from jhawkes.events._capacity import pad_last, padded_size
from jhawkes.events._padded import Padded
from jhawkes.likelihood._recursion import Step, sweep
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
    impacts: Float[np.ndarray, " rows"]  # by type too, and without slopes


def decayed(streams: Streams, shape: Shape) -> Decayed:
    order, has_marks = streams.by_type, shape.coordinates.start._marks is not None
    marks = _padded(streams.marks[order], streams.marks[0]) if has_marks else None  # type: ignore[index]
    columns = jax.tree.map(_padded, (streams.own_dt, streams.ahead, streams.later))
    found, impacts = jax.device_get(
        _own(shape, streams.batch if has_marks else None, marks, *columns)
    )
    *shared, sums, masses = found
    exposures = [
        np.bincount(streams.types[order], m[: len(order)], streams.n_types) for m in masses
    ]
    decay, unit, of_marks = np.array(shared, float)
    return Decayed(shape, decay, unit, of_marks, sums, np.array(exposures), impacts[: len(order)])


def pair_sums(streams: Streams, sums: Decayed, rates: Float[np.ndarray, " rows"]) -> np.ndarray:
    """`[2, targets, sources]`: over the target's events, the sums of S / λ and of its square."""
    inverses, impacts = np.where(streams.scored, 1 / rates, 0), np.empty_like(sums.impacts)
    impacts[streams.by_type] = sums.impacts
    columns = map(_padded, (streams.dt, streams.types, impacts, inverses))
    totals = _pair_sums(streams.n_types, streams.ordered, float(sums.decay[0]), *columns)
    return np.moveaxis(np.asarray(totals, float), 1, 0)


def _padded(column: np.ndarray, fill: float = 0) -> np.ndarray:
    return pad_last(column, padded_size(len(column)), fill, column.dtype)


@jit_with(QUICK_TO_COMPILE)
def _point(coordinates: Coordinates) -> Vector:
    return coordinates.point(coordinates.start)


@jit_with()
def _own(
    shape: Shape, batch: Padded | None, marks: Array | None, dt: Array, ahead: Ahead, later: Ahead
) -> tuple[list[Array], Array]:
    def at(steps: Array) -> tuple[list[Array], Array]:
        model = shape.moved(steps).model
        decay = model.kernel.decay

        def across(next_one: Ahead) -> tuple[Array, Array]:
            """The share that outlasts the stretch, and the integral over it."""
            left, lost = jnp.exp(-decay * next_one.wait), -jnp.expm1(-decay * next_one.length)
            return left * (1 - lost), left * lost / decay

        impacts = jnp.ones_like(dt) if marks is None else model.marks._weights(marks)
        sums, (left, mass) = decayed_sums(jnp.exp(-decay * dt), impacts), across(ahead)
        mass += left * decayed_sums(*across(later), reverse=True)[ahead.stretch]
        of_marks = 0 * decay if batch is None else jax.vmap(model._side_log_likelihood)(batch).sum()
        return [decay, model.kernel.jump, of_marks, sums, impacts * mass], impacts

    values, slopes, impacts = jax.linearize(at, jnp.zeros(len(shape.free)), has_aux=True)
    pairs = zip(values, jax.vmap(slopes)(jnp.eye(len(shape.free))), strict=True)
    return [jnp.concatenate([value[None], slope]) for value, slope in pairs], impacts


@jit_with(static_argnums=(0, 1))
def _pair_sums(n_types: int, ordered: bool, decay: Scalar, *columns: Array) -> Array:
    def read(step: Step) -> tuple[tuple[Array, Array], None]:
        ratios = (step.left_limit[0][0, 0, 0] * step.row.mark[1]).T  # type: ignore[index]
        return (step.row.type, jnp.stack([ratios, ratios**2], axis=1)), None  # type: ignore[return-value]

    def add(totals: Array, terms: tuple[Array, Array]) -> Array:
        types, parts = terms
        if len(types) > 1:
            return totals.at[types].add(parts)
        own = lax.dynamic_index_in_dim(totals, types[0]) + parts  # a scatter takes twice as long
        return lax.dynamic_update_index_in_dim(totals, own, types[0], 0)

    device = shapes()
    most = device.numbers_in_a_step // (4 * n_types) if device.saves_steps else 1
    lanes = math.gcd(len(columns[0]) // 8, 1 << most.bit_length() - 1)
    dt, types, *marks = (column.reshape(lanes, -1).T for column in columns)
    every, unused = jnp.ones(dt.shape, bool), jnp.zeros(())
    row = Row(dt, every, every, every, types, jnp.stack(marks, axis=1))
    rows = Rows(row, None, None, unused, unused, unused, None, n_types, ordered)
    decays, totals = jnp.reshape(decay, (1, 1, 1)), jnp.zeros((n_types, 2, n_types))
    return sweep(decays, rows, read, lambda row: row.mark[:1], totals=totals, add=add)[0]  # type: ignore[index]
