"""The dynamic contagion process."""

from typing import Any, ClassVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from jhawkes._util._errors import InputError, whole_number
from jhawkes._util._tracing import is_traced
from jhawkes._util._types import Numbers
from jhawkes.events._padded import Padded
from jhawkes.models._parameters import Parametric, parameter, parameters
from jhawkes.models.baselines._base import Baseline, as_baseline, check_baseline
from jhawkes.models.kernels._base import Kernel
from jhawkes.models.kernels._exponential import Exponential
from jhawkes.models.marks._jumps import Jumps
from jhawkes.models.processes._base import Process
from jhawkes.models.processes._hawkes import check_excites, check_kernel
from jhawkes.models.processes._sources import Source

MOST_DEGREE = 512


class DynamicContagion(Process):
    """The dynamic contagion process: a Hawkes process that outside shocks excite too.

    λ(t) = baseline + Σ_events self_jump · e^(−decay · lag) +
    Σ_shocks shock_jump · e^(−shock_decay · lag)

    Shocks arrive at `shock_rate`, outside any gaps, and are not counted as events. `simulate`
    returns them in `events.shocks`; observed ones are attached with `events.with_shocks`.

    Where the events have none, every function sums over all that there could have been, and
    `expected_shocks` tells when they probably came.

    Args:
        baseline: the background rate, in events per unit of time: a number, `(D,)` for D types, or
            a `Baseline` that varies in time.
        decay: the rate at which an event's effect fades, per unit of time. For D types it is a
            scalar or `(D, 1)`.
        self_jump, shock_jump: what an event and a shock add to the intensity at once: numbers,
            `ExponentialJumps` or `GammaJumps`. Random jumps are the marks of the events and of the
            shocks. For D types they are `(D, D)` and `(D,)`.
        shock_rate: the number of shocks per unit of time, which are a Poisson process.
        shock_decay: the rate at which a shock's effect fades, shaped like `decay` and by default
            equal to it. If the shocks are hidden, all types share one.
        initial_intensity: λ where observation began, if that is not the baseline.
        kernel: any kernel, in place of `self_jump`. With neither, events trigger nothing, and this
            is the shot-noise Cox process.
        degree: if the shocks are hidden, the most events that those so far can have yet to cause. A
            fit raises it as needed, and its cost grows with the square.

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

    baseline: Numbers | Baseline = parameter("rate")
    decay: Numbers = parameter("positive", default=None)
    self_jump: Numbers = parameter("rate", default=None)
    shock_rate: Numbers = parameter("rate", default=None)
    shock_jump: Numbers = parameter("rate", default=None)
    shock_decay: Numbers = parameter("positive", default=None)
    initial_intensity: Numbers = parameter("rate", default=None)
    kernel: Any = parameter(default=None)
    degree: int = eqx.field(static=True, default=32)

    _HIDDEN: ClassVar[tuple[str, ...]] = ("shock_rate", "shock_jump", "shock_decay")

    @property
    def _baseline(self) -> Baseline:
        return as_baseline(self.baseline)

    @property
    def _kernel(self) -> Kernel:
        if self.kernel is not None:
            return self.kernel
        if self.self_jump is None:
            nothing = np.zeros(np.shape(_mean(self.shock_jump))[-1:] * 2)
            return Exponential._unchecked(jump=jnp.asarray(nothing), decay=self._shock_kernel.decay)
        return Exponential._unchecked(jump=_mean(self.self_jump), decay=self.decay)

    def _hides(self, data: Padded) -> bool:
        return data.shocks is None

    @property
    def _in_logs(self) -> tuple[str, ...]:
        """Hidden shocks may as well be half as large and twice as frequent. With their size in
        logs, and their rate measured by the events that they cause, that ridge is straight."""
        is_one = not (self._type_shape or isinstance(self.shock_jump, Jumps))
        return ("shock_jump",) if is_one and self.self_jump is None else ()

    def _unit_of(self, field: str) -> Array | None:
        is_scaled = field == "shock_rate" and self._in_logs
        return self._shock_kernel.decay / self.shock_jump if is_scaled else None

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
        own = Source(self._kernel, data, _weights(self.self_jump, data))
        if (shocks := data.shocks) is None:
            return [own]
        return [own, Source(self._shock_kernel, shocks, _weights(self.shock_jump, shocks))]

    def _side_log_likelihood(self, data: Padded) -> Array:
        total = _log_density(self.self_jump, data)
        if data.shocks is None:
            return total
        count = data.shocks.size - data.shocks.first
        total += count * jnp.log(jnp.where(count > 0, self.shock_rate, 1))
        return total + _log_density(self.shock_jump, data.shocks) - self.shock_rate * data.duration

    @property
    def _side_parameters(self) -> set[str]:
        # With one type the observed jumps themselves excite, whatever their mean.
        parts = ("shape",) if self._type_shape else ("shape", "mean")
        return {"shock_rate", *(f"{j}.{p}" for j in ("self_jump", "shock_jump") for p in parts)}

    def _check_own_data(self, data: Padded) -> None:
        if data.shocks is None and np.size(self._shock_kernel.decay) > 1:
            raise InputError(
                "shock_decay: hidden shocks are summed over by how many events they have yet to "
                "cause, which needs one decay for all types. Give one, or attach the shocks with "
                "events.with_shocks(times)."
            )
        for name, distribution, rows in (
            ("self_jump", self.self_jump, data),
            ("shock_jump", self.shock_jump, data.shocks),
        ):
            if isinstance(distribution, Jumps) and rows and not _has_positive_marks(rows):
                raise InputError(
                    f"events: {name} is random, so the intensity depends on the size of each jump. "
                    f"Give those sizes, all above 0, as marks, or make {name} a number."
                )

    def _check(self) -> None:
        self._check_what_is_given()
        check_baseline("baseline", self.baseline)
        super()._check()
        whole_number("degree", self.degree, 2, MOST_DEGREE)
        for name in ("decay", "shock_rate", "shock_decay", "initial_intensity"):
            if isinstance(getattr(self, name), Parametric):
                raise InputError(f"{name}: dynamic contagion takes plain numbers here.")
        for name in ("self_jump", "shock_jump"):
            if isinstance(distribution := getattr(self, name), Jumps):
                distribution._check()
            elif isinstance(distribution, Parametric):
                raise InputError(f"{name}: give a number, jh.ExponentialJumps or jh.GammaJumps.")
        types = self._type_shape
        if self.kernel is not None:
            check_kernel(self.kernel, types)
            check_excites(self.kernel)
        decays: list[tuple[int, ...]] = [(), (*types, 1)] if types else [()]
        allowed = {"self_jump": [types * 2], "shock_jump": [types], "initial_intensity": [types]}
        allowed |= {"shock_rate": [()], "decay": decays, "shock_decay": decays}
        for entry in parameters(self):
            shapes = allowed.get(entry.name.removesuffix(".mean"))
            if shapes and np.shape(entry.value) not in shapes:
                raise InputError(
                    f"{entry.name}: shape {np.shape(entry.value)} does not match the baseline. "
                    f"Give {' or '.join(map(str, shapes))}."
                )

    def _check_what_is_given(self) -> None:
        given = {name for name, value in vars(self).items() if value is not None}
        jumps, varies = "self_jump" in given, isinstance(self.baseline, Baseline)
        for is_wrong, message in (
            (not {"shock_rate", "shock_jump"} <= given, "it needs shock_rate and shock_jump"),
            (jumps and "kernel" in given, "it has both self_jump and a kernel. Give one"),
            (jumps and "decay" not in given, "it needs the decay of its self_jump"),
            (
                not jumps and len({"decay", "shock_decay"} & given) != 1,
                "without a self_jump only the shocks have a decay. Give it as shock_decay",
            ),
            (
                "initial_intensity" in given and (varies or not jumps),
                "an initial_intensity needs a constant baseline, and a self_jump at whose decay "
                "it fades. Give the earlier events as history instead",
            ),
        ):
            if is_wrong:
                raise InputError(f"DynamicContagion: {message}.")


def _log_density(jump: Any, rows: Padded) -> Array:
    if not isinstance(jump, Jumps):
        return jnp.zeros(())
    assert rows.marks is not None
    return jnp.where(rows.scored, jump._log_density(jnp.where(rows.scored, rows.marks, 1)), 0).sum()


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
