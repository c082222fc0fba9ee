"""What the targets of a network share, the shape and any tied entries, sought by L-BFGS-B.

At each point every target is solved anew. It is then at its optimum, so its own response to what
is shared changes nothing to first order.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jhawkes.estimation.networks._streams import Streams
from jhawkes.estimation.networks._sweeps import Decayed, decayed
from jhawkes.estimation.solvers._base import rounding_error

Table = Float[np.ndarray, "targets entries"]  # each target's baseline, and then its jumps
Entries = Bool[np.ndarray, "targets entries"]

_SOUGHT, _SETTLED = 1e-8, 1e-3  # the log-likelihood that is left to gain
_LONGEST_STRIDE = 20.0  # in the shape's coordinates
_LEAST_BASELINE = 1e-9  # of the rate of all events


class Weights(NamedTuple):
    """Of Σ n and of Σ n² / 2 in the penalty."""

    l1: float = 0.0
    l2: float = 0.0


class State(NamedTuple):
    sums: Decayed
    values: Table
    slopes: Table  # of the log-likelihood, in the entries that were solved over
    curvatures: Table
    log_likelihood: float
    shape_slopes: np.ndarray
    converged: bool
    steps: int  # the most that any target took


class Shared:
    """A point has steps in the shape, and then each group of tied entries. The loss is per event,
    and the groups are scaled so that its curvature is about 1."""

    def __init__(
        self,
        streams: Streams,
        origin: State,
        solved_at: Callable[[Decayed, Table], State],
        used: Entries,
        ties: Int[np.ndarray, "targets entries"],  # −1 for none
        weights: Weights,
        reshaped: bool,
    ) -> None:
        self._streams, self._solved_at, self._weights = streams, solved_at, weights
        self._origin = self._latest = origin
        self._count = max(float(streams.totals.counts.sum()), 1.0)
        self._moves = len(origin.sums.shape.free) * reshaped
        self._is_edge, self._tied = used & (np.arange(used.shape[1]) > 0), ties >= 0
        _, self._firsts, self._groups = np.unique(ties[self._tied], True, True)
        curvatures = np.bincount(self._groups, origin.curvatures[self._tied])
        self._scales = np.sqrt(self._count / np.maximum(curvatures, 1e-300))
        self._point = np.append(np.zeros(self._moves), self._of_groups(origin.values))

    def optimum(self, max_steps: int) -> State:
        from scipy import optimize  # slow to import

        shape, moves, count = self._origin.sums.shape, self._moves, self._count
        room = (np.asarray(shape.coordinates.lower) - shape.point)[list(shape.free)][:moves]
        rate = count / float(self._streams.totals.duration)
        least = self._of_groups(_LEAST_BASELINE * rate * ~self._is_edge)
        lower = np.append(np.maximum(room, -_LONGEST_STRIDE), least)
        upper = np.append(np.full(moves, _LONGEST_STRIDE), np.full(len(least), np.inf))
        point = optimize.minimize(
            self._loss_and_gradient,
            self._point,
            jac=True,
            bounds=optimize.Bounds(lower, upper),
            options={"ftol": 0, "gtol": math.sqrt(_SOUGHT / count), "maxiter": max_steps},
        ).x
        step = np.maximum(point - self._loss_and_gradient(point)[1], lower) - point
        noise = rounding_error(shape.point, count)  # type: ignore[arg-type]
        settled = count * step @ step / 2 < max(_SETTLED, float(noise))
        return self._latest._replace(converged=self._latest.converged and settled)

    def _loss_and_gradient(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        state, (l1, l2) = self._state_at(point), self._weights
        sums, unit = state.sums, state.sums.unit[0]
        children = self._is_edge * state.values / unit
        gain = state.log_likelihood + sums.of_marks[0] - np.vdot(children, l1 + l2 * children / 2)
        # The edges keep their children as the shape moves, so their jumps grow with the unit.
        of_shape = state.shape_slopes + sums.of_marks[1:]
        of_shape += np.vdot(children, state.slopes) * sums.unit[1:]
        penalised_slopes = state.slopes - self._is_edge * (l1 + l2 * children) / unit
        penalised_slopes *= self._growth(self._origin.sums, sums)
        of_ties = self._scales * np.bincount(self._groups, penalised_slopes[self._tied])
        return -gain / self._count, -np.append(of_shape[: self._moves], of_ties) / self._count

    def _state_at(self, point: np.ndarray) -> State:
        if (point != self._point).any():
            first, (steps, of_groups) = self._origin.sums, np.split(point, [self._moves])
            sums = decayed(self._streams, first.shape.moved(steps)) if self._moves else first
            start = self._latest.values * self._growth(self._latest.sums, first)
            start[self._tied] = (self._scales * of_groups)[self._groups]
            self._latest = self._solved_at(sums, start * self._growth(first, sums))
            self._point = point.copy()
        return self._latest

    def _growth(self, before: Decayed, after: Decayed) -> Table:
        return np.where(self._is_edge, after.unit[0] / before.unit[0], 1)

    def _of_groups(self, values: Table) -> np.ndarray:
        return values[self._tied][self._firsts] / self._scales
