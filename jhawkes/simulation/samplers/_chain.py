"""A hidden chain beside the samplers: switching states, or what hidden shocks have left pending."""

import jax.numpy as jnp

from jhawkes.likelihood import _core
from jhawkes.likelihood.hidden._base import Chain
from jhawkes.likelihood.hidden._filtering import filter_of
from jhawkes.models.marks._jumps import Jumps
from jhawkes.models.processes._base import Process
from jhawkes.models.processes._switching import SwitchingHawkes
from jhawkes.simulation.samplers._base import Request


def has_a_chain(model: Process) -> bool:
    return isinstance(model, SwitchingHawkes) or getattr(model, "hidden", None) is not None


def chain_of(model: Process, request: Request) -> Chain | None:
    """At the request's start, given its history."""
    if not has_a_chain(model):
        return None
    own, past = getattr(model, "hidden", model), request.past
    if past is None:
        return (unseen := filter_of(own)).ahead(unseen.first())
    if isinstance(jumps := getattr(own, "self_jump", None), Jumps):
        past = past.replace(marks=past.marks * jumps._mark_unit)  # type: ignore[operator]
    past = past.replace(types=past.types if own.n_types > 1 else None, n_types=own.n_types)
    past = past.replace(gaps=request.gaps, local=request.local)
    chain = filter_of(own).ahead(_core.hidden(own, past, past.end[None]).last)
    return chain._replace(rates=jnp.pad(chain.rates, ((0, 0), (0, model.n_types - own.n_types))))
