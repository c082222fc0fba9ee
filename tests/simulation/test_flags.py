"""What cannot be raised under a transformation is flagged, and rounded marks are counted."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_array_equal

import jhawkes as jh
from jhawkes.models.marks._magnitudes import rounding_step
from tests.helpers import KEY, hawkes
from tests.tiers import slow_but
from tests.zoo import EVERY_METHOD


@pytest.mark.parametrize("method", slow_but(EVERY_METHOD, "exact"))
def test_parameters_and_windows_that_are_not_valid_flag_the_path(method):
    def flag(values):
        model, end = hawkes(*values[:3]), values[3]
        return jh.simulate(KEY, model, end=end, max_events=200, method=method).truncated

    sound = np.array([1.0, 1.0, 2.0, 5.0])
    spoilt = [np.where(np.arange(4) == at, bad, sound) for at in range(4) for bad in (np.nan, -0.1)]
    assert_array_equal(jax.vmap(flag)(np.array([sound, *spoilt])), [False] + [True] * 8)


def test_traced_events_flag_what_python_refuses():
    @jax.jit
    def built(types=(0, 1), marks=(1.0, 1.0), start=0.0, cut=3.0, shock=1.0):
        columns = {"types": jnp.array(types), "n_types": 2, "marks": jnp.array(marks)}
        events = jh.Events(jnp.array([1.0, 2.0]), start=start, end=3.0, **columns)
        return events.with_shocks(jnp.array([shock])).window(end=cut)

    assert not built().truncated
    for spoilt in (
        *({"types": (0, bad)} for bad in (2, -1, 0.5)),
        {"marks": (1.0, np.nan)},
        {"start": 4.0},
        {"cut": 9.0},
        {"shock": 9.0},
    ):
        assert built(**spoilt).truncated, spoilt


@pytest.mark.slow
def test_a_traced_fixed_value_that_is_not_valid_is_no_convergence():
    events = jh.Events(np.arange(1.0, 30), end=30.0)

    def converged(jump):
        fixed = {"kernel.jump": jump, "kernel.decay": 1.0}
        return jh.fit(events, hawkes(1, 1, 1), fixed=fixed, search=False).converged

    assert_array_equal(jax.vmap(converged)(jnp.array([0.1, -0.1])), [True, False])


def test_a_truncated_forecast_says_so():
    @jax.jit
    def ahead(until):
        events = jh.Events([1.0], end=2.0)
        return jh.forecast(KEY, hawkes(1, 1, 2), events, until=until, paths=64, max_events=30)

    assert not ahead(3.0).truncated
    assert "truncated" not in str(ahead(3.0))
    assert ahead(1.0).truncated
    cut = ahead(100.0)
    assert "64 of 64 futures are truncated" in str(cut)
    with pytest.warns(jh.TruncationWarning, match="64 of 64"):
        assert cut.mean == 30


def test_a_study_fails_on_a_cut_future_only_if_it_reads_a_figure_that_rests_on_it():
    events = jh.Events([1.0], end=2.0)

    def study(read, room=30):
        def replicate(key):
            options = {"until": 12.0, "paths": 64, "max_events": room}
            return read(jh.forecast(key, hawkes(1, 1, 2), events, **options))

        return jh.monte_carlo(KEY, replicate, 4)

    def median(ahead):
        return ahead.quantile(0.5)

    assert_array_equal(study(median), study(median, room=300))
    for read in (lambda f: f.quantile(1.0), lambda f: f.mean, lambda f: f.paths.count):
        with pytest.raises(jh.InputError, match="truncated path"):
            study(read)


def test_a_forecast_counts_marks_as_the_catalogue_would():
    rng = np.random.default_rng(0)
    marks = np.round(4.45 + rng.exponential(1 / 2.3, 3000), 1)
    events = jh.Events(rng.uniform(0, 1000, 3000), marks=marks, end=1000.0)
    model = jh.initial_model(events, "etas-exponential")
    assert model.marks.step == 0.1
    by_hand = jh.Hawkes(3.0, model.kernel, jh.Magnitudes(0.0, 4.5, model.marks.rate, 4.45))
    # The step comes from the model where the history is short, and else from the history.
    for process, history in ((model, events.window(end=1.0)), (by_hand, events)):
        futures = jh.forecast(KEY, process, history, until=history.end + 30, paths=1000)
        assert futures.above(4.5).mean == futures.mean
        assert futures.above(4.95).mean == futures.above(5.0).mean > futures.above(5.01).mean
        share = np.exp(-0.5 * model.marks.rate)
        error = np.sqrt(share * (1 - share) / futures.counts.sum())
        assert abs(futures.above(5.0).mean / futures.mean - share) < 4 * error
    # A law that starts on a rounded value makes no allowance for the rounding.
    unrounded = jh.Hawkes(3.0, model.kernel, jh.Magnitudes(0.0, 4.5, 2.3))
    futures = jh.forecast(KEY, unrounded, events, until=1030.0, paths=1000)
    assert futures.above(5.0).counts.sum() == (np.concatenate(futures.paths.marks) >= 5).sum()


@pytest.mark.parametrize(("step", "size"), [(0.1, 30), (0.01, 100)])
def test_the_step_of_a_short_catalogue_is_not_taken_for_a_multiple(step, size):
    samples = step * np.round((3 + np.random.default_rng(0).exponential(0.43, (300, size))) / step)
    too_large = [rounding_step(marks) > 1.01 * step for marks in samples]
    assert np.mean(too_large) < 0.02


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Explicitly requested dtype")
def test_times_that_would_merge_in_32_bits_are_refused_or_flagged():
    with jax.enable_x64(False):
        model = hawkes(0.01, 500.0, 1000.0)
        assert jh.simulate(KEY, hawkes(1.0, 1.0, 2.0), end=500.0).count > 800
        with pytest.raises(jh.InputError, match="32-bit"):
            jh.simulate(KEY, model, end=1e5)
        with pytest.raises(jh.InputError, match="32-bit"):
            jh.forecast(KEY, hawkes(1.0, 1.0, 2.0), jh.Events([], end=1e7), until=1e7 + 4)
        assert jax.jit(lambda key: jh.simulate(key, model, end=1e5, max_events=4000))(KEY).truncated
