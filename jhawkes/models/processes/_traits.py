"""What follows from the parts of a process, and decides which algorithms suit it."""

import functools
import math
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
from jax import Array
from jax.tree_util import PyTreeDef

from jhawkes._util._tracing import abstract
from jhawkes.models._curve import Curve
from jhawkes.models.kernels._mixture import Mixture, MixtureShape

Process: TypeAlias = Any  # the base class builds on this module


def parts_of(model: Process) -> list[Any]:
    parts = model._baseline, model._kernel, model._marks, model._spread
    return [part for part in parts if part is not None]


def has_users_code(model: Process) -> bool:
    return any(part._has_users_code for part in parts_of(model))


def constant_rates(model: Process) -> Array:
    """`[types]`: the baseline, if it is constant."""
    return jnp.atleast_1d(model._baseline._bound())


def weight_moment(model: Process, order: int = 1) -> Array:
    """E weight^order of an event of each type."""
    moment = 1.0 if model._marks is None else model._marks._weight_moment(order)
    return jnp.broadcast_to(moment, (model.n_types,))


def curves_of(model: Process) -> list[Curve]:
    return [curve for curve in (model._baseline._trend, model._change) if curve is not None]


def may_grow(model: Process) -> bool:
    """Whether a ratio above 1 is usual, as in an outbreak."""
    return model._is_discrete or model._change is not None


def mixture_up_to(model: Process, horizon: Array) -> Mixture | None:
    return None if model._kernel is None else model._kernel._mixture(horizon)


def exact_mixture(model: Process) -> Mixture:
    return model._kernel._exact_mixture()


def settled_mixture(model: Process) -> Mixture | None:
    return None if model._kernel is None else model._kernel._settled_mixture()


def has_exact_mixture(model: Process) -> bool:
    return model._kernel is not None and model._kernel._mixture_is_exact


def is_markov(model: Process) -> bool:
    """Whether its past is a few decaying numbers, however long it runs."""
    return model._kernel is None or _has_settled_mixture(*abstract(model._kernel))


def is_plain_exponential(model: Process) -> bool:
    """Whether it is plain, and each pair of types has one exponential."""
    return model._is_plain and has_exact_mixture(model) and mixture_terms(model) == 1


def mixture_terms(model: Process) -> int:
    """The number of exponentials for each pair of types; 0 if the kernel is no mixture."""
    return 0 if (shape := _mixture_shape(model)) is None else shape.decays[-1]


def distinct_decays(model: Process) -> int:
    """Of all pairs of types; 0 if the kernel is no mixture."""
    return 0 if (shape := _mixture_shape(model)) is None else math.prod(shape.decays)


def state_size(model: Process) -> int:
    """How many numbers the likelihood carries from one event to the next."""
    shape = _mixture_shape(model)
    return 4 * model.n_types if shape is None else shape.decays[0] * math.prod(shape.jumps[1:])


def _mixture_shape(model: Process) -> MixtureShape | None:
    return None if model._kernel is None else model._kernel._mixture_shape


@functools.lru_cache(maxsize=256)
def _has_settled_mixture(structure: PyTreeDef, shapes: tuple[jax.ShapeDtypeStruct, ...]) -> bool:
    kernel = jax.tree.unflatten(structure, shapes)
    return jax.eval_shape(lambda kernel: kernel._settled_mixture(), kernel) is not None
