"""Earthquake magnitudes."""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from jhawkes._backend._arguments import twin_of
from jhawkes._util._errors import InputError
from jhawkes._util._promotion import usual_promotion_in_methods
from jhawkes._util._special import exprel
from jhawkes._util._tracing import is_traced, plain
from jhawkes._util._types import Numbers
from jhawkes.events._padded import Padded
from jhawkes.models._parameters import check_values, constant, parameter
from jhawkes.models.marks._base import Marks, mean_impact

ON_A_STEP = 1e-3  # of a step; a mark this close to a multiple of it is meant to be one
_TENTH = 0.1
_NINES = (9, 9.9, 9.99, 9.999, 99, 99.9, 99.99, 999, 999.9, 9999)


@usual_promotion_in_methods
class Magnitudes(Marks):
    """The marks of ETAS: an event's kernel is scaled by exp(sensitivity · (mark − reference)).

    Args:
        sensitivity: the productivity α, per unit of magnitude.
        reference: the magnitude at which the kernel is not scaled. It is not fitted.
        rate: the rate β of the Gutenberg-Richter distribution, by which magnitudes above `minimum`
            are exponential. The b-value is rate / ln 10. Simulation and the branching ratio need
            it, and a fit estimates it if it is given.
        minimum: the least magnitude. By default it is `reference`.
        maximum: the magnitude at which the distribution is cut. Without one, an event has
            infinitely many children on average if sensitivity ≥ rate.
        step: the step to which the catalogue rounds magnitudes, such as 0.1. `Forecast.above` then
            counts as the catalogue would. `minimum` is half a step below the smallest magnitude.
        resampled: whether a fit keeps the observed marks as their distribution, in place of a
            `rate`.

    Raises:
        InputError: if the maximum is not above the minimum, or `resampled` comes with a rate or a
            maximum.

    Examples:
        >>> import jhawkes as jh
        >>> marks = jh.Magnitudes(sensitivity=1.0, reference=4.5, rate=2.3)
        >>> round(jh.Hawkes(1.0, jh.PowerLaw(0.0225, 0.01, 1.2), marks).branching_ratio, 2)
        0.5

    References:
        Ogata (1988). Statistical models for earthquake occurrences and residual analysis for point
            processes. Journal of the American Statistical Association 83.
    """

    sensitivity: Numbers = parameter("real")
    reference: float = constant("reference")
    rate: Numbers = parameter("positive", default=None)
    minimum: float | None = constant("minimum", default=None)
    maximum: float | None = constant("maximum", default=None)
    step: float | None = constant("step", default=None, kw_only=True)
    resampled: bool = eqx.field(static=True, default=False, kw_only=True)

    @property
    def _lowest(self) -> float:
        return self.reference if self.minimum is None else self.minimum

    def impact(self, mark: Numbers) -> Array:
        return jnp.exp(self.sensitivity * (jnp.asarray(mark) - self.reference))

    def log_density(self, mark: Numbers) -> Array:
        if self.rate is None:
            return super().log_density(mark)
        above = jnp.asarray(mark) - self._lowest
        return jnp.log(self.rate / self._share_below_maximum()) - self.rate * above

    def quantile(self, u: Numbers) -> Array:
        if self.rate is None:
            return super().quantile(u)
        above = -jnp.log1p(-jnp.asarray(u) * self._share_below_maximum()) / self.rate
        return self._lowest + above

    @property
    def _has_density(self) -> bool:
        return self._overrides("log_density") or self._is_gutenberg_richter

    @property
    def _can_be_drawn(self) -> bool:
        known = self._is_gutenberg_richter or self._observed is not None
        return self._overrides("quantile") or known

    @property
    def _resamples(self) -> bool:
        return self.resampled and not self._overrides("quantile")

    @property
    def _other_distributions(self) -> str:
        if self._overrides("quantile"):
            return super()._other_distributions
        return (
            "If small events are missing, raise min_mark= (--min-mark). Or take the observed marks "
            "as the distribution, with initial_model(observed_marks=True) (--observed-marks). For "
            "sizes such as volumes use PowerMarks (--impact power)."
        )

    @property
    def _is_gutenberg_richter(self) -> bool:
        """A subclass that changes the density or the quantile cannot keep the other."""
        return self.rate is not None and not self._overrides("log_density", "quantile")

    def _remedy(self, method: str) -> str:
        if self._overrides("log_density", "quantile"):
            return f"Give {type(self).__name__} a {method} method, for its own distribution."
        if self._resamples and method == "quantile":
            return "Fit the model, which then resamples them."
        return "Give Magnitudes a rate."

    def _share_below_maximum(self) -> Array | float:
        return (
            1.0 if self.maximum is None else -jnp.expm1(self.rate * (self._lowest - self.maximum))
        )

    def _weight_moment(self, order: int) -> Array:
        if self._resamples:
            return super()._weight_moment(order)
        excess = self.rate - order * self.sensitivity
        if self.maximum is None:
            mean = jnp.where(excess > 0, self.rate / jnp.where(excess > 0, excess, 1), jnp.inf)
        else:
            span = self.maximum - self._lowest
            mean = self.rate * span * exprel(-excess * span) / self._share_below_maximum()
        return self._weights(jnp.asarray(self._lowest)) ** order * mean

    def _rounding(self, catalogue: Padded) -> tuple[float, float]:
        """Its own step, or failing that the one that the catalogue shows."""
        if self._resamples:  # the marks that are drawn are rounded already
            return 0.0, 0.0
        step = self.step
        if step is None and not is_traced(catalogue):
            step = step_above(self._lowest, catalogue.on_host("marks"))
        return step or 0.0, plain(self._lowest)

    @property
    def _allows_for_missing(self) -> bool:
        return self._is_gutenberg_richter and not self._overrides("impact")

    def _least_recorded(self, level: Numbers) -> Numbers:
        return unrounded(level, self.step or 0, self._lowest)

    def _share_recorded(self, level: Array) -> Array:
        return self._share_from(level, self.rate)

    def _impact_missed(self, level: Array) -> Array:
        missed = jnp.maximum(self._least_recorded(level) - self._lowest, 0)
        mean = self.rate * missed * exprel((self.sensitivity - self.rate) * missed)
        return self.impact(self._lowest) * mean / self._share_below_maximum()

    def _impact_of_all(self, level: Array) -> Array:
        """A tail of infinite impact leaves it at 1."""
        excess = self.rate - self.sensitivity
        return 1 / self._share_from(
            level, jnp.maximum(excess, 0) if self.maximum is None else excess
        )

    def _share_from(self, level: Array, rate: Array) -> Array:
        """Of an exponential distribution at this rate, between the minimum and the maximum."""
        missed = jnp.maximum(self._least_recorded(level) - self._lowest, 0)
        if self.maximum is None:
            return jnp.exp(-rate * missed)
        span = self.maximum - self._lowest
        left = jnp.maximum(span - missed, 1e-6 * span)
        return jnp.exp(-rate * missed) * left * exprel(-rate * left) / (span * exprel(-rate * span))

    def _why_infinite(self, order: int) -> str:
        times = f"{order} times " * (order > 1)
        return (
            f"{times}the marks' sensitivity is not below their rate. Give Magnitudes a maximum "
            "(--max-mark), or resampled=True for the observed marks (--observed-marks)"
        )

    def _why_supercritical(self, ratio_per_weight: float, largest: float) -> str | None:
        if self._resamples or float(self.sensitivity) < float(self.rate):
            return None
        limit = "no maximum" if self.maximum is None else f"a maximum of {self.maximum:g}"
        maxima = [largest + more for more in range(3)]
        ratios = [ratio_per_weight * float(mean_impact(self._with(maximum=top))) for top in maxima]
        by_maximum = (
            f"It is {ratios[0]:.3g} with a maximum of {maxima[0]:.3g}, the largest seen, "
            f"{ratios[1]:.3g} with {maxima[1]:.3g}, and {ratios[2]:.3g} with {maxima[2]:.3g}. "
        )
        return (
            f"The marks' sensitivity, {self.sensitivity:.3g}, is not below their rate, "
            f"{self.rate:.3g}, and they have {limit}, so the largest possible events decide the "
            f"ratio. {by_maximum * bool(np.isfinite(ratio_per_weight))}"
            "Give the largest possible magnitude as maximum= (--max-mark), or keep to the observed "
            "marks with initial_model(observed_marks=True) (--observed-marks)."
        )

    def _check_range(self, marks: np.ndarray) -> None:
        if self._overrides("log_density"):
            super()._check_range(marks)
            return
        highest = np.inf if self.maximum is None else self.maximum
        if marks.size and not self._lowest <= marks.min() <= marks.max() <= highest:
            raise InputError(
                f"marks: they run from {marks.min()} to {marks.max()}, but their distribution "
                f"covers {self._lowest} to {highest}. Set the minimum and maximum of Magnitudes to "
                "match."
            )

    def _check(self) -> None:
        super()._check()
        if np.ndim(self.sensitivity) or np.ndim(self.rate):
            raise InputError("Magnitudes: sensitivity and rate are scalars, shared by all types.")
        if not (self.maximum is None or is_traced(self.maximum)) and self.maximum <= self._lowest:
            raise InputError(f"maximum: got {self.maximum}. It must be above {self._lowest}.")
        if self.resampled and not (self.rate is self.maximum is None):
            raise InputError(
                "resampled: the observed marks have no rate or maximum. Leave them out."
            )
        if self.step is not None:
            check_values("step", self.step, "positive")


OpenMagnitudes = twin_of(Magnitudes, "reference", "minimum", "maximum")


def unrounded(level: Numbers, step: float, lowest: float) -> Numbers:
    """The least mark that reaches `level` when it is rounded, in steps that begin at `lowest`."""
    if not step:
        return level
    steps = (jnp if is_traced(level, lowest) else np).ceil(
        (level - lowest) / step - 0.5 - ON_A_STEP
    )
    return lowest + steps * step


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


def mixed_edge(marks: np.ndarray) -> float | None:
    """Where the lowest step begins on average, if some marks are in tenths and others finer."""
    in_tenths = _is_whole(marks / _TENTH)
    if in_tenths.all() or (fine := rounding_step(marks[~in_tenths])) > _TENTH / 4:
        return None
    chance = max(fine / _TENTH, 2 * ON_A_STEP)
    share = (in_tenths.mean() - chance) / (1 - chance)
    if share < 0.03 + 4 * np.sqrt(chance / len(marks)):
        return None
    coarse = np.ceil(marks.min() / _TENTH - ON_A_STEP) * _TENTH - _TENTH / 2
    return float(share * coarse + (1 - share) * (marks.min() - fine / 2))


def placeholders(marks: np.ndarray) -> np.ndarray:
    """Which magnitudes stand for an unknown one: a 0 or some nines, well apart from all others."""
    is_code = (marks == 0) | np.isin(np.abs(marks), _NINES)
    if is_code.all() or not is_code.any():
        return np.zeros_like(is_code)
    others = marks[~is_code]
    above = (marks > 9) & (marks >= others.max() + 0.5) & (others.max() < 10)
    return is_code & (above | (marks <= others.min() - 1))


def step_above(minimum: float, marks: np.ndarray) -> float | None:
    """`rounding_step`, if `minimum` allows for it by lying half a step low."""
    step = rounding_step(marks)
    fits = step > 0 and _is_whole((marks - minimum) / step - 0.5).mean() > 0.5
    return float(f"{step:.6g}") if fits else None


def _is_whole(steps: np.ndarray) -> np.ndarray:
    return np.abs(steps - steps.round()) < ON_A_STEP
