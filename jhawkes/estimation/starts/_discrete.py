"""The family "discrete", from its lags and its regions."""

from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np

from jhawkes._util._arrays import float_array
from jhawkes._util._errors import InputError, whole_number
from jhawkes._util._tracing import is_traced
from jhawkes._util._types import Numbers
from jhawkes.events._counts import Counts
from jhawkes.models._parameters import check_values
from jhawkes.models.kernels._base import Kernel
from jhawkes.models.kernels._exponential import Exponential
from jhawkes.models.kernels._lags import Lags
from jhawkes.models.kernels._piecewise import PiecewiseConstant
from jhawkes.models.processes._discrete import DiscreteHawkes

_MOST_LAGS, _MOST_FITTED_LAGS = 10_000, 100


def discrete_model(
    counts: object, lags: Any, dispersion: bool, neighbours: Numbers, population: Numbers
) -> DiscreteHawkes:
    if not isinstance(counts, Counts):
        raise InputError("model: 'discrete' needs counts. Use jh.Counts.from_events.")
    if is_traced(counts._data.width):
        raise InputError("model: 'discrete' reads the bins' width. Under jit or vmap give a model.")
    xp: Any = jnp if is_traced(counts) else np
    width, types = float(np.max(counts.width)), counts.n_types
    rates = counts.count_by_type.reshape(-1, types).sum(axis=0) / xp.sum(counts.duration)
    regions: dict[str, Any] = {
        name: _in_order(name, values, counts.labels)
        for name, values in (("neighbours", neighbours), ("population", population))
        if values is not None
    }
    if neighbours is not None:
        _check_not_orders(regions["neighbours"])
        regions["coupling"] = 0.1 / max(regions["neighbours"].sum(axis=-1).max(initial=0), 1e-9)
    if regions or types == 1:
        rates, mass = rates.sum() / np.sum(regions.get("population", types)), np.array(0.5)
    else:
        mass = np.full((types, types), 0.5 / types)
    kernel, spread = _kernel(lags, mass, width), 0.1 if dispersion else None
    return DiscreteHawkes(rates / 2, kernel, spread, width=width, **regions)  # type: ignore[arg-type]


def _kernel(lags: Any, mass: np.ndarray, width: float) -> Kernel:
    if lags is None:
        return Exponential(jump=mass / (2 * width), decay=1 / (2 * width))
    if not isinstance(lags, int | np.integer):
        return Lags(mass, known_weights(lags), width)
    lags = whole_number("lags", lags, maximum=_MOST_FITTED_LAGS)
    values = mass[..., None].repeat(lags, axis=-1) / (lags * width)
    return PiecewiseConstant(width * np.arange(lags + 1), values)


def known_weights(lags: Any) -> np.ndarray:
    """Those of the lags 1, 2, and so on, with a sum of 1."""
    by_lag = isinstance(lags, Mapping) or (hasattr(lags, "items") and _has_an_index(lags))
    if by_lag:
        numbers, given = (float_array("lags", part) for part in zip(*lags.items(), strict=True))
        is_whole = (numbers % 1 == 0) & (numbers >= 0) & (numbers <= _MOST_LAGS)
        if not is_whole.all() or given[numbers == 0].any():
            raise InputError(
                f"lags: give weights for whole lags from 1 to {_MOST_LAGS:,} bins. Nothing is "
                "triggered within a bin, so add any weight of lag 0 to lag 1."
            )
        lags = np.bincount(numbers.astype(int), given)[1:]
    weights = np.asarray(float_array("lags", lags))
    check_values("lags", weights, "nonnegative")
    if weights.ndim != 1 or not weights.any():
        raise InputError("lags: give a weight for each lag from 1, and some above 0.")
    if not by_lag and weights[0] == 0:
        raise InputError(
            "lags: their first weight is 0, which may be that of lag 0, as in EpiEstim, or of lag "
            "1. In the first case leave it out. In the second give a dict, as in {2: 0.4, 3: 0.6}."
        )
    return weights / weights.sum()


def _has_an_index(table: Any) -> bool:
    """Other than the row numbers that pandas makes up."""
    return bool(table.index.name) or list(table.index) != list(range(len(table)))


def _in_order(name: str, values: Any, labels: tuple[str, ...] | None) -> np.ndarray:
    """A table with names is taken by those."""
    if hasattr(values, "columns") and len(values) == 1:
        values = values.iloc[0]
    given = list(values.values()) if isinstance(values, Mapping) else np.asarray(values, float)
    array = np.asarray(float_array(name, given))
    if not (labels and hasattr(values, "keys")):
        return array
    axes = [list(values.keys())] * array.ndim
    if hasattr(values, "columns") and _has_an_index(values):
        axes[0] = list(values.index)
    for axis, keys in enumerate(axes):
        if sorted(named := list(map(str, keys))) == sorted(labels):
            array = array.take([named.index(label) for label in labels], axis)
        elif keys != list(range(len(keys))):
            raise InputError(
                f"{name}: it names {named!r:.100}, and the counts {labels!r:.100}. Give both the "
                "same names, or an array in the counts' order."
            )
    return array


def _check_not_orders(neighbours: np.ndarray) -> None:
    if neighbours.ndim != 2 or neighbours.shape[0] != neighbours.shape[1]:
        raise InputError(f"neighbours: got shape {neighbours.shape}. Give (D, D) for D regions.")
    apart = neighbours[~np.eye(len(neighbours), dtype=bool)]
    if {*apart} == {*range(1, len({*apart}) + 1)} != {1} and (neighbours == neighbours.T).all():
        raise InputError(
            "neighbours: they look like orders of adjacency, which as weights would couple the "
            "farthest regions most. Give orders == 1. If they are weights, halve them."
        )
