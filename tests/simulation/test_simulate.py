import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.extend.random import threefry_2x32
from numpy.testing import assert_allclose, assert_array_equal

import jhawkes as jh
from jhawkes.simulation._gathered import Gathered
from jhawkes.simulation.samplers._base import Draw
from jhawkes.simulation.samplers._noise import Noise, Stream, threefry
from tests import reference
from tests.helpers import KEY, assert_mean, assert_unit_poisson_after_rescaling, hawkes

MODEL = hawkes(1.0, 1.0, 2.0)


def test_the_generator_is_jaxs_own():
    seed, counters = jnp.array([123, 2**32 - 5], jnp.uint32), jnp.arange(64, dtype=jnp.uint32)
    ours = jnp.concatenate(threefry(seed, counters[:32], counters[32:]))
    assert_array_equal(ours, threefry_2x32(seed, counters))


def test_the_tuned_sampler_is_the_textbook_one():
    noise, rows = Noise.of_path(KEY, 0), jnp.arange(200)
    now, excess, times = 0.0, 3.0, []
    draws = (np.asarray(noise.uniform(rows, stream)) for stream in (Stream.WAIT, Stream.PARTS))
    for first, second in zip(*draws, strict=True):
        remaining = 1 + 2.0 * np.log(second) / excess
        wait = min(-np.log(first) / 0.5, -np.log(remaining) / 2.0 if remaining > 0 else np.inf)
        now, excess = now + wait, excess * np.exp(-2.0 * wait) + 1.5
        times.append(now)
    events = jh.simulate(KEY, hawkes(0.5, 1.5, 2.0, initial=3.5), count=200)
    assert_allclose(events.times, times, rtol=1e-11)
    assert events.end == events.times[-1]


@pytest.mark.parametrize(
    ("initial", "mean", "variance"), [(None, 5.772895, 47.582938), (4.0, 7.245421, 63.866811)]
)
def test_moments_of_the_count(initial, mean, variance):
    counts = jh.simulate(KEY, hawkes(1, 5, 7, initial), end=2.0, paths=50_000).count
    assert_mean(counts, mean)
    assert_mean((counts - mean) ** 2, variance)


@pytest.mark.slow
@pytest.mark.parametrize("decay", [3.0, [[2.0], [5.0]], [[2.0, 5.0]], [[1.0, 2.0], [3.0, 4.0]]])
def test_several_types(decay):
    model = hawkes([0.4, 0.2], [[0.3, 0.1], [1.9, 0.8]], decay, initial=[2.0, 0.2])
    assert_unit_poisson_after_rescaling(model, jh.simulate(KEY, model, end=40.0, paths=256))


@pytest.mark.slow
def test_a_path_depends_on_the_key_and_its_number_alone(monkeypatch):
    many = jh.simulate(KEY, MODEL, end=100.0, paths=600)
    traced = jax.jit(lambda key: jh.simulate(key, MODEL, end=100.0, paths=3, max_events=999))(KEY)
    assert_allclose(jh.simulate(KEY, MODEL, end=100.0).times, many[0].times, rtol=1e-12)
    assert_allclose(traced[2].times, many[2].times, rtol=1e-12)
    assert_allclose(jh.simulate(KEY, MODEL, count=50).times, many[0].times[:50], rtol=1e-12)
    assert len({times[0] for times in many.times}) == 600

    monkeypatch.setattr("jhawkes.simulation._size.first_capacity", lambda *_: 200)
    grown = jh.simulate(KEY, MODEL, end=100.0, paths=600)
    assert 0 < (grown.count > 256).sum() < 600
    assert_allclose(np.concatenate(grown.times), np.concatenate(many.times), rtol=1e-12)
    assert_allclose(jh.log_likelihood(MODEL, grown), jh.log_likelihood(MODEL, many))


def test_chunks_are_gathered_in_the_narrowest_batch():
    def chunk(sizes, capacity):
        sizes, live = np.array(sizes), np.arange(capacity) < np.array(sizes)[:, None]
        times = np.where(live, np.arange(capacity), 999.0)
        return Draw(times, 1 * live, None, sizes, 999.0 + 0 * sizes, sizes == capacity, 0 * sizes)

    batch = Gathered(4)
    for numbers, sizes, capacity in (
        ([0, 1], [3, 20], 64),
        ([2, 3], [64, 5], 64),
        ([2], [70], 256),
    ):
        batch.place(np.array(numbers), chunk(sizes, capacity))
    jax.tree.map(assert_array_equal, batch.draw, chunk([3, 20, 70, 5], 128))


def test_under_a_transformation_long_paths_are_flagged():
    keys = jax.random.split(KEY, 40)
    whole, cut = (
        jax.vmap(lambda key, most=most: jh.simulate(key, MODEL, end=16.0, max_events=most))(keys)
        for most in (200, 32)
    )
    assert (whole.count == 32).any()
    assert not whole.truncated.any()
    assert_array_equal(cut.truncated, whole.count > 32)
    assert_array_equal(cut.count, np.minimum(whole.count, 32))
    with pytest.raises(jh.InputError, match="truncated"):
        jh.fit(cut)


def test_simulating_onward_from_a_history():
    history = jh.Events([1, 2, 5], end=5)
    paths = jh.simulate(KEY, MODEL, end=7.0, paths=20_000, history=history)
    assert (paths[0].start, paths[0].end) == (5, 7)
    assert_array_equal(paths[9].times[:3], [1, 2, 5])
    initial = 1 + np.exp(-2.0 * (5 - history.times)).sum()
    assert_mean(paths.count, reference.exponential_mean_count(1, 1, 2, 2.0, initial))
    further = jh.simulate(jax.random.key(1), MODEL, end=12.0, history=paths[:2000])
    assert_array_equal(further[3].times[: len(paths[3].times)], paths[3].times)
    assert_unit_poisson_after_rescaling(MODEL, further)


def test_what_is_left_of_an_initial_intensity_counts_after_a_history():
    model, history = hawkes(1, 1, 2, initial=6.0), jh.Events([0.1], end=0.3)
    paths = jh.simulate(KEY, model, end=2.3, paths=20_000, history=history)
    left = 1 + 5 * np.exp(-2 * 0.3) + np.exp(-2 * 0.2)
    assert_mean(paths.count, reference.exponential_mean_count(1, 1, 2, 2.0, left))


def test_poisson_and_empty_paths():
    paths = jh.simulate(KEY, jh.Poisson([0.5, 0.0, 2.0]), end=1.0, paths=4000)
    assert_mean(paths.count_by_type, [0.5, 0, 2])
    assert jh.simulate(KEY, hawkes(0, 1, 2), end=5.0).count == 0
    assert jh.simulate(jax.random.PRNGKey(0), MODEL, end=0.0).count == 0


def test_a_huge_request_is_refused_with_its_expected_count():
    expected = reference.exponential_mean_count(1, 2, 1.2, 30.0)
    with pytest.raises(jh.InputError, match="expected count is about") as refusal:
        jh.simulate(KEY, hawkes(1, 2, 1.2), end=30.0)
    assert_allclose(float(str(refusal.value).split("about ")[1].split()[0]), expected, rtol=0.01)


def test_a_path_that_outgrows_the_limit_raises(monkeypatch):
    monkeypatch.setattr("jhawkes.simulation._size.MOST_ROWS", 100)
    with pytest.raises(jh.InputError, match="limit"):
        jh.simulate(KEY, MODEL, end=100.0)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: jh.simulate(KEY, MODEL), "either end"),
        (lambda: jh.simulate(KEY, MODEL, end=1, count=1), "either end"),
        (lambda: jh.simulate(0, MODEL, end=1), "jax.random.key"),
        (lambda: jh.simulate(KEY, MODEL, end=-1), "before start"),
        (lambda: jh.simulate(KEY, MODEL, end=np.inf), "finite"),
        (lambda: jh.simulate(KEY, MODEL, end=1, paths=0), "paths"),
        (lambda: jh.simulate(KEY, MODEL, count=2.5), "whole number"),
        (lambda: jh.simulate(KEY, MODEL, end=1, method="magic"), "'exact'"),
        (lambda: jh.simulate(KEY, MODEL, end=100, max_events=10), "more than 10 events"),
        (lambda: jh.simulate(KEY, MODEL, end=1e6, paths=10**6), r"about 2e\+12"),
        (lambda: jh.simulate(KEY, MODEL, count=10**12), r"about 1e\+12"),
        (lambda: jh.simulate(KEY, hawkes(1, 2, 2), end=1e6), r"about 1e\+12"),
        (lambda: jh.simulate(KEY, hawkes(1, 2, 1), end=1e6), r"more than 1e\+100"),
        (lambda: jh.simulate(KEY, hawkes(0, 1, 2), count=5), "died out"),
        (
            lambda: jh.simulate(KEY, hawkes(1, 1, 2, 0.5), end=1, method="exact"),
            "initial intensity",
        ),
        (lambda: jax.jit(lambda: jh.simulate(KEY, MODEL, end=1.0))(), "max_events"),
    ],
)
def test_bad_input_names_its_cause(call, message):
    with pytest.raises(jh.InputError, match=message):
        call()
