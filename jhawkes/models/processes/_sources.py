"""The streams of events that move an intensity."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jhawkes.events._completeness import PastThreshold
from jhawkes.events._padded import Padded
from jhawkes.models.kernels._base import Kernel
from jhawkes.models.marks._base import Marks


class Source(NamedTuple):
    """A stream of events, and the kernel through which it moves the intensity."""

    kernel: Kernel
    data: Padded
    weights: Array | None  # what each event's kernel is scaled by

    @property
    def live_weights(self) -> Array:
        return jnp.where(self.data.live, 1.0 if self.weights is None else self.weights, 0.0)


def impacts(marks: Marks | None, data: Padded) -> Array | None:
    """What each event's kernel is scaled by."""
    if marks is None:
        return None
    own = marks._of_rows("impact", data, data.live)
    if not isinstance(threshold := data.threshold, PastThreshold):
        return own
    return own * threshold.at(data.times, marks._impact_of_all(threshold.levels))
