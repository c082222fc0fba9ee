"""The reproduction number over sliding windows, in closed form."""

from typing import TYPE_CHECKING, Any

import numpy as np

from jhawkes._util._arrays import float_array
from jhawkes._util._errors import InputError, check_level, whole_number
from jhawkes._util._tracing import is_traced
from jhawkes.estimation.starts._discrete import known_weights
from jhawkes.events._counts import Counts
from jhawkes.models._parameters import check_values

if TYPE_CHECKING:
    import pandas as pd


def reproduction_number(
    counts: Counts,
    lags: Any,
    *,
    window: int = 7,
    prior: tuple[float, float] = (5.0, 5.0),
    level: float = 0.95,
) -> "pd.DataFrame":
    """The instantaneous reproduction number over sliding windows, as EpiEstim gives it.

    It takes every event after the first bin to be triggered, and the counts to be Poisson.
    `initial_model(counts, "discrete", lags=lags, varying_ratio=True)` assumes neither, and chooses
    its smoothing from the data.

    Args:
        counts: one series, of one type, with nothing before its first bin.
        lags: the weights of the lags, such as a serial interval: a list from lag 1, or a dict or a
            Series by lag.
        window: the number of bins over which the ratio is taken to be constant.
        prior: the mean and the standard deviation of its gamma prior.
        level: the probability of the interval.

    Returns:
        A pandas DataFrame with a row for each window: the times of its `start` and `end`, and the
        posterior's `mean`, `std` and interval from `low` to `high`.

    Raises:
        InputError: if the counts are not one series that is longer than the window.

    Examples:
        >>> import jhawkes as jh
        >>> cases = jh.Counts([1, 2, 3, 6, 9, 15], width=1.0)
        >>> print(jh.reproduction_number(cases, [0.5, 0.5], window=4)[["end", "mean"]].round(2))
           end  mean
        0  5.0  2.28
        1  6.0  2.10

    References:
        Cori, Ferguson, Fraser and Cauchemez (2013). A new framework and software to estimate
            time-varying reproduction numbers during epidemics. American Journal of Epidemiology
            178.
    """
    import pandas as pd  # these are slow to import
    from scipy import stats

    check_level(level)
    if (
        not isinstance(counts, Counts)
        or is_traced(counts)
        or counts._data.batched
        or counts.n_types > 1
    ):
        raise InputError("counts: give one series of jh.Counts, of one type, outside jit and vmap.")
    window, moments = whole_number("window", window), float_array("prior", prior)
    check_values("prior", moments, "positive")
    if moments.shape != (2,):
        raise InputError(f"prior: got {prior}. Give a mean and a standard deviation.")
    if window >= counts.bins:
        raise InputError(f"window: got {window}. Give fewer than the {counts.bins} bins.")
    infectious = np.convolve(counts.counts, known_weights(lags))[: counts.bins - 1]
    cases, exposure = (
        np.convolve(x, np.ones(window), "valid") for x in (counts.counts[1:], infectious)
    )
    mean, deviation = moments
    posterior = stats.gamma(
        (mean / deviation) ** 2 + cases, scale=1 / (mean / deviation**2 + exposure)
    )
    start = counts._data.time_of(1 + np.arange(len(cases)))
    columns = {"start": start, "end": start + window * counts.width}
    columns |= {"mean": posterior.mean(), "std": posterior.std()}
    return pd.DataFrame(
        columns | dict(zip(("low", "high"), posterior.interval(level), strict=True))
    )
