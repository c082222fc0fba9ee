"""Passing a model's constants to compiled code as arguments, so that new values compile nothing.

A reference magnitude or a grid of edges is no parameter, and so no leaf of the model that users
see. For the length of a call, such a part is swapped for a twin in which those fields are leaves.

A region is held both by a model in space and by the events' places. The model's twin then has its
outline, and the places only say that they have one. Each does that in its method `_in`.
"""

import functools
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jaxtyping import PyTree

from jhawkes._util._arrays import float_type

Constants = dict[type, dict[str, Any]]  # by the class of the twin, and a region by `_Region`

_twins: dict[type, tuple[Any, tuple[str, ...], bool]] = {}


class _Region:
    pass


def twin_of(kind: Any, *names: str, with_its_region: bool = False) -> Any:
    """A subclass with these fields as data. Its module must hold it as `Open` and the name.
    One that needs the outline is used only `with_its_region`."""
    members = {name: eqx.field(metadata={"constraint": "data"}, kw_only=True) for name in names}
    described = {"__module__": kind.__module__, "__qualname__": f"Open{kind.__name__}"}
    annotations = {"__annotations__": dict.fromkeys(names, Any)}
    twin = type(kind)(kind.__name__, (kind,), members | described | annotations)
    _twins[kind] = twin, names, with_its_region
    return twin


def opened(tree: PyTree) -> tuple[PyTree, Constants]:
    """Of two parts of one class with different constants, the second stays as it is. So does a tree
    that holds a twin already, which could not be told from a new one afterwards."""
    constants: Constants = {}
    nodes, structure = _flattened(tree)
    kinds, region = set(), _the_region(nodes)

    def swapped(part: Any, batch: tuple[int, ...]) -> Any:
        kinds.add(type(part))
        if region and _holds_a_region(part.__class__):
            constants[_Region], part = {"region": region}, part._in(region, True)
        if type(part) not in _twins:
            is_model = _is_ours(type(part)) and hasattr(type(part), "_leading_shape")
            fields = within(*_flattened(vars(part)), part._leading_shape) if is_model else None
            return part._unchecked(**fields) if fields else part
        twin, names, needs_the_region = _twins[type(part)]
        own = {name: getattr(part, name) for name in names if getattr(part, name) is not None}
        if (needs_the_region and not region) or constants.setdefault(twin, own) != own:
            return part
        arrays = {n: np.full(batch + np.shape(x), x, float_type()) for n, x in own.items()}
        return twin._unchecked(**vars(part) | arrays)

    def within(nodes: list[Any], structure: Any, batch: tuple[int, ...]) -> PyTree:
        """None if nothing has been swapped so far."""
        nodes = [swapped(x, batch) if _is_taken_whole(x.__class__) else x for x in nodes]
        return structure.unflatten(nodes) if constants else None

    new = within(nodes, structure, ())
    return (tree, {}) if new is None or kinds & constants.keys() else (new, constants)


def closed(tree: PyTree, constants: Constants) -> PyTree:
    def swapped(part: Any) -> Any:
        kind: Any = type(part)
        return (
            kind.__base__._unchecked(**vars(part) | constants[kind]) if kind in constants else part
        )

    def placed(node: Any) -> Any:
        return node._in(constants[_Region]["region"], False) if is_holder(node) else node

    def is_holder(node: Any) -> bool:
        return _holds_a_region(node.__class__)

    if not constants:
        return tree
    tree = jax.tree.map(placed, tree, is_leaf=is_holder) if _Region in constants else tree
    return jax.tree.map(swapped, tree, is_leaf=lambda node: type(node) in constants)


def _flattened(tree: PyTree) -> tuple[list[Any], Any]:
    return jax.tree.flatten(tree, lambda node: _is_taken_whole(node.__class__))


def _the_region(nodes: list[Any]) -> Any:
    """None unless there is just one, and all that hold it can do without."""
    holders = [node for node in nodes if _holds_a_region(node.__class__)]
    if not all(holder._can_open_its_region for holder in holders):
        return None
    regions = {holder.region for holder in holders} - {None}
    return regions.pop() if len(regions) == 1 else None


@functools.cache
def _holds_a_region(kind: Any) -> bool:
    return hasattr(kind, "_can_open_its_region")


@functools.cache
def _is_taken_whole(kind: Any) -> bool:
    """A user's class may read the constants of a part that it holds as plain numbers."""
    if not issubclass(kind, eqx.Module):
        return False
    has_constants = kind in _twins or kind.__base__ in _twins or _holds_a_region(kind)
    return has_constants or hasattr(kind, "_leading_shape") or not _is_ours(kind)


def _is_ours(kind: type) -> bool:
    return kind.__module__.partition(".")[0] == "jhawkes"
