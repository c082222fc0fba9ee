"""A study's function, traced once and run on chunks of replicates."""

import functools
import hashlib
import math
from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial

from jhawkes import _flags
from jhawkes._errors import InputError
from jhawkes.estimation._result import Fit
from jhawkes.events import Events

_WIDEST_CHUNK = 256
_BYTES_IN_A_CHUNK = 2**22  # of its largest array; a few dozen of them may be alive at once


class Program:
    """Its leaves are those of the function's result, and then one flag for each of `KINDS`."""

    def __init__(self, replicate: Callable[[Array], Any], key: Array) -> None:
        if not callable(replicate):
            raise InputError(f"replicate: got {replicate!r:.60}. Give a function of one key.")
        self.function, self.key = replicate, key
        self._replicate = replicate if isinstance(replicate, Partial) else _afresh(replicate)
        traced = _flagged.trace(self._replicate, key)
        self._jaxpr = traced.jaxpr
        self.leaves, self.structure = jax.tree.flatten(traced.out_info)
        if any(jax.dtypes.issubdtype(leaf.dtype, jax.dtypes.extended) for leaf in self.leaves):
            raise InputError("replicate: it returns a key. Return jax.random.key_data of it.")

    def default_width(self, n: int) -> int:
        """It depends on neither cores nor workers, so that they do not change even the rounding."""
        fitting = _BYTES_IN_A_CHUNK // max(_array_bytes(self._jaxpr), default=1)
        width = max(min(fitting, _WIDEST_CHUNK, n // 4), 1)
        return 1 << (width.bit_length() - 1)

    def run(self, first: int, size: int, width: int, device: Any = None) -> list[np.ndarray]:
        """The replicates from number `first` on. A short chunk repeats its last."""
        numbers = np.minimum(first + np.arange(width), first + size - 1).astype(np.uint32)
        results = _chunk(*jax.device_put((self._replicate, self.key, numbers), device))
        return [np.asarray(leaf)[:size] for leaf in jax.tree.leaves(results)]

    def fingerprint(self) -> tuple[str, bool]:
        """A hash of the computation with its constants, and whether that covers all of it."""
        text = _flagged.lower(self._replicate, self.key).as_text()
        digest = hashlib.sha256(text.encode())
        for leaf in jax.tree.leaves((self._replicate, self._jaxpr.consts)):
            is_key = jax.dtypes.issubdtype(jnp.result_type(leaf), jax.dtypes.prng_key)
            digest.update(np.asarray(jax.random.key_data(leaf) if is_key else leaf).tobytes())
        return digest.hexdigest(), "callback" not in text


def _afresh(replicate: Callable[[Array], Any]) -> Partial:
    """A new function, since a global that the old one reads may have changed since it was traced.
    Its own jit is taken off, which would hide its flags."""
    while isinstance(replicate, jax.stages.Wrapped) and hasattr(replicate, "__wrapped__"):
        replicate = replicate.__wrapped__
    return Partial(lambda key: replicate(key))


@jax.jit
def _flagged(replicate: Partial, key: Array) -> tuple[Any, list[Array]]:
    with _flags.listening() as heard:
        result = replicate(key)
    for part in jax.tree.leaves(result, is_leaf=lambda part: isinstance(part, Events | Fit)):
        if isinstance(part, Fit):
            heard["unconverged"].append(~part._estimate.converged)
        if isinstance(events := getattr(part, "events", part), Events):
            heard["truncated"].append(events._truncated)
    flags = (map(jnp.any, heard[kind]) for kind in _flags.KINDS)
    return result, [functools.reduce(jnp.logical_or, each, jnp.array(False)) for each in flags]


@jax.jit
def _chunk(replicate: Partial, key: Array, numbers: Array) -> Any:
    def one(number: Array) -> Any:
        return _flagged(replicate, jax.random.fold_in(key, number))

    if len(numbers) == 1:  # scalar loops compile to tighter code than a batch of one
        return jax.tree.map(lambda leaf: leaf[None], one(numbers[0]))
    return jax.vmap(one)(numbers)


def _array_bytes(jaxpr: Any) -> Iterator[int]:
    """The size of every array that is computed, in inner loops and calls too."""
    for equation in jaxpr.eqns:
        yield from (8 * max(math.prod(getattr(v.aval, "shape", ())), 1) for v in equation.outvars)
        for inner in jax.tree.leaves(equation.params):
            if hasattr(inner, "eqns"):
                yield from _array_bytes(inner)
