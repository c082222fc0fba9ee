"""The result of a fit."""

from typing import Any

import jax

from jhawkes._util._errors import InputError
from jhawkes._util._promotion import usual_promotion_in_methods
from jhawkes._util._tracing import is_traced, take
from jhawkes._util._types import Numbers, Plain
from jhawkes.estimation import _status, _summary
from jhawkes.estimation._course import ratio_at
from jhawkes.estimation._intervals import intervals_of
from jhawkes.estimation._profile_interval import profile_interval
from jhawkes.estimation._ranking import Comparison
from jhawkes.estimation._values import FitValues


@usual_promotion_in_methods
class Fit(FitValues):
    """The result of `fit`: a fitted model with its uncertainty. It prints as a table.

    Outside transformations its numbers are Python floats and NumPy arrays. From `fit_each` or
    `vmap` they all have a leading axis, and `fits[i]` is one member's fit.

    Attributes:
        events: the `Events` or `Counts` that the model was fitted to.

    Examples:
        >>> import jax, numpy as np, jhawkes as jh
        >>> model = jh.Hawkes(0.5, jh.Exponential(jump=2.0, decay=2.5))
        >>> events = jh.simulate(jax.random.key(0), model, end=1000.0)
        >>> fit = jh.fit(events)
        >>> round(fit.params["kernel.decay"], 2), round(fit.stderr["kernel.decay"], 2)
        (2.73, 0.14)
        >>> print(np.round(fit.interval()["kernel.decay"], 2))
        [2.46 3.03]
    """

    def interval(self, level: float = 0.95) -> dict[str, tuple[Plain, Plain]]:
        """Confidence intervals, from the curvature of the likelihood.

        They lean the way it does: symmetric in the log of a positive parameter, such as a decay,
        and in the root of one that may be 0, such as a jump. The branching ratio's reaches infinity
        if the power's reaches 1. An estimate at 0, or a ratio of 1 or more, gets a one-sided
        interval, and one that the data do not determine gets its whole range. After `"auto"` the
        ratio's covers every family that the data cannot tell from the best.

        Args:
            level: the confidence level, between 0 and 1.

        Returns:
            The pair `(low, high)` for each key of `params`. It is NaN if the fit did not converge
            or is shrunk by a penalty, and for a branching ratio that is confounded.
        """
        return intervals_of(self, level)

    def profile_interval(
        self, name: str = "branching_ratio", level: float = 0.95
    ) -> tuple[Plain, Plain]:
        """Profile-likelihood interval: the values that a likelihood-ratio test would not reject.

        It follows the likelihood itself, where `interval` follows its curvature at the maximum.
        Each entry of the parameter costs about a dozen fits.

        Args:
            name: a key of `params`.
            level: the confidence level, between 0 and 1.

        Returns:
            `(low, high)`, each in the parameter's shape. An end that the data do not set is 0 or
            infinite. A branching ratio that is confounded has none, unless it is 1 or more: the
            data then seldom tell growth from a trend, and the model is taken as given.
        """
        return profile_interval(self, name, level)

    def ratio_at(self, t: Numbers, level: float = 0.95) -> tuple[Plain, Plain, Plain]:
        """The branching ratio at a time, with its band. See `initial_model(varying_ratio=True)`.

        It is the instantaneous one: the children that an event would have if all stayed as at `t`.

        Args:
            t: a time or a date, or an array of them.
            level: the confidence level, which holds at each time on its own.

        Returns:
            `(estimate, low, high)`, each in the shape of `t`.
        """
        return ratio_at(self, t, level)

    @property
    def comparison(self) -> Comparison | None:
        """After `"auto"`, the table of all the families that were fitted. Otherwise it is None."""
        return self._rivals

    @property
    def status(self) -> Any:
        """`"ok"`, or a line for each reason not to trust an estimate or an error."""
        if is_traced(self):
            raise InputError(
                "fit.status: text cannot be traced. Under jit or vmap use .converged, "
                ".on_boundary, .unidentified and .supercritical."
            )
        return _status.statuses(self)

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
        return Fit, (self.events, self._estimate, self._controls, settings, self._rivals)

    def __repr__(self) -> str:
        if is_traced(self):
            return "Fit(traced)"
        return "\n\n".join(table.as_text() for table in _summary.tables(self))

    def _repr_html_(self) -> str:
        return "".join(table.as_html() for table in _summary.tables(self))
