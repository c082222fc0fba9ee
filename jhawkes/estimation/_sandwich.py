"""The covariance of the score, from its sums over paths or over long blocks of time.

Under the right model it is the Hessian. Under a wrong one the scores of nearby events are
correlated, and only sums over stretches much longer than a cluster are independent.
"""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jhawkes._backend._jit import jit_with
from jhawkes._backend._shapes import shapes
from jhawkes.estimation._coordinates import Coordinates
from jhawkes.estimation._layout import Matrix, Vector
from jhawkes.estimation.objectives._base import for_few_sums
from jhawkes.events._binned import Binned
from jhawkes.events._padded import Padded
from jhawkes.events._windows import narrowed
from jhawkes.likelihood import _in_space
from jhawkes.likelihood.counts._arrivals import arrivals
from jhawkes.likelihood.counts._likelihood import log_chances
from jhawkes.models.processes._traits import state_size

_FEWEST_BLOCKS, _MOST_BLOCKS = 8, 32
_CLUSTERS_IN_A_BLOCK = 20  # by their number, and by their length


@jit_with()
def score_covariance(coordinates: Coordinates, point: Vector, data: Padded | Binned) -> Matrix:
    data = data.as_batch()
    paths = len(data.size)
    most = 1 if paths >= _FEWEST_BLOCKS else _MOST_BLOCKS // paths
    blocks = jnp.clip(_blocks_in_a_path(coordinates, point), -(-_FEWEST_BLOCKS // paths), most)

    def score(member: Padded) -> Vector:
        def log_likelihood(point: Vector) -> Array:
            model = coordinates.model(point)
            return _in_space.log_likelihood(model, member) + model._side_log_likelihood(member)

        return jax.grad(log_likelihood)(point)

    def of_path(member: Padded) -> Array:
        """The blocks hold equal numbers of events. Those past the last are empty."""
        if most == 1:
            return score(member)[None]
        shares = jnp.arange(1, most + 1) / blocks
        rows = member.first + (shares * (member.size - member.first)).astype(int)
        ends = jnp.where(
            shares < 1, member.times[jnp.minimum(rows, member.capacity - 1)], member.end
        )
        up_to = lax.map(lambda end: score(narrowed(member, member.start, end, True)), ends)
        return jnp.diff(up_to, axis=0, prepend=0)

    def of_series(member: Binned) -> Array:
        """The blocks hold equal numbers of bins."""
        passed = (jnp.arange(member.capacity) - member.history) / (member.size - member.history)
        block = jnp.clip(passed * blocks, 0, most - 1).astype(int)

        def by_block(point: Vector) -> Array:
            model = coordinates.model(point)
            return jax.ops.segment_sum(
                log_chances(model, member, arrivals(model, member)), block, most
            )

        return jax.jacfwd(by_block)(point)

    at_once = shapes().numbers_in_memory // (4 * data.capacity * state_size(coordinates.start))
    of_member: Any = of_series if isinstance(data, Binned) else of_path
    scores = lax.map(of_member, data, batch_size=at_once if at_once > 1 and most == 1 else None)
    scores, freedom = scores.reshape(-1, len(point)), paths * blocks - 1
    return scores.T @ scores * (1 + 1 / freedom) * for_few_sums(freedom)  # they sum to 0


def _blocks_in_a_path(coordinates: Coordinates, point: Vector) -> Array:
    model, (counts, duration, window, *_) = coordinates.model(point), coordinates.totals
    clusters = counts.sum() * window / duration
    if model._kernel is not None:
        ratio = 0.5 if model._without_branching else jnp.minimum(model.branching_ratio, 1)
        clusters = (1 - ratio) * jnp.minimum(clusters, window / model._kernel._time_scale(window))
    return jnp.floor(clusters / _CLUSTERS_IN_A_BLOCK)
