"""What events and counts share: padded rows, with a leading axis if they are a batch."""

from collections.abc import Sequence
from typing import ClassVar, Self, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Int

from jhawkes._util._errors import InputError
from jhawkes._util._tracing import take

Index: TypeAlias = int | np.integer | slice | Sequence[int] | np.ndarray | Array


class PaddedRows:
    """Base of `Padded` and `Binned`: `size` real rows, and then padding. It adds no field."""

    size: Int[Array, "*batch"]

    @property
    def _shape(self) -> tuple[int, ...]:
        """`(*batch, rows)`."""
        raise NotImplementedError

    @property
    def capacity(self) -> int:
        return self._shape[-1]

    @property
    def batched(self) -> bool:
        return len(self._shape) > 1

    @property
    def live(self) -> Bool[Array, "*batch rows"]:
        return jnp.arange(self.capacity) < self.size[..., None]

    def as_batch(self) -> Self:
        return self if self.batched else jax.tree.map(lambda leaf: leaf[None], self)


class Batchable:
    """Base of `Events` and `Counts`: a batch has a length and members. It adds no field."""

    _data: PaddedRows
    _INSTEAD_OF_LENGTH: ClassVar[str]
    _INSTEAD_OF_INDEX: ClassVar[str]

    @property
    def notes(self) -> tuple[str, ...]:
        """What the reader chose, and what it left out. They are not saved, and `jit` drops them."""
        return vars(self).get("_notes", ())

    def _noted(self, notes: Sequence[str]) -> Self:
        """As a field they would be part of the pytree, and each file would compile anew."""
        noted = object.__new__(type(self))
        vars(noted).update(vars(self), _notes=tuple(notes))
        return noted

    def __len__(self) -> int:
        if not self._data.batched:
            raise TypeError(f"Only a batch has a length. {self._INSTEAD_OF_LENGTH}")
        return self._data._shape[0]

    def __bool__(self) -> bool:
        return True

    def __getitem__(self, index: Index) -> Self:
        if not self._data.batched:
            raise TypeError(f"Only a batch has members. {self._INSTEAD_OF_INDEX}")
        return jax.tree.map(lambda leaf: take(leaf, index), self)


def check_members(members: Sequence[object], kind: type[Batchable]) -> None:
    if not members or not all(isinstance(m, kind) and not m._data.batched for m in members):
        raise InputError(f"members: give a list of one or more single {kind.__name__}.")
