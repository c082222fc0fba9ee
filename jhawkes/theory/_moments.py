"""Means and covariances by the generator.

The state Z = (1, parts of the intensity, counts) has the mean m′ = A m, and the covariance
Σ′ = A Σ + Σ Aᵀ + Q[m], where Q[m] sums each type's rate times the second moment of its jump.
Solving for Σ itself avoids the cancellation in E N² − (E N)².
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jhawkes._backend._jit import jit_with
from jhawkes._util._promotion import usual_promotion
from jhawkes._util._types import Numbers
from jhawkes.models.processes._base import Process
from jhawkes.models.processes._traits import weight_moment
from jhawkes.theory._affine import HALVINGS, Affine, affine, check_markov
from jhawkes.theory._linear import (
    check_weights,
    checked_values,
    if_stationary,
    linear,
    shown,
    stationary_rates,
)

_DOUBLINGS_TO_SETTLE = 200


class Moments(NamedTuple):
    """The result of `theory.moments`: the first two moments of the count N(t) and of λ(t).

    Each has the shape of the times. With D types, means and variances then end in `(D,)`, and
    covariances in `(D, D)`.

    Attributes:
        mean_count, var_count: the mean and the variance of N(t).
        mean_intensity, var_intensity: the mean and the variance of λ(t).
        cov_intensity_count: `[i, j]` is the covariance of the intensity of type i and the count of
            type j.
        cov_count, cov_intensity: the covariances between the types' counts, and between their
            intensities.

    Examples:
        >>> import jhawkes as jh
        >>> found = jh.theory.moments(jh.Hawkes(1, jh.Exponential(jump=2, decay=2)), 3.0)
        >>> print(f"{found.mean_count:.1f} {found.mean_intensity:.1f}")
        12.0 7.0
    """

    mean_count: Array
    var_count: Array
    mean_intensity: Array
    var_intensity: Array
    cov_intensity_count: Array  # [i, j]: of intensity i and count j
    cov_count: Array
    cov_intensity: Array


class System(NamedTuple):
    drift: Array  # A
    rates: Array  # [types, state]: the intensity is rates @ Z
    jump: Array  # [types, state]: the mean jump
    noise: Array  # Q, as [state, state, state]
    mean: Array  # at time 0
    covariance: Array


@usual_promotion
def moments(model: Process, t: Numbers, *, stationary: bool = False) -> Moments:
    """The first two moments of N(t) and λ(t), below, at and above criticality.

    Args:
        model: a linear process with a constant baseline. The kernel must be exponential, a sum of
            exponentials or a power law.
        t: a time since the start of the process, or an array of such times.
        stationary: whether the process starts in its stationary state. Otherwise it starts at time
            0 from its initial intensity.

    Returns:
        `Moments`.

    Raises:
        InputError: if the model is of another kind, or `stationary` is asked of one with a
            branching ratio of 1 or more.

    Examples:
        >>> import jhawkes as jh
        >>> critical = jh.Hawkes(1, jh.Exponential(jump=2, decay=2))
        >>> print(f"{jh.theory.moments(critical, 3.0).var_count:.4f}")
        156.0000

    References:
        Dassios and Zhao (2011). A dynamic contagion process. Advances in Applied Probability 43.
    """
    process = linear(model, steady=True, stationary=stationary)
    check_markov(process)
    check_weights(process, 2)
    result = as_moments(model, *_moments(process, checked_values("t", t), stationary))
    return if_stationary(model, result) if stationary else result


def as_moments(model: Process, count: Array, rate: Array, *covariances: Array) -> Moments:
    """`covariances` are of the counts, of the intensities, and between the two."""
    counts, rates, mixed = covariances
    variances = [jnp.diagonal(matrix, axis1=-2, axis2=-1) for matrix in (counts, rates)]
    vectors = (shown(model, v, 1) for v in (count, variances[0], rate, variances[1]))
    return Moments._make([*vectors, *(shown(model, m, 2) for m in (mixed, counts, rates))])


@jit_with(static_argnums=2)
def _moments(model: Process, t: Array, stationary: bool) -> list[Array]:
    horizon = None if stationary else lax.stop_gradient(t).max(initial=0)
    state, counts = system(model, horizon), slice(-model.n_types, None)

    def at(t: Array) -> list[Array]:
        _, mean, covariance = evolved(state, t)
        spread = state.rates @ covariance
        means = [mean[counts], state.rates @ mean]
        return [*means, covariance[counts, counts], spread @ state.rates.T, spread[:, counts]]

    return [value.reshape(t.shape + value.shape[1:]) for value in lax.map(at, t.ravel())]


def system(model: Process, horizon: Array | None) -> System:
    """Started at the initial intensity, or with no horizon in the stationary state."""
    parts, n_types = affine(model, horizon), model.n_types
    first, second = (weight_moment(model, order)[:, None] for order in (1, 2))
    rates = jnp.hstack([parts.baseline[:, None], parts.readout, jnp.zeros((n_types, n_types))])
    kicks = jnp.pad(parts.kicks, ((0, 0), (1, n_types)))
    jump = first * kicks + jnp.eye(n_types, kicks.shape[1], 1 + len(parts.decays))
    squares = jnp.einsum("ci,cj->cij", jump, jump)
    squares += jnp.einsum("ci,cj->cij", (second - first**2) * kicks, kicks)
    drift = jump.T @ rates - jnp.diag(jnp.pad(parts.decays, (1, n_types)))
    noise = jnp.einsum("cm,cij->mij", rates, squares)
    levels, covariance = parts.initial, jnp.zeros_like(drift)
    if horizon is None:
        levels, covariance = _settled(model, parts, drift, squares)
    mean = jnp.concatenate([jnp.ones(1), levels, jnp.zeros(n_types)])
    return System(drift, rates, jump, noise, mean, covariance)


def evolved(state: System, t: Array) -> tuple[Array, Array, Array]:
    """exp(A t), and the mean and covariance at `t`, by doubling a very short step."""
    identity = jnp.eye(len(state.drift))

    def double(carried: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], None]:
        excess, noise = carried
        step = identity + excess
        return (
            2 * excess + excess @ excess,
            step @ noise @ step.T + jnp.tensordot(step.T, noise, 1),
        ), None

    short = t * 0.5**HALVINGS
    (excess, noise), _ = lax.scan(
        double, (state.drift * short, state.noise * short), length=HALVINGS
    )
    step = identity + excess
    return (
        step,
        step @ state.mean,
        step @ state.covariance @ step.T + jnp.tensordot(state.mean, noise, 1),
    )


def _settled(model: Process, parts: Affine, drift: Array, squares: Array) -> tuple[Array, Array]:
    rates, own = stationary_rates(model), slice(1, -model.n_types)
    levels = (rates * weight_moment(model)) @ parts.kicks / parts.decays

    def double(carried: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], None]:
        excess, covariance = carried
        step = jnp.eye(len(excess)) + excess
        return (2 * excess + excess @ excess, covariance + step @ covariance @ step.T), None

    short = 0.5**HALVINGS / lax.stop_gradient(parts.decays).max(initial=1e-30)
    begun = drift[own, own] * short, jnp.tensordot(rates, squares, 1)[own, own] * short
    covariance = lax.scan(double, begun, length=_DOUBLINGS_TO_SETTLE)[0][1]
    return levels, jnp.pad(covariance, (1, model.n_types))
