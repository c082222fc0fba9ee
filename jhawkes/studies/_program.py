"""A study's function, traced once and run on chunks of replicates."""

import functools
import itertools
import threading
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.extend.core import jaxpr_as_fun
from jax.tree_util import Partial

from jhawkes._backend import _jaxpr
from jhawkes._backend._jax_settings import thread_settings
from jhawkes._backend._jaxpr import digest
from jhawkes._backend._shapes import shapes
from jhawkes._util import _flags
from jhawkes._util._errors import InputError
from jhawkes.estimation._result import Fit
from jhawkes.events import Events
from jhawkes.studies._unjitted import call_unjitted

Leaves = list[np.ndarray]

_MOST_IN_A_CHUNK = 2**24
_MOST_BYTES_IN_A_CHUNK = 2**33  # of all its arrays
_BYTES_WORTH_MEASURING = 2**26  # of its largest array
_KEPT_COMPILED = 32

# JAX keeps the trace of a jit or a loop by the function's identity, though a value that it reads
# may have changed since. Under a new value of this context it traces everything again.
_study_number = jax.make_user_context()
_study_numbers = itertools.count()

_compiled: dict[str, tuple[Any, Any]] = {}  # a jaxpr and its chunks; the most recently used last
_compiled_lock = threading.Lock()


class Program:
    """Its leaves are those of the function's result, and then one flag for each of `KINDS`."""

    def __init__(self, replicate: Callable[[Array], Any], key: Array) -> None:
        if not callable(replicate):
            raise InputError(f"replicate: got {replicate!r:.60}. Give a function of one key.")
        self.function, self.key = replicate, key
        takes_arguments = isinstance(replicate, Partial)
        self._arguments, structure = jax.tree.flatten(replicate if takes_arguments else None)

        def flagged(arguments: list[Array], key: Array) -> tuple[Any, list[Array]]:
            bound = jax.tree.unflatten(structure, arguments) if takes_arguments else replicate
            return _flagged(bound, key)

        with _study_number(next(_study_numbers)), jax.disable_jit(False):
            # Without its unused inputs, the text would not say which of two arrays is read.
            self._traced = jax.jit(flagged, keep_unused=True).trace(self._arguments, key)
        self.leaves, self.structure = jax.tree.flatten(self._traced.out_info)
        if any(jax.dtypes.issubdtype(leaf.dtype, jax.dtypes.extended) for leaf in self.leaves):
            raise InputError("replicate: it returns a key. Return jax.random.key_data of it.")

        traced = jax.jit(jaxpr_as_fun(self._traced.jaxpr))
        # Under vmap, rbg keys draw a whole batch from its first key.
        in_turn = any("rbg" in str(dtype) for dtype in _jaxpr.key_types(self._traced.jaxpr))
        eager = thread_settings()["disable_jit"]
        one = flagged if eager else lambda given, key: traced(*given, key)
        self._chunk = _in_chunks(one, in_turn)
        if takes_arguments and not eager:
            computation, complete = self._computation
            if complete:
                self._chunk = _reused(computation, self._traced.jaxpr, self._chunk)

    def default_width(self, n: int) -> int:
        """It depends on neither cores nor workers, so that they do not change even the rounding."""
        device = shapes()
        fitting = device.bytes_in_a_chunk // _jaxpr.largest_array_bytes(self._traced.jaxpr)
        width = max(min(fitting, device.paths_in_a_chunk, n // (1 if device.saves_steps else 4)), 1)
        return 1 << (width.bit_length() - 1)

    def checked_width(self, width: int) -> int:
        if width > _MOST_IN_A_CHUNK:
            raise InputError(
                f"chunk: {width:,} replicates side by side are too many (the limit is 2**24). "
                "Lower it, or leave it out."
            )
        largest = width * _jaxpr.largest_array_bytes(self._traced.jaxpr)
        if width > 1 and largest > _BYTES_WORTH_MEASURING:
            # Only the compiler knows which arrays are shared by the replicates, or never stored.
            use = self.compile(width).memory_analysis()
            size = use.temp_size_in_bytes + use.output_size_in_bytes if use else largest
            if size > _MOST_BYTES_IN_A_CHUNK:
                raise InputError(
                    f"chunk: {width:,} replicates side by side take {size / 2**30:,.1f} GiB (the "
                    f"limit is {_MOST_BYTES_IN_A_CHUNK // 2**30} GiB). Lower it, or leave it out."
                )
        return width

    def compile(self, width: int) -> jax.stages.Compiled:
        """Compile now, under the present settings, what `run` will call."""
        given = jax.device_put((self._arguments, self.key, np.zeros(width, np.uint32)))
        with jax.disable_jit(False):
            return self._chunk.lower(*given).compile()

    def run(self, first: int, size: int, width: int, device: Any = None) -> Leaves:
        """The replicates from number `first` on. A short chunk repeats its last."""
        numbers = np.minimum(first + np.arange(width), first + size - 1).astype(np.uint32)
        with jax.transfer_guard("allow"):  # closed-over arrays must follow a chunk to its device
            results = self._chunk(*jax.device_put((self._arguments, self.key, numbers), device))
        return [leaf[:size] for leaf in jax.device_get(jax.tree.leaves(results))]

    def fingerprint(self) -> tuple[str, bool]:
        """A hash of the computation with its constants, and whether that covers all of it."""
        computation, complete = self._computation
        return digest(computation, self._arguments), complete

    @functools.cached_property
    def _computation(self) -> tuple[str, bool]:
        """The fingerprint without the values of a `Partial`'s arguments."""
        with jax.disable_jit(False):
            text = self._traced.lower().as_text()
        closed = self._traced.jaxpr
        return digest(f"{closed.in_avals}{text}", _jaxpr.constants(closed)), "callback" not in text


def _flagged(replicate: Callable[[Array], Any], key: Array) -> tuple[Any, list[Array]]:
    with _flags.listening() as heard:
        result = call_unjitted(replicate, key)
    for part in jax.tree.leaves(result, is_leaf=lambda part: isinstance(part, Events | Fit)):
        if isinstance(part, Fit):
            heard["unconverged"].append(~part._estimate.converged)
        if isinstance(events := getattr(part, "events", part), Events):
            heard["truncated"].append(events._truncated)
    flags = (map(jnp.any, heard[kind]) for kind in _flags.KINDS)
    return result, [functools.reduce(jnp.logical_or, each, jnp.array(False)) for each in flags]


def _in_chunks(replicate: Callable[[list[Array], Array], Any], in_turn: bool) -> Any:
    @jax.jit
    def chunk(arguments: list[Array], key: Array, numbers: Array) -> Any:
        def one(number: Array) -> Any:
            return replicate(arguments, jax.random.fold_in(key, number))

        if len(numbers) == 1:  # scalar loops compile to tighter code than a batch of one
            return jax.tree.map(lambda leaf: jnp.asarray(leaf)[None], one(numbers[0]))
        return lax.map(one, numbers) if in_turn else jax.vmap(one)(numbers)

    return chunk


def _reused(computation: str, jaxpr: Any, chunk: Any) -> Any:
    """An earlier study's function for the same computation, which is compiled, or else `chunk`."""
    with _compiled_lock:
        earlier_jaxpr, earlier_chunk = _compiled.pop(computation, (jaxpr, chunk))
        # A trace does not copy NumPy arrays, so the earlier one's may have been overwritten.
        if digest("", _jaxpr.constants(earlier_jaxpr)) == digest("", _jaxpr.constants(jaxpr)):
            jaxpr, chunk = earlier_jaxpr, earlier_chunk
        _compiled[computation] = jaxpr, chunk
        if len(_compiled) > _KEPT_COMPILED:
            del _compiled[next(iter(_compiled))]
        return chunk
