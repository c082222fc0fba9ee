"""What every algorithm may ask of a baseline."""

import abc
from collections.abc import Callable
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

    def integral(self, start: Any, t: Any) -> Array:
        """The integral from the one time `start` to each of `t`."""
        t = jnp.asarray(t, float)
        return self._antiderivative(start, t.max())(t)

    @abc.abstractmethod
    def _antiderivative(self, start: Any, end: Any) -> Callable[[Array], Array]:
        """The integral from `start`, as a function that is cheap to call for times up to `end`."""

    @abc.abstractmethod
    def _bound(self) -> Array:
        """A rate, for each type, that is never exceeded."""

    def _breaks(self, start: Array, end: Array, most: int) -> Array:
        """About `most` times at most, between which the rate is smooth and changes little."""
        return jnp.linspace(start, end, most)

    def _check_on(self, start: Any, end: Any, signed: bool) -> None:
        """Raise if the baseline cannot be used on this window."""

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

    def _antiderivative(self, start: Any, end: Any) -> Callable[[Array], Array]:
        return lambda t: self.rate * (self._times(t) - start)

    def _breaks(self, start: Array, end: Array, most: int) -> Array:
        return jnp.zeros(0)

    def _bound(self) -> Array:
        return self.rate


def as_baseline(value: Any) -> Baseline:
    return value if isinstance(value, Baseline) else Constant._unchecked(rate=value)


def check_baseline(name: str, value: Any) -> None:
    if isinstance(value, Baseline):
        value._check()
    elif isinstance(value, Parametric):
        raise InputError(f"{name}: got {value!r:.60}. Give a number, a vector or a baseline.")
    elif np.ndim(value) > 1 or np.size(value) == 0:
        raise InputError(f"{name}: got shape {np.shape(value)}. Give a number, or one per type.")
