"""Counts as the pure core sees them."""

import dataclasses
from typing import Any, Self

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jhawkes._util._tracing import host_if_possible
from jhawkes._util._types import Plain, Scalar
from jhawkes.events._batch import PaddedRows
from jhawkes.events._local import LocalTime
from jhawkes.events._padded import Padded, per_member

ON_THE_EDGE = 1e-6  # of a bin; a time that was rounded to an edge may be stored just below it


class Binned(PaddedRows, eqx.Module):
    """History in `[0, first)`, scored bins in `[first, size)`, and then zeros."""

    counts: Float[Array, "*batch bins types"]
    size: Int[Array, "*batch"]
    width: Float[Array, "*batch"]
    # None stands for the default, and adds no leaf to a study's checkpoints.
    first: Int[Array, "*batch"] | None = None
    began: Float[Array, "*batch"] | None = None  # when the first bin does
    before: Float[Array, "*batch types"] | None = None  # the mean count of the bins before it
    local: LocalTime | None = None

    @property
    def _shape(self) -> tuple[int, ...]:
        return self.counts.shape[:-1]

    @property
    def n_types(self) -> int:
        return self.counts.shape[-1]

    @property
    def history(self) -> Plain:
        """The number of its bins; on the host where possible."""
        return (
            0 * host_if_possible(self.size) if self.first is None else host_if_possible(self.first)
        )

    @property
    def scored(self) -> Bool[Array, "*batch bins"]:
        return self.live & (jnp.arange(self.capacity) >= self.history[..., None])

    def time_of(self, edge: Any) -> Plain:
        began = 0 if self.began is None else host_if_possible(self.began)
        return began + host_if_possible(self.width) * host_if_possible(edge)

    def replace(self, **changes: Any) -> Self:
        return dataclasses.replace(self, **changes)

    def widened(self, more: int) -> Self:
        widths = [(0, 0)] * (self.counts.ndim - 2) + [(0, more), (0, 0)]
        return self.replace(counts=jnp.pad(self.counts, widths))


@eqx.filter_jit
def binned(data: Padded, width: Scalar, capacity: int) -> Binned:
    """The scored events in the whole bins that fit in the window."""

    def of_member(member: Padded) -> Binned:
        def bin_of(t: Array) -> Array:
            return ((t - member.start) / width + ON_THE_EDGE).astype(jnp.int32)

        size, bins = jnp.minimum(bin_of(member.end), capacity), bin_of(member.times)
        counts = jnp.zeros((capacity, member.n_types))
        counts = counts.at[bins, member.type_index].add(member.scored & (bins < size), mode="drop")
        return Binned(
            counts, size, jnp.asarray(width, float), began=member.start, local=member.local
        )

    return per_member(of_member, data)
