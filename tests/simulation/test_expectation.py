import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree
from numpy.testing import assert_allclose

import jhawkes as jh
from tests.helpers import KEY, assert_mean, hawkes
from tests.parts import LogNormalVolume, Volume

MODEL = hawkes(1.0, 1.0, 2.0)


def count(events):
    return events.count


def assert_gradient(found, expected):
    for (name, slope), exact in zip(found.gradient.items(), jax.tree.leaves(expected), strict=True):
        assert np.all(np.abs(slope - exact) < 4 * found.gradient_stderr[name]), name


@pytest.mark.slow
def test_the_first_two_moments_and_their_gradients_match_the_closed_forms():
    def exact(model):
        moments = jh.theory.moments(model, 5.0)
        return jnp.stack([moments.mean_count, moments.var_count + moments.mean_count**2])

    def estimate(model, **options):
        powers = lambda events: events.count ** jnp.array([1, 2])  # noqa: E731
        return jh.expectation(KEY, powers, model, end=5.0, paths=40_000, **options)

    found, slopes = estimate(MODEL), jax.jacrev(exact)(MODEL)
    assert np.all(np.abs(found.mean - exact(MODEL)) < 4 * found.stderr)
    assert_gradient(found, slopes)
    for error, slope in zip(found.gradient_stderr.values(), jax.tree.leaves(slopes), strict=True):
        assert np.all(error < 0.05 * np.abs(slope))
    by_jax = jax.jacrev(lambda model: estimate(model).mean)
    compiled = jax.jit(jax.jacfwd(lambda model: estimate(model, max_events=127).mean))
    for derive in (by_jax, compiled):
        assert_allclose(jax.tree.leaves(derive(MODEL)), list(found.gradient.values()), rtol=1e-9)


def test_few_paths_are_unbiased_to_second_order_and_their_error_is_honest():
    def run(rate, key, paths=3):
        def is_empty(events):
            return events.count == 0

        return jh.expectation(key, is_empty, jh.Poisson(rate), end=2.0, paths=paths, max_events=31)

    def derivatives(key):
        slope = jax.grad(lambda rate: run(rate, key).mean)
        return slope(0.5), jax.grad(slope)(0.5)

    keys = jax.random.split(KEY, 20_000)
    assert_mean(np.transpose(jax.jit(jax.vmap(derivatives))(keys)), np.array([-2, 4]) / np.e)

    def with_error(key):
        found = run(0.5, key, 200)
        return found.gradient["rate"], found.gradient_stderr["rate"]

    slopes, errors = jax.jit(jax.vmap(with_error))(keys[:1000])
    assert abs(errors.mean() / slopes.std() - 1) < 4 / np.sqrt(2 * 1000)


@pytest.mark.slow
def test_centring_removes_most_of_the_variance():
    found = jh.expectation(KEY, count, jh.Poisson(20.0), end=5.0, paths=2000)
    counts = jh.simulate(KEY, jh.Poisson(20.0), end=5.0, paths=2000).count
    uncentred = (counts * (counts / 20 - 5)).std() / np.sqrt(2000)
    assert found.gradient_stderr["rate"] < uncentred / 5


@pytest.mark.slow
def test_the_distribution_of_marks_and_what_the_statistic_closes_over_count_too():
    model = jh.Hawkes(1.0, jh.Exponential(jump=0.6, decay=2.0), LogNormalVolume(0.8, 0.7))
    found = jh.expectation(KEY, count, model, end=5.0, paths=40_000)
    assert_gradient(found, jax.grad(lambda model: jh.theory.mean_count(model, 5.0))(model))

    def mean(model):
        weighted = lambda events: model.baseline * events.count  # noqa: E731
        return jh.expectation(KEY, weighted, model, end=5.0, paths=40_000).mean

    expected = np.array(list(found.gradient.values())) + found.mean * np.eye(5)[0]
    assert_allclose(ravel_pytree(jax.grad(mean)(model))[0], expected)


def test_truncated_paths_are_flagged_or_refused():
    def run(model):
        return jh.expectation(KEY, count, model, end=50.0, paths=8, max_events=31)

    assert jax.jit(run)(MODEL).truncated
    with pytest.raises(jh.InputError, match="more than 31 events"):
        run(MODEL)


@pytest.mark.slow
def test_no_derivative_is_never_a_silent_0():
    class NoDensity(Volume):
        top: float

        def quantile(self, u):
            return 1 + self.top * u

    def mean(model, end=1.0):
        return jh.expectation(KEY, count, model, end=end, paths=8).mean

    for derive in (jax.jacrev, jax.jacfwd):
        assert list(np.isnan(derive(mean)(jh.Poisson([1.0, 0.0])).rate)) == [False, True]
        assert np.isnan(derive(mean)(jh.Poisson(0.0)).rate)
    with pytest.raises(jh.InputError, match="not in end"):
        jax.grad(mean, 1)(MODEL, 1.0)
    with pytest.raises(jh.InputError, match="Give NoDensity a log_density"):
        jax.grad(mean)(jh.Hawkes(1.0, MODEL.kernel, NoDensity(0.1, 1.0)))


@pytest.mark.slow
def test_an_amplitude_of_0_has_a_derivative_only_where_its_target_has_events_anyway():
    def slopes(baseline):
        model = hawkes([1.0, baseline], [[0.5, 0.1], [0.0, 0.1]], 2.0)
        return model, jh.expectation(KEY, count, model, end=3.0, paths=20_000)

    model, found = slopes(0.5)
    assert_gradient(found, jax.grad(lambda model: jh.theory.mean_count(model, 3.0).sum())(model))
    assert np.isnan(slopes(0.0)[1].gradient["kernel.jump"]).tolist() == [[0, 0], [1, 0]]
    closed = jh.PiecewiseBaseline([0, 1, 3], [1.0, 0.0])

    def mean(jump):
        model = jh.Hawkes(closed, jh.Exponential(jump=jump, decay=2.0))
        return jh.expectation(KEY, count, model, end=3.0, paths=8).mean

    assert np.isnan(jax.grad(mean)(0.0))


@pytest.mark.slow
def test_a_parameter_that_moves_a_jump_is_warned_of():
    class ChangePoint(jh.Baseline):
        at: float

        def __call__(self, t):
            return jnp.where(t < self.at, 1.0, 3.0)

        def integral(self, start, t):
            return t - start + 2 * (jnp.maximum(t, self.at) - jnp.maximum(start, self.at))

    def found(at):
        return jh.expectation(KEY, count, jh.Poisson(ChangePoint(at)), end=3.0, paths=200)

    for slope in (lambda at: found(at).gradient, jax.grad(lambda at: found(at).mean)):
        with pytest.warns(jh.ConvergenceWarning, match=r"rate\.at is not reliable"):
            slope(1.0)
