"""The penalised optimum of a large network, by working sets.

The likelihood is a sum over the targets, and the penalty keeps few of each one's sources. So each
target is solved over a few candidates. One pass over the events then gives the slope of every edge
that was left out, and those that would gain join the candidates, until none would.
"""

import dataclasses
from typing import Any, NamedTuple

import numpy as np

from jhawkes.estimation.networks._network import Edges, Network
from jhawkes.estimation.networks._shared import State, Weights
from jhawkes.estimation.solvers._base import Solver

_FEWEST_ADDED = 7
_MOST_ROUNDS = 50
_NEGLIGIBLE = 1e-6  # log-likelihood


class Round(NamedTuple):
    optimum: State
    edges: Edges
    settled: bool  # the shape is the best for these edges
    number: int
    going: bool


@dataclasses.dataclass(frozen=True)
class WorkingSets(Solver):
    """It starts from a shape's sums and a table, and keeps that shape unless `reshaped`."""

    weights: Weights
    reshaped: bool = False

    def init(self, problem: Network, search: Any) -> Round:
        sums, start = search
        state = problem.solved_over(edges := start[:, 1:] > 0, sums, start, self.weights)
        return Round(state, edges, False, 0, state.converged)

    def step(self, problem: Network, search: Any, state: Round) -> Round:
        last, edges, number = state.optimum, state.edges, state.number + 1
        if (wanted := self._wanted(problem, last, edges)).any():
            edges = wanted | (last.values[:, 1:] > 0)
        elif state.settled or not self.reshaped:
            return state._replace(going=False)
        settled = not wanted.any()
        new = problem.solved_over(edges, last.sums, last.values, self.weights, settled)
        going = new.converged and number < _MOST_ROUNDS
        return Round(new._replace(converged=going), edges, settled, number, going)

    def _wanted(self, network: Network, state: State, edges: Edges) -> Edges:
        """The edges that would gain most; for each target at most as many as it has, or a few."""
        slopes, curvatures = network.edge_slopes(state)
        excess = np.where(edges | ~np.isnan(network.fixed[:, 1:]), 0, slopes - self.weights.l1)
        room = np.maximum(np.count_nonzero(state.values[:, 1:], axis=1), _FEWEST_ADDED)
        worthwhile = (excess > 0) & (excess**2 / 2 > _NEGLIGIBLE * curvatures)
        return network.pooled(worthwhile & among_the_highest(excess * worthwhile, room)) > 0


def among_the_highest(scores: np.ndarray, number: np.ndarray | int) -> Edges:
    """In each row."""
    ranks = np.empty(scores.shape, np.int32)
    np.put_along_axis(ranks, np.argsort(-scores, axis=1), np.arange(scores.shape[1]), axis=1)
    return ranks < np.reshape(number, (-1, 1))
