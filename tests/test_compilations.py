"""How many programs a first answer takes, and that further sizes take none."""

import dataclasses

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jhawkes as jh
from tests.helpers import KEY, hawkes

pytestmark = pytest.mark.slow

MODEL = hawkes(1.0, 1.0, 2.0)
OF_A_FIT = 6


@pytest.fixture(scope="module")
def times():
    return jh.simulate(KEY, MODEL, count=250_001).times


@pytest.fixture
def compiled(compilations, times):
    jax.clear_caches()
    jh.simulate(KEY, MODEL, count=1)  # Any first call compiles what tells whether it is traced.
    compilations.clear()

    def since_the_last_call():
        count = len(compilations)
        compilations.clear()
        return count

    return since_the_last_call


def test_one_set_of_programs_fits_every_length_and_a_batch(times, compiled):
    repr(jh.fit(jh.Events(times[:1000], end=times[1000])))
    assert compiled() == OF_A_FIT
    members = [jh.Events(times[:size], end=times[size]) for size in (300, 4000, 60_000, 250_000)]
    for events in [*members[:3], jh.Events.stack(members[:3])]:
        repr(jh.fit(events))
    assert compiled() == 0
    repr(jh.fit(members[3]))
    assert compiled() == 1  # for the one start that a pilot gives


@pytest.mark.parametrize("family", ["etas", "sum-exponential"])
def test_so_does_that_of_another_family(times, compiled, family):
    marks = np.floor(np.random.default_rng(0).exponential(4.0, 9000)) / 10
    checks = family == "etas"  # of the marks against their distribution
    for size, expected in [(2000, OF_A_FIT + checks), (9000, 0)]:
        jh.fit(jh.Events(times[:size], marks=marks[:size], end=times[size]), family)
        assert compiled() == expected


def test_with_several_types_a_new_size_compiles_neither_the_solver_nor_the_errors(times, compiled):
    for size in (500, 3000):
        compiled()
        jh.fit(jh.Events(times[:size], types=np.arange(size) // 5 % 2, end=times[size]))
    assert compiled() == OF_A_FIT - 3


def test_a_test_of_fit_takes_few_programs_and_a_second_takes_none(compiled):
    fit = jh.fit(jh.simulate(KEY, MODEL, end=1500.0))
    jh.goodness_of_fit(KEY, fit, draws=19)
    assert compiled() <= 15
    jh.goodness_of_fit(KEY, fit, draws=19)
    assert compiled() == 0


def test_gaps_and_history_compile_nothing_more(times, compiled):
    jh.fit(jh.Events(times[:1000], end=times[1000]))
    compiled()
    jh.fit(jh.Events(times[:900], start=times[50], end=times[1000], gaps=[times[[899, 950]]]))
    assert compiled() == 0


def with_constants(name, x):
    kernel = jh.Exponential(jump=0.6, decay=2.0)
    if name == "covariates":
        return jh.Hawkes(jh.CovariateBaseline([0, 40 * x, 120], [0, x], 1.0, [0.3]), kernel)
    if name == "threshold":  # few enough for all draws to have one capacity
        return jh.Hawkes(0.7, kernel, jh.Magnitudes(1.0, 4.0, rate=2.3, maximum=9))
    if name == "reference":
        return jh.Hawkes(1.0, kernel, jh.Magnitudes(1.0, 4 * x, rate=2.3, maximum=4 * x + 5))
    steps = jh.PiecewiseBaseline([0, 40 * x, 100], [1.0, 1.2])
    return jh.Hawkes(steps, jh.PiecewiseConstant([0, x / 2, x], [0.4, 0.2]))


@pytest.mark.parametrize("name", ["reference", "edges", "covariates", "threshold"])
def test_other_constants_compile_nothing_in_any_verb(compiled, name):
    for x in (1.0, 1.1):
        compiled()
        model = with_constants(name, x)
        events = jh.simulate(KEY, model, end=100.0)
        if name == "threshold":
            events = events.complete_above(jh.Completeness([4 + x / 5, 4.0], [30 * x]))
        fit = jh.fit(events, model)
        for verb in (jh.log_likelihood, jh.residuals, jh.next_event):
            verb(model, events)
        jh.forecast(KEY, fit, until=110.0, paths=50)
        jh.goodness_of_fit(KEY, fit, draws=5)
        assert jax.tree.structure(fit.model) == jax.tree.structure(model)
    assert compiled() == 0


def test_another_region_of_like_size_compiles_nothing_in_any_verb(compiled):
    kernel = jh.Exponential(jump=0.6, decay=2.0)
    for corners in ([(0, 0), (2, 0), (2, 1), (0, 1)], [(179, 40), (-179, 41), (180, 42)]):
        compiled()
        region = jh.Region(corners, geographic=True)
        model = jh.SpaceTimeHawkes(1.3, kernel, jh.GaussianSpread(3.0), projection="flat")
        events = jh.simulate(KEY, model, end=100.0, region=region)
        smoothed = jh.SmoothedBackground(min_bandwidth=region.area**0.5 / 10)
        fit = jh.fit(events, "space-time")
        for verb in (jh.log_likelihood, jh.residuals, jh.decluster, jh.residual_tests):
            verb(model, events)
        other = jh.fit(events, dataclasses.replace(fit.model, background=smoothed))
        futures = jh.forecast(KEY, fit, until=110.0, paths=50).paths
        jh.bootstrap(KEY, fit, draws=2)
        assert events.region == futures.region == fit.model.region == other.model.region == region
        assert type(fit.model) is jh.SpaceTimeHawkes
    assert compiled() == 0


def test_nor_does_another_map_under_it(compiled):
    for west, corners in [
        (0, [(0, 0), (2, 0), (2, 1), (0, 1)]),
        (-181, [(179, 0), (-179, 0), (180, 1)]),
    ]:
        compiled()
        grid = jh.GridBackground(west + np.array([0, 0.7, 2]), [0, 0.4, 1], [[1, 4], [2, 1 - west]])
        region, kernel = jh.Region(corners, geographic=True), jh.Exponential(jump=0.6, decay=2.0)
        model = jh.SpaceTimeHawkes(1.3, kernel, jh.GaussianSpread(3.0), None, grid, region=region)
        events = jh.simulate(KEY, model, end=100.0)
        fit = jh.fit(events, model)
        reached, density = jh.log_likelihood(fit.model, events), model.background_map(8)
        jh.forecast(KEY, fit, until=110.0, paths=50)
        assert jax.tree.structure(fit.model) == jax.tree.structure(model)
    assert compiled() == 0
    closed = type("Closed", (jh.SpaceTimeHawkes,), {})  # whose map and region stay constants
    fields = {name: x for name, x in vars(fit.model).items() if not name.startswith("_")}
    assert_allclose(reached, jh.log_likelihood(closed(**fields), events), rtol=1e-12)
    assert_allclose(density.values, closed(**fields).background_map(8).values, rtol=1e-12)


def test_long_draws_take_the_programs_of_the_fit(compilations, compiled):
    model = jh.Hawkes(1.0, jh.PowerLaw(0.05, 0.1, 2.0))
    events = jh.simulate(KEY, model, end=10_000.0)
    compiled()
    fit = jh.fit(events, model)
    of_the_fit = set(compilations) - {"jit(search_of)"}  # the draws need no search
    compiled()
    refits = jh.bootstrap(KEY, fit, draws=8)
    assert jh.goodness_of_fit(KEY, fit, draws=8).failed == refits.failed == 0
    assert 0.3 < refits.stderr["baseline"] / fit.stderr["baseline"] < 2
    assert "jit(derivatives)" in of_the_fit
    assert not (of_the_fit | {"jit(side_by_side)"}) & set(compilations)


def test_reading_results_compiles_no_operation_apart(compilations, compiled):
    """Only whole programs are stored, so each of those would cost 20 ms in every run."""
    marks = jh.Magnitudes(2.5, 3.0, rate=2.3)
    events = jh.Events([1.0, 2.0, 4.0], marks=[3.1, 4.0, 3.5], end=5.0)
    model = jh.Hawkes(0.5, jh.PowerLaw(0.02, 0.1, 2.0), marks)
    assert model.branching_ratio == np.inf
    assert compiled() == 1
    ratio = 0.2 * 2.3 / -np.expm1(-2.3) * np.expm1(0.2) / 0.2
    assert f"It is {ratio:.3g} with a maximum of 4" in marks._why_supercritical(0.2, 4.0)
    assert compiled() == 1
    jh.held_out_score(model, events, after=3.0)
    assert set(compilations) == {"jit(narrowed)", "jit(_log_likelihood)", "jit(_of_poisson)"}


@pytest.mark.parametrize(
    ("function", "size", "most"),
    [
        (jh.log_likelihood, 200, 20),
        (jax.value_and_grad(jh.log_likelihood), 20_000, 60),
        (lambda model, events: jh.fit(events, model), 1000, 300),
    ],
)
def test_programs_stay_small(times, function, size, most):
    """Compiling takes about as long for each fused kernel. Another jax fuses otherwise."""
    lowered = jax.jit(function).lower(MODEL, jh.Events(times[:size], end=times[size]))
    allowance = 1 if jax.__version_info__ < (0, 11) else 1.5
    assert lowered.compile().as_text().count(" fusion(") <= most * allowance
