"""The few pairs that stand in for all, and the sums that skip distant tiles."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jhawkes as jh
from jhawkes.estimation._layout import Layout
from jhawkes.estimation.solvers import _rounds
from jhawkes.events._nearby import squared_to_neighbour, sum_within_reach
from jhawkes.events._surfaces import Plane
from tests.helpers import KEY
from tests.space.reference import catalogue, crime, etas
from tests.tiers import slow_but


def clustered(count):
    random = np.random.default_rng(0)
    return random.normal(0, 1, (2, count)) * random.choice([0.01, 1, 30], count) + 1000


@pytest.mark.parametrize(("count", "every"), slow_but([(8192, 1), (8192, 64), (32, 8)], (8192, 1)))
def test_each_neighbour_is_that_of_all_distances(count, every):
    points, among = clustered(count), np.arange(count) % every == 0
    found = jax.jit(lambda x, y: squared_to_neighbour(Plane(), x, y, x > 0, jnp.array(among), 5))(
        *points
    )
    for row in range(0, count, 7):
        others = points[:, among & (np.arange(count) != row)]
        squared = np.append(((others.T - points[:, row]) ** 2).sum(axis=1), [np.inf] * 5)
        assert_allclose(found[row], np.sort(squared)[4], rtol=1e-6)


def test_no_source_within_its_reach_is_skipped():
    points, reach = (
        clustered(2048),
        np.random.default_rng(1).choice([1e-4, 1, 100], 2048, p=[0.9, 0.09, 0.01]),
    )
    here = points[:, :1001] + 0.001

    def near(squared, _, reach):
        return (squared < reach).sum(axis=1)

    summed = jax.jit(functools.partial(sum_within_reach, near, Plane()))
    found = summed(tuple(here), tuple(points), reach, reach)
    assert_allclose(found, (((here[..., None] - points[:, None]) ** 2).sum(axis=0) < reach).sum(1))


def assert_is_the_exact_maximum(fit):
    """Against reverse mode through all pairs, and differences of that."""
    layout = Layout(fit.model)
    point, free = layout.vector(fit.model), np.diag(fit.covariance) > 0
    errors = np.sqrt(np.diag(fit.covariance)[free])
    marked = fit.model.marks is not None
    slope = jax.jit(
        jax.grad(lambda x: jh.log_likelihood(layout.rebuilt(x), fit.events, include_marks=marked))
    )
    steps = 1e-4 * errors[:, None] * np.eye(layout.size)[free]
    hessian = np.array([slope(point - step) - slope(point + step) for step in steps])[:, free]
    covariance = np.linalg.inv(hessian / (2e-4 * errors[:, None]))
    assert_allclose(fit.log_likelihood, jh.log_likelihood(fit.model, fit.events), rtol=1e-9)
    assert np.abs(covariance @ slope(point)[free] / errors).max() < 1e-3
    assert_allclose(errors, np.sqrt(np.diag(covariance)), rtol=0.03)


@pytest.mark.slow
@pytest.mark.parametrize("coarse", [False, True])
@pytest.mark.usefixtures("on_the_cpu")
def test_a_fit_from_afar_is_the_exact_maximum_and_the_same_each_time(coarse, monkeypatch):
    monkeypatch.setattr(_rounds, "_LONG", 0 if coarse else 10**9)
    events, start = jh.simulate(KEY, etas(), end=1000.0).window(50.0), etas()
    start = start._with(spread=start.spread._with(width=20 * start.spread.width))
    assert_is_the_exact_maximum(fit := jh.fit(events, start))
    assert jh.fit(events, start).params == fit.params


@pytest.mark.slow
def test_so_is_that_of_many_steps_which_start_from_0():
    """No source is drawn at a lag where the kernel is 0."""
    kernel = jh.PiecewiseConstant(np.linspace(0, 6, 14), [0.2] * 3 + [0.0] * 10)
    fit = jh.fit(catalogue("crime", 600), crime()._with(kernel=kernel))
    assert fit.converged
    heights = next(value for name, value in fit.params.items() if name.startswith("kernel"))
    assert (heights[3:7] > 0).all()
    gradient = jax.jit(jax.grad(jh.log_likelihood))(fit.model, fit.events)
    slopes = jax.tree.leaves(gradient.kernel)[0]
    assert (np.where(heights > 0, np.abs(slopes), slopes) < 0.05).all()
    assert_allclose(fit.log_likelihood, jh.log_likelihood(fit.model, fit.events), rtol=1e-8)


@pytest.mark.slow
def test_a_smoothed_map_leaves_the_ratio_of_the_true_one():
    """With the fifth neighbour's bandwidths it is lower by 0.1."""
    kernel, spread = jh.PowerLaw(0.1 * 0.01**0.2, 0.01, 1.2), jh.GaussianSpread(0.2)
    truth = jh.SpaceTimeHawkes(0.3, kernel, spread, region=jh.Region.box(0, 10, 0, 10))
    paths = jh.simulate(KEY, truth, end=1000.0, paths=12)
    smoothed = truth._with(background=jh.SmoothedBackground())
    true, found = (jh.fit_each(paths, x).params["branching_ratio"] for x in (truth, smoothed))
    assert abs(np.mean(found - true)) < 0.04


@pytest.mark.slow
@pytest.mark.parametrize("decay", [0.02, 0.1, 30.0])
def test_a_weak_kernel_is_found_from_a_far_time_scale(decay):
    """Many events within it leave the draws noisy, and slopes must not be followed that far."""
    region, spread = jh.Region.box(0, 1, 0, 1), jh.GaussianSpread(0.1)
    truth = jh.SpaceTimeHawkes(8.0, jh.Exponential(jump=0.3, decay=1.0), spread, region=region)
    events = jh.simulate(KEY, truth, end=55.0)
    start = truth._with(kernel=jh.Exponential(jump=0.3 * decay, decay=decay))
    assert_allclose(
        jh.fit(events, start).log_likelihood, jh.fit(events, truth).log_likelihood, rtol=1e-7
    )


@pytest.mark.slow
def test_types_that_excite_only_themselves_have_their_exact_likelihood():
    """The draws do not see the amplitudes, so many are of the other type."""
    kernel = jh.PowerLaw(0.04 * np.eye(2), 0.01, 1.2)
    truth = jh.SpaceTimeHawkes(
        [0.5, 0.5], kernel, jh.GaussianSpread(0.5), region=jh.Region.box(0, 5, 0, 5)
    )
    fit = jh.fit(jh.simulate(KEY, truth, end=500.0), truth)
    assert fit.converged
    assert_allclose(fit.log_likelihood, jh.log_likelihood(fit.model, fit.events), rtol=1e-9)


@pytest.mark.slow
def test_a_profile_keeps_the_smoothing_that_the_fit_chose():
    fit = jh.fit(catalogue("crime", 600), crime(background=jh.SmoothedBackground()))
    error = fit.stderr["spread.width"]
    assert_allclose(
        fit.profile_interval("spread.width"), fit.interval()["spread.width"], atol=0.3 * error
    )
