"""A baseline that is log-linear in measured covariates."""

from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from jhawkes._util._errors import InputError
from jhawkes._util._promotion import usual_promotion_in_methods
from jhawkes._util._tracing import is_traced
from jhawkes._util._types import Numbers
from jhawkes.models._parameters import check_values, parameter
from jhawkes.models.baselines._base import Baseline


@usual_promotion_in_methods
class CovariateBaseline(Baseline):
    """A log-linear baseline in covariates, which are constant between given times.

    The rate is level · exp(values[k] · coefficients) for edges[k] ≤ t < edges[k + 1].

    Its integral is exact. Outside the edges the rate is not known: without `jit` that is an error
    which asks for more covariates, and under `jit` it is NaN.

    Args:
        edges: K + 1 rising times, like `Events.times`. `Events.time_of` turns dates into those.
        values: the covariates, as `(K, C)` with a column for each, or `(K,)` for one. They are not
            fitted.
        level: the rate where all covariates are 0; for D types `(D,)`.
        coefficients: `(C,)`, or for D types `(D, C)`; by default zeros. Each is the log of the
            factor by which one unit of its covariate multiplies the rate.

    Raises:
        InputError: if the edges do not rise, or the shapes do not match.

    Examples:
        >>> import numpy as np, jhawkes as jh
        >>> rain = jh.CovariateBaseline([0, 1, 3], [0, 1], level=2.0, coefficients=[np.log(1.5)])
        >>> round(float(rain(2.0)), 9), round(float(rain.integral(0, 3)), 9)
        (3.0, 8.0)
    """

    edges: Numbers = parameter("data")
    values: Numbers = parameter("data")
    level: Numbers = parameter("rate", default=1.0)
    coefficients: Numbers = parameter("real", axes=1, default=None)

    _is_vectorised: ClassVar[bool] = True
    _follows_dates: ClassVar[bool] = True

    def __post_init__(self) -> None:
        if self.coefficients is None:
            shape = np.shape(self.level) + (np.shape(self.values)[1:] or (1,))
            object.__setattr__(self, "coefficients", np.zeros(shape))
        if hasattr(self.values, "to_numpy"):  # a DataFrame
            object.__setattr__(self, "values", self.values.to_numpy(float))
        super().__post_init__()

    def __call__(self, t: Numbers) -> Array:
        t = jnp.asarray(t, float)
        return self._where_known(t, self._of_pieces()[self._piece(t)])

    def integral(self, start: Numbers, t: Numbers) -> Array:
        rates = self._of_pieces()
        areas = rates * self._times(jnp.diff(self.edges))
        before = jnp.cumsum(areas, axis=0) - areas

        def total(t: Array) -> Array:
            piece = self._piece(t)
            inside = rates[piece] * self._times(t - self.edges[piece])
            return self._where_known(t, before[piece] + inside)

        return total(jnp.asarray(t, float)) - total(jnp.asarray(start, float))

    @property
    def bound(self) -> Array:
        """The highest rate of each type."""
        return self._of_pieces().max(axis=0)

    @property
    def breaks(self) -> Array:
        """The times at which the rate jumps, which are the edges."""
        return self.edges

    def _nodes(self, start: Array, end: Array, most: int) -> Array:
        return self._jumps(start, end, most)

    def _covers(self, start: Numbers, end: Numbers) -> Any:
        edges = self.edges if is_traced(self.edges, start, end) else np.asarray(self.edges)
        rounding = 64 * jnp.finfo(self.level.dtype).eps * (abs(edges[0]) + abs(edges[-1]))
        return (edges[0] - rounding <= start) & (end <= edges[-1] + rounding)

    def _check_covers(self, start: Numbers, end: Numbers) -> None:
        if not is_traced(self.edges) and not np.all(self._covers(start, end)):
            first, last = np.asarray(self.edges)[[0, -1]]
            raise InputError(
                f"covariates: they run from {first:.10g} to {last:.10g}, and are needed from "
                f"{np.min(start):.10g} to {np.max(end):.10g}. Give more: a CovariateBaseline with "
                "further edges and values, and the same level and coefficients (or more rows in "
                "--covariates)."
            )

    def _unit_of(self, field: str) -> Array | None:
        """So that a fit is the same wherever the covariates are centred, and in any unit."""
        if field == "level":
            return 1 / jnp.exp(self._effects()).mean(axis=0)
        if field != "coefficients":
            return None
        spreads = self._table.std(axis=0)
        units = 1 / jnp.where(spreads > 0, spreads, 1)
        return units if self.coefficients.ndim else units[0]

    @property
    def _table(self) -> Array:
        return jnp.asarray(self.values, float).reshape(len(self.values), -1)

    def _effects(self) -> Array:
        return self._table @ self.coefficients.reshape(*self.level.shape, -1).T

    def _of_pieces(self) -> Array:
        return self.level * jnp.exp(self._effects())

    def _piece(self, t: Array) -> Array:
        return jnp.clip(jnp.searchsorted(self.edges, t, side="right") - 1, 0, len(self.values) - 1)

    def _where_known(self, t: Array, values: Array) -> Array:
        return values + self._times(jnp.where(self._covers(t, t), 0, jnp.nan))

    def _check(self) -> None:
        super()._check()
        edges, shape = self.edges, self.values.shape
        if (
            edges.ndim != 1
            or len(edges) < 2
            or len(shape) not in (1, 2)
            or shape[0] != len(edges) - 1
        ):
            raise InputError(
                f"values: got shape {shape} for edges of shape {edges.shape}. Give one row for "
                "each stretch between two edges, so one edge more than rows."
            )
        check_values("edges", edges, "real")
        check_values("values", self.values, "real")
        if not is_traced(edges) and (np.diff(np.asarray(edges)) <= 0).any():
            raise InputError("edges: they do not rise. Sort them, with the values.")
        wanted = (*self.level.shape, *(shape[1:] or (1,)))
        alone = wanted == (1,) and self.coefficients.ndim == 0
        if self.level.ndim > 1 or not (alone or self.coefficients.shape == wanted) or 0 in wanted:
            raise InputError(
                f"coefficients: got shape {self.coefficients.shape} for a level of shape "
                f"{self.level.shape} and values of shape {shape}. Give (C,) for C covariates, or "
                "(D, C) with a level of (D,) for D types."
            )

    def __repr__(self) -> str:
        shown = super().__repr__().rpartition("level=")[2]
        return f"{type(self).__name__}(values of shape {self.values.shape}, level={shown}"
