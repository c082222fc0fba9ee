"""Moments of any order. The generator maps polynomials of each degree to themselves."""

import itertools
import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jhawkes._backend import _linalg
from jhawkes._backend._jit import jit_with
from jhawkes._util._errors import InputError, whole_number
from jhawkes._util._promotion import usual_promotion
from jhawkes._util._types import Numbers
from jhawkes.models.processes._base import Process
from jhawkes.models.processes._traits import weight_moment
from jhawkes.theory._affine import Affine, affine, check_markov, propagator
from jhawkes.theory._linear import check_weights, checked_values, if_stationary, linear

_MOST_MONOMIALS = 500

Powers = tuple[int, ...]  # of the parts of the intensity, and last of the count


@usual_promotion
def raw_moment(
    model: Process, t: Numbers, *, intensity: int = 0, count: int = 0, stationary: bool = False
) -> Array:
    """The raw moment E[λ(t)^intensity · N(t)^count] of any order, for one type.

    Args:
        model: a process of one type that `moments` covers.
        t: a time since the start of the process, or an array of such times.
        intensity, count: the powers of λ(t) and of N(t), as whole numbers.
        stationary: as for `moments`.

    Returns:
        The moment, in the shape of `t`.

    Raises:
        InputError: if the model has several types, or the order needs too many equations.

    Examples:
        >>> import jhawkes as jh
        >>> print(f"{jh.theory.raw_moment(jh.Poisson(1.0), 1.0, count=4):.4f}")
        15.0000
    """
    process = linear(model, steady=True, stationary=stationary)
    check_markov(process)
    if model.n_types > 1:
        raise InputError("model: raw_moment takes one type. For several there is moments.")
    orders = whole_number("intensity", intensity, 0), whole_number("count", count, 0)
    parts = jax.eval_shape(affine, process, 1.0).decays.size
    if (size := math.comb(parts + 1 + sum(orders), sum(orders))) > _MOST_MONOMIALS:
        raise InputError(
            f"raw_moment: order {sum(orders)} of this kernel takes {size:,} equations, and the "
            f"limit is {_MOST_MONOMIALS}. Lower the order, or use fewer exponentials."
        )
    check_weights(process, sum(orders))
    result = _raw_moment(process, checked_values("t", t), *orders, stationary)
    return if_stationary(model, result) if stationary else result


@jit_with(static_argnums=(2, 3, 4))
def _raw_moment(model: Process, t: Array, intensity: int, count: int, stationary: bool) -> Array:
    parts = affine(model, None if stationary else lax.stop_gradient(t).max(initial=0))
    monomials = _monomials(len(parts.decays) + 1, intensity + count)
    powers = np.array(monomials)
    generator, of_parts = _generator(model, parts, monomials), powers[:, :-1]

    start = _products(parts.initial, of_parts) * (powers[:, -1] == 0)
    if stationary:
        unknown = np.flatnonzero(powers[:, -1] == 0)[1:]
        settled = _linalg.solve(generator[np.ix_(unknown, unknown)], -generator[unknown, 0])
        start = start.at[unknown].set(settled)

    # λ = baseline + Σ parts, raised to its power by the multinomial theorem.
    of_baseline = np.maximum(intensity - of_parts.sum(axis=1, keepdims=True), 0)
    ways = np.array(
        [
            math.perm(intensity, sum(p[:-1]))
            / math.prod(map(math.factorial, p[:-1]))
            * (p[-1] == count)
            for p in monomials
        ]
    )
    coefficients = ways * _products(parts.baseline[:1], of_baseline)
    return lax.map(lambda t: coefficients @ propagator(generator, t) @ start, t.ravel()).reshape(
        t.shape
    )


def _monomials(variables: int, degree: int) -> list[Powers]:
    """The constant comes first."""
    choices = itertools.combinations_with_replacement(range(variables + 1), degree)
    return [
        tuple(choice.count(variable + 1) for variable in range(variables)) for choice in choices
    ]


def _products(values: Array, powers: np.ndarray) -> Array:
    """Π values^powers for each row of `powers`, with a derivative even where a value is 0."""
    table = jnp.stack([values**power for power in range(powers.max(initial=0) + 1)])
    return table[powers, np.arange(powers.shape[1])].prod(axis=1)


def _generator(model: Process, parts: Affine, monomials: list[Powers]) -> Array:
    """G with d E[z^α] / dt = Σ_β G[α, β] E[z^β]."""
    place = {powers: at for at, powers in enumerate(monomials)}
    generator = -jnp.diag(np.array(monomials)[:, :-1] @ parts.decays)
    # An event turns z^α into Σ_β C(α, β) z^β jump^(α − β); the term β = α cancels.
    pairs = [
        (alpha, beta)
        for alpha in monomials
        for beta in itertools.product(*(range(power + 1) for power in alpha))
        if beta != alpha
    ]
    if not pairs:
        return generator
    alphas, betas = np.array(pairs).transpose(1, 0, 2)
    rows, jumps = np.array([place[alpha] for alpha, _ in pairs]), alphas - betas
    ways = np.array([float(math.prod(map(math.comb, *pair))) for pair in pairs])
    weights = jnp.stack([weight_moment(model, k) for k in range(alphas.sum(axis=1).max() + 1)])
    # The rate is affine: its constant keeps z^β, and each part raises it by one.
    raised = np.eye(betas.shape[1], k=-1, dtype=int)
    columns = np.array([[place[tuple(beta + step)] for step in raised] for beta in betas])
    for kind in range(model.n_types):
        counts = (jumps[:, -1] == 0) | (kind < model._counted_types)
        size = weights[jumps[:, :-1].sum(axis=1), kind] * _products(
            parts.kicks[kind], jumps[:, :-1]
        )
        rate = jnp.append(parts.baseline[kind], parts.readout[kind])
        generator = generator.at[rows[:, None], columns].add((ways * counts * size)[:, None] * rate)
    return generator
