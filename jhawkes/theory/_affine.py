"""A mixture of exponentials makes the process Markov, with rates that are affine in its state."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jhawkes._util._errors import InputError
from jhawkes.models.processes._base import Process
from jhawkes.models.processes._markov import decaying
from jhawkes.models.processes._traits import (
    constant_rates,
    is_markov,
    mixture_up_to,
    settled_mixture,
)

HALVINGS = 64
_MOST_PARTS = 200


class Affine(NamedTuple):
    """Parts x decay at `decays`. Type c comes at `baseline[c] + readout[c] @ x`, and adds its
    weight times `kicks[c]`."""

    baseline: Array
    readout: Array
    decays: Array
    kicks: Array
    initial: Array


def check_markov(model: Process) -> None:
    if not is_markov(model):
        raise InputError(
            f"model: this formula needs a kernel made of exponentials, and got "
            f"{type(model._kernel).__name__}. For any kernel there are mean_count, normal_limit, "
            "spectrum, covariance_density and binned_moments."
        )
    if (parts := jax.eval_shape(affine, model, 1.0).decays.size) > _MOST_PARTS:
        raise InputError(
            f"model: its intensity has {parts} parts, and this formula takes {_MOST_PARTS}. "
            "Share the decays, or use mean_count, normal_limit and spectrum."
        )


def affine(model: Process, horizon: Array | None) -> Affine:
    """Good for lags up to `horizon`, or with None for the stationary state."""
    state = decaying(
        model, settled_mixture(model) if horizon is None else mixture_up_to(model, horizon), 0.0
    )
    targets, types = model._counted_types, jnp.arange(model.n_types)
    empty = state._replace(excess=jnp.zeros_like(state.excess))
    kicks = jax.vmap(lambda source: empty.with_event(source, 1.0).excess[:targets].ravel())(types)
    decays = jnp.broadcast_to(state.mixture.decays, state.excess.shape)[:targets]
    return Affine(
        baseline=constant_rates(model),
        readout=jnp.repeat(jnp.eye(model.n_types, targets), decays[0].size, axis=1),
        decays=decays.ravel(),
        kicks=kicks,
        initial=state.excess[:targets].ravel(),
    )


def propagator(drift: Array, t: Array) -> Array:
    """exp(drift · t), by squaring its excess over the identity, so that slow rates survive beside
    fast ones. Unlike a closed form it holds at criticality."""

    def square(excess: Array, _: None) -> tuple[Array, None]:
        return 2 * excess + excess @ excess, None

    return jnp.eye(len(drift)) + lax.scan(square, drift * t * 0.5**HALVINGS, length=HALVINGS)[0]
