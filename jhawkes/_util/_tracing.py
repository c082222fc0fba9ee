"""Telling the host from traced code, and moving between them."""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.custom_batching import custom_vmap
from jaxtyping import PyTree

from jhawkes._util._types import Numbers, Plain

State = TypeVar("State")


def is_traced(*trees: Any) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(trees))


@jax.jit
def _probe() -> Array:
    return jnp.zeros(())


def under_transformation(*trees: Any) -> bool:
    """Whether results will be abstract. Inside `jit` they are, even for concrete arguments."""
    return is_traced(trees, _probe())


def constant(*inputs: Any) -> tuple[Any, ...]:
    """For a solver's loops, which cannot be reversed, and whose steps have a wrong derivative."""
    return lax.stop_gradient(inputs) if is_traced(inputs) else inputs


def plain(value: Numbers) -> Plain:
    """Return a Python number or a NumPy array, unless the value is traced."""
    if is_traced(value):
        return value
    array = np.asarray(value)
    return array.item() if array.ndim == 0 else array


def host_if_possible(value: Numbers) -> Plain:
    """Operations on the result compile nothing."""
    return value if is_traced(value) else np.asarray(value)


def on_device(tree: PyTree) -> PyTree:
    """`jax.device_put`, which in jax 0.12 fails under `vmap` if the batch axes differ."""
    return jax.tree.map(jax.device_put, tree) if is_traced(tree) else jax.device_put(tree)


def take(values: Any, index: Any) -> Any:
    """`values[index]`, on the host where possible, so that nothing is compiled."""
    if is_traced(values, index):
        return jnp.asarray(values)[index]
    return jax.device_put(np.asarray(values)[index])


@custom_vmap
def batch_max(value: Array) -> Array:
    """The greatest of an integer or boolean over every enclosing `vmap`.

    A loop or branch on a batched condition runs both sides and copies its whole state at every
    step. One on this condition stays a real loop or branch.
    """
    return value


@batch_max.def_vmap
def _batch_max_rule(size: int, batched: list[bool], value: Array) -> tuple[Array, bool]:
    return batch_max(value.max(axis=0) if batched[0] else value), False


def depends_on(function: Callable[..., Any], first: Any, *others: Any) -> bool:
    """Whether any result is computed from the first argument, an array. Nothing is run."""

    def unbatched(first: Array, *others: Any) -> Any:
        return jax.vmap(lambda one: function(one, *others), out_axes=None)(first[None])

    try:
        jax.eval_shape(unbatched, first, *others)
    except ValueError:  # which is how `vmap` says that a result has the batch axis
        return True
    return False


def abstract(tree: PyTree) -> tuple[Any, tuple[jax.ShapeDtypeStruct, ...]]:
    """The structure and the leaves' shapes, as a key for what is learnt by tracing."""
    leaves, structure = jax.tree.flatten(tree)
    return structure, tuple(jax.ShapeDtypeStruct(np.shape(x), jnp.result_type(x)) for x in leaves)


def while_loop(
    going: Callable[[State], Array], step: Callable[[State], State], state: State
) -> State:
    """`lax.while_loop`. From Python it is a plain loop, whose step calls compiled code."""
    if under_transformation(state):
        return lax.while_loop(going, step, state)
    while going(state):
        state = step(state)
    return state


def cond(condition: Array, change: Callable[[State], State], state: State) -> State:
    """`lax.cond` between a change and none. It stays a branch under `vmap`."""
    if under_transformation(condition, state):
        changed = lax.cond(batch_max(condition), change, lambda same: same, state)
        return choose(condition, changed, state)
    return change(state) if condition else state


def strongly_typed(tree: State) -> State:
    """A loop's state must keep its types, or its step would be compiled a second time."""
    return jax.tree.map(
        lambda x: (
            lax.convert_element_type(x, jax.typeof(x).dtype) if jax.typeof(x).weak_type else x
        ),
        tree,
    )


def varying_like(state: State, *inputs: PyTree) -> State:
    """A loop's first state, which under `shard_map` must vary between devices as its inputs do."""
    if not jax.sharding.get_abstract_mesh().manual_axes:
        return state
    zero = sum(jnp.zeros_like(leaf, bool, ()) for leaf in jax.tree.leaves(inputs))
    return jax.tree.map(lambda leaf: leaf + jnp.asarray(zero, jnp.result_type(leaf)), state)


def choose(condition: Array, then: State, otherwise: State) -> State:
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), then, otherwise)


def undefined_where(undefined: Array, tangent: Array) -> Array:
    """A tangent that is NaN where there is no derivative.

    In reverse mode the NaN appears only if such an entry is used, and leaves the others alone.
    """
    return lax.custom_linear_solve(
        lambda x: x,
        tangent,
        solve=lambda _, x: jnp.where(undefined, jnp.nan, x),
        transpose_solve=lambda _, x: jnp.where(undefined & (x != 0), jnp.nan, x),
    )


def undefined_if_moved(undefined: Array, tangent: Array) -> Array:
    """`undefined_where` for an input's tangent, which spoils only directions that move it."""

    def marked(_: object, x: Array) -> Array:
        return jnp.where(undefined & (x != 0), jnp.nan, x)

    return lax.custom_linear_solve(lambda x: x, tangent, marked, symmetric=True)
