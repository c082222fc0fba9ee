"""The base class of objectives: what an estimator must supply."""

import abc
from collections.abc import Callable
from typing import ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import PyTree

from jhawkes._util._types import Scalar
from jhawkes.estimation._coordinates import Coordinates, Totals
from jhawkes.estimation._layout import Matrix, Vector
from jhawkes.estimation.starts._search import Starts
from jhawkes.models.processes._base import Process


class Objective(eqx.Module):
    """What an estimator minimises, on the scale of a negative log-likelihood. Pure, and unchecked.

    It is made from `(model, pooled data, how many such fits a vmap runs side by side)`, and holds
    the data in the form that its loss needs.
    """

    name: ClassVar[str]

    totals: Totals
    terms: Scalar  # about how many are summed, which sets the rounding error
    at_once: int = eqx.field(static=True)  # how many Hessian-vector products fit in memory

    @classmethod
    def refusal(cls, model: Process) -> str | None:
        """What the model would have to be, if this estimator cannot fit it."""
        return None

    @property
    def by_target(self) -> bool:
        """Whether the loss is a sum over the target types, which meet only in what they share."""
        return True

    @abc.abstractmethod
    def loss(self, model: Process) -> Scalar: ...

    def surrogate(self, model: Process) -> Callable[[Process], Scalar]:
        """A cheaper function with the same value, gradient and Hessian at `model`."""
        return self.loss

    @abc.abstractmethod
    def starts(self, model: Process) -> Starts: ...

    @abc.abstractmethod
    def likelihood_and_gain(self, model: Process, loss: Scalar) -> tuple[Scalar, Scalar]:
        """The log-likelihood of the times, and how much better the fit is than a Poisson one."""

    def score_covariance(self, coordinates: Coordinates, point: Vector) -> Matrix | None:
        """The middle of the sandwich; None for a likelihood, where it is the Hessian itself."""
        return None


def for_few_sums(freedom: Scalar) -> Scalar:
    """The factor of a variance measured from few sums, which gives Student's quantile at 95%."""
    return 1 + 2.6 / jnp.maximum(freedom, 1)


def in_chunks(function: Callable[[PyTree], Array], batch: PyTree, at_once: int) -> Array:
    """`vmap`, or over so many members at once, of which reverse mode then keeps nothing."""
    if len(jax.tree.leaves(batch)[0]) <= at_once:
        return jax.vmap(function)(batch)
    return lax.map(jax.checkpoint(function), batch, batch_size=at_once)
