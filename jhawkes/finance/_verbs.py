"""Simulating prices, and what is expected of them."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jhawkes import theory
from jhawkes._backend._jit import jit_with
from jhawkes._backend._parallel import map_members
from jhawkes._backend._shapes import shapes
from jhawkes._util import _arrays, _tracing
from jhawkes._util._errors import InputError, whole_number
from jhawkes._util._promotion import usual_promotion
from jhawkes._util._types import Numbers
from jhawkes.events._padded import Padded
from jhawkes.events._windows import count_by_type_at
from jhawkes.finance._prices import PriceModel, PriceMoments, Prices
from jhawkes.theory._linear import checked_values

_MOST_PRICES = 10**9


@usual_promotion
def simulate(
    key: Array,
    model: PriceModel,
    *,
    end: Numbers,
    steps: int = 1000,
    paths: int | None = None,
    stationary: bool = False,
    max_events: int | None = None,
) -> Prices:
    """Simulate prices at the ends of equal steps from 0 to `end`.

    Their distribution on the grid is exact. Under `Heston` only the means and variances are.

    Args:
        key: a JAX random key, such as `jax.random.key(0)`. The same key gives the same result.
        model: a `JumpDiffusion` or a `MidPrice`.
        end: the last time.
        steps: the number of steps.
        paths: the number of independent realisations in a batch. None gives one, with no batch
            axis.
        stationary: whether the events start as if their process had always run.
        max_events: the most events in one path. Under `jit` or `vmap` it is required, and a longer
            path is cut and flagged in `.truncated`. Otherwise a longer path is an error.

    Returns:
        `Prices`, with the events that moved them.

    Raises:
        InputError: if the model is not one of prices, or too many prices are asked for.

    Examples:
        >>> import jax, jhawkes as jh
        >>> model = jh.finance.MidPrice(jh.Poisson(1.0), tick=0.01, initial=100.0)
        >>> jh.finance.simulate(jax.random.key(0), model, end=10.0, steps=50, paths=3).values.shape
        (3, 51)
    """
    _check(model)
    event_key, price_key = jax.random.split(_arrays.checked_key(key))
    end, steps = checked_values("end", end, "positive"), whole_number("steps", steps)
    size = 1 if paths is None else whole_number("paths", paths)
    if (total := size * steps * model.process.n_types) > _MOST_PRICES:
        raise InputError(
            f"steps: {total:.3g} prices are asked for, and the limit is {_MOST_PRICES:.0e}. Lower "
            "steps or paths, or summarise each path inside monte_carlo."
        )
    events = model._events(event_key, size, end=end, stationary=stationary, max_events=max_events)
    times = end * np.linspace(0, 1, steps + 1)
    work = functools.partial(_paths, price_key, model, times)
    members = np.arange(size), events._data
    if _tracing.is_traced(events, model):
        columns = work(members)
    else:
        columns = map_members(work, members, 16 * shapes().numbers_in_cache // (total // size))
    shape = (() if paths is None else (size,)) + times.shape + model._asset_shape
    values, variance = _tracing.on_device(jax.tree.map(lambda c: c.reshape(shape), columns))
    return Prices(jnp.asarray(times), values, variance, events[0] if paths is None else events)


@usual_promotion
def moments(model: PriceModel, t: Numbers, *, stationary: bool = False) -> PriceMoments:
    """The mean, variance and covariance of the change in price from time 0 to `t`.

    Args:
        model: a `JumpDiffusion` or a `MidPrice`, whose process `theory.moments` covers.
        t: a time since the start of the process, or an array of such times.
        stationary: whether the events start as if their process had always run.

    Returns:
        `PriceMoments`.

    Raises:
        InputError: if the moments of the process have no formula.

    Examples:
        >>> import jhawkes as jh
        >>> model = jh.finance.MidPrice(jh.Poisson(1.0), tick=0.01, initial=100.0)
        >>> print(f"{jh.finance.moments(model, 100.0).variance:.4f}")
        0.0050
    """
    _check(model)
    t, n_types = checked_values("t", t), model.process.n_types
    counts = theory.moments(model.process, t, stationary=stationary)
    mean, covariance = jax.vmap(functools.partial(model._moments, stationary=stationary))(
        t.ravel(),
        counts.mean_count.reshape(-1, n_types),
        counts.cov_count.reshape(-1, n_types, n_types),
    )
    shape = t.shape + model._asset_shape
    return PriceMoments(
        mean.reshape(shape),
        jnp.diagonal(covariance, axis1=1, axis2=2).reshape(shape),
        covariance.reshape(shape + model._asset_shape),
    )


@usual_promotion
def signature(source: PriceModel | Prices, interval: Numbers) -> Any:
    """The volatility signature: realised variance per unit of time, against the sampling interval.

    Args:
        source: a model of prices, for the expected value in its stationary state, or `Prices`, for
            the value that is measured over all their paths.
        interval: the time between two readings of the price, or an array of such. For `Prices` each
            must be a whole number of their steps.

    Returns:
        The variances, in the shape of `interval`, and then an axis for several assets.

    Raises:
        InputError: if an interval does not fit the prices' grid, or the process is not stationary.

    Examples:
        >>> import jhawkes as jh
        >>> model = jh.finance.MidPrice(jh.Poisson(1.0), tick=0.01, initial=100.0)
        >>> print(f"{jh.finance.signature(model, 1.0):.5f}")
        0.00005

    References:
        Bacry, Delattre, Hoffmann and Muzy (2013). Modelling microstructure noise with mutually
            exciting point processes. Quantitative Finance 13.
    """
    interval = checked_values("interval", interval, "positive")
    if not isinstance(source, Prices):
        change = moments(source, interval, stationary=True)
        per = interval.reshape(interval.shape + (1,) * len(source._asset_shape))
        return (change.variance + change.mean**2) / per
    times, axis = np.asarray(source.times), source._time_axis
    strides = np.round(interval / times[1]).astype(int)
    if not np.allclose(strides * times[1], interval, atol=0) or strides.max() >= len(times):
        raise InputError(
            f"interval: got {interval}. Give multiples of the prices' step, {times[1]:.6g}, up to "
            f"{times[-1]:.6g}."
        )
    values, pooled = np.moveaxis(np.asarray(source.values), axis, 0), tuple(range(axis + 1))
    squares = [((values[k:] - values[:-k]) ** 2).mean(axis=pooled) / k for k in strides.flat]
    return _tracing.plain(np.reshape(squares, interval.shape + values.shape[axis + 1 :]) / times[1])


def _check(model: object) -> None:
    if not isinstance(model, PriceModel):
        raise InputError(f"model: got {model!r:.60}. Give a JumpDiffusion or a MidPrice.")
    model._check()


@jit_with()
def _paths(key: Array, model: PriceModel, times: Array, members: tuple[Array, Padded]) -> Any:
    def path(own_key: Array, data: Padded) -> Any:
        return model._path(own_key, count_by_type_at(data, times), times[1])

    return _arrays.with_own_keys(path, key, *members)
