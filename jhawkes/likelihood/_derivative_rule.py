"""The log-likelihood of a mixture of exponentials, with the rule by which JAX differentiates it.

Reverse mode through a scan stores every step and takes four times as long. Here one sweep gives the
expansion to first order, and with it the gradient. Any other derivative, such as one in the events
or of the gradient itself, is JAX's own of that sweep.
"""

import functools

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.tree_util import PyTreeDef
from jaxtyping import PyTree

from jhawkes._util._promotion import usual_promotion
from jhawkes._util._tracing import abstract
from jhawkes._util._types import Scalar
from jhawkes.events._padded import Padded
from jhawkes.likelihood._basis import shape_variables
from jhawkes.likelihood._expansion import EventSums, Expansion, impact_variables
from jhawkes.likelihood._rows import Rows, lane_count, rows_of
from jhawkes.likelihood._timeline import Timeline
from jhawkes.models._parameters import leaves
from jhawkes.models.processes._base import Process
from jhawkes.models.processes._hawkes import Hawkes
from jhawkes.models.processes._traits import (
    has_exact_mixture,
    has_users_code,
    mixture_terms,
    mixture_up_to,
    state_size,
)

# The work for each event grows with the square of these numbers of variables.
_MOST_OF_A_SHAPE, _MOST_OF_MARKS = 12, 6


def can_be_expanded(model: Process) -> bool:
    if not (isinstance(model, Hawkes) and model.initial_intensity is None and mixture_terms(model)):
        return False
    if model.marks is not None and impact_variables(model).count > _MOST_OF_MARKS:
        return False
    if not has_exact_mixture(model) and _shape_size(*abstract(model.kernel)) > _MOST_OF_A_SHAPE:
        return False
    return not has_users_code(model) or _has_forward_derivatives(*abstract(model))


def rows_for(
    model: Process, data: Padded, side_by_side: int = 1, packed: bool = False, numbers: int = 0
) -> Rows:
    """With the columns that this model reads. `side_by_side` is the size of a `vmap` around it,
    and `numbers` that of the recursion's state, if it is not the model's."""
    timeline = Timeline(data if model._marks else data.replace(marks=None), packed)
    lanes = lane_count(timeline, numbers or state_size(model), side_by_side)
    return rows_of(timeline, lanes, clock=not model._baseline._is_constant)


@eqx.filter_custom_jvp
def log_likelihood(model: Hawkes, rows: Rows) -> Scalar:
    return _value(model, rows, reversible=False)


@log_likelihood.def_jvp
@usual_promotion
def _rule(primals: PyTree, tangents: PyTree) -> tuple[Scalar, Scalar]:
    (model, rows), (moved, moved_rows) = primals, tangents
    parts = [part for part in (moved.kernel, moved.marks) if part is not None]
    data = [entry for part in parts for entry in leaves(part) if entry.constraint == "data"]
    if data or jax.tree.leaves(moved_rows):
        return eqx.filter_jvp(functools.partial(_value, reversible=True), primals, tangents)
    expansion, sums = Expansion(model, rows, 1), _first_order_sums(model, rows)
    near = functools.partial(expansion.log_likelihood, sums)
    return expansion.log_likelihood(sums), eqx.filter_jvp(near, (model,), (moved,))[1]


@eqx.filter_custom_jvp
def _first_order_sums(model: Hawkes, rows: Rows) -> EventSums:
    return Expansion(model, rows, 1).sums()


@_first_order_sums.def_jvp
@usual_promotion
def _reversibly(primals: PyTree, tangents: PyTree) -> tuple[EventSums, EventSums]:
    def sums(model: Hawkes, rows: Rows) -> EventSums:
        return Expansion(model, rows, 1).sums(reversible=True)

    return eqx.filter_jvp(sums, primals, tangents)


def _value(model: Hawkes, rows: Rows, reversible: bool) -> Scalar:
    if reversible and model.marks is not None:  # a path without marks must pass on no NaN
        model = model._with(marks=model.marks._frozen_unless(rows.columns.excites.any()))
    expansion = Expansion(model, rows, 0)
    return expansion.log_likelihood(expansion.sums(reversible))


@functools.lru_cache(maxsize=256)
def _shape_size(structure: PyTreeDef, shapes: tuple[jax.ShapeDtypeStruct, ...]) -> int:
    sizes = []
    jax.eval_shape(lambda k: sizes.append(shape_variables(k).count), structure.unflatten(shapes))
    return sizes[0]


@functools.lru_cache(maxsize=256)
def _has_forward_derivatives(
    structure: PyTreeDef, shapes: tuple[jax.ShapeDtypeStruct, ...]
) -> bool:
    """A user's formula may have only a reverse one, or like `gammainc` no second."""

    def formulas(shift: Scalar, model: Hawkes) -> PyTree:
        values = [e.value if e.constraint == "data" else e.value + shift for e in leaves(model)]
        model, one = structure.unflatten(values), jnp.ones(1)
        weights = model.marks and model.marks._weights(one)
        return mixture_up_to(model, one[0]), model._baseline._rates(one), weights

    try:
        jax.eval_shape(jax.jacfwd(jax.jacfwd(formulas)), 0.0, structure.unflatten(shapes))
    except (TypeError, NotImplementedError):
        return False
    return True
