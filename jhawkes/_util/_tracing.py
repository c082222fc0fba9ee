"""Telling the host from traced code, and moving between them."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.custom_batching import custom_vmap


def is_traced(*trees: Any) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(trees))


@jax.jit
def _probe() -> Array:
    return jnp.zeros(())


def under_transformation(*trees: Any) -> bool:
    """Whether results will be abstract. Inside `jit` they are, even for concrete arguments."""
    return is_traced(trees, _probe())


def plain(value: Any) -> Any:
    """Return a Python number or a NumPy array, unless the value is traced."""
    if is_traced(value):
        return value
    array = np.asarray(value)
    return array.item() if array.ndim == 0 else array


def host_if_possible(value: Any) -> Any:
    """Operations on the result compile nothing."""
    return value if is_traced(value) else np.asarray(value)


def on_device(tree: Any) -> Any:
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
