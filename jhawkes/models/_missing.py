"""How a model allows for the events that fall below a changing threshold of completeness.

Missed events have children too, some of which are recorded. Their exact effect has no closed form,
so it is replaced by its mean.
"""

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from jhawkes.events._padded import Padded
from jhawkes.models.kernels._base import Kernel
from jhawkes.models.kernels._evaluation import mass_up_to
from jhawkes.models.marks._base import Marks

_GENERATIONS = 30  # that are summed, so that the sum is finite at any branching ratio


def recorded_per_step(
    kernel: Kernel, marks: Marks, data: Padded
) -> Float[Array, "steps types types"]:
    """The recorded rates, as multiples of those which the baseline and the recorded events give.

    In each step the missed events are a steady share of all. With n children for each event
    through them, they multiply the intensity by 1 + n + n² + ..., for several types a matrix.
    """
    assert data.threshold is not None
    mass = jnp.broadcast_to(mass_up_to(kernel, data.end - data.began), (data.n_types,) * 2)
    children = marks._impact_missed(data.threshold.levels)[:, None, None] * mass
    itself = jnp.broadcast_to(jnp.eye(data.n_types), children.shape)
    amplified = lax.fori_loop(1, _GENERATIONS, lambda _, total: itself + children @ total, itself)
    return marks._share_recorded(data.threshold.levels)[:, None, None] * amplified
