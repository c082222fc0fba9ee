"""Starts for a model with a hidden cause: the plain fit's clustering, shared out in many ways."""

import itertools
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jhawkes._util._errors import InputError, whole_number
from jhawkes.estimation._coordinates import Totals
from jhawkes.estimation._layout import Layout
from jhawkes.estimation.starts._search import Starts, resembling, search_starts, with_background
from jhawkes.events._padded import Padded
from jhawkes.models.kernels._exponential import Exponential
from jhawkes.models.marks._jumps import Jumps
from jhawkes.models.processes._base import Process
from jhawkes.models.processes._contagion import DynamicContagion
from jhawkes.models.processes._hawkes import Hawkes
from jhawkes.models.processes._switching import MOST_STATES, SwitchingHawkes

_KEPT = (0.15, 0.5, 0.9)  # of the plain fit's triggering
_SPEEDS = (1.0, 4.0)  # of the kernel, which the hidden cause has made look slow
_SCALES, _FORMS = 4, 2
_WORTH_TRYING = 10.0  # below the best start, in log-likelihood


def with_a_hidden_cause(family: str, plain: Any, speed: Array, states: int) -> Process:
    """A rough model of the family, from a plain one."""
    if family == "switching":
        if plain.n_types > 1:
            raise InputError(
                "model: 'switching' takes one type of event. Fit each type apart, or their sum."
            )
        states = whole_number("states", states, 2, MOST_STATES)
        levels, moves = np.linspace(0.5, 1.5, states), (1 - np.eye(states)) / 20
        chain = {"rates": plain.baseline * levels, "switching": speed * moves}
        return SwitchingHawkes(kernel=plain.kernel, marks=plain.marks, **chain)
    if plain.marks is not None:
        raise InputError("impact: 'contagion' has no marks. Leave it out.")
    shocks = {"shock_rate": speed / 20, "shock_jump": 4 * plain.baseline, "shock_decay": speed}
    return DynamicContagion(0.8 * plain.baseline, kernel=plain.kernel, **shocks)


def hidden_starts(
    model: Any, batch: Padded, loss: Callable[[Process], Array], side_by_side: int
) -> Starts:
    """The best of a grid; and the best that is unlike it in how much triggering it keeps."""
    totals, layout, types = Totals.of(batch), Layout(model), model._type_shape
    rates = totals.counts / totals.duration
    kernel = Exponential._unchecked(jump=jnp.ones(types * 2), decay=jnp.ones(()))
    plain: Any = Hawkes._unchecked(
        baseline=rates.reshape(types), kernel=kernel, marks=model._marks, _rank=len(types)
    )
    plain = search_starts(plain, batch, side_by_side)[0][0]
    mass, decay = plain.kernel._mass(), plain.kernel.decay

    def tried(choice: Array) -> tuple[Array, Array]:
        kept, speed, scale, form = choice
        start = _with_kernel(model, kept * mass, speed * decay)
        freed = (1 - kept) * (rates - plain.baseline)
        if isinstance(model, SwitchingHawkes):
            start = _switching(start, (plain.baseline + freed)[0], totals, scale, form)
        else:
            start = with_background(start, 0.9 * jnp.atleast_1d(plain.baseline), batch)
            start = _shocks(start, freed + 0.1 * plain.baseline, decay * 4 ** (scale - 2), form)
        return layout.vector(start), loss(layout.rebuilt(layout.vector(start)))

    grid = np.array(list(itertools.product(_KEPT, _SPEEDS, range(_SCALES), range(_FORMS))))
    vectors, losses = lax.map(tried, jnp.asarray(grid))
    best, keeps_most = jnp.nanargmin(losses), jnp.asarray(grid[:, 0] == max(_KEPT))
    other = jnp.nanargmin(jnp.where(keeps_most == keeps_most[best], jnp.inf, losses))
    is_worth = losses[other] < losses[best] + _WORTH_TRYING
    return [(layout.rebuilt(vectors[best]), True), (layout.rebuilt(vectors[other]), is_worth)]


def _with_kernel(model: Any, mass: Array, decay: Array) -> Any:
    if model.kernel is not None:
        return model._with(kernel=[*resembling(model.kernel, mass, decay), model.kernel][0])
    if model.self_jump is None or isinstance(model.self_jump, Jumps):
        return model
    return model._with(self_jump=mass * decay, decay=decay)


def _switching(model: Any, mean: Array, totals: Totals, scale: Array, form: Array) -> Process:
    """States that last from a few events to a tenth of the window. The busy ones may be rare."""
    states, events = len(model.rates), totals.counts.sum() * totals.mean_duration / totals.duration
    stay = (
        totals.mean_duration / events * 5 * jnp.maximum(events / 50, 2) ** (scale / (_SCALES - 1))
    )
    rank = np.linspace(0, 1, states)
    shares, levels = 6.0 ** (-form * rank), (4 + 2 * form) ** rank
    shares /= shares.sum()
    moves = 2 * shares[:, None] * (1 - np.eye(states)) / stay
    return model._with(rates=levels * mean / (levels @ shares), switching=moves)


def _shocks(model: Any, rates: Array, decay: Array, form: Array) -> Process:
    """Shocks that cause events at these rates, a few each or many."""
    if model.shock_decay is None and model.self_jump is not None:
        decay = model.decay.reshape(())
    else:
        model = model._with(**{"decay" if model.shock_decay is None else "shock_decay": decay})
    size = 2 + 4 * form
    jump: Any = (size * decay * rates / rates.sum()).reshape(model._type_shape)
    if isinstance(model.shock_jump, Jumps):
        jump = model.shock_jump._with(mean=jump)
    return model._with(shock_rate=rates.sum() / size, shock_jump=jump)
