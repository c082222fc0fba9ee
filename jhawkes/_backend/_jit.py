"""`jax.jit` for the library's own outermost calls, whose programs are kept between runs."""

import collections
import contextlib
import functools
import gc
import pickle
import threading
import weakref
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, Generic, TypeVar

import jax
import jax.numpy as jnp
from jax import Array
from jax.stages import Compiled, Lowered
from jax.tree_util import PyTreeDef, register_static

from jhawkes._backend import _executable, _fingerprint, _store
from jhawkes._backend._arguments import Constants, closed, opened
from jhawkes._backend._parallel import as_caller
from jhawkes._backend._shapes import devices, on_cpu, shaped
from jhawkes._backend._stale import up_to_date
from jhawkes._backend._xla import Options, usable
from jhawkes._util._progress import waiting
from jhawkes._util._tracing import is_traced

Result = TypeVar("Result")

MOST_PROGRAMS = 160  # in memory, at about 10 MB each
FEWEST_PROGRAMS = 32  # more than one call needs
_MAPPINGS_ALLOWED = Path("/proc/sys/vm/max_map_count")


def jit_with(
    options: Options | None = None,
    *,
    static_argnums: int | tuple[int, ...] = (),
    when: Callable[..., bool] = lambda *_: True,
) -> Callable[[Callable[..., Result]], "Jitted[Result]"]:
    """`jax.jit`, with the CPU's compiler options for the calls whose arguments `when` accepts.

    The function must be a module's own, and read nothing that can change but its arguments. Under
    a transformation, or with several devices, it is a plain `jax.jit`.
    """
    static = (static_argnums,) if isinstance(static_argnums, int) else static_argnums
    return lambda function: Jitted(function, static, options or {}, when)


class Jitted(Generic[Result]):
    def __init__(
        self,
        function: Callable[..., Result],
        static: tuple[int, ...],
        options: Options,
        when: Callable[..., bool],
    ) -> None:
        functools.update_wrapper(self, function)
        self.function, self.static, self._options, self._when = function, static, options, when
        self.usual = jax.jit(function, static_argnums=static)

    @up_to_date
    def __call__(self, *arguments: Any) -> Result:
        program, arguments, leaves, constants = self._program(arguments)
        return closed(self.usual(*arguments) if program is None else program(leaves), constants)

    def __reduce__(self) -> str:
        return self.function.__name__

    @up_to_date
    def is_new(self, *arguments: Any) -> bool:
        """Whether this call would first have to load or compile its program."""
        program = self._program(arguments)[0]
        return program is not None and program.results is None

    @up_to_date
    def ahead(self, *arguments: Any) -> Any:
        """The shapes of the result, for arguments or their shapes. It compiles in the background.

        XLA compiles without the GIL, so the caller can trace its next program meanwhile. None where
        JAX itself makes the calls.
        """
        program, _, _, constants = self._program(arguments)
        return program and closed(program.begin(), constants)

    def _program(self, arguments: tuple[Any, ...]) -> tuple["Program | None", Any, Any, Constants]:
        """Also the arguments as it takes them, their leaves, and the constants among those."""
        dynamic, constants = opened(
            [None if at in self.static else x for at, x in enumerate(arguments)]
        )
        arguments = tuple(arguments[at] if at in self.static else x for at, x in enumerate(dynamic))
        leaves, structure = jax.tree.flatten(dynamic)
        if is_traced(leaves) or (scope := _scope()) is None or _lies_elsewhere(leaves):
            return None, arguments, leaves, constants
        static = tuple(arguments[at] for at in self.static if at < len(arguments))
        key = self, structure, static, tuple(map(_type_of, leaves))
        place = weakref.ref(scope), key
        with _lock:
            if (program := _programs.get(place)) is not None:
                _programs.move_to_end(place)
                return program, arguments, leaves, constants
        is_tuned = on_cpu() and self._when(*arguments)
        program = Program(*key, usable(self._options) if is_tuned else {})
        with _lock:
            for cleared in [other for other in _programs if other[0]() is None]:
                del _programs[cleared]
            program = _programs.setdefault(place, program)
            most = FEWEST_PROGRAMS if _is_short_of_mappings() else MOST_PROGRAMS
            while len(_programs) > most:
                _programs.popitem(last=False)
        return program, arguments, leaves, constants


class Program:
    """A function at one structure and type of its arguments. It takes and gives flat lists.

    No key's dtype is ever stored. Once loaded, its copy would spread through JAX's caches to the
    user's own keys, which `jax.random.poisson` then refuses. So keys go in as their bits.
    """

    def __init__(
        self,
        jitted: Jitted[Any],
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
            structures.append((structure, tuple(map(_type_of, results))))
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


_programs: collections.OrderedDict[Any, Program] = collections.OrderedDict()  # latest used last
_lock = threading.RLock()


@register_static
class _Scope:
    """It equals only itself."""


@jax.jit
def _new_scope() -> tuple[Array, _Scope]:
    """JAX traces this anew for other settings and after `jax.clear_caches`, as it would any other
    function. So a scope holds exactly as long as JAX would have kept the programs made in it."""
    return jnp.zeros(()), _Scope()


def _scope() -> _Scope | None:
    """None where JAX itself must make the call."""
    config: Any = jax.config
    if config.jax_disable_jit or config.jax_debug_nans or config.jax_debug_infs:
        return None
    if shaped.value or len(jax.devices(devices()[0].platform)) > 1:
        return None
    probe, scope = _new_scope()
    return None if is_traced(probe) else scope


def _is_short_of_mappings() -> bool:
    """Linux allows a process only so many, and XLA aborts without. A program takes 80 to 700."""
    with contextlib.suppress(OSError):
        allowed = int(_MAPPINGS_ALLOWED.read_text())
        return Path("/proc/self/maps").read_bytes().count(b"\n") > 0.7 * allowed
    return False


def _lies_elsewhere(leaves: list[Any]) -> bool:
    """JAX works on the device to which a user has committed an array, such as a GPU's host."""
    placed = (leaf.devices() for leaf in leaves if getattr(leaf, "committed", False))
    return any(own != set(devices()) for own in placed)


def _type_of(leaf: Any) -> tuple[Any, ...]:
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
