"""Tests of a model whose parameters are known beforehand."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jhawkes._backend._jit import jit_with
from jhawkes._backend._parallel import map_members, uncommitted
from jhawkes._backend._shapes import shapes
from jhawkes._backend._xla import QUICK_TO_COMPILE
from jhawkes._util._errors import check_choice
from jhawkes._util._promotion import usual_promotion
from jhawkes._util._tracing import under_transformation
from jhawkes.diagnostics._count_statistics import of_counts
from jhawkes.diagnostics._results import FitTests
from jhawkes.diagnostics._spatial_residuals import ranks
from jhawkes.diagnostics._statistics import of_uniforms, rescaled, statistics
from jhawkes.events import Events
from jhawkes.events._binned import Binned
from jhawkes.events._counts import Counts
from jhawkes.events._padded import Padded
from jhawkes.likelihood._evaluate import checked
from jhawkes.models.processes._base import Process, in_time_alone
from jhawkes.models.processes._per_path import over_members
from jhawkes.models.processes._space_time import SpaceTimeHawkes
from jhawkes.models.processes._traits import state_size


@usual_promotion
def residual_tests(
    model: Process, events: Events | Counts, *, band: str = "kolmogorov"
) -> FitTests:
    """Time-rescaling tests of a model whose parameters are known beforehand.

    Under the model, the times Λ(t_k) are a Poisson process of rate 1. Nine tests look for
    departures from that.

    A batch gives one result for each member. For a fitted model these p-values are far too large:
    use `goodness_of_fit`. A model in space has three more tests, of its `spatial_residuals`.
    `Counts` have five of their own, of each count against what the earlier ones predict.

    Args:
        model: a process, such as a `Hawkes` or the `model` of a `Fit`.
        events: the observed events or `Counts`: one realisation, or a batch.
        band: the null distribution of the band test, `"kolmogorov"` or `"normal"`. The latter is
            found in textbooks, and rejects a true model 0.1% of the time at the 5% level.

    Returns:
        `FitTests`. A small p-value is evidence against the model.

    Raises:
        InputError: if the model does not suit the events.

    Examples:
        >>> import jax, jhawkes as jh
        >>> events = jh.simulate(jax.random.key(0), jh.Poisson(2.0), end=500.0)
        >>> jh.residual_tests(jh.Poisson(1.0), events)["ks"].pvalue < 1e-6
        True

    References:
        Ogata (1988). Statistical models for earthquake occurrences and residual analysis for point
            processes. Journal of the American Statistical Association 83.
    """
    check_choice("band", band, ("kolmogorov", "normal"))
    events = checked(model, events)
    data: Any = events._data
    if not data.batched or model._per_path or under_transformation(model, data):
        results = _each(model, data, band)
    else:
        widest = 32 * shapes().numbers_in_cache // (data.capacity * state_size(model))
        widest = widest if in_time_alone(model) else widest // data.capacity
        model = uncommitted(model)
        results = jax.device_put(map_members(lambda rows: _each(model, rows, band), data, widest))
    return FitTests(results[0], results[1], events.labels)


@jit_with(QUICK_TO_COMPILE, static_argnums=2, when=in_time_alone)
def pooled_statistics(
    model: Process, data: Padded | Binned, band: str = "kolmogorov"
) -> tuple[Array, Array]:
    """`[streams, tests]` for one realisation, or for a batch laid end to end."""
    if isinstance(data, Binned):
        return of_counts(model, data.as_batch())
    batch = data.as_batch()
    in_time = jax.vmap(lambda stream: statistics(stream, band))(rescaled(model, batch))
    if not isinstance(model, SpaceTimeHawkes):
        return in_time
    found = jnp.stack(jax.lax.map(lambda member: ranks(_own_key(member), model, member), batch))
    streams = [found]
    if batch.types is not None:
        streams += [jnp.where(batch.types == kind, found, jnp.nan) for kind in range(batch.n_types)]
    in_space = jax.vmap(jax.vmap(of_uniforms))(jnp.stack(streams))
    return jnp.hstack([in_time[0], in_space[0]]), jnp.hstack([in_time[1], in_space[1]])


def _own_key(data: Padded) -> Array:
    """The same events always give the same result, and different ones independent draws."""
    last = jax.lax.stop_gradient(data.times[data.size - 1]).astype(jnp.float32)
    return jax.random.fold_in(
        jax.random.key(data.size), jax.lax.bitcast_convert_type(last, jnp.uint32)
    )


@jit_with(QUICK_TO_COMPILE, static_argnums=2, when=in_time_alone)
def _each(model: Process, data: Padded, band: str) -> tuple[Array, Array]:
    return over_members(model, lambda own, member: pooled_statistics(own, member, band), data)
