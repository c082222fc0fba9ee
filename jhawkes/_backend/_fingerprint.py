"""Names for stored programs, which change with anything that could change the program.

A call that involves only the library's own classes is named by its description, which takes no
tracing. Any other is named by the program that it traces to.
"""

import contextlib
import functools
import hashlib
import importlib.metadata
import io
import os
import pickle
import platform
import sys
import types
from pathlib import Path
from typing import Any

import equinox as eqx
import jax
import jaxlib
import numpy as np

from jhawkes._backend._parallel import cores
from jhawkes._backend._shapes import devices

# The code of these is covered by the versions and the digest below.
_KNOWN = frozenset({"jhawkes", "jax", "jaxlib", "equinox", "numpy", "builtins", "copyreg"})
_STANDARD = frozenset({"abc", "dataclasses", "reprlib", "typing"})  # these add methods to classes
_OF_A_PROCESSOR = ("model name", "flags", "Features", "CPU implementer", "CPU part")


def _source_digest() -> str | None:
    """None if the package is installed without its source."""
    package, hashed = Path(__file__).parents[1], hashlib.sha256()
    try:
        paths = sorted(package.rglob("*.py"))
        for path in paths:
            hashed.update(path.name.encode() + b"\0" + path.read_bytes())
    except OSError:
        return None
    return hashed.hexdigest() if paths else None


_SOURCE = _source_digest()
_FLAGS_AT_IMPORT = os.environ.get("XLA_FLAGS")  # XLA reads them once, and they may change later


def source_is_as_imported() -> bool:
    """After an upgrade under a running script, it may hold modules of both releases."""
    return _SOURCE is not None and _source_digest() == _SOURCE


def of_description(description: Any) -> str | None:
    """None if it holds a user's class or function, or a class of ours that was altered."""
    pickled = _dumped(_Describer, description)
    return None if pickled is None else _in_these_surroundings(pickled)


def of_program(text: str, *details: Any) -> str:
    return _in_these_surroundings(repr(details).encode() + text.encode())


def restorable(value: Any) -> bytes | None:
    """A pickle that gives an equal value in any process with the same library, if there is one."""
    pickled = _dumped(_OfKnownCode, value)
    return pickled if pickled is not None and pickle.loads(pickled) == value else None


def _in_these_surroundings(program: bytes) -> str:
    versions = [module.__version__ for module in (jax, jaxlib, eqx, np)]
    flags = _FLAGS_AT_IMPORT, os.environ.get("XLA_FLAGS"), sorted(jax.config.values.items())
    machine = _processor(), cores(), devices()[0].device_kind, devices()[0].client.platform_version
    surroundings = _SOURCE, sys.version, versions, _optax_version(), machine, flags
    return hashlib.sha256(repr(surroundings).encode() + program).hexdigest()


@functools.cache
def _optax_version() -> str:
    try:
        return importlib.metadata.version("optax")  # which does not wait for its import
    except importlib.metadata.PackageNotFoundError:
        return importlib.import_module("optax").__version__


@functools.cache
def _processor() -> list[str]:
    """Machines of a cluster share a home folder, and code for one may not run on another."""
    lines: list[str] = []
    with contextlib.suppress(OSError), open("/proc/cpuinfo") as file:
        lines = sorted({line for line in file if line.startswith(_OF_A_PROCESSOR)})
    return [platform.machine(), *(lines or [platform.processor(), platform.node()])]


class _OfKnownCode(pickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        """Pickle goes on to check that the module really holds this very class or function."""
        is_code = isinstance(value, type | types.FunctionType | types.BuiltinFunctionType)
        if _package((value if is_code else type(value)).__module__) not in _KNOWN:
            raise pickle.PicklingError
        # Equinox has a sentinel that is an empty pytree, and a copy of which would not equal it.
        if _package(type(value).__module__) == "equinox" and not jax.tree.leaves(value):
            return jax.tree.unflatten, (jax.tree.structure(value), [])
        return NotImplemented


class _Describer(_OfKnownCode):
    def reducer_override(self, value: Any) -> Any:
        reduced = super().reducer_override(value)
        if not (isinstance(value, type) and issubclass(value, eqx.Module)):
            return reduced
        ours = [base for base in value.__mro__ if _package(base.__module__) == "jhawkes"]
        members = [(name, _member(m)) for base in ours for name, m in sorted(vars(base).items())]
        if getattr(sys.modules[value.__module__], value.__qualname__) is not value:
            raise pickle.PicklingError
        return str, (repr((value.__module__, value.__qualname__, members)),)


def _member(member: Any) -> Any:
    """What tells a class's member from one that a script has put in its place."""
    if isinstance(member, property):
        member = member.fget
    elif isinstance(member, classmethod | staticmethod):
        member = member.__func__
    if isinstance(member, types.FunctionType):
        home = _package(member.__globals__.get("__name__"))
        if home not in _KNOWN | _STANDARD:
            raise pickle.PicklingError
        inner = getattr(member, "__wrapped__", None)
        return home, member.__code__.co_qualname, inner and _member(inner)
    if callable(member):
        raise pickle.PicklingError
    plain = isinstance(member, int | float | str | tuple | np.ndarray | np.number | jax.Array)
    return member if plain else type(member).__name__


def _package(module: str | None) -> str:
    return (module or "").partition(".")[0]


def _dumped(kind: type[pickle.Pickler], value: Any) -> bytes | None:
    pickler = kind(file := io.BytesIO())
    pickler.fast = True  # or equal values would differ by which of their parts are one object
    try:
        pickler.dump(value)
    except Exception:  # a user's object may raise anything
        return None
    return file.getvalue()
