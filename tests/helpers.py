import jax
import numpy as np
from scipy import stats

import jhawkes as jh

KEY = jax.random.key(0)


def hawkes(baseline, jump, decay, initial=None):
    return jh.Hawkes(baseline, jh.Exponential(jump=jump, decay=decay), initial_intensity=initial)


def assert_mean(samples, expected, standard_errors=4):
    samples = np.asarray(samples, float)
    error = samples.std(axis=0, ddof=1) / np.sqrt(len(samples))
    distance = np.abs(samples.mean(axis=0) - expected)
    assert np.all(distance <= standard_errors * error), (samples.mean(axis=0), expected, error)


def assert_unit_poisson_after_rescaling(model, paths):
    """Each type's rescaled paths, laid end to end, are one unit Poisson process.

    Joining them keeps the censored stretch after each path's last event, without which the pooled
    gaps would be too short.
    """
    gaps, types = jh.residuals(model, paths), paths.types
    lengths = np.reshape(jh.compensator(model, paths, paths.end.max()), (len(paths), -1))
    for target, length in enumerate(lengths.T):
        offsets = np.cumsum(length) - length
        joined = np.concatenate(
            [
                offset + np.cumsum(np.asarray(own)[kinds[len(kinds) - len(own) :] == target])
                for offset, own, kinds in zip(offsets, gaps, types, strict=True)
            ]
        )
        assert abs(len(joined) - length.sum()) < 4 * np.sqrt(length.sum())
        assert stats.kstest(np.diff(joined, prepend=0), "expon").pvalue > 1e-4
