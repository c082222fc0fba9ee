"""One compiled program: traced, compiled in the background, and kept in the store."""

import contextlib
import gc
import pickle
import threading
from collections.abc import Iterator
from typing import Any

import jax
from jax import Array
from jax.stages import Compiled, Lowered
from jax.tree_util import PyTreeDef

from jhawkes._backend import _executable, _fingerprint, _store
from jhawkes._backend._parallel import as_caller
from jhawkes._backend._xla import Options
from jhawkes._util._progress import waiting


class Program:
    """A function at one structure and type of its arguments. It takes and gives flat lists.

    No key's dtype is ever stored. Once loaded, its copy would spread through JAX's caches to the
    user's own keys, which `jax.random.poisson` then refuses. So keys go in as their bits.
    """

    def __init__(
        self,
        jitted: Any,  # the `Jitted` that it is of
        structure: PyTreeDef,
        static: tuple[Any, ...],
        types: tuple[tuple[Any, ...], ...],
        options: Options,
    ) -> None:
        self._jitted, self._structure, self._static = jitted, structure, static
        self._types, self._options, self._keys = types, options, _keys_among(types)
        self.results: Any = None  # their structure and types, once these are known
        self._lowered: Lowered | None = None
        self._compiled: Compiled | None = None
        self._name: str | None = None  # in the store
        self._pickled_results: bytes | None = None
        self._lock = threading.RLock()

    def __call__(self, leaves: list[Any]) -> Any:
        if self._compiled is None:
            with waiting("compiling", joins_the_last=True):
                self._prepare()
                self._compile()
        assert self._compiled is not None
        return jax.tree.unflatten(self.results[0], self._compiled(*self._as_bits(leaves)))

    def _as_bits(self, leaves: list[Any]) -> list[Any]:
        return [jax.random.key_data(x) if at in self._keys else x for at, x in enumerate(leaves)]

    def begin(self) -> Any:
        def compile_or_leave_it() -> None:
            with contextlib.suppress(Exception):  # the call itself tries again, and raises
                self._compile()

        if self.results is None:
            with waiting("compiling", joins_the_last=True):
                self._prepare()
            if self._compiled is None:
                threading.Thread(target=as_caller(compile_or_leave_it)).start()
        return jax.tree.unflatten(self.results[0], _shapes(self.results[1]))

    def _prepare(self) -> None:
        """Load the program from the store, or else trace and lower it."""
        with self._lock, _collector_paused():
            if self.results is not None:
                return
            function, name = self._jitted.function, None
            if folder := _store.folder():
                call = self._structure, self._static, self._types, self._options
                name = _fingerprint.of_description((function.__module__, function.__name__, call))
                if self._loaded(name):
                    return
            lowered, results = self._traced()
            if _keys_among(results[1]):
                folder = name = None
            self._pickled_results = _fingerprint.restorable(results) if name else None
            if folder and self._pickled_results is None:
                name = _fingerprint.of_program(
                    lowered.as_text(), self._types, results[1], self._options
                )
                if self._loaded(name, results):
                    return
            self._name, self._lowered, self.results = name, lowered, results

    def _traced(self) -> tuple[Lowered, Any]:
        structures = []

        def flat(*leaves: Array) -> list[Array]:
            typed = (
                jax.random.wrap_key_data(x, dtype=self._types[at][1]) if at in self._keys else x
                for at, x in enumerate(leaves)
            )
            arguments = jax.tree.unflatten(self._structure, typed)
            for at, value in zip(self._jitted.static, self._static, strict=False):
                arguments[at] = value
            results, structure = jax.tree.flatten(self._jitted.usual(*arguments))
            structures.append((structure, tuple(map(type_of, results))))
            return results

        flat.__name__ = flat.__qualname__ = self._jitted.function.__name__
        given = _shapes(self._types)
        for at in self._keys:
            given[at] = jax.eval_shape(jax.random.key_data, given[at])
        # With unused arguments left out, programs that read different ones could look alike.
        return jax.jit(flat, keep_unused=True).lower(*given), structures[0]

    def _loaded(self, name: str | None, results: Any = None) -> bool:
        folder = _store.folder()
        if not (name and folder and (content := _store.read(folder, name))):
            return False
        try:
            pickled_results, executable = pickle.loads(content)
            results = results or pickle.loads(pickled_results)
            compiled = _executable.from_bytes(executable)
        except Exception:  # whatever the cause, compiling afresh replaces the entry
            return False
        self.results, self._compiled = results, compiled
        return True

    def _compile(self) -> None:
        with self._lock:
            if self._compiled is not None:
                return
            lowered, folder = self._lowered, _store.folder()
            assert lowered is not None
            try:
                self._compiled = lowered.compile(self._options or None)
            except jax.errors.JaxRuntimeError:  # options come and go between XLA's releases
                self._compiled = lowered.compile()
            self._lowered = None
            if not (self._name and folder and _fingerprint.source_is_as_imported()):
                return
            if executable := _executable.as_bytes(self._compiled, lowered.as_text()):
                _store.write(folder, self._name, pickle.dumps((self._pickled_results, executable)))


def type_of(leaf: Any) -> tuple[Any, ...]:
    known = leaf if isinstance(leaf, jax.Array | jax.ShapeDtypeStruct) else jax.typeof(leaf)
    return known.shape, known.dtype, getattr(known, "weak_type", False)


def _keys_among(types: tuple[tuple[Any, ...], ...]) -> set[int]:
    return {at for at, of in enumerate(types) if jax.dtypes.issubdtype(of[1], jax.dtypes.prng_key)}


def _shapes(types: tuple[tuple[Any, ...], ...]) -> list[jax.ShapeDtypeStruct]:
    return [jax.ShapeDtypeStruct(shape, dtype, weak_type=weak) for shape, dtype, weak in types]


@contextlib.contextmanager
def _collector_paused() -> Iterator[None]:
    """Tracing makes so many objects that Python would walk all of JAX's again and again."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()
