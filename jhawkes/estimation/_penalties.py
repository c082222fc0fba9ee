"""Penalties on a network's amplitudes, each measured in children per event."""

import abc
import dataclasses
import math
import numbers
from typing import Any

import equinox as eqx
import numpy as np
from jax import Array

from jhawkes._backend import _linalg
from jhawkes._util._errors import InputError, check_choice
from jhawkes._util._tracing import is_traced, plain


@dataclasses.dataclass(frozen=True)
class Penalty(abc.ABC):
    strength: float | None = None

    def __post_init__(self) -> None:
        if self.strength is not None and not (
            is_traced(self.strength) and np.ndim(self.strength) == 0
        ):
            _check_range("strength", self.strength, math.inf, ", or None to have it chosen")

    @abc.abstractmethod
    def _size(self, children: Array) -> Array:
        """Of the amplitudes; for the nuclear norm, of the branching matrix."""

    @abc.abstractmethod
    def _weakest(self, information: float, n_types: int) -> float:
        """A strength that does little, if an amplitude has about this Fisher information."""

    @property
    def _selects(self) -> bool:
        """Whether its purpose is exact zeros."""
        return False


@dataclasses.dataclass(frozen=True)
class L1(Penalty):
    """The L1 (lasso) penalty on a network, strength · Σ n, for `fit(penalty=)`.

    The sum is over the entries n of the branching matrix. Weak edges become exactly 0.

    Args:
        strength: the weight of the penalty, 0 or more. By default it is chosen on held-out time.

    Raises:
        InputError: if the strength is negative.

    Examples:
        >>> import jax, jhawkes as jh
        >>> model = jh.Hawkes(0.5, jh.Exponential(jump=2.0, decay=2.5))
        >>> events = jh.simulate(jax.random.key(0), model, end=1000.0)
        >>> strong = jh.fit(events, penalty=jh.L1(1000.0))
        >>> round(strong.params["branching_ratio"], 2)  # 0.8 without the penalty
        0.5

    References:
        Zhou, Zha and Song (2013). Learning social infectivity in sparse low-rank networks using
            multi-dimensional Hawkes processes. AISTATS.
    """

    def _size(self, children: Array) -> Array:
        return children.sum()

    def _weakest(self, information: float, n_types: int) -> float:
        return 0.2 * math.sqrt(information)

    @property
    def _selects(self) -> bool:
        return True


@dataclasses.dataclass(frozen=True)
class L2(Penalty):
    """The L2 (ridge) penalty on a network, strength · Σ n² / 2, for `fit(penalty=)`.

    The sum is over the entries n of the branching matrix. It shrinks every edge, and removes none.
    It is used like `L1`.

    Args:
        strength: the weight of the penalty, 0 or more. By default it is chosen on held-out time.

    Raises:
        InputError: if the strength is negative.

    Examples:
        >>> import jhawkes as jh
        >>> jh.L2(5.0)
        L2(strength=5.0)
    """

    def _size(self, children: Array) -> Array:
        return (children**2).sum() / 2

    def _weakest(self, information: float, n_types: int) -> float:
        return 0.002 * information


@dataclasses.dataclass(frozen=True)
class ElasticNet(L1):
    """The elastic-net penalty on a network, which mixes `L1` and `L2`, for `fit(penalty=)`.

    It is strength · Σ (l1_share · n + (1 − l1_share) · n² / 2), over the entries n of the branching
    matrix. It is used like `L1`.

    Args:
        strength: the weight of the penalty, 0 or more. By default it is chosen on held-out time.
        l1_share: the share of the L1 term, between 0 and 1.

    Raises:
        InputError: if the strength or the share is out of its range.

    Examples:
        >>> import jhawkes as jh
        >>> jh.ElasticNet(5.0, l1_share=0.8)
        ElasticNet(strength=5.0, l1_share=0.8)
    """

    l1_share: float = 0.5

    def __post_init__(self) -> None:
        super().__post_init__()
        if is_traced(self.l1_share):
            raise InputError("l1_share: it cannot be traced. Give a plain number from 0 to 1.")
        _check_range("l1_share", self.l1_share, 1)
        object.__setattr__(self, "l1_share", plain(self.l1_share))

    def _size(self, children: Array) -> Array:
        return (self.l1_share * children + (1 - self.l1_share) * children**2 / 2).sum()

    @property
    def _selects(self) -> bool:
        return self.l1_share > 0


@dataclasses.dataclass(frozen=True)
class Nuclear(Penalty):
    """The nuclear-norm penalty, which favours a network of low rank, for `fit(penalty=)`.

    It is the strength times the sum of the branching matrix's singular values. It is used like
    `L1`.

    Args:
        strength: the weight of the penalty, 0 or more. By default it is chosen on held-out time.

    Raises:
        InputError: if the strength is negative.

    Examples:
        >>> import jhawkes as jh
        >>> jh.Nuclear(5.0)
        Nuclear(strength=5.0)

    References:
        Zhou, Zha and Song (2013). Learning social infectivity in sparse low-rank networks using
            multi-dimensional Hawkes processes. AISTATS.
    """

    @staticmethod
    def _size(children: Array) -> Array:
        return _linalg.svd(children)[1].sum()

    def _weakest(self, information: float, n_types: int) -> float:
        return 0.1 * math.sqrt(information * n_types)


PENALTIES: dict[str, Any] = {"l1": L1, "l2": L2, "elastic-net": ElasticNet, "nuclear": Nuclear}


def as_penalty(given: object) -> Penalty | None:
    if isinstance(given, Penalty | None):
        return given
    check_choice("penalty", given, PENALTIES)
    return PENALTIES[str(given)]()


def _check_range(name: str, value: Any, highest: float, otherwise: str = "") -> None:
    is_number = isinstance(value, numbers.Real) or (eqx.is_array(value) and np.ndim(value) == 0)
    if not (is_number and 0 <= float(value) <= highest and value != math.inf):
        wanted = "from 0" if highest == math.inf else f"from 0 to {highest}"
        raise InputError(f"{name}: got {value!r:.60}. Give a plain number {wanted}{otherwise}.")
