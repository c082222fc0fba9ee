"""What was hidden, given all events, as read off the likelihood's slopes. Pure, and unchecked."""

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from jhawkes.events._gaps import observed_length
from jhawkes.events._padded import Padded
from jhawkes.likelihood import _core
from jhawkes.likelihood.hidden._filtering import filter_of, filtered, merged, since_it_began
from jhawkes.models.processes._base import Process
from jhawkes.models.processes._contagion import DynamicContagion
from jhawkes.models.processes._switching import SwitchingHawkes

_HARMLESS = 1e-3  # in log-likelihood


def states(model: SwitchingHawkes, data: Padded, t: Array) -> Float[Array, "times states"]:
    slopes, places = _slopes(model, data, t, model.rates.shape)
    return slopes[places[1:]]


def shocks(model: DynamicContagion, data: Padded, t: Array) -> Float[Array, "times 1"]:
    """The slope in the log of a Poisson process's rate is its count, less what was expected."""
    slopes, places = _slopes(model, data, t, ())
    excess = jnp.cumsum(slopes)[places]
    expected = model.shock_rate * observed_length(data.gaps, data.start, t)
    return (expected + excess[1:] - excess[0])[:, None]


def intensity_at_events(model: Process, data: Padded) -> Float[Array, " rows"]:
    """The intensity that gives each part of the rest its chance of having caused the event."""
    rest = _core.intensity_at_events(model, since_it_began(data))

    def log_likelihood(rest: Array) -> Array:
        return filtered(filter_of(model), lambda _: rest, data, data.end[None]).whole

    return 1 / jnp.where(data.scored, jax.grad(log_likelihood)(rest), 1)


def degree_suffices(model: Process, data: Padded) -> Array:
    """Whether twice as many pending events would leave the likelihood as it is."""
    if not (isinstance(model, DynamicContagion) and model._hides(data)):
        return jnp.array(True)
    model, data = jax.lax.stop_gradient((model, data))
    doubled = model._with(degree=2 * model.degree)
    own, finer = (_core.hidden(m, data, data.end[None]).whole for m in (model, doubled))
    return ~(finer - own > _HARMLESS + 100 * jnp.finfo(own.dtype).eps * data.size)


def _slopes(model: Process, data: Padded, t: Array, shape: tuple[int, ...]) -> tuple[Array, Array]:
    """At each row of the filter; and which of those are the start and the times."""
    order = merged(data, t)[1]
    slopes = jax.grad(lambda tilt: _core.hidden(model, data, t, tilt).whole)
    return slopes(jnp.zeros((len(order), *shape))), jnp.argsort(order)[: len(t) + 1]
