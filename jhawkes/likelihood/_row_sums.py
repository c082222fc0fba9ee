"""A sum over the rows in use that JAX can differentiate in reverse, though its loop it cannot."""

import functools
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import PyTree

from jhawkes._util._promotion import usual_promotion
from jhawkes._util._types import Scalar
from jhawkes.likelihood._rows import Row, Rows

Term = Callable[..., Scalar]


def row_sum(term: Term, part: PyTree, rows: Rows, *extra: Any) -> Scalar:
    """Σ `term(part, rows, some rows, *their extra columns)`."""
    return (_summed if rows.used is None else _with_a_rule)(part, rows, extra, term=term)


def _summed(part: PyTree, rows: Rows, extra: tuple[Array, ...], *, term: Term) -> Scalar:
    return rows.sum(lambda *some: term(part, rows, *some), *extra)


_with_a_rule = eqx.filter_custom_jvp(_summed)


@_with_a_rule.def_jvp
@usual_promotion
def _rule(primals: PyTree, tangents: PyTree, *, term: Term) -> tuple[Scalar, Scalar]:
    """The loop adds up the gradient in the part too."""
    (part, rows, extra), moved = primals, tangents[0]
    if jax.tree.leaves(tangents[1:]):
        return eqx.filter_jvp(functools.partial(_summed, term=term), primals, tangents)
    moves = jax.tree.map(lambda _, tangent: tangent is not None, part, moved)
    moving, still = eqx.partition(part, moves)

    def with_gradient(row: Row, *own: Array) -> PyTree:
        return jax.value_and_grad(lambda x: term(eqx.combine(x, still), rows, row, *own))(moving)

    value, gradient = rows.sum(with_gradient, *extra)
    return value, sum(map(jnp.vdot, jax.tree.leaves(gradient), jax.tree.leaves(moved)))  # type: ignore[return-value]
