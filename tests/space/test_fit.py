import functools

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jhawkes as jh
from jhawkes.diagnostics._as_observed import simulated
from tests.helpers import KEY
from tests.space.reference import FIJI, NOTCHED, catalogue, crime, distances, etas, share_inside


def assert_recovers(fit, truth):
    assert fit.status == "ok"
    for name, value in fit.params.items():
        expected = functools.reduce(getattr, name.split("."), truth)
        assert abs(value - expected) < 4 * fit.stderr[name], name


@functools.cache
def crime_fit():
    return jh.fit(catalogue("crime", 600), "space-time")


@functools.cache
def hot_spot_fit():
    hot = jh.GridBackground([178, 180, 181], [-19, -18, -16], [[1.0, 8.0], [1.0, 1.0]])
    events = jh.simulate(KEY, etas(background=hot), end=1000.0).window(50.0)
    start = jh.initial_model(events, "space-time-etas", reference=3.0, minimum=3.0)
    return jh.fit(events, start._with(background=jh.SmoothedBackground(5, 0.5)))


def test_the_family_for_crime_recovers_the_truth_at_a_maximum():
    fit = crime_fit()
    assert_recovers(fit, crime())
    value, slopes = jax.jit(jax.value_and_grad(jh.log_likelihood))(fit.model, fit.events)
    assert_allclose(fit.log_likelihood, value, rtol=1e-10)
    assert np.abs(np.array(jax.tree.leaves(slopes)) * list(fit.stderr.values())[:4]).max() < 1e-3
    assert "rate in the whole region, whose area is 60." in repr(fit)


@pytest.mark.slow
def test_the_etas_family_recovers_the_truth_and_the_map():
    fit = hot_spot_fit()
    assert_recovers(fit, etas())
    found = fit.model.background_map((np.linspace(178, 181, 61), np.linspace(-19, -16, 61)))
    masses, hot = found.values * found.areas, jh.Region.box(180, 181, -19, -18, True)
    assert_allclose(masses.sum(), 1, atol=0.01)
    # Smoothing moves some of the hot spot's mass across its edges.
    assert (
        abs(
            masses[found.y[1:] <= -18 + 1e-9][:, found.x[:-1] >= 180 - 1e-9].sum()
            - 8 * hot.area / (7 * hot.area + FIJI.area)
        )
        < 0.08
    )


@pytest.mark.slow
def test_the_smoothed_map_is_a_fixed_point_of_the_direct_formulas():
    fit = hot_spot_fit()
    points, bumps = fit.events.locations, fit.model.background._map
    rows, scored = len(points), fit.events.inside & (fit.events.times >= 50)
    apart = np.array([distances(FIJI, point, points) for point in points])
    widths, weights = np.maximum(np.sort(apart)[:, 5], 0.5), np.asarray(bumps.weights)[:rows]
    assert_allclose(bumps.bandwidths[:rows], widths, rtol=1e-6)
    assert_allclose(jh.decluster(fit.model, fit.events).background, weights[scored], atol=2e-3)
    for row in range(0, rows, 200):
        mass = share_inside(
            FIJI, points[row], lambda r, h=widths[row]: -np.expm1(-((r / h) ** 2) / 2)
        )
        assert_allclose(bumps.masses[row], mass, atol=1e-5)
    gaussians = np.where(apart > 0, np.exp(-((apart / widths) ** 2) / 2), 0) / (
        2 * np.pi * widths**2
    )
    density = 0.99 * gaussians @ weights / fit.model.background.total + 0.01 / FIJI.area
    found = jh.intensity(fit.model, fit.events, -1.0, locations=points[scored])
    assert_allclose(found, fit.model.baseline * density[scored], rtol=1e-6)


@pytest.mark.slow
def test_simulation_draws_from_the_smoothed_map():
    model = hot_spot_fit().model
    model = model._with(kernel=model.kernel._with(scale=0 * model.kernel.scale))
    points = jh.simulate(KEY, model, end=10_000.0).locations
    found = model.background_map((np.linspace(178, 181, 301), np.linspace(-19, -16, 301)))
    expected = (found.values * found.areas).reshape(3, 100, 3, 100).sum(axis=(1, 3))
    counts = np.histogram2d(points[:, 1], points[:, 0] % 360, (found.y[::100], found.x[::100]))[0]
    assert (
        stats.chisquare(
            counts[expected > 0], expected[expected > 0] / expected.sum() * len(points)
        ).pvalue
        > 1e-3
    )


@pytest.mark.slow
def test_a_fit_with_its_map_is_saved_whole(tmp_path):
    fit = hot_spot_fit()
    for name in ("fit.json", "fit.npz"):
        jh.save(fit, tmp_path / name)
        again = jh.load(tmp_path / name)
        assert repr(again) == repr(fit)
        for ours, theirs in ((again.model, fit.model), (again.events, fit.events)):
            assert jax.tree.structure(ours) == jax.tree.structure(theirs)
        jax.tree.map(assert_allclose, again.model, fit.model)
        assert_allclose(again.events.locations, fit.events.locations)


@pytest.mark.slow
def test_the_bootstrap_keeps_the_outside_events_and_agrees_with_the_errors():
    fit = crime_fit()
    events, draws = (
        fit.events,
        jh.Events._of(simulated(KEY, fit.model, fit.events, 3)[0], np.zeros(3, bool)),
    )
    given = ~events.inside | (events.times < events.start)
    for draw in draws:
        assert (np.diff(draw.times) > 0).all()
        assert_allclose(
            draw.locations[~draw.inside | (draw.times < draw.start)], events.locations[given]
        )
    refits = jh.bootstrap(KEY, fit, 40)
    for name, error in fit.stderr.items():
        assert abs(np.log(refits.stderr[name] / error)) < 4 / np.sqrt(2 * 40), name
        assert abs(refits.bias[name]) < 4 * error / np.sqrt(40), name
    tests = jh.goodness_of_fit(KEY, fit, 40)
    assert list(tests)[-3:] == ["distance", "direction", "neighbour"]
    assert min(tests[name].pvalue for name in list(tests)[-3:]) > 1 / 41


@pytest.mark.slow
def test_fits_in_space_are_compared_only_with_their_like():
    fit = crime_fit()
    with pytest.raises(jh.InputError, match="densities of different things"):
        jh.compare({"space": fit, "time": jh.fit(fit.events, "poisson")})
    with pytest.raises(jh.InputError, match="amplitude fixed at 0"):
        jh.likelihood_ratio_test(KEY, fit)
    null = jh.fit(
        fit.events, fit.model, fixed={"kernel.jump": 0, "kernel.decay": 1, "spread.width": 1}
    )
    assert_allclose(null.params["baseline"], fit.n_events / fit.events.duration)
    assert jh.likelihood_ratio_test(KEY, null, null, 4).statistic == 0
    assert jh.compare({"null": null, "fit": fit}, held_out=None).best == "fit"


def test_repeated_places_are_refused_where_they_change_the_spread():
    events = catalogue("crime", 600)
    window = {"start": events.start, "end": events.end, "region": NOTCHED}
    fine, coarse = (
        jh.Events(events.times, locations=step * np.round(events.locations / step), **window)
        for step in (0.1, 0.5)
    )
    assert len(np.unique(fine.locations, axis=0)) < 0.99 * len(fine.locations)
    assert_recovers(jh.fit(fine, "space-time"), crime())
    with pytest.raises(jh.InputError, match=r"exactly where an earlier one.*step of 0\.5.*jitter_"):
        jh.fit(coarse, "space-time")
    assert jh.fit(coarse, "space-time", fixed={"spread.width": 0.5}).status == "ok"
    assert jh.fit(coarse.jitter_locations(KEY, 0.5), "space-time").status == "ok"


@pytest.mark.slow
def test_each_member_of_a_batch_is_fitted_as_it_would_be_alone():
    fit = crime_fit()
    both = jh.fit_each(jh.Events.stack([fit.events.window(end=100.0), fit.events]), crime())
    for name, (shorter, whole) in both.params.items():
        assert_allclose(whole, fit.params[name], rtol=1e-5)
        assert 0 < abs(shorter - whole) < 4 * both.stderr[name][0], name


@pytest.mark.slow
def test_a_smoothed_fit_under_jit_is_the_one_from_python():
    """It pools two paths, so the map is of both."""
    events = jh.simulate(KEY, crime(), end=40.0, paths=2)
    start = crime(background=jh.SmoothedBackground(neighbours=3))
    traced, plain = jax.jit(jh.fit)(events, start), jh.fit(events, start)
    assert plain.converged
    assert_allclose(list(traced.params.values()), list(plain.params.values()), rtol=1e-6)
    assert_allclose(plain.log_likelihood, jh.log_likelihood(plain.model, events).sum())


@pytest.mark.slow
@pytest.mark.parametrize("spread", [jh.PowerLawSpread(1.0, 0.8, 0.7), jh.GaussianSpread(1.0)])
def test_the_default_fit_converges_where_the_cutoff_or_the_tail_has_no_end(spread):
    """There the errors of the drawn pairs can decide the maximum."""
    kernel, marks = jh.PowerLaw(0.0225, 0.01, 1.2), jh.Magnitudes(1.0, 0.0, 2.3)
    truth, box = jh.SpaceTimeHawkes(1.0, kernel, spread, marks), jh.Region.box(0, 100, 0, 100)
    for seed in range(16):
        events = jh.simulate(jax.random.key(seed), truth, end=470.0, region=box)
        if 768 < len(events.times) <= 1024:  # one size, and so one program
            fit = jh.fit(events, "space-time-etas")
            assert fit.converged, seed
            slopes = jax.grad(jh.log_likelihood)(fit.model, events).kernel
            in_logs = jax.tree.map(np.multiply, slopes, fit.model.kernel)
            assert_allclose(jax.tree.leaves(in_logs), 0, atol=0.05)
