import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jhawkes as jh
from tests.helpers import KEY, assert_mean, assert_unit_poisson_after_rescaling, hawkes
from tests.zoo import NOT_EXACT, ZOO

HISTORY = jh.Events([1, 2, 4], end=5)
TENT = ZOO["rises before it falls"].model


@pytest.mark.slow
@pytest.mark.parametrize("method", NOT_EXACT)
def test_every_method_takes_a_history_and_traces_to_the_same_path(method):
    history = jh.Events([1, 4.2, 4.9, 5], end=5)
    options = {"end": 9.0, "history": history, "method": method}
    paths = jh.simulate(KEY, TENT, paths=512, **options)
    assert_unit_poisson_after_rescaling(TENT, paths)
    traced = jax.jit(lambda model: jh.simulate(KEY, model, max_events=300, **options))(TENT)
    assert_allclose(traced.times, paths[0].times, rtol=1e-9)


@pytest.mark.parametrize("name", ["etas", "rises before it falls", "inhibition"])
def test_to_a_count(name):
    events = jh.simulate(KEY, ZOO[name].model, count=50)
    assert (events.count, events.end) == (50, events.times[-1])


@pytest.mark.slow
def test_a_traced_initial_intensity_picks_the_method_that_the_host_would():
    draw = jax.jit(lambda model: jh.simulate(KEY, model, count=20))
    for initial in (0.1, 5.0):
        model = hawkes(2, 1, 2, initial)
        assert_allclose(draw(model).times, jh.simulate(KEY, model, count=20).times)


@pytest.mark.slow
def test_clusters_run_through_every_generation():
    paths = jh.simulate(KEY, hawkes(1, 2, 1.2), end=10.0, paths=100, method="cluster")
    assert_mean(paths.count, 9297.37)


@pytest.mark.slow
@pytest.mark.parametrize("x64", [True, False])
def test_times_alone_are_sorted_as_they_are_with_their_parents(x64):
    with jax.enable_x64(x64):
        model, options = (
            hawkes(1, 1, 2),
            {"end": 20.0, "history": jh.Events([-25], start=-30, end=-20)},
        )
        times = jh.simulate(KEY, model, method="cluster", **options).times
        assert times[1] < 0 < times[-1]
        assert_array_equal(times, jh.simulate_trees(KEY, model, **options).events.times)


def test_family_sizes_follow_borels_law():
    trees = jh.simulate_trees(KEY, hawkes(1, 5, 7), end=20_000.0, history=HISTORY)
    times, parent, generation, family = (
        trees.events.times,
        trees.parent,
        trees.generation,
        trees.family,
    )
    children = np.flatnonzero(parent >= 0)
    assert_mean(times[children] - times[parent[children]], 1 / 7)
    assert_array_equal(generation[children], generation[parent[children]] + 1)
    assert_array_equal(family[children], family[parent[children]])
    sizes = np.bincount(family)[np.flatnonzero(parent < 0)[3:]]
    assert_mean(sizes[:, None] == [1, 2, 3], [0.489542, 0.171179, 0.089785])


@pytest.mark.slow
def test_the_children_of_shocks_are_roots():
    trees = jh.simulate_trees(KEY, jh.DynamicContagion(0.5, 4.0, 1.0, 0.5, 6.0), end=4000.0)
    times, parent = trees.events.times, trees.parent
    assert_mean(parent >= 0, 0.25)
    assert_mean((times - times[parent])[parent >= 0], 0.25)


def test_thinning_shows_its_candidates():
    model = hawkes(1, 1, 1.2)
    run = jh.simulate_thinning(KEY, model, end=30.0)
    rates = jh.intensity(model, run.events, run.times)
    assert_allclose(run.times[run.accepted], run.events.times)
    assert_array_equal(run.accepted, run.heights < rates)
    assert np.all(rates <= run.bounds)
    assert not run.accepted.all()


def test_a_bound_that_is_exceeded_is_an_error_or_a_flag():
    model = jh.Poisson(jh.BaselineFunction(lambda t: 2 + jnp.sin(t), bound=2.5))
    with pytest.raises(jh.InputError, match="exceeded the thinning bound"):
        jh.simulate(KEY, model, end=50.0)
    assert jax.jit(lambda key: jh.simulate(key, model, end=50.0, max_events=500))(KEY).truncated


@pytest.mark.parametrize(
    ("model", "rate"),
    [
        (jh.Hawkes(0.1, jh.SumExponential([0.018, 7.2], [0.1, 10.0])), 1.0),
        pytest.param(jh.Hawkes(1.0, jh.PowerLaw(1.0, 1.0, 3.0)), 2.0, marks=pytest.mark.slow),
        pytest.param(jh.DynamicContagion(1, 7, 5, 0.5, 25), 9.75, marks=pytest.mark.slow),
    ],
)
def test_a_stationary_start(model, rate):
    paths = jh.simulate(KEY, model, end=0.5, paths=4000, stationary=True)
    assert_mean(paths.count, 0.5 * rate)
    assert_mean(jh.intensity(model, paths, 0.0), rate)


def test_forecast_known_values():
    model = hawkes(0.5, 0.5, 1.0)
    forecast = jh.forecast(KEY, model, HISTORY, until=7.0, paths=200_000)
    assert_mean(forecast.counts, 1.643473)
    assert_mean(forecast.counts_at(6.0) == 0, 0.528456)
    assert_allclose(np.exp(-np.diff(jh.compensator(model, HISTORY, [5, 6]))), 0.528456, atol=5e-7)
    levels = [0.0, 0.1, 0.5, 0.975, 1.0]
    assert_array_equal(
        forecast.quantile(levels), np.quantile(forecast.counts, levels, method="inverted_cdf")
    )
    assert forecast.probability_of_none == np.mean(forecast.counts == 0)
    assert f"{forecast.mean:.4g}" in str(forecast)


def test_forecast_by_type_and_above_a_magnitude():
    kernel = jh.Exponential(jump=np.zeros((2, 2)), decay=1.0)
    model = jh.Hawkes([1.0, 3.0], kernel, jh.Magnitudes(1.0, 4.0, rate=2.0))
    events = jh.Events([1, 2], end=5, types=["north", "south"], marks=[4, 5])
    forecast = jh.forecast(KEY, model, events, until=7.0)
    assert_mean(forecast.of_type(0).counts, 2.0)
    assert_mean(forecast.of_type("south").above(5.0).counts, 6 * np.exp(-2))
    assert "type south" in str(forecast)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: jh.simulate(KEY, TENT, count=5, method="cluster"), "give end"),
        (lambda: jh.simulate(KEY, jh.Poisson(jh.BaselineFunction(jnp.exp)), count=5), "no bound"),
        (lambda: jh.simulate(KEY, hawkes(1, 2, 1), end=1, stationary=True), "below 1"),
        (lambda: jh.simulate(KEY, hawkes(1, 1, 2, 3), end=1, stationary=True), "initial intensity"),
        (lambda: jh.simulate(KEY, TENT, end=9, stationary=True, history=HISTORY), "history"),
        (
            lambda: jh.simulate(
                KEY, jh.Hawkes(1, jh.PowerLaw(0.1, 1, 1.2)), end=1, stationary=True
            ),
            "memory",
        ),
        (
            lambda: jh.simulate(
                KEY, jh.NonlinearHawkes(1, jh.Exponential(jump=3, decay=1), "exp"), end=99
            ),
            "no bound",
        ),
        (lambda: jh.forecast(KEY, TENT, HISTORY, until=2), "not after"),
    ],
)
def test_bad_input_names_its_cause(call, message):
    with pytest.raises(jh.InputError, match=message):
        call()


@pytest.mark.slow
def test_a_nonlinear_process_that_grows_and_then_saturates_is_not_called_explosive():
    kernel = jh.Exponential(jump=3.0, decay=2.0)
    model = jh.NonlinearHawkes(1.0, kernel, lambda drive: jnp.clip(drive, 0, 30_000))
    events = jh.simulate(KEY, model, end=40.0)
    assert abs(events.window(39.0).count - 30_000) < 4 * np.sqrt(30_000)
