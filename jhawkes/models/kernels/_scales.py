"""How soon a kernel changes and how far it reaches, where no closed form says so."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jhawkes._backend._jit import jit_with
from jhawkes._backend._xla import QUICK_TO_COMPILE
from jhawkes.models._parameters import parameters
from jhawkes.models.kernels._evaluation import Kernel, with_amplitudes


def numerical_reach(kernel: Kernel, horizon: Array) -> Array:
    # A parameter at 0 could hide a longer tail, whose derivative still counts.
    whole = all(e.constraint in ("positive", "amplitude") for e in parameters(kernel))
    if kernel._ends or not whole:
        return jnp.minimum(kernel.support, 2 * lax.stop_gradient(horizon) + 1)
    lags, masses = _unit_masses(kernel, horizon)
    changing = (jnp.abs(masses - masses[-1]) > 0).any(axis=1) | (masses[-1] == 0).any()
    return 2 * jnp.where(changing, lags, lags[0]).max() * (lags[1] / lags[0])


def numerical_time_scale(kernel: Kernel, horizon: Array) -> Array:
    lags, masses = _unit_masses(kernel, horizon)
    begun = (jnp.abs(masses) >= 0.3 * jnp.abs(masses).max(axis=0)).any(axis=1)
    return lags[begun.argmax()]


@jit_with(QUICK_TO_COMPILE)
def time_scale(kernel: Kernel, horizon: Array) -> Array:
    """For host code, where each operation would be compiled apart."""
    return kernel._time_scale(horizon)


def _unit_masses(kernel: Kernel, horizon: Array) -> tuple[Array, Array]:
    """Lags up to `horizon`, and the integrals `[lags, pairs]` there with amplitudes of 1."""
    unit, horizon = lax.stop_gradient((with_amplitudes(kernel, 1.0), horizon))
    lags = jnp.where(horizon > 0, horizon, 1) * np.geomspace(1e-14, 1, 128)
    return lags, jax.vmap(lambda lag: unit.integral(lag))(lags).reshape(len(lags), -1)
