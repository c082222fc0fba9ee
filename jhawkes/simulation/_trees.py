"""Who triggered whom."""

import functools
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array, lax

from jhawkes._backend._jit import jit_with
from jhawkes._util._promotion import usual_promotion_in_methods
from jhawkes._util._tracing import is_traced
from jhawkes._util._types import Plain
from jhawkes.events import Events
from jhawkes.events._padded import Padded


@usual_promotion_in_methods
class FamilyTrees(eqx.Module):
    """Events with their ancestry, from `simulate_trees` or `Declustering.sample`.

    Each property is laid out like `events.times`.

    History events and the children of outside shocks count as roots. Under a transformation the
    arrays are padded with roots.

    Attributes:
        events: the events.

    Examples:
        >>> import jax, jhawkes as jh
        >>> model = jh.Hawkes(1.0, jh.Exponential(jump=0.5, decay=1.0))
        >>> trees = jh.simulate_trees(jax.random.key(0), model, end=4.0)
        >>> trees.parent, trees.generation
        (array([-1, -1, -1, -1,  2,  2,  2], dtype=int32), array([0, 0, 0, 0, 1, 1, 1]))
    """

    events: Events
    _parents: Array

    @property
    def parent(self) -> Plain:
        """The position in `events.times` of each event's parent, or -1 for a root."""
        return self._shown(self._parents)

    @property
    def generation(self) -> Plain:
        """Each event's generation: 0 for a root, 1 for its children, and so on."""
        return self._shown(_lineage(self._parents)[1])

    @property
    def family(self) -> Plain:
        """Each event's cluster, as the position of its root in `events.times`."""
        return self._shown(_lineage(self._parents)[0])

    def _shown(self, column: Array) -> Any:
        return column if is_traced(column) else self.events._unpadded("parent", column)


@jax.jit
@functools.partial(jnp.vectorize, signature="(n)->(n),(n)")
def _lineage(parents: Array) -> tuple[Array, Array]:
    """Each row's root and its distance from it, by jumping twice as far at every step."""

    def jump(_: int, carried: tuple[Array, Array]) -> tuple[Array, Array]:
        ancestors, distances = carried
        return ancestors[ancestors], distances + distances[ancestors]

    begun = jnp.where(parents < 0, jnp.arange(len(parents)), parents), (parents >= 0).astype(int)
    return lax.fori_loop(0, len(parents).bit_length(), jump, begun)


@jax.jit
@jax.vmap
def after_history(rows: Padded, parents: Array) -> Array:
    """Line the new events' parents up with `rows`, in which the history comes first."""
    return jnp.where(
        rows.in_window, jnp.roll(jnp.resize(parents, rows.times.shape), rows.first), -1
    )


@jit_with(static_argnums=2)
def without_shocks(rows: Padded, parents: Array, capacity: int) -> Array:
    """Renumber the parents for rows from which the last type is taken out."""

    def renumber(rows: Padded, parents: Array) -> Array:
        kept = rows.live & (rows.type_index < rows.n_types - 1)
        places = jnp.where(kept, jnp.cumsum(kept) - 1, -1)
        moved = jnp.where(parents < 0, -1, places[parents])
        return jnp.full(capacity, -1).at[jnp.where(kept, places, capacity)].set(moved, mode="drop")

    return jax.vmap(renumber)(rows, parents)
