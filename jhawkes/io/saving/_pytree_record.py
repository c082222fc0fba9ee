"""A network, or any other pytree in a part's field, as plain data: its arrays and its structure.

The structure names only Equinox's layers, JAX's activations and what the user passes to `load`.
Where it cannot be written down, the user passes a pytree of the same structure instead.
"""

import dataclasses
import inspect
from collections.abc import Callable, Mapping
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial

from jhawkes._util._errors import InputError
from jhawkes.models._leaves import with_arrays_for_leaves

Custom = Mapping[str, Any]

_ARRAY = {"array": None}
_CONTAINERS: dict[str, type] = {"list": list, "tuple": tuple}
_LAYERS = {name: kind for name, kind in vars(eqx.nn).items() if inspect.isclass(kind)}
_ACTIVATIONS = {
    **{name: getattr(jnp, name) for name in ("cos", "exp", "sin", "tanh")},
    **{name: getattr(jax.nn, name) for name in dir(jax.nn) if name[0] != "_"},
}


class _UnknownNodeError(Exception):
    pass


def pytree_record(name: str, tree: Any) -> dict[str, Any]:
    try:
        arrays = {path: np.asarray(leaf) for path, leaf in _by_path(tree).items()}
    except TypeError:
        raise InputError(f"{name}: it holds a JAX key, which cannot be saved.") from None
    try:
        return {"arrays": arrays, "structure": _described(tree)}
    except _UnknownNodeError:
        return {"arrays": arrays, "structure": None}


def pytree_from(
    name: str, record: dict[str, Any], custom: Custom, leaf: Callable[[Any], Any]
) -> Any:
    """`name` is that of the class and its field, under which `custom` may hold one like it."""
    if name not in custom and record["structure"] is None:
        raise InputError(
            f"{name}: only its arrays are saved. Pass a pytree of the same structure to load, as "
            f"custom={{{name!r}: ...}}."
        )
    like = custom[name] if name in custom else _built(record["structure"], custom)
    like, arrays = with_arrays_for_leaves(name, like), record["arrays"]
    if list(_by_path(like)) != list(arrays):
        raise InputError(f"{name}: the saved arrays are {list(arrays)!r:.100}, and it has others.")
    return jax.tree.unflatten(jax.tree.structure(like), [leaf(array) for array in arrays.values()])


def supplied(name: str, custom: Custom) -> Any:
    if name not in custom:
        raise InputError(
            f"{name!r:.60} is not part of jhawkes. If it is your own, pass it to load as "
            f"custom={{{name!r:.60}: ...}}. The command line cannot load it."
        )
    return custom[name]


def _by_path(tree: Any) -> dict[str, Any]:
    named = jax.tree.leaves_with_path(tree)
    return {jax.tree_util.keystr(path, simple=True, separator="."): leaf for path, leaf in named}


def _described(node: Any, default: Any = inspect.Parameter.empty) -> Any:
    if isinstance(node, Partial) and not (node.args or node.keywords):
        node = node.func
    if eqx.is_array(node):
        return _ARRAY
    if isinstance(node, int | float | str | None):
        return node
    if node is default:
        return {"default": None}
    if type(node) in _CONTAINERS.values():
        return {type(node).__name__: [_described(entry) for entry in node]}
    if type(node) is dict and all(isinstance(key, str) for key in node):
        return {"dict": [[key, _described(entry)] for key, entry in node.items()]}
    if isinstance(node, eqx.Module):
        names, defaults = (field.name for field in dataclasses.fields(node)), _defaults(type(node))
        fields = {name: _described(getattr(node, name), defaults.get(name)) for name in names}
        own = _LAYERS.get(name := type(node).__name__) is type(node)
        return {"layer" if own else "module": [name, fields]}
    if known := [name for name, function in _ACTIVATIONS.items() if function is node]:
        return {"activation": known[0]}
    if inspect.isfunction(node) and node.__name__.isidentifier():
        return {"function": node.__name__}
    raise _UnknownNodeError


def _built(description: Any, custom: Custom, default: Any = None) -> Any:
    if not isinstance(description, dict):
        return description
    [(kind, content)] = description.items()
    if kind in _CONTAINERS:
        return _CONTAINERS[kind](_built(entry, custom) for entry in content)
    if kind == "dict":
        return {key: _built(entry, custom) for key, entry in content}
    if kind in ("layer", "module"):
        name, fields = content
        layer: Any = _LAYERS[name] if kind == "layer" else supplied(name, custom)
        made, defaults = object.__new__(layer), _defaults(layer)
        for field in dataclasses.fields(layer):
            value = _built(fields[field.name], custom, defaults.get(field.name))
            object.__setattr__(made, field.name, value)
        return made
    if kind in ("activation", "function"):
        return _ACTIVATIONS[content] if kind == "activation" else supplied(content, custom)
    return {"array": np.zeros(()), "default": default}[kind]


def _defaults(kind: type) -> dict[str, Any]:
    return {name: given.default for name, given in inspect.signature(kind).parameters.items()}
