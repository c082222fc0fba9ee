"""Models with parameters for each path of a batch, and batches of models."""

import functools
from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jhawkes._util._types import Numbers
from jhawkes.events._padded import Padded, per_member
from jhawkes.models._parameters import leaves, parameters, with_values

Process: TypeAlias = Any  # the base class builds on this module


def first_shape(model: Process) -> tuple[int, ...]:
    first = next(parameters(model), None) or next(leaves(model), None)
    return () if first is None else np.shape(first.value)


def is_batched(model: Process) -> bool:
    """Whether it is a batch of models, as from `vmap` or `fit_each`."""
    return len(first_shape(model)) > model._rank


def path_count(model: Process) -> int:
    return next(len(e.value) for e in parameters(model) if e.name in model._per_path)


def over_members(model: Process, function: Callable[[Process, Padded], Any], data: Padded) -> Any:
    """Apply a function to each realisation and its model."""
    if not model._per_path:
        return per_member(functools.partial(function, model), data)
    paths = jnp.arange(len(data.size)) % path_count(model)
    return jax.vmap(lambda path, member: function(model.of_path(path), member))(paths, data)


def of_each_model(model: Process, function: Callable[[Process], Array]) -> Array:
    if is_batched(model):
        return jax.vmap(lambda member: of_each_model(member, function))(model)
    if has_ratios_per_path(model):
        return jax.vmap(lambda path: function(model.of_path(path)))(jnp.arange(path_count(model)))
    return function(model.of_path(0))


def with_named(model: Process, values: Mapping[str, Numbers], per_path: tuple[str, ...]) -> Process:
    model = with_values(model, [values.get(e.name, e.value) for e in parameters(model)])
    return model._with(_per_path=per_path, _rank=len(first_shape(model)))


def with_own(model: Process, own: Mapping[str, Numbers]) -> Process:
    """With these values, which have a leading axis over the paths."""
    return with_named(model, own, tuple(e.name for e in parameters(model) if e.name in own))


def has_ratios_per_path(model: Process) -> bool:
    shared = {model._BASELINE, "initial_intensity", "change", *model._HIDDEN}
    return any(name.partition(".")[0] not in shared for name in model._per_path)
