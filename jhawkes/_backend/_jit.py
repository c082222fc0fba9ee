"""`jax.jit` for the library's own outermost calls, whose programs are kept between runs."""

import collections
import contextlib
import functools
import threading
import weakref
from collections.abc import Callable
from pathlib import Path
from typing import Any, Generic, TypeVar

import jax
import jax.numpy as jnp
from jax import Array
from jax.tree_util import register_static

from jhawkes._backend._arguments import Constants, closed, opened
from jhawkes._backend._program import Program, type_of
from jhawkes._backend._shapes import devices, on_cpu, shaped
from jhawkes._backend._stale import up_to_date
from jhawkes._backend._xla import Options, usable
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
        key = self, structure, static, tuple(map(type_of, leaves))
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
