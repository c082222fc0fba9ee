"""The dynamic contagion process."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jhawkes._util._errors import InputError
from jhawkes._util._tracing import is_traced
from jhawkes._util._types import Numbers
from jhawkes.events._padded import Padded
from jhawkes.models._parameters import Parametric, parameter, parameters
from jhawkes.models.baselines._base import Baseline, as_baseline
from jhawkes.models.kernels._exponential import Exponential
from jhawkes.models.marks._jumps import Jumps
from jhawkes.models.processes._base import Process, Source


class DynamicContagion(Process):
    """The dynamic contagion process: a Hawkes process that outside shocks excite too.

    λ(t) = baseline + Σ_events self_jump · e^(−decay · lag) +
    Σ_shocks shock_jump · e^(−shock_decay · lag)

    Shocks arrive at `shock_rate` and are not counted as events. `simulate` returns them in
    `events.shocks`; observed ones are attached with `events.with_shocks`.

    Args:
        baseline: the background rate, in events per unit of time. For D types it is `(D,)`.
        decay: the rate at which an event's effect fades, per unit of time. For D types it is a
            scalar or `(D, 1)`.
        self_jump, shock_jump: what an event and a shock add to the intensity at once: numbers,
            `ExponentialJumps` or `GammaJumps`. Random jumps are the marks of the events and of the
            shocks. For D types they are `(D, D)` and `(D,)`.
        shock_rate: the number of shocks per unit of time, which are a Poisson process.
        shock_decay: the rate at which a shock's effect fades, shaped like `decay` and by default
            equal to it.
        initial_intensity: λ where observation began, if that is not the baseline.

    Raises:
        InputError: if a value is out of its range, or a shape does not match the baseline.

    Examples:
        >>> import jhawkes as jh
        >>> model = jh.DynamicContagion(1, decay=8, self_jump=2, shock_rate=0.5, shock_jump=25)
        >>> model.branching_ratio
        0.25

    References:
        Dassios and Zhao (2011). A dynamic contagion process. Advances in Applied Probability 43.
    """

    baseline: Numbers = parameter("rate")
    decay: Numbers = parameter("positive")
    self_jump: Numbers = parameter("rate")
    shock_rate: Numbers = parameter("rate")
    shock_jump: Numbers = parameter("rate")
    shock_decay: Numbers = parameter("positive", default=None)
    initial_intensity: Numbers = parameter("rate", default=None)

    @property
    def _baseline(self) -> Baseline:
        return as_baseline(self.baseline)

    @property
    def _kernel(self) -> Exponential:
        return Exponential._unchecked(jump=_mean(self.self_jump), decay=self.decay)

    @property
    def _shock_kernel(self) -> Exponential:
        jump = _mean(self.shock_jump)
        decay = self.decay if self.shock_decay is None else self.shock_decay
        return Exponential._unchecked(jump=jump[:, None] if jump.ndim else jump, decay=decay)

    @property
    def _jump_distributions(self) -> list[Jumps | None]:
        """Of the events' and of the shocks' jumps, where they are random."""
        return [
            jump if isinstance(jump, Jumps) else None for jump in (self.self_jump, self.shock_jump)
        ]

    def _sources(self, data: Padded) -> list[Source]:
        assert data.shocks is not None
        return [
            Source(self._kernel, data, _weights(self.self_jump, data)),
            Source(self._shock_kernel, data.shocks, _weights(self.shock_jump, data.shocks)),
        ]

    def _side_log_likelihood(self, data: Padded) -> Array:
        assert data.shocks is not None
        count = data.shocks.size - data.shocks.first
        total = count * jnp.log(jnp.where(count > 0, self.shock_rate, 1))
        for distribution, rows in ((self.self_jump, data), (self.shock_jump, data.shocks)):
            if isinstance(distribution, Jumps):
                assert rows.marks is not None
                densities = distribution._log_density(jnp.where(rows.scored, rows.marks, 1))
                total += jnp.where(rows.scored, densities, 0).sum()
        return total - self.shock_rate * data.duration

    @property
    def _side_parameters(self) -> set[str]:
        # With one type the observed jumps themselves excite, whatever their mean.
        parts = ("shape",) if self._type_shape else ("shape", "mean")
        return {"shock_rate", *(f"{j}.{p}" for j in ("self_jump", "shock_jump") for p in parts)}

    def _check_own_data(self, data: Padded) -> None:
        if data.shocks is None:
            raise InputError(
                "events: dynamic contagion needs the times of the outside shocks. Without them it "
                "has no tractable likelihood, and the first two moments of the counts do not "
                "identify it. Attach them with events.with_shocks(times). A Hawkes fit is no "
                "substitute: it counts the shocks' effect as triggering."
            )
        for name, distribution, rows in (
            ("self_jump", self.self_jump, data),
            ("shock_jump", self.shock_jump, data.shocks),
        ):
            if isinstance(distribution, Jumps) and not _has_positive_marks(rows):
                raise InputError(
                    f"events: {name} is random, so the intensity depends on the size of each jump. "
                    f"Give those sizes, all above 0, as marks, or make {name} a number."
                )

    def _check(self) -> None:
        super()._check()
        for name in ("baseline", "decay", "shock_rate", "shock_decay", "initial_intensity"):
            if isinstance(getattr(self, name), Parametric):
                raise InputError(f"{name}: dynamic contagion takes plain numbers here.")
        for name in ("self_jump", "shock_jump"):
            if isinstance(distribution := getattr(self, name), Jumps):
                distribution._check()
            elif isinstance(distribution, Parametric):
                raise InputError(f"{name}: give a number, jh.ExponentialJumps or jh.GammaJumps.")
        types = np.shape(self.baseline)[:1]
        decays = [(), (*types, 1)] if types else [()]
        allowed = {
            "self_jump": [types * 2],
            "shock_rate": [()],
            "decay": decays,
            "shock_decay": decays,
        }
        for entry in parameters(self):
            shapes = allowed.get(entry.name.removesuffix(".mean"), [types])
            if not entry.name.endswith(".shape") and np.shape(entry.value) not in shapes:
                raise InputError(
                    f"{entry.name}: shape {np.shape(entry.value)} does not match the baseline. "
                    f"Give {' or '.join(map(str, shapes))}."
                )


def _mean(jump: Any) -> Array:
    return jump.mean if isinstance(jump, Jumps) else jump


def _weights(jump: Any, rows: Padded) -> Array | None:
    if not isinstance(jump, Jumps):
        return None
    assert rows.marks is not None
    return rows.marks / jump._mark_unit


def _has_positive_marks(rows: Padded) -> bool:
    if rows.marks is None or is_traced(rows):
        return rows.marks is not None
    return bool((rows.on_host("marks") > 0).all())
