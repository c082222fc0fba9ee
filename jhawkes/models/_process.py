"""What every algorithm may ask of a process."""

import abc
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jhawkes._arrays import plain
from jhawkes._errors import InputError, counted
from jhawkes._padded import Padded
from jhawkes.models._baseline import Baseline
from jhawkes.models._kernel import Kernel, Mixture
from jhawkes.models._parameters import Parametric
from jhawkes.models._spectral import spectral_radius


class Source(NamedTuple):
    """A stream of events, and the kernel through which it moves the intensity."""

    kernel: Kernel
    data: Padded
    weights: Array | None  # what each event's kernel is scaled by


class Process(Parametric):
    """λ(t) = background(t) + the excitation from each source."""

    # How many axes the first leaf had when built. `vmap` and `fit_each` put more in front.
    _rank: int = eqx.field(static=True, init=False, repr=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "_rank", self._first_leaf_rank())

    @property
    def n_types(self) -> int:
        member = jax.tree.map(lambda leaf: leaf[0], self) if self._batched else None
        return (self._type_shape or (1,))[0] if member is None else member.n_types

    @property
    def branching_matrix(self) -> Any:
        """`[i, j]`: the expected number of children of type i of an event of type j."""
        return plain(self._per_member(lambda model: model._branching_matrix()))

    @property
    def branching_ratio(self) -> Any:
        """The expected number of children of an event; for several types, the spectral radius."""
        return plain(self._per_member(lambda model: spectral_radius(model._branching_matrix())))

    @property
    @abc.abstractmethod
    def _baseline(self) -> Baseline: ...

    @property
    def _kernel(self) -> Kernel | None:
        """The kernel through which the process excites itself."""
        return None

    @property
    def _type_shape(self) -> tuple[int, ...]:
        return self._baseline._type_shape

    def _mixture(self, horizon: Any) -> Mixture | None:
        return None if self._kernel is None else self._kernel._mixture(horizon)

    def _branching_matrix(self) -> Array:
        return jnp.zeros((self.n_types, self.n_types))

    def _sources(self, data: Padded) -> list[Source]:
        return []

    def _transient(self) -> tuple[Array, Array] | None:
        """For each type, the initial intensity's excess over the baseline, and its decay."""
        return None

    def _background(self, t: Array, began: Array) -> Array:
        """The part of the intensity that no event caused, as `[times, types]`."""
        rate = self._baseline(t).reshape(len(t), -1)
        if (transient := self._transient()) is None:
            return rate
        excess, decay = transient
        age = (t - began)[:, None]
        return rate + jnp.where(age >= 0, excess * jnp.exp(-decay * jnp.maximum(age, 0)), 0)

    def _background_integral(self, start: Array, t: Array, began: Array) -> Array:
        integral = self._baseline.integral(start, t).reshape(len(t), -1)
        if (transient := self._transient()) is None:
            return integral
        excess, decay = transient
        left = excess * jnp.exp(-decay * (start - began))
        return integral - left * jnp.expm1(-decay * (t - start)[:, None]) / decay

    def _check_data(self, data: Padded) -> None:
        if data.n_types != self.n_types:
            raise InputError(
                f"events: they have {counted(data.n_types, 'type')}, but the model has "
                f"{self.n_types}. Give Events the types and n_types that the model expects."
            )

    def _first_leaf_rank(self) -> int:
        leaves = jax.tree.leaves([getattr(self, name) for name in vars(self) if name[0] != "_"])
        return np.ndim(leaves[0]) if leaves else 0

    @property
    def _batched(self) -> bool:
        return self._first_leaf_rank() > self._rank

    def _per_member(self, function: Callable[["Process"], Array]) -> Array:
        if self._batched:
            return jax.vmap(lambda member: member._per_member(function))(self)
        return function(self)


def check_model(model: Any) -> None:
    """Check again what the constructor did: pytree operations go around it."""
    if not isinstance(model, Process):
        raise InputError(
            f"model: got {model!r:.60}. Give a process, such as jh.Hawkes(baseline, kernel)."
        )
    if model._batched:
        raise InputError("model: it is a batch of models. Map over it with jax.vmap.")
    model._check()
