"""Marks that scale an event's kernel."""

import abc
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jhawkes._util._errors import InputError
from jhawkes._util._special import exprel
from jhawkes.models._parameters import Parametric, check_values, constant, parameter

ON_A_STEP = 1e-3  # of a step; a mark this close to a multiple of it is meant to be one


class Marks(Parametric):
    """What samplers and formulas ask of marks."""

    @abc.abstractmethod
    def _weights(self, marks: Array) -> Array:
        """What each event's kernel is scaled by."""

    @abc.abstractmethod
    def _quantile(self, uniform: Array) -> Array:
        """Marks from their law, with a last axis over the types, of length 1 if they agree."""

    @abc.abstractmethod
    def _weight_moment(self, order: int) -> Array:
        """E weight^order: one number, or one for each type."""


class Magnitudes(Marks):
    """An event's kernel is scaled by exp(sensitivity · (mark − reference)), as in ETAS.

    Args:
        rate: of the Gutenberg-Richter law, by which magnitudes above `minimum` are exponential;
            the b-value is rate / ln 10. Simulation and the branching ratio need it, and a fit
            estimates it if it is given.
        minimum: by default `reference`.
        maximum: where the law is cut. Without one, an event has infinitely many children on
            average if sensitivity ≥ rate.
        step: the catalogue rounds magnitudes to this step, such as 0.1, and
            `Forecast.above` then counts as it would. `minimum` is half a step below the smallest.
    """

    sensitivity: Any = parameter("real")
    reference: float = constant("reference")
    rate: Any = parameter("positive", default=None)
    minimum: float | None = constant("minimum", default=None)
    maximum: float | None = constant("maximum", default=None)
    step: float | None = constant("step", default=None, kw_only=True)

    @property
    def _lowest(self) -> float:
        return self.reference if self.minimum is None else self.minimum

    def _weights(self, marks: Array) -> Array:
        return jnp.exp(self.sensitivity * (marks - self.reference))

    def _share_below_maximum(self) -> Any:
        return (
            1.0 if self.maximum is None else -jnp.expm1(self.rate * (self._lowest - self.maximum))
        )

    def _quantile(self, uniform: Array) -> Array:
        above = -jnp.log1p(-uniform * self._share_below_maximum()) / self.rate
        return (self._lowest + above)[..., None]

    def _weight_moment(self, order: int) -> Array:
        excess = self.rate - order * self.sensitivity
        if self.maximum is None:
            mean = jnp.where(excess > 0, self.rate / jnp.where(excess > 0, excess, 1), jnp.inf)
        else:
            span = self.maximum - self._lowest
            mean = self.rate * span * exprel(-excess * span) / self._share_below_maximum()
        return self._weights(jnp.asarray(self._lowest)) ** order * mean

    def _log_density(self, marks: Array) -> Array:
        return jnp.log(self.rate / self._share_below_maximum()) - self.rate * (marks - self._lowest)

    def _check_range(self, marks: np.ndarray) -> None:
        highest = np.inf if self.maximum is None else self.maximum
        if marks.size and not self._lowest <= marks.min() <= marks.max() <= highest:
            raise InputError(
                f"marks: they run from {marks.min()} to {marks.max()}, but their law covers "
                f"{self._lowest} to {highest}. Set the minimum and maximum of Magnitudes to match."
            )

    def _check(self) -> None:
        super()._check()
        if np.ndim(self.sensitivity) or np.ndim(self.rate):
            raise InputError("Magnitudes: sensitivity and rate are scalars, shared by all types.")
        if self.maximum is not None and self.maximum <= self._lowest:
            raise InputError(f"maximum: got {self.maximum}. It must be above {self._lowest}.")
        if self.step is not None:
            check_values("step", self.step, "positive")


def rounding_step(marks: np.ndarray) -> float:
    """The step that most marks are rounded to, or 0."""
    values, counts = np.unique(marks, return_counts=True)
    common = values[counts >= max(3, len(marks) / 100)]
    if len(common) < 3:
        return 0.0
    # In a short catalogue the common values may lie several steps apart.
    candidates = np.median(np.diff(common)), np.diff(common).min(), np.diff(values).min()
    for step in candidates:
        if counts[_is_whole((values - values[counts.argmax()]) / step)].sum() >= 0.75 * len(marks):
            return float(step)
    return float(candidates[0])


def step_above(minimum: float, marks: np.ndarray) -> float | None:
    """`rounding_step`, if a law from `minimum` on allows for it by starting half a step low."""
    step = rounding_step(marks)
    fits = step > 0 and _is_whole((marks - minimum) / step - 0.5).mean() > 0.5
    return float(f"{step:.6g}") if fits else None


def _is_whole(steps: np.ndarray) -> np.ndarray:
    return np.abs(steps - steps.round()) < ON_A_STEP
