"""EM and least squares, against direct NumPy."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate

import jhawkes as jh
from jhawkes.estimation.objectives._least_squares import contrast
from tests.helpers import KEY, hawkes

TRUTH = hawkes(1.0, 1.0, 2.0)


@pytest.fixture(scope="module")
def events():
    return jh.simulate(KEY, TRUTH, end=450.0)


def assert_recovers(fit, truth):
    assert fit.converged
    for estimate, error, value in zip(
        fit.params.values(), fit.stderr.values(), jax.tree.leaves(truth), strict=False
    ):
        assert np.all(np.abs(estimate - value) < 4 * error)


@pytest.mark.filterwarnings("ignore::jhawkes.ConvergenceWarning")
def test_em_climbs_to_the_maximum_by_the_textbook_step(events):
    start = hawkes(0.3, 3.0, 9.0)
    options = {"method": "em", "search": False}
    climb = [jh.fit(events, start, max_steps=n, **options) for n in range(1, 30)]
    reached = [float(jh.log_likelihood(start, events)), *(f.log_likelihood for f in climb)]
    assert np.diff(reached).min() > -1e-9
    assert not climb[1].converged

    final, best = jh.fit(events, start, **options), jh.fit(events)
    assert abs(final.log_likelihood - best.log_likelihood) < 1e-7
    assert_allclose(final.covariance, best.covariance, rtol=1e-3)
    assert_recovers(final, TRUTH)

    lags = events.times[:, None] - events.times
    felt = np.where(lags > 0, 3.0 * np.exp(-9.0 * np.abs(lags)), 0)
    rates = 0.3 + felt.sum(axis=1)
    parents = felt / rates[:, None]
    step = climb[0].params
    assert_allclose(step["baseline"], (0.3 / rates).sum() / 450, rtol=1e-10)
    # The textbook's M-step for the decay leaves out the window's edge.
    assert_allclose(step["kernel.decay"], parents.sum() / (parents * lags).sum(), rtol=2e-3)
    exposure = -np.expm1(-step["kernel.decay"] * (450 - events.times)).sum()
    assert_allclose(step["branching_ratio"], parents.sum() / exposure, rtol=1e-10)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jhawkes.ConvergenceWarning")
def test_nonparametric_em_on_its_default_grid(events):
    start = jh.initial_model(events, "piecewise-constant")
    edges, values = np.array(start.kernel.edges), np.asarray(start.kernel.values)
    lags = (events.times[:, None] - events.times)[..., None]
    pairs = ((lags > edges[:-1]) & (lags < edges[1:])).sum(axis=1)
    exposure = np.clip(450 - events.times[:, None] - edges[:-1], 0, np.diff(edges)).sum(axis=0)
    rates = float(start.baseline) + pairs @ values
    step = jh.fit(events, start, method="em", max_steps=1)
    assert_allclose(step.params["kernel.values"], values * ((1 / rates) @ pairs) / exposure)

    fit = jh.fit(events, "piecewise-constant", method="em")
    assert fit.converged
    assert abs(fit.params["branching_ratio"] - 0.5) < 4 * fit.stderr["branching_ratio"]
    heights = np.diff(TRUTH.kernel.integral(edges)) / np.diff(edges)
    assert (
        np.nanmax(np.abs(fit.params["kernel.values"] - heights) / fit.stderr["kernel.values"]) < 4
    )


@pytest.mark.slow
def test_em_for_a_sum_of_exponentials_of_two_types():
    jumps = np.array([[[0.1, 2.0], [0.05, 1.0]], [[0.15, 0.5], [0.1, 3.0]]])
    truth = jh.Hawkes([0.4, 0.3], jh.SumExponential(jumps, [0.7, 12.0]))
    paths = jh.simulate(KEY, truth, end=1500.0, paths=2).window(10.0)
    fit = jh.fit(paths, truth, method="em", fixed={"kernel.decays": [0.7, 12.0]})
    assert fit.converged
    assert np.all(np.abs(fit.params["kernel.jumps"] - jumps) < 4 * fit.stderr["kernel.jumps"])
    assert_allclose(fit.log_likelihood, jh.log_likelihood(fit.model, paths).sum(), rtol=1e-12)


@pytest.mark.parametrize("decay", [2.0, [[1.0], [3.0]], [[1.0, 2.0], [3.0, 0.5]]])
def test_the_contrast_matches_quadrature(decay):
    times, types = np.array([0.2, 1.0, 1.5, 1.5, 2.2, 4.0]), np.array([0, 1, 0, 1, 1, 0])
    baseline, jump = np.array([0.5, 0.2]), np.array([[0.3, 0.6], [0.1, 0.9]])
    with pytest.warns(jh.TiesWarning):
        events = jh.Events(times, types=types, start=0.7, end=5.0)

    def rates(t):
        lags, decays = t - times[times < t], np.broadcast_to(decay, (2, 2))[:, types[times < t]]
        return baseline + (jump[:, types[times < t]] * np.exp(-decays * lags)).sum(axis=1)

    expected = integrate.quad_vec(lambda t: rates(t) ** 2 / 2, 0.7, 5.0, points=times[1:])[0]
    for t, kind in zip(times[1:], types[1:], strict=True):
        expected[kind] -= rates(t)[kind]
    assert_allclose(jax.jit(contrast)(hawkes(baseline, jump, decay), events._data), expected)


@pytest.mark.slow
def test_least_squares_and_its_sandwich_for_two_types():
    truth = hawkes([0.5, 0.3], [[0.6, 0.3], [1.0, 0.5]], 2.0)
    fits = jh.fit_each(jh.simulate(KEY, truth, end=1000.0, paths=64), method="least-squares")
    assert_recovers(fits[0], truth)
    scores = (fits.params["kernel.jump"] - truth.kernel.jump) / fits.stderr["kernel.jump"]
    assert abs(scores.std() - 1) < 4 / np.sqrt(2 * scores.size)
    assert "sandwich" in str(fits[0])


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"method": "gmm"}, "Choose from 'mle', 'em'"),
        ({"method": "em", "model": "power-law"}, "closed M-step"),
        ({"method": "em", "penalty": "l1"}, "takes no"),
        ({"method": "least-squares", "model": "poisson"}, "∫λ²"),
        ({"method": "whittle", "model": "poisson"}, "stationary spectrum"),
        ({"method": "whittle", "width": 100.0}, "4 bins"),
        ({"width": 1.0, "method": "em"}, "needs the events' times"),
        ({"penalty": "lasso"}, "Choose from 'l1'"),
        ({"penalty": "l1", "model": "poisson"}, "amplitudes"),
    ],
)
def test_what_does_not_suit_is_refused(events, options, cause):
    with pytest.raises(jh.InputError, match=cause):
        jh.fit(events, **options)
