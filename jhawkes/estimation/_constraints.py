"""Entries that are fixed, tied, or each path's own. A tied group follows its first, the leader."""

from collections.abc import Iterable, Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np

from jhawkes._util._errors import InputError
from jhawkes._util._tracing import host_if_possible, is_traced
from jhawkes._util._types import Numbers, Plain
from jhawkes.estimation._design import with_implied
from jhawkes.estimation._layout import Layout
from jhawkes.estimation._settings import Options
from jhawkes.events import Events
from jhawkes.events._counts import Counts
from jhawkes.models._parameters import parameters, plain_array
from jhawkes.models.processes._base import Process
from jhawkes.models.processes._per_path import with_own

Leaders = tuple[int, ...]  # of every entry in the vector


def constrained(
    model: Process, events: Events | Counts, options: Options
) -> tuple[Process, Plain, Leaders | None]:
    """The model with any axis over the paths, its fixed values, and the leaders of one path's."""
    layout = Layout(model)
    fixed = with_implied(layout, layout.fixed_vector(options.fixed), events)
    fixed = with_followers_held(layout, fixed, leaders := leaders_of(layout, options.tied))
    if not options.per_path:
        return model, fixed, leaders
    model = _for_each_path(model, options.per_path, len(events))
    return model, fixed[Layout(model).in_one_path], leaders


def leaders_of(layout: Layout, tied: Mapping[str, Numbers] | None) -> Leaders | None:
    """None if no two entries are tied."""
    if not isinstance(tied, Mapping | None):
        raise InputError(
            f"tied: got {tied!r:.60}. Give a dict, such as {{'kernel.jump': [[0, 1], [1, 0]]}}."
        )
    leaders = np.arange(layout.size)
    for name, given in (tied or {}).items():
        index, numbers = layout.index_of("tied", name), plain_array(f"tied[{name!r}]", given)
        if numbers.shape not in ((), index.shape) or (numbers % 1).any():
            raise InputError(
                f"tied[{name!r}]: got {given!r:.60}. Give whole numbers in the parameter's shape, "
                f"{index.shape}, with the same number for entries that are one."
            )
        numbers = np.broadcast_to(numbers, index.shape).ravel()
        _, firsts, groups = np.unique(numbers, return_index=True, return_inverse=True)
        leaders[index.ravel()] = index.ravel()[firsts[groups]]
    return tuple(leaders.tolist()) if (leaders != np.arange(layout.size)).any() else None


def with_followers_held(layout: Layout, fixed: Plain, leaders: Leaders | None) -> Plain:
    """Only a leader is free, and a value that is fixed anywhere in a group holds for all of it."""
    if leaders is None:
        return fixed
    xp: Any = jnp if is_traced(fixed) else np
    of_entry, highest = np.array(leaders), xp.full(layout.size, -np.inf)
    values = xp.where(xp.isnan(fixed), -np.inf, fixed)
    if xp is jnp:
        highest = highest.at[of_entry].max(values)
    else:
        np.maximum.at(highest, of_entry, values)
        if (apart := fixed < highest[of_entry]).any():
            raise InputError(
                f"fixed: {layout.names()[apart.argmax()]} is tied to an entry that is fixed at "
                "another value. Give them one, or untie them."
            )
    # The value that a follower is fixed at is never used.
    fixed_values = xp.where(highest > -np.inf, highest, np.nan)
    return xp.where(of_entry == np.arange(layout.size), fixed_values, 1.0)


def _for_each_path(model: Process, names: Iterable[str], paths: int) -> Process:
    """With an axis over the paths for the parameters that these names are, or begin."""
    known = [entry.name for entry in parameters(model)]
    own: set[str] = set()
    for name in [names] if isinstance(names, str) else names:
        # A Poisson process calls its baseline its rate.
        field, dot, rest = str(name).partition(".")
        name = (model._BASELINE if field == "baseline" else field) + dot + rest
        if not (found := {k for k in known if k == name or k.startswith(f"{name}.")}):
            raise InputError(
                f"per_path: the model has no parameter {name!r}. It has {', '.join(known)}."
            )
        own |= found
    values = {e.name: host_if_possible(e.value) for e in parameters(model) if e.name in own}
    return with_own(model, {name: x[None].repeat(paths, axis=0) for name, x in values.items()})
