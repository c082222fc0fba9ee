"""The cluster route: generating functions of one cluster, and of the whole process.

With V the log moment generating function of a cluster's intensity and size at age t, for one
exponential, V′ = −decay·V + jump·(e^V − 1) + decay·θ_count, and the process has
U′ = baseline·(e^V − 1). Here V is carried as its dependence ψ on each part of the intensity.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jhawkes._backend._jit import jit_with
from jhawkes._util._errors import InputError, type_number, whole_number
from jhawkes._util._promotion import usual_promotion
from jhawkes._util._tracing import is_traced
from jhawkes._util._types import Numbers
from jhawkes.events._capacity import padded_size
from jhawkes.models._parameters import plain_array
from jhawkes.models.processes._base import Process
from jhawkes.theory._affine import Affine, affine
from jhawkes.theory._linear import checked_values, linear, shown
from jhawkes.theory._moments import Moments, as_moments

_STEPS_PER_TIME_SCALE = 32
_USUAL_STEPS = 2048
_MOST_STEPS = 2**20
_MOST_COUNTED = 100_000


@usual_promotion
def log_mgf(
    model: Process,
    t: Numbers,
    *,
    intensity: Numbers = 0.0,
    count: Numbers = 0.0,
    steps: int | None = None,
) -> Array:
    """The joint cumulant generating function log E exp(intensity · λ(t) + count · N(t)).

    Args:
        model: a linear process with a constant baseline, and one or more exponentials as kernel.
        t: a time since the start of the process, or an array of such times.
        intensity, count: the coefficients of λ(t) and of N(t). With D types each may be `(D,)`.
        steps: the number of Runge-Kutta steps. By default it is as many as are needed.
            Under `jit` it is 2,048, and the result is NaN if that is fewer than 4 for each time
            scale of the kernel.

    Returns:
        The function's values in the shape of `t`, which are infinite where the expectation is.

    Raises:
        InputError: if the model is nonlinear, or its kernel or marks have no such formula.

    Examples:
        >>> import jhawkes as jh
        >>> model = jh.Hawkes(1, jh.Exponential(jump=5, decay=7))
        >>> print(f"{jh.theory.log_mgf(model, 2.0, intensity=-0.1, count=-0.2):.6f}")
        -0.879498
    """
    process, t, steps = _checked(model, t, steps)
    return _solve(process, t, _coefficients(model, intensity, count), steps)[1]


@usual_promotion
def family_log_mgf(
    model: Process,
    t: Numbers,
    *,
    intensity: Numbers = 0.0,
    count: Numbers = 0.0,
    steps: int | None = None,
) -> Array:
    """`log_mgf` for the cluster of one event at time 0, that event included.

    Args:
        model: a linear process with a constant baseline, and one or more exponentials as kernel.
        t: a time since the start of the process, or an array of such times.
        intensity, count: the coefficients of the cluster's intensity and of its size. With D types
            each may be `(D,)`.
        steps: the number of Runge-Kutta steps. By default it is as many as are needed.
            Under `jit` it is 2,048, and the result is NaN if that is fewer than 4 for each time
            scale of the kernel.

    Returns:
        The function's values in the shape of `t`, and with D types one for each type of root.

    Raises:
        InputError: if the model is nonlinear, or its kernel or marks have no such formula.

    Examples:
        >>> import jhawkes as jh
        >>> model = jh.Hawkes(1.0, jh.Exponential(jump=5.0, decay=7.0))
        >>> print(f"{jh.theory.family_log_mgf(model, 2.0, intensity=-0.1, count=-0.2):.4f}")
        -0.4662
    """
    process, t, steps = _checked(model, t, steps)
    return shown(model, _solve(process, t, _coefficients(model, intensity, count), steps)[0], 1)


@usual_promotion
def cluster_moments(model: Process, t: Numbers, *, steps: int | None = None) -> Moments:
    """Compute `moments` by another route, as the derivatives of `log_mgf` at 0.

    Args:
        model: a linear process with a constant baseline, and one or more exponentials as kernel.
        t: a time since the start of the process, or an array of such times.
        steps: the number of Runge-Kutta steps. By default it is as many as are needed.
            Under `jit` it is 2,048, and the result is NaN if that is fewer than 4 for each time
            scale of the kernel.

    Returns:
        `Moments`.

    Raises:
        InputError: if the model is nonlinear, or its kernel or marks have no such formula.

    Examples:
        >>> import jhawkes as jh
        >>> model = jh.Hawkes(1.0, jh.Exponential(jump=5.0, decay=7.0))
        >>> print(f"{jh.theory.cluster_moments(model, 2.0).var_count:.3f}")
        47.583
    """
    process, t, steps = _checked(model, t, steps)

    def cumulants(coefficients: Array) -> Array:
        return _solve(process, t, coefficients, steps)[1]

    zero = jnp.zeros((2, model.n_types))
    first, second = jax.jacfwd(cumulants)(zero), jax.jacfwd(jax.jacfwd(cumulants))(zero)
    blocks = (second[..., i, :, j, :] for i, j in ((1, 1), (0, 0), (0, 1)))
    return as_moments(model, first[..., 1, :], first[..., 0, :], *blocks)


@usual_promotion
def count_pmf(
    model: Process,
    t: Numbers,
    count: Numbers,
    *,
    type: int | str | None = None,
    steps: int | None = None,
) -> Array:
    """The distribution of N(t): the probability of exactly `count` events by time `t`.

    It inverts the generating function by a Fourier transform. Errors are below about 1e-8, so a
    probability far under that has no digits.

    Args:
        model: a linear process with a constant baseline, and one or more exponentials as kernel.
        t: a time since the start of the process, or an array of such times.
        count: whole numbers from 0, which cannot be traced. The work grows with the largest.
        type: the number or the label of the type that is counted. By default all are.
        steps: as for `log_mgf`.

    Returns:
        The probabilities, in the shape of `t` and then that of `count`.

    Raises:
        InputError: if the model is nonlinear, or its kernel or marks have no such formula.

    Examples:
        >>> import numpy as np, jhawkes as jh
        >>> model = jh.Hawkes(1, jh.Exponential(jump=5, decay=7))
        >>> print(np.round(jh.theory.count_pmf(model, 2.0, [0, 1, 2]), 4))
        [0.1353 0.1407 0.121 ]
    """
    process, t, steps = _checked(model, t, steps)
    count = plain_array("count", count)
    if ((count < 0) | (count % 1 != 0) | (count > _MOST_COUNTED)).any():
        raise InputError(f"count: give whole numbers from 0 to {_MOST_COUNTED:,}.")
    counted = np.ones(model.n_types)
    if type is not None:
        counted = np.eye(model.n_types)[type_number(type, model.n_types, model.labels)]
    points = 2 * padded_size(int(count.max(initial=0)) + 1)
    return _inverted(process, t, counted, steps, points)[..., count.astype(int)]


@jit_with(static_argnums=(3, 4))
def _inverted(model: Process, t: Array, counted: Array, steps: int, points: int) -> Array:
    """On a circle inside the unit one, so that the counts beyond the points hardly fold back."""
    damping = np.log(jnp.finfo(counted.dtype).eps) * 2 / 3 / points
    logs = damping - 2j * np.pi * np.arange(points // 2 + 1) / points

    def generating(log: Array) -> Array:
        return jnp.exp(_solve(model, t, jnp.stack([0 * counted, log * counted]), steps)[1])

    chances = jnp.fft.irfft(jax.vmap(generating, out_axes=-1)(jnp.asarray(logs)), points)
    return jnp.maximum(chances * np.exp(-damping * np.arange(points)), 0)


def _checked(model: Process, t: Numbers, steps: int | None) -> tuple[Process, Array, int]:
    process, t = linear(model, steady=True), checked_values("t", t)
    kernel, marks = process._kernel, process._marks
    if (marks and not marks._has_mgf) or (kernel and not kernel._mixture_is_exact):
        raise InputError(
            "model: generating functions need an exponential kernel, or a sum of them, without "
            "magnitudes or other marks. Use moments or mean_count."
        )
    if steps is not None:
        return process, t, whole_number("steps", steps, maximum=16 * _MOST_STEPS)
    if is_traced(process, t) or is_traced(fastest := _fastest_rate(affine(process, None))):
        return process, t, _USUAL_STEPS
    needed = int(_STEPS_PER_TIME_SCALE * fastest * np.max(t, initial=0))
    if needed > _MOST_STEPS:
        raise InputError(
            f"t: {np.max(t)} would take {needed:,} steps. Use moments or normal_limit."
        )
    return process, t, padded_size(max(needed, _USUAL_STEPS))


def _coefficients(model: Process, intensity: Numbers, count: Numbers) -> Array:
    both = checked_values("intensity", intensity, "real"), checked_values("count", count, "real")
    if any(value.shape not in ((), model._type_shape) for value in both):
        raise InputError(
            "intensity, count: give a number, or one for each type. Use vmap for more."
        )
    return jnp.stack([jnp.broadcast_to(value, (model.n_types,)) for value in both])


def _fastest_rate(parts: Affine) -> Array:
    counted = parts.readout.any(axis=1)[:, None]
    return jnp.maximum(parts.decays, (counted * parts.kicks).sum(axis=0)).max(initial=0)


@jit_with(static_argnums=3)
def _solve(model: Process, t: Array, coefficients: Array, steps: int) -> tuple[Array, Array]:
    parts, marks = affine(model, None), model._marks
    of_intensity, of_count = jnp.pad(
        coefficients, ((0, 0), (0, model.n_types - model._counted_types))
    )

    def clusters(psi: Array) -> Array:
        exponent = parts.kicks @ psi
        return of_count + (exponent if marks is None else marks._log_mgf(exponent))

    def slope(state: Array) -> Array:
        gain = jnp.expm1(clusters(state[1:]))
        return jnp.append(gain @ parts.baseline, gain @ parts.readout - parts.decays * state[1:])

    def at(t: Array) -> tuple[Array, Array]:
        h = t / steps

        def runge_kutta(state: Array, _: None) -> tuple[Array, None]:
            k1 = slope(state)
            k2 = slope(state + h / 2 * k1)
            k3 = slope(state + h / 2 * k2)
            return state + h / 6 * (k1 + 2 * k2 + 2 * k3 + slope(state + h * k3)), None

        begun = jnp.append(of_intensity @ parts.baseline, of_intensity @ parts.readout)
        state = lax.scan(runge_kutta, begun, length=steps)[0]
        values = jnp.append(clusters(state[1:]), state[0] + state[1:] @ parts.initial)
        values = jnp.where(jnp.isnan(values), jnp.inf, values)
        values *= jnp.where(h * _fastest_rate(parts) > 1 / 4, jnp.nan, 1)
        return values[:-1], values[-1]

    cluster, process = jax.vmap(at)(t.ravel())
    return cluster.reshape(*t.shape, -1), process.reshape(t.shape)
