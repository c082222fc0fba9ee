"""What every algorithm may ask of a baseline."""

import abc
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jhawkes._errors import InputError
from jhawkes.models._parameters import Parametric, parameter, parameters


class Baseline(Parametric):
    """The rate of events that no other event caused."""

    @abc.abstractmethod
    def __call__(self, t: Any) -> Array:
        """The rate at `t`, with a last axis over types if there are several."""

    @abc.abstractmethod
    def integral(self, start: Any, t: Any) -> Array:
        """The integral from the one time `start` to each of `t`."""

    @abc.abstractmethod
    def _bound(self) -> Array:
        """A rate, for each type, that is never exceeded."""

    @property
    def _type_shape(self) -> tuple[int, ...]:
        """`()` for one type, else `(types,)`."""
        return next(parameters(self)).type_shape

    def _times(self, t: Any) -> Array:
        """Times with room for the type axis."""
        t = jnp.asarray(t, float)
        return t.reshape(t.shape + (1,) * len(self._type_shape))


class Constant(Baseline):
    """Gives a number or a vector the abilities of a baseline."""

    rate: Any = parameter("rate")

    def __call__(self, t: Any) -> Array:
        return self.rate + jnp.zeros_like(self._times(t))

    def integral(self, start: Any, t: Any) -> Array:
        return self.rate * (self._times(t) - start)

    def _bound(self) -> Array:
        return self.rate


def as_baseline(value: Any) -> Baseline:
    if isinstance(value, Baseline):
        return value
    constant = object.__new__(Constant)
    vars(constant).update(rate=value)
    return constant


def check_baseline(name: str, value: Any) -> None:
    if isinstance(value, Baseline):
        value._check()
    elif isinstance(value, Parametric):
        raise InputError(f"{name}: got {value!r:.60}. Give a number, a vector or a baseline.")
    elif np.ndim(value) > 1 or np.size(value) == 0:
        raise InputError(f"{name}: got shape {np.shape(value)}. Give a number, or one per type.")
