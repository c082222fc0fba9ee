"""The stationary process's spectrum, its covariance density, and the moments of binned counts."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jhawkes._backend._jit import jit_with
from jhawkes._util._errors import whole_number
from jhawkes._util._promotion import usual_promotion
from jhawkes._util._quadrature import gauss, graded_edges
from jhawkes._util._types import Numbers, Plain
from jhawkes.models.kernels._evaluation import mass_up_to, value
from jhawkes.models.processes._base import Process
from jhawkes.models.processes._traits import is_markov, settled_mixture, weight_moment
from jhawkes.theory._affine import check_markov, propagator
from jhawkes.theory._branching import count_spectrum
from jhawkes.theory._linear import (
    check_weights,
    checked_values,
    if_stationary,
    linear,
    memory,
    shown,
    stationary_rates,
)
from jhawkes.theory._moments import evolved, system

MOST_LAGS = 100_000
_CELLS = 2048
_FREQUENCIES = 8192


class BinnedMoments(NamedTuple):
    mean: Plain
    variance: Plain
    autocovariance: Plain  # from lag 0; with several types [lag, i, j], where i is the later bin


@usual_promotion
def spectrum(model: Process, frequency: Numbers, *, one_sided: bool = False) -> Array:
    """Bartlett's spectrum, which for one type is (mean rate / 2π) / |1 − φ̂(ω)|².

    Here φ̂ is the Fourier transform of the kernel.

    Args:
        model: a linear process with a constant baseline and a branching ratio below 1.
        frequency: an angular frequency ω in radians per unit of time, or an array of them.
        one_sided: whether to double the spectrum, so that positive frequencies hold all of it.

    Returns:
        The power in the shape of `frequency`. With D types each value is a complex matrix `(D, D)`.

    Raises:
        InputError: if the model is not linear and stationary.

    Examples:
        >>> import jhawkes as jh
        >>> model = jh.Hawkes(0.5, jh.Exponential(jump=4, decay=5))
        >>> print(jh.theory.spectrum(model, [0, 1]).round(4))
        [9.9472 5.1725]

    References:
        Hawkes (1971). Spectra of some self-exciting and mutually exciting point processes.
            Biometrika 58.
    """
    values = _spectrum(_stationary(model), checked_values("frequency", frequency, "real"))
    values = shown(model, values, 2) * (1 + one_sided) / (2 * np.pi)
    return if_stationary(model, values if model._type_shape else values.real)


@usual_promotion
def covariance_density(model: Process, lag: Numbers) -> Array:
    """The covariance density Cov(dN_i(t + lag), dN_j(t)) / dt², without the spike at lag 0.

    It is exact for mixtures of exponentials. For other kernels it comes from the spectrum, to
    about 1e-3 of its peak.

    Args:
        model: a linear process with a constant baseline and a branching ratio below 1.
        lag: a lag in the unit of time, or an array of lags.

    Returns:
        The density in the shape of `lag`. With D types each value is a matrix `[i, j]`.

    Raises:
        InputError: if the model is not linear and stationary.

    Examples:
        >>> import jhawkes as jh
        >>> model = jh.Hawkes(0.5, jh.Exponential(jump=4.0, decay=5.0))
        >>> print(f"{jh.theory.covariance_density(model, 1.0):.4f}")
        11.0364

    References:
        Hawkes (1971). Spectra of some self-exciting and mutually exciting point processes.
            Biometrika 58.
    """
    values = _covariance(_stationary(model, markov=True), checked_values("lag", lag, "real"))
    return if_stationary(model, shown(model, values, 2))


@usual_promotion
def binned_moments(model: Process, width: Numbers, lags: int = 10) -> BinnedMoments:
    """The mean, the variance and the autocovariance of the stationary counts in equal bins.

    Args:
        model: a linear process with a constant baseline and a branching ratio below 1.
        width: the width of a bin, in the unit of time.
        lags: the greatest lag of the autocovariance, in bins.

    Returns:
        A tuple with `.mean`, `.variance` and `.autocovariance`, which has the lags from 0 on. With
        D types the first two end in `(D,)`, and the last in `(D, D)`.

    Raises:
        InputError: if the model is not linear and stationary.

    Examples:
        >>> import jhawkes as jh
        >>> model = jh.Hawkes(0.5, jh.Exponential(jump=4.0, decay=5.0))
        >>> found = jh.theory.binned_moments(model, width=1.0)
        >>> print(f"{found.mean:.2f} {found.variance:.2f}")
        2.50 24.57
    """
    process, width = _stationary(model, markov=True), checked_values("width", width, "positive")
    lags = whole_number("lags", lags, 0, MOST_LAGS)
    mean, covariances = _binned(process, width, jnp.arange(lags + 1))
    variance = jnp.diagonal(covariances[..., 0, :, :], axis1=-2, axis2=-1)
    result = shown(model, mean, 1), shown(model, variance, 1), shown(model, covariances, 2)
    return if_stationary(model, BinnedMoments(*result))


def _stationary(model: Process, markov: bool = False) -> Process:
    process = linear(model, stationary=True)
    check_weights(process, 2)
    if markov and is_markov(process):
        check_markov(process)
    return process


def _mapped(function: Callable[[Array], Any], values: Array) -> Any:
    results = lax.map(function, values.ravel(), batch_size=64)
    return jax.tree.map(lambda result: result.reshape(values.shape + result.shape[1:]), results)


def _transform(model: Process) -> Callable[[Array], Array]:
    """ω ↦ ∫ φ(t) exp(−iωt) dt, as `[targets, sources]`."""
    kernel, mixture = model._kernel, settled_mixture(model)
    if kernel is None:
        return lambda _: jnp.zeros((model.n_types, model.n_types), complex)
    if mixture is not None:
        return lambda omega: (mixture.jumps / (mixture.decays + 1j * omega)).sum(axis=-1)
    # Each cell's mass is exact, and is taken to be spread evenly over it.
    reach = lax.stop_gradient(kernel._reach(10 * memory(model)))
    shares = np.concatenate([np.geomspace(1e-10, 1, _CELLS // 2), np.linspace(0, 1, _CELLS)])
    edges = jnp.sort(jnp.concatenate([reach * shares, jnp.array(kernel._breaks)]))
    masses = jnp.diff(jax.vmap(lambda lag: jnp.atleast_2d(mass_up_to(kernel, lag)))(edges), axis=0)
    widths, centres = jnp.diff(edges), (edges[1:] + edges[:-1]) / 2

    def transform(omega: Array) -> Array:
        waves = jnp.exp(-1j * omega * centres) * jnp.sinc(omega * widths / (2 * np.pi))
        return jnp.tensordot(waves, masses, 1)

    return transform


@jit_with()
def _spectrum(model: Process, frequencies: Array) -> Array:
    transform = _transform(model)
    return _mapped(lambda omega: count_spectrum(model, transform(omega)), frequencies)


@jit_with()
def _covariance(model: Process, lags: Array) -> Array:
    rates = stationary_rates(model)
    route = _from_the_state if is_markov(model) else _from_the_spectrum
    values = _mapped(route(model, rates), jnp.abs(lags))
    return jnp.where(lags[..., None, None] < 0, values.swapaxes(-1, -2), values)


def _from_the_state(model: Process, rates: Array) -> Callable[[Array], Array]:
    state = system(model, None)
    # An event tells of the state that it arose from, and then moves it.
    just_after = state.covariance @ state.rates.T + state.jump.T * rates
    return lambda lag: state.rates @ propagator(state.drift, lag) @ just_after


def _from_the_spectrum(model: Process, rates: Array) -> Callable[[Array], Array]:
    """Parents and their children are taken out and added back exactly, since their part of the
    spectrum falls only as 1/ω."""
    kernel, transform = model._kernel, _transform(model)
    assert kernel is not None
    flow, span = rates * weight_moment(model), lax.stop_gradient(memory(model))
    step = np.pi / jnp.where(span > 0, span, 1)
    frequencies = step * (np.arange(_FREQUENCIES) + 0.5)

    def of_the_rest(omega: Array) -> Array:
        direct = transform(omega) * flow
        return count_spectrum(model, transform(omega)) - jnp.diag(rates) - direct - direct.conj().T

    rest = _mapped(of_the_rest, frequencies)

    def later(lag: Array) -> Array:
        indirect = jnp.tensordot(jnp.exp(1j * frequencies * lag), rest, 1).real * step / np.pi
        return value(kernel, lag) * flow + jnp.where(lag < span, indirect, 0)

    return later


@jit_with()
def _binned(model: Process, widths: Array, lags: Array) -> tuple[Array, Array]:
    rates, counts = stationary_rates(model), slice(-model.n_types, None)

    def by_the_generator(width: Array) -> Array:
        step, _, covariance = evolved(system(model, None), width)
        with_first_bin = covariance[:, counts].at[counts].set(0)

        def next_bin(carried: Array, _: Array) -> tuple[Array, Array]:
            moved = step @ carried
            return moved.at[counts].set(0), moved[counts]

        later = lax.scan(next_bin, with_first_bin, lags[1:])[1]
        return jnp.concatenate([covariance[counts, counts][None], later])

    def by_quadrature(width: Array) -> Array:
        edges = np.union1d(graded_edges(24, 1.5), np.linspace(0, 1, 17))
        nodes, weights = gauss(4, edges)
        density = _covariance(model, width * (lags[:, None] + nodes))
        # Pairs that lie a fraction u of a bin further apart are in the next bin with chance u.
        same, following = (
            jnp.einsum("u,kuij->kij", width**2 * weights * w, density) for w in (1 - nodes, nodes)
        )
        spike = jnp.diag(rates * width) + same[0].T
        return same + jnp.concatenate([spike[None], following[:-1]])

    of_width = by_the_generator if is_markov(model) else by_quadrature
    covariances = lax.map(of_width, widths.ravel())
    return widths[..., None] * rates, covariances.reshape(widths.shape + covariances.shape[1:])
