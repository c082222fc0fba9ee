"""Entries of a parameter that are one: each group follows its first entry, its leader."""

from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np

from jhawkes._util._errors import InputError
from jhawkes._util._tracing import is_traced
from jhawkes._util._types import Numbers, Plain
from jhawkes.estimation._layout import Layout
from jhawkes.models._parameters import plain_array

Leaders = tuple[int, ...]  # of every entry in the vector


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
                f"fixed: {layout.entry_names[apart.argmax()]} is tied to an entry that is fixed at "
                "another value. Give them one, or untie them."
            )
    # The value that a follower is fixed at is never used.
    fixed_values = xp.where(highest > -np.inf, highest, np.nan)
    return xp.where(of_entry == np.arange(layout.size), fixed_values, 1.0)
