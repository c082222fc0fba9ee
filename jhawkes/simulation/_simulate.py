"""`simulate`, and its variants that show how the events came about."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from jhawkes._util._errors import InputError
from jhawkes._util._promotion import usual_promotion
from jhawkes._util._types import Numbers, Plain
from jhawkes.events import Events
from jhawkes.events._counts import Counts
from jhawkes.events._region import Region
from jhawkes.models.processes._base import Process
from jhawkes.models.processes._checks import check_model, refuse_space
from jhawkes.models.processes._contagion import DynamicContagion
from jhawkes.simulation._counts import simulated_counts
from jhawkes.simulation._job import Job, checked_job
from jhawkes.simulation._stationary import lead_time
from jhawkes.simulation._trees import FamilyTrees, after_history, without_shocks
from jhawkes.simulation.samplers import _cluster, _thinning

_LEAD_IN = 0x1EAD  # tells the lead-in's key from the window's


@usual_promotion
def simulate(
    key: Array,
    model: Process,
    *,
    end: Numbers = None,
    count: int | None = None,
    paths: int | None = None,
    method: str = "auto",
    history: Events | Counts | None = None,
    stationary: bool = False,
    max_events: int | None = None,
    start: Numbers = None,
    gaps: Numbers = None,
    region: Region | None = None,
) -> Any:
    """Simulate a realisation of a process, or a batch of them.

    Path i depends on the key and on i alone. A single realisation is path 0.

    Args:
        key: a JAX random key, such as `jax.random.key(0)`. The same key gives the same result.
        model: a process, such as a `Hawkes` or the `model` of a `Fit`.
        end: the time at which the window ends. Give either this or `count`.
        count: the number of events to simulate. The window then ends at the last one.
        paths: the number of independent realisations in a batch. None gives one, with no batch
            axis.
        method: `"exact"` (Dassios and Zhao), `"thinning"` (Ogata), `"cluster"` (Hawkes and Oakes),
            `"inversion"` (Ozaki), or `"auto"` for the fastest that suits the model.
        history: earlier events to continue from. They become the result's history, and its window
            starts at their end. A batch gives each path its own.
        stationary: whether to start as if the process had always run. The lead-in is kept as
            history.
        max_events: the most events in a path. Under a transformation it is required with `end`, and
            a longer path is cut and flagged in `.truncated`. Otherwise that is an error.
        start: the time at which the window starts, if there is no history. By default it is 0.
        gaps: pairs `(from, to)` in which no event happens, while earlier ones go on decaying. The
            gaps of a history hold too, and without this argument so do its opening hours.
        region: the `Region` of a model in space, unless the model or the history has one.
            Background events fall in it. Children that fall outside are kept, have children too,
            and are not scored.

    Returns:
        `Events`, which are a batch if `paths` is given. A model in discrete time, or a history of
        `Counts`, gives `Counts`, and takes only `end`, `paths` and `history`.

    Raises:
        InputError: if the method does not suit the model, or a path has more than `max_events` or
            than memory allows.

    Examples:
        >>> import jax, jhawkes as jh
        >>> model = jh.Hawkes(0.5, jh.Exponential(jump=2.0, decay=2.5))
        >>> jh.simulate(jax.random.key(0), model, count=100, paths=3).count
        array([100, 100, 100])

    References:
        Dassios and Zhao (2013). Exact simulation of Hawkes process with exponentially decaying
            intensity. Electronic Communications in Probability 18.
        Ogata (1981). On Lewis' simulation method for point processes. IEEE Transactions on
            Information Theory 27.
        Hawkes and Oakes (1974). A cluster process representation of a self-exciting process.
            Journal of Applied Probability 11.
        Ozaki (1979). Maximum likelihood estimation of Hawkes' self-exciting point processes. Annals
            of the Institute of Statistical Mathematics 31.
    """
    size: dict[str, Any] = {"end": end, "count": count, "paths": paths, "max_events": max_events}
    size |= {"gaps": gaps, "region": region}
    if isinstance(history, Counts) or getattr(model, "_is_discrete", False):
        others = count is max_events is start is gaps is region is None
        if isinstance(history, Events) or stationary or method != "auto" or not others:
            raise InputError("simulate: counts take only end, paths, and a history of Counts.")
        return simulated_counts(key, model, end, paths, history)
    job = checked_job(key, model, start=start, history=history, **size)
    sampler = job.sampler(method)
    if stationary:
        job = checked_job(key, model, history=_lead_in(job, method), **size)
    return job.events(job.draw(sampler))


def _lead_in(job: Job, method: str) -> Events:
    if job.history is not None:
        raise InputError(
            "stationary: a history, or a cascade's first event, already says how the process "
            "starts. Give one."
        )
    check_model(job.model)
    start = job.request.start
    return simulate(
        jax.random.fold_in(job.key, _LEAD_IN),
        job.model,
        start=start - lead_time(job.sampled._in_time, job.paths or 1),
        end=start,
        paths=job.paths,
        method=method,
        max_events=job.max_events,
    )


@usual_promotion
def simulate_trees(
    key: Array,
    model: Process,
    *,
    end: Numbers,
    paths: int | None = None,
    history: Events | None = None,
    max_events: int | None = None,
    region: Region | None = None,
) -> FamilyTrees:
    """Simulate by the cluster representation, and keep each event's parent.

    The events are those of `simulate(method="cluster")`.

    Args:
        key: a JAX random key, such as `jax.random.key(0)`. The same key gives the same result.
        model: a linear process.
        end: the time at which the window ends.
        paths: the number of independent realisations in a batch. None gives one, with no batch
            axis.
        history: earlier events to continue from. The new window starts at their end.
        max_events: the most events in one path. Under `jit` or `vmap` it is required, and a longer
            path is cut and flagged in `.truncated`. Otherwise a longer path is an error.
        region: the `Region` of a model in space, unless the model or the history has one.

    Returns:
        `FamilyTrees`, with the events and each one's parent, generation and cluster.

    Raises:
        InputError: if the model is nonlinear, or a path has too many events.

    Examples:
        >>> import jax, jhawkes as jh
        >>> model = jh.Hawkes(1.0, jh.Exponential(jump=2.0, decay=1.2))
        >>> trees = jh.simulate_trees(jax.random.key(0), model, end=4.0)
        >>> int(trees.parent[0]), bool(trees.generation.max() > 1)
        (-1, True)

    References:
        Hawkes and Oakes (1974). A cluster process representation of a self-exciting process.
            Journal of Applied Probability 11.
    """
    job = checked_job(
        key, model, end=end, paths=paths, history=history, max_events=max_events, region=region
    )
    job.sampler("cluster")
    draw = job.draw(_cluster.sample_with_parents)
    rows = job._replace(model=job.sampled, paths=job.paths or 1).events(draw)._data
    parents, events = after_history(rows, draw.extras), job.events(draw)
    if isinstance(model, DynamicContagion):
        parents = without_shocks(rows, parents, events._data.capacity)
    return FamilyTrees(events, job.shaped(parents))


class Thinning(eqx.Module):
    """The result of `simulate_thinning`: every candidate, whether it was accepted or not.

    Each property is laid out like `Events.times`.

    Attributes:
        events: the simulated events.

    Examples:
        >>> import jax, jhawkes as jh
        >>> model = jh.Hawkes(1.0, jh.Exponential(jump=0.5, decay=1.0))
        >>> run = jh.simulate_thinning(jax.random.key(0), model, end=10.0)
        >>> bool((run.heights <= run.bounds).all()), int(run.accepted.sum()) == run.events.count
        (True, True)
    """

    events: Events
    _candidates: Events
    _columns: tuple[Array, Array, Array]

    @property
    def times(self) -> Plain:
        """The time of each candidate."""
        return self._candidates.times

    @property
    def bounds(self) -> Plain:
        """The bound on the total intensity that was in force from the candidate before."""
        return self._candidates._unpadded("bounds", self._columns[0])

    @property
    def heights(self) -> Plain:
        """Each candidate's height, uniform under the bound. One under the intensity is accepted."""
        return self._candidates._unpadded("heights", self._columns[1])

    @property
    def accepted(self) -> Plain:
        """Whether each candidate was accepted."""
        return self._candidates._unpadded("accepted", self._columns[2])


@usual_promotion
def simulate_thinning(
    key: Array,
    model: Process,
    *,
    end: Numbers,
    paths: int | None = None,
    history: Events | None = None,
    max_events: int | None = None,
) -> Thinning:
    """Simulate by Ogata's thinning, and keep the rejected candidates and the bounds, for plots.

    The events are those of `simulate(method="thinning")`. Under dynamic contagion the candidates
    are for shocks too.

    Args:
        key: a JAX random key, such as `jax.random.key(0)`. The same key gives the same result.
        model: a process in time.
        end: the time at which the window ends.
        paths: the number of independent realisations in a batch. None gives one, with no batch
            axis.
        history: earlier events to continue from. The new window starts at their end.
        max_events: the most candidates in one path. It is required under `jit` or `vmap`.

    Returns:
        A `Thinning`, with the events and all candidates.

    Raises:
        InputError: if the model's intensity has no known bound, or the model is one in space.

    Examples:
        >>> import jax, jhawkes as jh
        >>> model = jh.Hawkes(1.0, jh.Exponential(jump=0.5, decay=1.0))
        >>> run = jh.simulate_thinning(jax.random.key(0), model, end=10.0)
        >>> len(run.times), run.events.count
        (11, 9)

    References:
        Ogata (1981). On Lewis' simulation method for point processes. IEEE Transactions on
            Information Theory 27.
    """
    refuse_space(model, "thinning draws no locations. Use simulate or simulate_trees.")
    job = checked_job(key, model, end=end, paths=paths, history=history, max_events=max_events)
    events = job.events(job.draw(job.sampler("thinning")))
    draw = job.draw(_thinning.sample_candidates)
    candidates = job._replace(model=job.sampled).events(draw, keep_history=False)
    events = events._replace(_truncated=jnp.logical_or(events._truncated, candidates._truncated))
    return Thinning(events, candidates, job.shaped(draw.extras))
