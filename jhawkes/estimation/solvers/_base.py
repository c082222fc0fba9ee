"""What a solver must supply, and the one loop that runs any of them."""

import abc
import functools
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float

from jhawkes._util._tracing import varying_like, while_loop
from jhawkes._util._types import Count, Flag, Scalar
from jhawkes.estimation._hessian import Hessian, Owners
from jhawkes.estimation._layout import Vector


class Bounds(eqx.Module):
    lower: Vector
    free: Bool[Array, " entries"]
    linear: Bool[Array, " #entries"]  # the intensity is linear in these, so they may take any step
    noise: Scalar  # the loss's rounding error
    owners: Owners = eqx.field(static=True, default=())


class Attempt(NamedTuple):
    """One start. Along a first axis, all that a fit may try, the most promising first."""

    point: Float[Array, "*attempts entries"]
    worthwhile: Bool[Array, " *attempts"]
    barrier: Float[Array, " *attempts"]
    in_reserve: Bool[Array, " *attempts"]  # it is followed only if it is better from the first
    goes_on: Bool[Array, " *attempts"]  # from the best so far, and replaces it


class Search(NamedTuple):
    """Where a solver starts, and how far it may go."""

    bounds: Bounds
    rule: Any  # the `StepRule` of Newton's method, which also tells others if they have arrived
    attempts: Attempt
    max_steps: Count


class Optimum(NamedTuple):
    point: Vector
    value: Scalar
    gradient: Vector
    hessian: Any  # a `Hessian`, or None if the solver forms none
    converged: Flag
    steps: Count

    @classmethod
    def unknown(cls, point: Vector, owners: Owners | None) -> "Optimum":
        zero, hessian = jnp.zeros_like(point), owners and Hessian.zeros(owners)
        return cls(point, jnp.array(jnp.inf), zero, hessian, jnp.array(False), jnp.int32(0))


class Solver(abc.ABC):
    """Its state is a pytree with the flag `going`, and by default the `optimum` so far.

    From Python the loop is a plain one, so each method should call compiled code.
    """

    @abc.abstractmethod
    def init(self, problem: Any, search: Search) -> Any: ...

    @abc.abstractmethod
    def step(self, problem: Any, search: Search, state: Any) -> Any: ...

    def result(self, problem: Any, search: Search, state: Any) -> tuple[Any, Optimum]:
        """With the problem that was solved in the end."""
        return problem, state.optimum

    def ahead(self, problem: Any, search: Search) -> tuple[Any, Optimum] | None:
        """The shapes of `result`, if it can compile its programs in the background meanwhile."""
        return None


def solve(solver: Solver, problem: Any, search: Any) -> tuple[Any, Any]:
    step = functools.partial(solver.step, problem, search)
    first = varying_like(solver.init(problem, search), search)
    state = while_loop(lambda state: state.going, step, first)
    return solver.result(problem, search, state)


def rounding_error(point: Vector, terms: Scalar) -> Scalar:
    """Of a loss that sums so many terms, in the point's precision."""
    return 30 * jnp.finfo(point.dtype).eps * jnp.maximum(terms, 100)
