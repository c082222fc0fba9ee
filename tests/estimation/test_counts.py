"""The estimators for counts. Their coverage is held by the experiment `estimators`."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jhawkes as jh
from jhawkes.estimation.objectives._counts import binned_spectrum
from jhawkes.estimation.objectives._moments import Moments
from jhawkes.estimation.objectives._whittle import Periodograms
from tests.helpers import KEY, hawkes

TWO = hawkes([0.5, 0.3], [[0.6, 0.0], [1.0, 0.5]], 2.0)


def test_events_are_counted_in_whole_bins():
    events = jh.Events.from_types({"a": [0.0, 0.3, 0.95], "b": [0.1 + 0.2, 0.7]}, end=1.0)
    counts = jh.Counts.from_events(events, 0.3)
    assert_array_equal(counts.counts, [[1, 0], [1, 1], [0, 1]])
    assert (counts.labels, counts.count, counts.bins) == (("a", "b"), 4, 3)
    batch = jh.Counts.stack([counts, jh.Counts({"a": [5], "b": [6]}, 0.3)])
    assert_array_equal(batch.count, [4, 11])
    assert_array_equal(batch[1].counts, [[5, 6]])


@pytest.mark.parametrize("width", [0.1, 1.0, 20.0])
def test_the_aliased_spectrum_is_the_transform_of_the_autocovariances(width):
    angles, lags = np.array([0, 0.3, 2, np.pi]), np.arange(401)
    mean, _, covariances = jh.theory.binned_moments(TWO, width, 400)
    later = np.tensordot(np.exp(-1j * angles[:, None] * lags), covariances, 1)
    expected = later + later.conj().mT - covariances[0]
    found = jax.jit(lambda width: binned_spectrum(TWO, width, angles))(width)
    assert_allclose(found[0], mean)
    assert_allclose(found[1], expected, atol=2e-4 * np.abs(expected).max())


def test_whittles_loss_and_the_moments_match_direct_sums():
    counts = jh.Counts.from_events(jh.simulate(KEY, TWO, end=256.0), 0.5)
    data, values, size = counts._data.as_batch(), counts.counts, counts.bins
    angles = 2 * np.pi * np.fft.fftfreq(size)
    mean, spectra = jax.jit(lambda: binned_spectrum(TWO, 0.5, angles))()
    waves = np.fft.fft(values - np.asarray(mean), axis=0)
    forms = np.einsum("ki,kij,kj->", waves.conj(), np.linalg.inv(spectra), waves).real / size
    loss = jax.jit(lambda: Periodograms.of(data.counts, data.live).losses(TWO, 0.5))()
    assert_allclose(loss, (np.linalg.slogdet(spectra)[1].sum() + forms) / 2, atol=0.3)

    def at_lag_one(data):
        moments = Moments(TWO, data, 1)
        return moments._observed[5:9], moments._expected(TWO)[5:9]

    observed, expected = jax.jit(at_lag_one)(data)
    centred = values - values.mean(axis=0)
    assert_allclose(observed, (centred[1:].T @ centred[:-1]).ravel())
    covariance = jh.theory.binned_moments(TWO, 0.5, 400).autocovariance[1] - spectra[0].real / size
    assert_allclose(expected, (size - 1) * covariance.ravel(), rtol=1e-4)


def test_whittle_from_bins_twice_as_wide_as_the_kernel():
    events = jh.simulate(KEY, hawkes(1.0, 1.0, 2.0), end=20_000.0)
    fit = jh.fit(
        jh.Counts(np.histogram(events.times, 20_000, (0, 20_000))[0], 1.0), method="whittle"
    )
    assert fit.status == "ok"
    assert abs(fit.params["branching_ratio"] - 0.5) < min(0.05, 4 * fit.stderr["branching_ratio"])
    assert np.isnan(fit.log_likelihood)
    assert "bins of width 1" in str(fit)


@pytest.mark.slow
def test_moments_recover_two_types_from_rounded_times():
    events = jh.simulate(KEY, TWO, end=5000.0)
    with pytest.warns(jh.TiesWarning):
        rounded = jh.Events(events.times // 0.25 * 0.25, types=events.types, end=5000.0)
    fit = jh.fit(rounded, method="moments", fixed={"kernel.jump": [[np.nan, 0], [np.nan] * 2]})
    assert fit.status == "ok"
    assert fit.width in (0.25, 0.5)  # whole ticks of the clock
    assert np.all(
        np.abs(fit.params["kernel.jump"] - TWO.kernel.jump) <= 4 * fit.stderr["kernel.jump"]
    )
    assert_allclose(fit.log_likelihood, jh.log_likelihood(fit.model, rounded))


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: jh.Counts([1, -1], 1.0), "bin 1 holds -1"),
        (lambda: jh.Counts([1, np.nan], 1.0), "bin 1 holds nan"),
        (lambda: jh.Counts([0.5], 1.0), "whole numbers"),
        (lambda: jh.Counts([1], 0.0), "width"),
        (lambda: jh.Counts([], 1.0), "shape"),
        (lambda: jh.Counts.from_events(jh.Events([1], end=1e9), 1e-3), "1e\\+12 bins"),
        (lambda: jh.fit(jh.Counts([1] * 99, 1.0), method="em"), "'whittle' or 'moments'"),
        (lambda: jh.fit(jh.Counts([1] * 9, 1.0), method="whittle"), "at least 64"),
        (lambda: jh.fit(jh.Counts([[1, 0]] * 99, 1.0), method="moments"), "type 1 has no"),
        (lambda: jh.fit(jh.Counts([1] * 99, 1.0), "etas", method="moments"), "times"),
        (lambda: jh.log_likelihood(TWO, jh.Counts([1], 1.0)), "a column for each"),
    ],
)
def test_bad_input(call, cause):
    with pytest.raises(jh.InputError, match=cause):
        call()
