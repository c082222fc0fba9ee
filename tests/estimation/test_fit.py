import itertools
import pickle

import jax
import numpy as np
import optax
import pytest
from jax.flatten_util import ravel_pytree
from numpy.testing import assert_allclose, assert_array_equal

import jhawkes as jh
from jhawkes.estimation import _fit, _pilot
from tests.helpers import KEY, hawkes

MODEL = hawkes(1.0, 1.0, 2.0)


@pytest.fixture(scope="module")
def events():
    return jh.simulate(KEY, MODEL, count=1000)


@pytest.fixture(scope="module")
def fit(events):
    return jh.fit(events)


@pytest.mark.slow
def test_the_default_fit_is_never_below_the_truth():
    grid = itertools.product((0.2, 0.6, 0.95), (0.1, 2, 50), (1e-3, 1, 86_400), range(3))
    for seed, (ratio, decay, unit, _) in enumerate(grid):
        model = hawkes((1 - ratio) / unit, ratio * decay / unit, decay / unit)
        events = jh.simulate(jax.random.key(seed), model, count=1000)
        fit = jh.fit(events)
        assert fit.converged
        assert fit.log_likelihood >= jh.log_likelihood(model, events), (ratio, decay, unit)


def test_it_is_a_maximum_with_errors_from_the_hessian(events, fit):
    point, unravel = ravel_pytree(fit.model)

    def score(point):
        return jh.log_likelihood(unravel(point), events)

    assert fit.status == "ok"
    assert_allclose(fit.log_likelihood, score(point), rtol=1e-12)
    assert_allclose(jax.grad(score)(point), 0, atol=1e-4)
    covariance = np.linalg.inv(-jax.hessian(score)(point))
    assert_allclose(fit.covariance, covariance, rtol=1e-5)
    slope = np.array([0, 1 / point[2], -point[1] / point[2] ** 2])
    expected = np.sqrt([*np.diag(covariance), slope @ covariance @ slope])
    assert_allclose(list(fit.stderr.values()), expected, rtol=1e-5)
    assert fit.covariance_names == ["baseline", "kernel.jump", "kernel.decay"]
    assert_allclose(np.add([fit.aic, fit.bic], 2 * fit.log_likelihood), [6, 3 * np.log(1000)])


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_the_unit_of_time_does_not_matter(events, fit, unit):
    scaled = jh.fit(jh.Events(events.times * unit, end=events.end * unit))
    assert_allclose(ravel_pytree(scaled.model)[0] * unit, ravel_pytree(fit.model)[0], rtol=1e-6)


def test_it_escapes_a_local_optimum_in_the_decay():
    slow = jh.simulate(KEY, hawkes(0.3, 0.035, 0.05), count=920).times
    echoes = slow[::12] + np.random.default_rng(0).exponential(1e-3, 77)
    events = jh.Events([*slow, *echoes], end=slow[-1] + 1)
    start = hawkes(0.3, 0.035, 0.05)
    local, best = jh.fit(events, start, search=False), jh.fit(events, start)
    assert local.converged
    assert local.params["kernel.decay"] < 1 < 500 < best.params["kernel.decay"]
    assert best.log_likelihood > local.log_likelihood + 50


def test_fixed_parameters(events, fit):
    held = jh.fit(events, fixed={"kernel.decay": 5.0})
    assert (held.params["kernel.decay"], held.stderr["kernel.decay"]) == (5.0, 0)
    assert held.n_parameters == 2
    assert held.log_likelihood < fit.log_likelihood
    slope = jax.grad(jh.log_likelihood)(held.model, events)
    assert_allclose([slope.baseline, slope.kernel.jump], 0, atol=1e-4)
    assert "fixed" in str(held)
    everything = jh.fit(events, fixed={"baseline": 1, "kernel.jump": 1, "kernel.decay": 2})
    assert_allclose(everything.log_likelihood, jh.log_likelihood(MODEL, events))
    no_jump = jh.fit(events, fixed={"kernel.jump": 0})
    assert_allclose(no_jump.params["baseline"], 1000 / events.end)
    assert np.isnan(no_jump.stderr["kernel.decay"])


@pytest.mark.slow
@pytest.mark.parametrize("optimizer", [optax.adam(0.05), optax.lbfgs()], ids=["adam", "lbfgs"])
def test_any_optax_optimizer(events, fit, optimizer):
    other = jh.fit(events, hawkes(3.0, 0.1, 9.0), optimizer=optimizer, search=False)
    assert other.status == "ok"
    assert_allclose(ravel_pytree(other.model)[0], ravel_pytree(fit.model)[0], rtol=1e-4)
    with pytest.warns(jh.ConvergenceWarning):
        jh.fit(events, hawkes(3.0, 0.1, 9.0), optimizer=optimizer, search=False, max_steps=2)


def test_running_out_of_steps_is_not_convergence(events):
    with pytest.warns(jh.ConvergenceWarning, match="not converged"):
        fit = jh.fit(events, hawkes(3.0, 0.1, 9.0), search=False, max_steps=2)
    assert fit.converged is False
    assert np.isnan(list(fit.interval().values())).all()


def test_ordered_ties_have_no_maximum(events):
    tied = jh.Events(np.repeat(events.times[:500], 2), end=events.end, ties="ordered")
    with pytest.warns(jh.ConvergenceWarning):
        assert not jh.fit(tied).converged


def test_the_poisson_integral_runs_to_the_end_of_the_window():
    fit = jh.fit(jh.Events([1.69], end=10), "poisson")
    assert_allclose([fit.params["rate"], fit.stderr["rate"]], 0.1)


def test_regular_events_sit_on_the_boundary():
    fit = jh.fit(jh.Events(np.arange(1000) + 0.5, end=1000))
    assert fit.on_boundary
    assert "boundary" in fit.status
    assert fit.params["kernel.jump"] == 0
    assert np.isnan(
        [fit.stderr[n] for n in ("kernel.jump", "kernel.decay", "branching_ratio")]
    ).all()
    assert_allclose(fit.stderr["baseline"], 1000**-0.5)


def test_a_supercritical_fit_says_so():
    fit = jh.fit(jh.simulate(KEY, hawkes(1, 6, 5), count=1000))
    assert fit.supercritical
    assert fit.status.startswith("supercritical")
    low, high = fit.interval()["branching_ratio"]
    assert 1 < low < 1.2 < high == np.inf


def test_fit_traces_and_pickles(events, fit):
    traced = jax.jit(jh.fit)(events, MODEL)
    assert_allclose(traced.log_likelihood, fit.log_likelihood)
    assert str(pickle.loads(pickle.dumps(fit))) == str(fit)
    assert "<td>kernel.decay</td>" in fit._repr_html_()
    low, high = jax.jit(lambda fit: fit.interval(0.5)["kernel.jump"])(fit)
    assert fit.interval()["kernel.jump"][0] < low < fit.params["kernel.jump"] < high


@pytest.mark.slow
def test_an_initial_intensity_is_fitted_from_pooled_paths():
    model = hawkes(1.0, 1.0, 2.0, initial=6.0)
    paths = jh.simulate(KEY, model, end=5.0, paths=500)
    fit = jh.fit(paths, hawkes(0.1, 0.1, 30.0, initial=0.1))
    assert_allclose(fit.log_likelihood, jh.log_likelihood(fit.model, paths).sum())
    assert fit.n_events == paths.count.sum()
    errors = np.sqrt(np.diag(fit.covariance))
    assert_array_equal(
        np.abs(ravel_pytree(fit.model)[0] - ravel_pytree(model)[0]) < 4 * errors, True
    )


def test_the_core_lowers_for_cuda(monkeypatch):
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")  # and so without the CPU's tuning

    def study(key):
        events = jh.simulate(key, MODEL, end=20_000.0, max_events=50_000)
        return jh.fit(events, MODEL).stderr, jh.residuals(MODEL, events)

    assert jax.export.export(jax.jit(study), platforms=["cuda"])(KEY).platforms == ("cuda",)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda e: jh.fit(jh.Events([], end=5)), "too few events"),
        (lambda e: jh.fit(jh.Events([1, 2], end=5)), "too few events"),
        (lambda e: jh.fit(e.times), "Give jh.Events"),
        (lambda e: jh.fit(e, "weibull"), "'exponential'"),
        (lambda e: jh.fit(e, method="guess"), "'mle'"),
        (lambda e: jh.fit(e, fixed={"decay": 2}), "It has baseline, kernel.jump, kernel.decay"),
        (lambda e: jh.fit(e, fixed={"kernel.decay": -2}), "above 0"),
        (lambda e: jh.fit(e, fixed={"kernel.jump": -2}), "not negative"),
        (lambda e: jh.fit(e, fixed={"kernel.decay": [1, 2]}), "shape"),
        (lambda e: jh.fit(e, optimizer="adam"), "optax"),
        (lambda e: jh.fit(jh.Events(e.times, end=e.end, types=np.arange(1000))), "not ids"),
        (lambda e: jh.fit_each(e), "needs a batch"),
        (lambda e: jh.fit(e).interval(95), "level"),
    ],
)
def test_bad_input_names_its_cause(events, call, message):
    with pytest.raises(jh.InputError, match=message):
        call(events)


def test_a_pilot_gives_the_same_fit_and_stands_down_where_the_rate_drifts(monkeypatch):
    starts = []

    def watched(*arguments):
        starts.append(_pilot.pilot(*arguments))
        return starts[-1]

    steady = jh.simulate(KEY, hawkes(1, 1, 2), count=2**16)
    # The same events with every other eighth of them squeezed tenfold.
    gaps = np.diff(steady.times, prepend=0) * np.where(np.arange(2**16) // 2**13 % 2, 0.1, 1)
    drifting = jh.Events(np.cumsum(gaps), end=gaps.sum() + 1e-9)
    for events in (steady, drifting):
        monkeypatch.setattr(_fit, "pilot", lambda *_: None)
        whole = jh.fit(events)
        monkeypatch.setattr(_fit, "pilot", watched)
        fit = jh.fit(events)
        assert abs(fit.log_likelihood - whole.log_likelihood) < 1e-6
        assert abs(fit.log_likelihood - jh.log_likelihood(fit.model, events)) < 1e-7
        assert_allclose(fit.covariance, whole.covariance, rtol=2e-3)
    assert [start is not None for start in starts] == [True, False]
