"""The process as a Galton-Watson tree, in which each event has a Poisson number of children."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import gammaln

from jhawkes._backend import _linalg
from jhawkes._backend._jit import jit_with
from jhawkes._util._errors import InputError, whole_number
from jhawkes._util._promotion import usual_promotion
from jhawkes._util._special import exprel
from jhawkes._util._tracing import is_traced
from jhawkes._util._types import Numbers, Plain
from jhawkes.models._spectral import spectral_radius
from jhawkes.models.processes._base import Process
from jhawkes.models.processes._contagion import DynamicContagion
from jhawkes.models.processes._traits import weight_moment
from jhawkes.theory._linear import (
    check_weights,
    checked_values,
    if_stationary,
    linear,
    shown,
    stationary_rates,
)

_NEWTON_STEPS = 64
_MOST_GENERATIONS = 10**7


class MeanAndVariance(NamedTuple):
    mean: Array
    variance: Array


@usual_promotion
def criticality(model: Process | Numbers) -> str:
    """Tell whether the branching ratio is below 1, equal to it or above it.

    Args:
        model: a linear process, or its branching ratio.

    Returns:
        `"subcritical"`, `"critical"` or `"supercritical"`.

    Raises:
        InputError: if the model has no branching ratio, or the ratio is negative.

    Examples:
        >>> import jhawkes as jh
        >>> jh.theory.criticality(jh.Hawkes(0.5, jh.Exponential(jump=2.0, decay=2.5)))
        'subcritical'
    """
    ratio = model.branching_ratio if isinstance(model, Process) else float(_ratio(model))
    return "critical" if abs(ratio - 1) < 1e-12 else "subcritical" if ratio < 1 else "supercritical"


@usual_promotion
def generation_moments(model: Process | Numbers, generation: Numbers) -> MeanAndVariance:
    """The mean and the variance of the size of one generation of a cluster.

    With the branching ratio n, generation g has the mean nᵍ and the variance nᵍ (nᵍ − 1) / (n − 1).

    Args:
        model: a linear process of one type, or its branching ratio n as a number or an array.
        generation: a whole number, or an array of them. The root is generation 0.

    Returns:
        A pair with `.mean` and `.variance`.

    Raises:
        InputError: if the number of children is not Poisson, as with marks, or the model has
            several types.

    Examples:
        >>> import jhawkes as jh
        >>> [round(float(value), 6) for value in jh.theory.generation_moments(1.0, 3)]
        [1.0, 3.0]
    """
    ratio, generation = _ratio(model), _whole("generation", generation)
    log = jnp.log(jnp.where(ratio > 0, ratio, 1))
    mean = jnp.where(ratio > 0, jnp.exp(generation * log), generation == 0)
    # (nᵍ − 1) / (n − 1), in a form that holds at n = 1.
    return MeanAndVariance(mean, mean * generation * exprel(generation * log) / exprel(log))


@usual_promotion
def generation_pgf(model: Process | Numbers, generation: int, s: Numbers) -> Array:
    """The probability generating function E s^Z of the size Z of one generation of a cluster.

    Args:
        model: a linear process of one type, or its branching ratio n as a number or an array.
        generation: a whole number. The root is generation 0.
        s: a number or an array. At 0 the result is the chance that the cluster has died out by that
            generation.

    Returns:
        The function's values, in the shape of `s` broadcast against the ratio.

    Raises:
        InputError: if the number of children is not Poisson, as with marks, or the model has
            several types.

    Examples:
        >>> import jhawkes as jh
        >>> print(f"{jh.theory.generation_pgf(0.5, 1, 0.0):.4f}")
        0.6065
    """
    ratio, s = _ratio(model), checked_values("s", s, "real")
    steps = whole_number("generation", generation, 0, _MOST_GENERATIONS)
    return lax.scan(lambda s, _: (jnp.exp(ratio * (s - 1)), None), s + 0 * ratio, length=steps)[0]


@usual_promotion
def family_size_pmf(model: Process | Numbers, size: Numbers) -> Array:
    """The Borel distribution of a cluster's size, P(k) = exp(−nk) (nk)^(k − 1) / k!.

    Above criticality it sums to the extinction probability.

    Args:
        model: a linear process of one type, or its branching ratio n as a number or an array.
        size: the number k of events in the cluster, root included, or an array of such.

    Returns:
        The probability of each size.

    Raises:
        InputError: if the number of children is not Poisson, as with marks, or the model has
            several types.

    Examples:
        >>> import jhawkes as jh
        >>> print(jh.theory.family_size_pmf(5 / 7, [1, 2, 3]).round(4))
        [0.4895 0.1712 0.0898]
    """
    ratio, size = _ratio(model), _whole("size", size)
    mean, others = ratio * size, jnp.maximum(size - 1, 0)
    log = others * jnp.log(jnp.where(others > 0, mean, 1)) - mean - gammaln(size + 1)
    return jnp.where(size > 0, jnp.exp(log), 0)


@usual_promotion
def extinction_probability(model: Process | Numbers) -> Array:
    """The probability that a cluster is finite: the least root of s = exp(n(s − 1)).

    Args:
        model: a linear process, or its branching ratio n as a number or an array.

    Returns:
        The probability, which is 1 up to criticality. With several types there is one for each type
        of root.

    Raises:
        InputError: if the number of children is not Poisson, as with marks.

    Examples:
        >>> import jhawkes as jh
        >>> print(f"{jh.theory.extinction_probability(2 / 1.2):.4f}")
        0.3242
    """
    if isinstance(model, Process):
        _check_poisson_offspring(model)
        return shown(model, _least_root(model._branching_matrix()), 1)
    ratio = _ratio(model)
    return jax.vmap(_least_root)(ratio.reshape(-1, 1, 1)).reshape(ratio.shape)


@usual_promotion
def normal_limit(model: Process, t: Numbers = 1.0) -> MeanAndVariance:
    """The central limit of the count N(t) over a long time, for any kernel.

    For one type without marks, with the baseline μ and the branching ratio n, the mean is μt / (1 −
    n) and the variance μt / (1 − n)³.

    Args:
        model: a linear process with a constant baseline and a branching ratio below 1.
        t: the length of time, or an array of lengths.

    Returns:
        A pair with `.mean` and `.variance`. With D types they end in `(D,)` and `(D, D)`.

    Raises:
        InputError: if the model is not linear and stationary.

    Examples:
        >>> import jhawkes as jh
        >>> limit = jh.theory.normal_limit(jh.Hawkes(1.0, jh.Exponential(jump=1.0, decay=2.0)))
        >>> print(f"{limit.mean:.1f} {limit.variance:.1f}")
        2.0 8.0

    References:
        Hawkes and Oakes (1974). A cluster process representation of a self-exciting process.
            Journal of Applied Probability 11.
    """
    process, t = linear(model, stationary=True), checked_values("t", t)
    check_weights(process, 2)
    mass = jnp.zeros((model.n_types,) * 2) if process._kernel is None else process._kernel._mass()
    rates, variance = stationary_rates(process), count_spectrum(process, jnp.atleast_2d(mass))
    mean = shown(model, t[..., None] * rates, 1)
    return if_stationary(
        model, MeanAndVariance(mean, shown(model, t[..., None, None] * variance, 2))
    )


def count_spectrum(model: Process, transform: Array) -> Array:
    """2π times the spectrum, at a frequency where the kernel has the Fourier `transform`.

    Each type's Poisson noise, and the noise of its weights, are passed on by (1 − transform)⁻¹.
    """
    rates, weight = stationary_rates(model), weight_moment(model)
    spread = rates * (weight_moment(model, 2) - weight**2)
    passed_on = _linalg.inverse(jnp.eye(model.n_types) - transform * weight)
    noise = jnp.diag(rates) + (transform * spread) @ transform.conj().T
    return passed_on @ noise @ passed_on.conj().T


@jit_with()
def _least_root(matrix: Array) -> Array:
    supercritical = spectral_radius(matrix) > 1
    # At criticality the root is double, so Newton's method runs on a harmless stand-in there.
    matrix = jnp.where(supercritical, matrix, 0)

    def newton(s: Array, _: None) -> tuple[Array, None]:
        image = jnp.exp((s - 1) @ matrix)
        return s + _linalg.solve(jnp.eye(len(s)) - image[:, None] * matrix.T, image - s), None

    return jnp.minimum(lax.scan(newton, jnp.zeros(len(matrix)), length=_NEWTON_STEPS)[0], 1)


def _check_poisson_offspring(model: Process) -> None:
    process = linear(model)
    if (
        model._jump_distributions[0] if isinstance(model, DynamicContagion) else process._marks
    ) is not None:
        raise InputError(
            "model: with marks or random jumps the number of children is not Poisson, and this "
            "distribution does not hold. Use simulate_trees."
        )


def _ratio(model: Process | Numbers) -> Plain:
    if not isinstance(model, Process):
        return checked_values("branching ratio", model)
    _check_poisson_offspring(model)
    if model.n_types > 1:
        raise InputError(
            "model: this distribution is for one type. Use simulate_trees for several."
        )
    return jnp.asarray(model.branching_ratio)


def _whole(name: str, values: Numbers) -> Plain:
    values = checked_values(name, values)
    if not is_traced(values) and np.any(values % 1):
        raise InputError(f"{name}: got {values}. Give whole numbers.")
    return values
