"""Several types of event, in space and under a changing threshold."""

import functools

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate

import jhawkes as jh
from jhawkes.estimation._layout import Layout
from tests.helpers import KEY
from tests.space.reference import NOTCHED, assert_expands, share_inside
from tests.tiers import slow_but

RATES, CHILDREN = np.array([0.6, 0.3]), np.array([[0.3, 0.0], [0.35, 0.15]])
DECAYS = np.array([[0.5, 1.0], [2.0, 0.7]])
MARKS = jh.Magnitudes(1.0, 3.0, 2.3)
FALLING = jh.Completeness([3.4, 3.0], [40.0])


class Fading(jh.Kernel):
    jump: jax.Array = jh.parameter("amplitude")
    decay: jax.Array

    def __call__(self, t):
        return self.jump * jax.numpy.exp(-self.decay * t)


def in_space(decay=DECAYS, kernel=jh.Exponential, **options):
    kernel = kernel(jump=CHILDREN * decay, decay=decay)
    return jh.SpaceTimeHawkes(RATES, kernel, jh.GaussianSpread(0.5), region=NOTCHED, **options)


@functools.cache
def catalogue(end=80.0, marked=False):
    model = in_space(marks=MARKS if marked else None).annotated(labels=["burglary", "theft"])
    return jh.simulate(KEY, model, end=end).window(end / 10)


def recorded(events, t):
    """The matrix that takes the intensities to the recorded rates."""
    if events.completeness is None:
        return np.eye(2)
    missed = 0.4 * (t <= 40)
    mass = CHILDREN * -np.expm1(-DECAYS * events.end)
    through_missed = mass * 2.3 / 1.3 * -np.expm1(-1.3 * missed)
    return np.exp(-2.3 * missed) * np.linalg.inv(np.eye(2) - through_missed)


def rates(events, t, weights, background=1.0):
    lags = t - events.times
    impacts = 1.0 if events.marks is None else np.exp(events.marks - 3)
    terms = (CHILDREN * DECAYS)[:, events.types] * np.exp(-DECAYS[:, events.types] * np.abs(lags))
    return recorded(events, t) @ (RATES * background + terms @ ((lags > 0) * impacts * weights))


def at_a_place(events, t, point):
    densities = np.exp(-2 * ((events.locations - point) ** 2).sum(axis=1)) * 2 / np.pi
    return rates(events, t, densities, 1 / NOTCHED.area)


def integral(events, weights):
    points = [t for t in (*events.times, 40.0) if t > events.start]
    of_time = functools.partial(rates, events, weights=weights)
    return integrate.quad_vec(of_time, events.start, events.end, points=points)[0]


@pytest.mark.parametrize(
    ("kernel", "threshold"),
    slow_but(
        [(jh.Exponential, False), (Fading, False), (jh.Exponential, True)], (jh.Exponential, False)
    ),
)
def test_in_space_the_likelihood_and_the_intensity_match_direct_sums(kernel, threshold):
    events = catalogue(marked=True).complete_above(FALLING) if threshold else catalogue()
    model = in_space(kernel=kernel, marks=MARKS if threshold else None)
    inside = [share_inside(NOTCHED, x, lambda r: 1 - np.exp(-2 * r**2)) for x in events.locations]
    scored = np.flatnonzero(events.inside & (events.times >= events.start))
    every = np.array([at_a_place(events, events.times[r], events.locations[r]) for r in scored])
    logs = np.log(every[np.arange(len(scored)), events.types[scored]])
    expected = logs.sum() - integral(events, np.array(inside)).sum()
    assert_allclose(jh.log_likelihood(model, events), expected, atol=1e-4)
    found = jh.intensity(model, events, events.times[scored], locations=events.locations[scored])
    assert_allclose(found, every, rtol=1e-9)


@pytest.mark.parametrize("kernel", slow_but([jh.Exponential, Fading], jh.Exponential))
def test_missed_events_of_one_type_raise_the_recorded_rate_of_another(kernel):
    whole = catalogue(marked=True)
    events = jh.Events(whole.times, types=whole.types, marks=whole.marks, end=whole.end)
    events = events.window(whole.start).complete_above(FALLING)
    model = jh.Hawkes(RATES, kernel(jump=CHILDREN * DECAYS, decay=DECAYS), MARKS)
    scored = np.flatnonzero(events.times >= events.start)
    logs = [np.log(rates(events, events.times[r], 1.0)[events.types[r]]) for r in scored]
    expected = integral(events, 1.0)
    assert_allclose(jh.log_likelihood(model, events), sum(logs) - expected.sum(), rtol=1e-8)
    assert_allclose(jh.compensator(model, events, events.end), expected, rtol=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("decay", [1.0, DECAYS[:1], DECAYS])
def test_the_expansion_in_space_has_the_derivatives_of_the_likelihood(decay):
    assert_expands(in_space(decay, marks=MARKS), catalogue(marked=True))


def assert_recovers(fit, truth, *names):
    assert fit.converged
    for name in names:
        value = functools.reduce(getattr, name.split("."), truth)
        errors = np.nan_to_num(fit.stderr[name], nan=1e-9)  # an entry at 0 has none
        assert (np.abs(fit.params[name] - value) < 4 * errors).all(), name


@pytest.mark.slow
def test_a_fit_in_space_recovers_who_excites_whom_and_serves_the_other_verbs(tmp_path):
    truth = in_space(1.0).annotated(labels=["burglary", "theft"])
    events = jh.simulate(KEY, truth, end=600.0)
    fit = jh.fit(events, "space-time")
    assert_recovers(fit, truth, "baseline", "kernel.jump", "kernel.decay", "spread.width")
    assert fit.model.labels == truth.labels

    jh.save(fit, tmp_path / "fit.npz")
    assert_allclose(
        jh.log_likelihood(jh.load(tmp_path / "fit.npz").model, events), fit.log_likelihood
    )
    parents = jh.decluster(truth, events).sample(KEY).parent
    of_parents = events.types[parents[parents >= 0]]
    assert not ((of_parents == 1) & (events.types[parents >= 0] == 0)).any()
    tests = jh.residual_tests(truth, events)
    pvalues = [own["distance"].pvalue for own in (tests, *map(tests.of_type, truth.labels))]
    assert len(set(pvalues)) == 3
    assert min(pvalues) > 1e-3
    assert jh.plot.background_map(fit, cells=4).get_xlabel() == "x"
    assert jh.forecast(KEY, fit, until=610.0, paths=64).paths.n_types == 2

    sparse = jh.fit(events, "space-time", penalty="l1")
    assert_array_equal(sparse.params["kernel.jump"] > 0, CHILDREN > 0)


@pytest.mark.slow
def test_a_fit_under_a_threshold_recovers_who_excites_whom():
    truth = jh.Hawkes(RATES, jh.Exponential(jump=CHILDREN * 2, decay=2.0), MARKS)
    events = jh.simulate(KEY, truth, end=2500.0).complete_above(jh.Completeness([3.4, 3], [1500]))
    fit = jh.fit(events, "etas-exponential")
    assert_recovers(fit, truth, "baseline", "kernel.jump", "marks.sensitivity", "marks.rate")

    # Through the missed events the targets' parameters meet, so the Hessian has no blocks.
    layout = Layout(fit.model)
    point, inner = np.asarray(layout.vector(fit.model)), np.asarray(layout.vector(fit.model)) > 0

    @jax.jit
    @jax.grad
    def slope(vector):
        return jh.log_likelihood(layout.rebuilt(vector), events, include_marks=True)

    steps = 1e-6 * np.eye(layout.size)[inner]
    hessian = np.array([(slope(point + step) - slope(point))[inner] / 1e-6 for step in steps])
    errors = np.sqrt(np.diag(np.linalg.inv(-hessian)))
    assert_allclose(fit.stderr["baseline"], errors[:2], rtol=2e-3)


@pytest.mark.slow
def test_one_type_may_be_written_as_arrays():
    def written(baseline, jump):
        return jh.SpaceTimeHawkes(
            baseline, jh.Exponential(jump=jump, decay=1), jh.GaussianSpread(0.5)
        )

    events = jh.simulate(KEY, written(1.0, 0.5), end=60.0, region=NOTCHED)
    plain, arrays = (jh.fit(events, written(*own)) for own in ((1.0, 0.5), ([1.0], [[0.5]])))
    assert_allclose(arrays.log_likelihood, plain.log_likelihood, rtol=1e-10)
