"""What is asked of a fit, and what an estimator must supply."""

import abc
from typing import Any, ClassVar, NamedTuple

from jax import Array

from jhawkes.estimation._coordinates import Coordinates, Totals
from jhawkes.estimation._penalties import Penalty
from jhawkes.models.processes._base import Process

NUMBERS_IN_MEMORY = 2**22

Starts = list[tuple[Process, Any]]  # best first, each with whether it is worth trying


class Settings(NamedTuple):
    """The choices that a compiled fit is specific to."""

    optimizer: Any = None
    search: bool = True
    method: str = "mle"
    penalty: Penalty | None = None  # its strength is among the controls
    stationary: bool = False
    bins: int | None = None  # room for the counts, where events are binned
    known_shape: bool = False  # only baselines and amplitudes are free
    pulled: bool = False  # the branching ratio is drawn towards a value, for its profile


class Controls(NamedTuple):
    """The choices that it is not."""

    fixed: Any  # NaN where an entry is free
    max_steps: Any
    start_was_given: Any
    strength: Any  # of the penalty
    width: Any  # of the bins
    pull: Any  # where the branching ratio is drawn to


class Objective(abc.ABC):
    """What an estimator minimises, on the scale of a negative log-likelihood. Pure, and unchecked.

    It is made from `(model, pooled data, how many such fits a vmap runs side by side)`.
    """

    name: ClassVar[str]
    by_target: ClassVar[bool] = True  # whether the loss is a sum over the target types

    totals: Totals
    terms: Array  # about how many are summed, which sets the rounding error
    at_once: int  # how many Hessian-vector products fit in memory

    @classmethod
    def refusal(cls, model: Process) -> str | None:
        """What the model would have to be, if this estimator cannot fit it."""
        return None

    @abc.abstractmethod
    def loss(self, model: Process) -> Array: ...

    def curved_loss(self, model: Process) -> Array:
        """The loss, in the form that is quickest to differentiate twice."""
        return self.loss(model)

    @abc.abstractmethod
    def starts(self) -> Starts: ...

    @abc.abstractmethod
    def likelihood_and_gain(self, model: Process, loss: Array) -> tuple[Array, Array]:
        """The log-likelihood of the times, and how much better the fit is than a Poisson one."""

    def score_covariance(self, coordinates: Coordinates, point: Array) -> Array | None:
        """The middle of the sandwich; None for a likelihood, where it is the Hessian itself."""
        return None
