"""The result of a fit."""

import dataclasses
import statistics
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jhawkes._util._errors import InputError, check_level
from jhawkes._util._promotion import usual_promotion_in_methods
from jhawkes._util._tracing import is_traced, plain, take
from jhawkes.estimation import _summary
from jhawkes.estimation._layout import Layout
from jhawkes.estimation._optimise import Estimate
from jhawkes.estimation._penalties import Penalty
from jhawkes.estimation._problem import Controls, Settings
from jhawkes.estimation._profile_interval import profile_interval
from jhawkes.likelihood._matching import annotated_like
from jhawkes.models._parameters import parameters

_TINY = 1e-37


@usual_promotion_in_methods
class Fit(eqx.Module):
    """A fitted model with its uncertainty. It prints as a table.

    Outside transformations its numbers are Python floats and NumPy arrays. From `fit_each` or
    `vmap` they all have a leading axis, and `fits[i]` is one member's fit.
    """

    events: Any  # the Events or Counts that it was fitted to
    _estimate: Estimate
    _controls: Controls
    _settings: Settings = eqx.field(static=True)

    @property
    def model(self) -> Any:
        """The fitted model. It has the labels, unit and origin of the events."""
        return annotated_like(self._estimate.model, self.events)

    @property
    def method(self) -> str:
        return self._settings.method

    @property
    def penalty(self) -> Penalty | None:
        """The penalty, with the strength that was given or chosen."""
        kind = self._settings.penalty
        return kind and dataclasses.replace(kind, strength=float(np.max(self._controls.strength)))

    @property
    def width(self) -> Any:
        """Of the bins, for an estimator from counts; else None."""
        return plain(self._controls.width) if self._settings.bins else None

    @property
    def params(self) -> dict[str, Any]:
        """The estimates by dotted name, and `"branching_ratio"` if the model has one."""
        values = {entry.name: plain(entry.value) for entry in parameters(self.model)}
        return values | self._of_ratio(self._estimate.uncertainty.ratio)

    @property
    def stderr(self) -> dict[str, Any]:
        """Standard errors, like `params`: 0 where fixed, and NaN where `status` warns of one."""
        xp, errors = self._xp, self._estimate.uncertainty
        variances = xp.diagonal(self.covariance, axis1=-2, axis2=-1)
        by_name = self._by_name(xp.sqrt(xp.maximum(variances, 0)))
        return by_name | self._of_ratio(errors.ratio_stderr)

    @property
    def covariance(self) -> Any:
        """Of the entries in `covariance_names`: the inverse of the observed information for a
        likelihood, and a sandwich for the other methods."""
        return plain(self._estimate.uncertainty.covariance)

    @property
    def covariance_names(self) -> list[str]:
        return self._layout.entry_names

    def interval(self, level: float = 0.95) -> dict[str, tuple[Any, Any]]:
        """Wald intervals `(low, high)`, like `params`.

        They lean the way the likelihood does: symmetric in the log of a positive parameter, such
        as a decay, and in the root of one that may be 0, such as a jump.
        """
        check_level(level)
        xp, layout = self._xp, self._layout
        z, stderr = statistics.NormalDist().inv_cdf((1 + level) / 2), self.stderr
        positive = {entry.name for entry in layout.entries if entry.constraint == "positive"}
        signed = {name for name, index in layout.indices.items() if not layout.bounded[index].all()}
        intervals = {}
        for name, value in self.params.items():
            margin = z * stderr[name]
            if name in positive:
                low, high = value * xp.exp(-margin / value), value * xp.exp(margin / value)
            elif name in signed:
                low, high = value - margin, value + margin
            else:
                # Close to 0 the root's error has no bound, so the lean stops at a quarter.
                centre = value + margin**2 / (4 * xp.maximum(value, margin) + _TINY)
                low, high = xp.maximum(centre - margin, 0), centre + margin
            intervals[name] = plain(low), plain(high)
        return intervals

    def profile_interval(
        self, name: str = "branching_ratio", level: float = 0.95
    ) -> tuple[Any, Any]:
        """The values of one parameter that a likelihood-ratio test would not reject.

        It holds where `interval` gives none: at a bound, and at a branching ratio of 1. An end that
        the data do not set is 0 or infinite. Each entry costs about a dozen fits.
        """
        return profile_interval(self, name, level)

    @property
    def log_likelihood(self) -> Any:
        """Of the events' times at the estimate, whatever the method; NaN for `Counts`."""
        return plain(self._estimate.log_likelihood)

    @property
    def n_events(self) -> Any:
        """The scored events, over all pooled realisations."""
        count = self._xp.reshape(self.events.count, (*self._batch_shape, -1))
        return plain(count.sum(axis=-1))

    @property
    def n_parameters(self) -> Any:
        """The free entries that `log_likelihood` depends on, which AIC and BIC charge for.

        Those that a penalty set to 0 do not count.
        """
        charged = self._xp.isnan(self._controls.fixed) & ~self._layout.of_side & ~self._dropped
        return plain(charged.sum(axis=-1))

    @property
    def aic(self) -> Any:
        return 2 * self.n_parameters - 2 * self.log_likelihood

    @property
    def bic(self) -> Any:
        penalty = self._xp.log(self._xp.maximum(self.n_events, 1))
        return plain(penalty * self.n_parameters - 2 * self.log_likelihood)

    @property
    def converged(self) -> Any:
        """Whether the slope and curvature show a maximum, not merely that the steps ran out."""
        return plain(self._estimate.converged)

    @property
    def on_boundary(self) -> Any:
        """Whether a free entry sits at 0, or `stationary=True` holds the branching ratio down."""
        errors = self._estimate.uncertainty
        return plain(plain(errors.on_boundary).any(axis=-1) | plain(errors.held))

    @property
    def unidentified(self) -> Any:
        """Whether the data leave any free entry undetermined."""
        return plain(plain(self._estimate.uncertainty.unidentified).any(axis=-1))

    @property
    def supercritical(self) -> Any:
        """Whether the branching ratio is 1 or more."""
        return plain(self._estimate.uncertainty.ratio) >= 1

    @property
    def status(self) -> Any:
        """`"ok"`, or a line for each of not converged, unidentified, boundary and supercritical."""
        if is_traced(self):
            raise InputError(
                "fit.status: text cannot be traced. Under jit or vmap use .converged, "
                ".on_boundary, .unidentified and .supercritical."
            )
        return _summary.statuses(self)

    def __len__(self) -> int:
        if not self._batch_shape:
            raise TypeError("Only the result of fit_each has a length.")
        return self._batch_shape[0]

    def __bool__(self) -> bool:
        return True

    def __getitem__(self, index: Any) -> "Fit":
        if not self._batch_shape:
            raise TypeError("Only the result of fit_each has members. Use .params[name].")
        parts = jax.tree.map(lambda leaf: take(leaf, index), (self._estimate, self._controls))
        return Fit(self.events[index], parts[0], parts[1], self._settings)

    def __reduce__(self) -> tuple[Any, ...]:
        """Without the optimizer, which is made of closures. Refits then use Newton's method."""
        settings = self._settings._replace(optimizer=None)
        return Fit, (self.events, self._estimate, self._controls, settings)

    def __repr__(self) -> str:
        return "Fit(traced)" if is_traced(self) else _summary.table(self).as_text()

    def _repr_html_(self) -> str:
        return _summary.table(self).as_html()

    @property
    def _xp(self) -> Any:
        return jnp if is_traced(self) else np

    @property
    def _batch_shape(self) -> tuple[int, ...]:
        return self._estimate.converged.shape

    @property
    def _layout(self) -> Layout:
        rank = len(self._batch_shape)
        return Layout(jax.tree.map(lambda leaf: np.empty(leaf.shape[rank:]), self.model))

    @property
    def _dropped(self) -> Any:
        """The amplitudes that a penalty set to 0."""
        if self._settings.penalty is None:
            return np.zeros(self._layout.size, bool)
        values = [leaf.reshape(*self._batch_shape, -1) for leaf in jax.tree.leaves(self.model)]
        return self._layout.amplitudes & (self._xp.concatenate(values, axis=-1) == 0)

    def _of_ratio(self, value: Any) -> dict[str, Any]:
        return {} if self.model._without_branching else {"branching_ratio": plain(value)}

    def _by_name(self, vector: Any) -> dict[str, Any]:
        return {name: plain(vector[..., index]) for name, index in self._layout.indices.items()}
