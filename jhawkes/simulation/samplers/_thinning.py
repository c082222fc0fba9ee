"""Thinning (Lewis and Shedler 1979; Ogata 1981), with the bound renewed after every candidate.

The bound is on all that is to come without a further event, not on the present intensity, so it
holds for kernels that rise, for inhibition that wears off and for a start below the baseline.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import PyTree

from jhawkes._util._tracing import batch_max
from jhawkes.events._gaps import last_edges
from jhawkes.models.processes._base import Process
from jhawkes.simulation.samplers._base import Draw, Fault, Request, counted, finished
from jhawkes.simulation.samplers._blocks import Budget, add_event, draw_marks, pick
from jhawkes.simulation.samplers._chain import chain_of
from jhawkes.simulation.samplers._memory import memory_for
from jhawkes.simulation.samplers._noise import Noise, Stream

_MOST_REJECTIONS = 10**7  # in a row, when there is no end to stop at


class Candidate(NamedTuple):
    time: Array
    type: Array | None
    mark: Array | None
    bound: Array
    height: Array  # uniform under the bound
    accepted: Array


class Progress(NamedTuple):
    tried: Array
    last_accepted: Array
    kept: Array
    counted: Array
    now: Array
    fault: Array


def sample(noise: Noise, model: Process, request: Request, budget: Budget) -> Draw:
    return _thin(noise, model, request, budget, keep_rejected=False)


def sample_candidates(noise: Noise, model: Process, request: Request, budget: Budget) -> Draw:
    """Every candidate, with `(bound, height, accepted)` as extras."""
    return _thin(noise, model, request, budget, keep_rejected=True)


def _thin(
    noise: Noise, model: Process, request: Request, budget: Budget, keep_rejected: bool
) -> Draw:
    baseline = model._baseline
    ceiling = jnp.atleast_1d(baseline._bound_on(request.start, request.end))
    slack = 1 + jnp.sqrt(jnp.finfo(ceiling.dtype).eps)

    chain, curve = chain_of(model, request), model._change
    highest: Any = 1
    if curve is not None:
        cells = jnp.arange(len(curve._factors))
        ahead = (curve._cell(request.start) <= cells) & (cells <= curve._cell(request.end))
        highest = curve._factors.max(where=ahead, initial=0)

    def step(carried: PyTree, drawn: PyTree) -> tuple[PyTree, tuple[Candidate, Array]]:
        (now, (memory, state)), (exponential, uniform, marks, second) = carried, drawn
        bound = model._linked(ceiling + highest * memory.bound()).sum()
        if chain is not None:
            bound += chain.rates[state].sum() + chain.switching[:, state].sum()
        wait, observed = exponential / bound, jnp.array(True)
        if request.gaps is not None:
            resumes = last_edges(request.gaps, now + wait)[0]
            observed = now + wait >= resumes
            # A candidate in a gap moves to its end, where it is rejected and the wait starts anew.
            wait = jnp.where(observed | (chain is not None), wait, resumes - now)
        now, memory = now + wait, memory.after(wait)
        excitation = memory.rates() if curve is None else curve(now) * memory.rates()
        rates = model._linked(baseline._rates(now) + excitation)
        rates = rates if chain is None else rates + chain.rates[state]
        height = uniform * bound
        accepted = (height < rates.sum()) & observed
        source = pick(rates, height / rates.sum())
        if chain is not None:
            moves = chain.switching[:, state]
            is_own = (height < rates.sum()) & (second * rates[source] < chain.rates[state, source])
            stays = state - chain.drop * is_own
            state = jnp.where(bound - height < moves.sum(), pick(moves, second), stays)
        memory, source, mark = add_event(memory, model, source, marks, accepted)
        fault = jnp.select(
            [~jnp.isfinite(bound), rates.sum() > bound * slack, ~(rates >= -1e-9 * bound).all()],
            [Fault.EXPLODED.value, Fault.ABOVE_BOUND.value, Fault.NEGATIVE.value],
        )
        fault = jnp.where((now <= request.end) & jnp.isfinite(now), fault, 0)
        return (now, (memory, state)), (
            Candidate(now, source, mark, bound, height, accepted),
            fault,
        )

    def candidates(progress: Progress, memory: PyTree) -> PyTree:
        rows = progress.tried + jnp.arange(budget.block)
        drawn = noise.exponential(rows, Stream.WAIT), noise.uniform(rows, Stream.CHOICE)
        others = draw_marks(noise, model, rows), chain and noise.uniform(rows, Stream.PARTS)
        return lax.scan(step, (progress.now, memory), (*drawn, *others))

    def going(at: Progress) -> Array:
        inside = (at.now <= request.end) & jnp.isfinite(at.now) & (at.counted < request.wanted)
        hopeless = jnp.isinf(request.end) & (at.tried - at.last_accepted > _MOST_REJECTIONS)
        return inside & ~hopeless & (at.kept < budget.capacity) & (at.fault == 0)

    def block(carried: PyTree) -> PyTree:
        at, memory, columns = carried
        (now, memory), (new, faults) = candidates(at, memory)
        kept = (new.accepted | keep_rejected) & going(at)
        rows = jnp.where(kept, at.kept + jnp.cumsum(kept) - 1, budget.capacity)
        columns = jax.tree.map(lambda c, n: c.at[rows].set(n, mode="drop"), columns, new)
        tried = at.tried + budget.block
        fault = jnp.where(now == at.now, Fault.EXPLODED.value, faults.max())
        at = Progress(
            tried=tried,
            last_accepted=jnp.where(kept.any(), tried, at.last_accepted),
            kept=at.kept + kept.sum(),
            counted=at.counted + counted(model, new.type, kept).sum(),
            now=now,
            fault=jnp.where(going(at), fault, at.fault),
        )
        return at, memory, columns

    zero = jnp.zeros((), int)
    begun = Progress(zero, zero, zero, zero, request.start, zero)
    first = chain and pick(chain.first, noise.uniform(zero[None], Stream.PARTS + 1)[0])
    memory = memory_for(model, request, budget), first
    shapes = jax.eval_shape(candidates, begun, memory)[1][0]
    columns = jax.tree.map(lambda shape: jnp.zeros(budget.capacity, shape.dtype), shapes)
    carried = begun, memory, columns._replace(time=columns.time + jnp.inf)
    ended, _, columns = lax.while_loop(lambda c: batch_max(going(c[0])), block, carried)
    draw = finished(columns[:3], model, request)
    fault = jnp.where(ended.fault > 0, ended.fault, draw.fault)
    return draw._replace(fault=fault, extras=columns[3:] if keep_rejected else None)
