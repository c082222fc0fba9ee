"""Reading a traced computation, with its inner loops and calls."""

import hashlib
import math
from collections.abc import Iterable, Iterator
from typing import Any

import jax
import numpy as np
from jax.extend.core import Literal


def largest_array_bytes(closed: Any) -> int:
    sizes = (math.prod(getattr(aval, "shape", ())) for aval in _computed(closed))
    return 8 * max([1, *sizes])


def key_types(closed: Any) -> set[Any]:
    """The dtypes of all keys that are used or made."""
    equations = (equation for _, jaxpr in _nested(closed) for equation in jaxpr.eqns)
    dtypes = {getattr(v.aval, "dtype", None) for e in equations for v in (*e.invars, *e.outvars)}
    return {d for d in dtypes if d is not None and jax.dtypes.issubdtype(d, jax.dtypes.prng_key)}


def constants(closed: Any) -> Iterator[Any]:
    """JAX keeps a closed-over array beside the equations or as a literal in them, at any depth."""
    for beside, jaxpr in _nested(closed):
        yield from beside
        operands = [v for equation in jaxpr.eqns for v in equation.invars] + list(jaxpr.outvars)
        yield from (operand.val for operand in operands if isinstance(operand, Literal))


def digest(text: str, arrays: Iterable[Any]) -> str:
    hashed = hashlib.sha256(text.encode())
    for array in arrays:
        if isinstance(array, jax.Array) and jax.dtypes.issubdtype(array.dtype, jax.dtypes.prng_key):
            array = jax.random.key_data(array)
        hashed.update(np.asarray(jax.device_get(array)).tobytes())
    return hashed.hexdigest()


def _computed(closed: Any) -> Iterator[Any]:
    for _, jaxpr in _nested(closed):
        yield from (v.aval for equation in jaxpr.eqns for v in equation.outvars)


def _nested(closed: Any) -> Iterator[tuple[Any, Any]]:
    """The constants and the open form of a jaxpr, and of every jaxpr inside it."""
    jaxpr = getattr(closed, "jaxpr", closed)
    yield getattr(closed, "consts", ()), jaxpr
    for equation in jaxpr.eqns:
        for inner in jax.tree.leaves(equation.params):
            if hasattr(inner, "eqns"):
                yield from _nested(inner)
