"""Times at which nothing was observed."""

import itertools
import pickle

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate

import jhawkes as jh
from tests import reference
from tests.helpers import KEY, assert_mean, assert_unit_poisson_after_rescaling, hawkes
from tests.tiers import slow_but
from tests.zoo import ZOO

GAPS = [(-1.0, 1.5), (4.0, 6.0), (6.0, 6.5), (11.0, 11.25), (17.0, 30.0)]
NIGHTS = [(24.0 * day - 8, 24.0 * day + 9.5) for day in range(21)]


def is_seen(times, gaps=GAPS):
    return ~np.any([(a < times) & (times < b) for a, b in gaps], axis=0)


def with_gaps(n_types=1, gaps=GAPS):
    rng = np.random.default_rng(0)
    times = np.append(rng.uniform(-4, 19, 60), [4.0, 6.0, 6.5])
    times = times[is_seen(times)]
    types, marks = rng.integers(n_types, size=len(times)), rng.uniform(4, 6, len(times))
    return jh.Events(times, end=20.0, types=types, marks=marks, gaps=gaps)


@pytest.fixture(scope="module")
def trades():
    rng = np.random.default_rng(0)
    roots = reference.uniform_times(rng, 10.0, 0, 480)
    times = reference.clusters(rng, roots, 0.3, 60.0, 480, seen=lambda t: is_seen(t, NIGHTS))[0]
    return jh.Events(times, end=480.0, gaps=NIGHTS)


@pytest.mark.parametrize(
    "name",
    slow_but(
        ["asymmetric types", "etas", "periodic steps", "steps, two types"], "steps, two types"
    ),
)
def test_nothing_is_integrated_in_a_gap_and_events_decay_through_it(name):
    model, direct = ZOO[name][:2]
    events, grid = with_gaps(model.n_types), np.array([1.0, 3.9, 5.0, 6.2, 6.5, 12.0, 20.0])
    assert_allclose(jh.log_likelihood(model, events), direct.log_likelihood(events), rtol=1e-8)
    expected = direct.on_grid(direct.compensator, events, grid)
    assert_allclose(jh.compensator(model, events, grid), expected, rtol=1e-7, atol=1e-12)
    if name == "asymmetric types":
        assert_allclose(jh.residuals(model, events), direct.residuals(events), atol=1e-12)
        rates = direct.on_grid(direct.intensity, events, grid) * is_seen(grid)[:, None]
        assert_allclose(jh.intensity(model, events, grid), rates)


@pytest.mark.slow
def test_so_it_is_under_a_link():
    model, events = jh.NonlinearHawkes(1.0, jh.Exponential(jump=-1, decay=2), "exp"), with_gaps()
    drive = reference.exponential(1.0, -1.0, 2.0)
    edges = np.unique(np.clip([*events.times, *np.ravel(GAPS)], 0, 20))
    area = sum(
        integrate.quad(lambda t: np.exp(drive.intensity(events, t, 0)), a, b)[0]
        for a, b in itertools.pairwise(edges)
        if is_seen(np.array((a + b) / 2))
    )
    logs = sum(drive.intensity(events, t, 0) for t in events.times[-events.count :])
    assert_allclose(jh.log_likelihood(model, events), logs - area, rtol=1e-8)


@pytest.mark.slow
def test_the_gradient_under_a_users_jit_with_traced_gaps():
    events = with_gaps()

    def slope(model, times, gaps):
        return jax.grad(jh.log_likelihood)(model, jh.Events(times, end=20.0, gaps=gaps))

    found = jax.jit(slope)(hawkes(1.0, 1.0, 2.0), events.times, np.array(GAPS)[::-1])
    expected = reference.gradient(
        lambda *values: reference.exponential(*values).log_likelihood(events), 1.0, 1.0, 2.0
    )
    assert_allclose(jax.tree.leaves(found), expected, rtol=1e-9)


@given(st.lists(st.tuples(st.integers(-3, 12), st.integers(0, 5)), min_size=1, max_size=6))
def test_gaps_may_overlap_and_come_in_any_order(pairs):
    gaps = [(a, a + length) for a, length in pairs]
    events = jh.Events([], end=10.0, gaps=gaps)
    assert events.duration == is_seen(np.arange(10) + 0.5, gaps).sum()
    assert (np.diff(events.gaps.ravel()) >= 0).all()


@pytest.mark.parametrize(
    ("gaps", "message"),
    [
        ([(1, 3)], "hold 1 event"),
        ([(5, 4)], "end after"),
        ([1, 3], "pairs"),
        ([(3, np.inf)], "finite"),
    ],
)
def test_bad_gaps_are_refused(gaps, message):
    with pytest.raises(jh.InputError, match=message):
        jh.Events([2.0], end=6.0, gaps=gaps)


def test_gaps_stay_with_the_events(tmp_path):
    events = with_gaps()
    batch = jh.Events.stack([events.window(2.0, 10.0), jh.Events([1.0], marks=[4.0], end=3.0)])
    jh.save(batch, tmp_path / "batch.json")
    for again in (batch, jh.load(tmp_path / "batch.json"), pickle.loads(pickle.dumps(batch))):
        assert_array_equal(again.duration, [5.5, 3.0])
        assert_array_equal(again[0].gaps, GAPS)
        assert again.gaps[1].shape == (0, 2)
    assert is_seen(events.jitter(KEY, 1.0).times).all()
    dated = jh.Events(
        ["2024-03-02"],
        start="2024-03-01",
        end="2024-03-09",
        unit="days",
        gaps=[("2024-03-03", "2024-03-05")],
    )
    assert dated.duration == 6


@pytest.mark.slow
def test_trading_hours_give_the_true_ratio_and_a_confounded_one_without_them(trades):
    fit = jh.fit(trades)
    assert abs(fit.params["branching_ratio"] - 0.3) < 3 * fit.stderr["branching_ratio"] < 0.1
    assert fit.status == "ok"
    direct = reference.exponential(*list(fit.params.values())[:3])
    assert_allclose(fit.log_likelihood, direct.log_likelihood(trades, memory=2), rtol=1e-10)
    naive = jh.fit(jh.Events(trades.times, end=480.0))
    assert naive.params["branching_ratio"] > 0.9
    assert naive.status.startswith("confounded: a baseline with a closure about every 24 ")
    score = jh.held_out_score(jh.Poisson(trades.window(end=240).count / 65), trades, after=240.0)
    assert abs(score.gain) < 1e-9


@pytest.mark.slow
def test_a_rate_that_holds_only_in_gaps_is_not_fitted(trades):
    daily = jh.Poisson(jh.PiecewiseBaseline([0, 9, 12, 17, 24], [1.0] * 4, period=24))
    fit, morning = jh.fit(trades, daily), (trades.times % 24 < 12).sum()
    assert_allclose(fit.params["rate.rates"], [1, morning / 50, (trades.count - morning) / 80, 1])
    assert (fit.status, fit.n_parameters) == ("ok", 2)


def test_least_squares_leaves_out_a_gap_as_it_does_the_time_between_paths():
    """The gap is so long that nothing is remembered across it."""
    model = jh.Hawkes(0.5, jh.Exponential(jump=1.0, decay=2.0))
    paths = jh.simulate(KEY, model, end=150.0, paths=2)
    times = np.append(paths.times[0], paths.times[1] + 1000)
    joined = jh.Events(times, end=1150.0, gaps=[(150, 1000)])
    ours, pooled = (jh.fit(events, method="least-squares") for events in (joined, paths))
    for found, expected in ((ours.params, pooled.params), (ours.stderr, pooled.stderr)):
        assert_allclose(list(found.values()), list(expected.values()), rtol=1e-4)


@pytest.mark.parametrize("method", ["whittle", "moments"])
def test_estimators_that_need_an_unbroken_window_say_so(trades, method):
    with pytest.raises(jh.InputError, match="gaps break it"):
        jh.fit(trades, method=method)
    with pytest.raises(jh.InputError, match="gaps"):
        jh.Counts.from_events(trades, 1.0)


@pytest.mark.parametrize("method", slow_but(["thinning", "cluster"], "cluster"))
def test_no_simulated_event_falls_in_a_gap_or_is_caused_from_one(method):
    model, rng = hawkes(1.0, 0.7, 1.0), np.random.default_rng(1)
    paths = jh.simulate(KEY, model, end=20.0, paths=2000, gaps=GAPS, method=method)
    assert is_seen(np.concatenate(paths.times)).all()
    others = [
        len(
            reference.clusters(
                rng, reference.uniform_times(rng, 1, 0, 20), 0.7, 1, 20, seen=is_seen
            )[0]
        )
        for _ in range(2000)
    ]
    assert_mean(paths.count - others, 0)
    assert_unit_poisson_after_rescaling(model, paths)
    with pytest.raises(jh.InputError, match="does not pass over gaps"):
        jh.simulate(KEY, model, end=20.0, gaps=GAPS, method="exact")


def test_parents_are_renumbered_past_the_gaps():
    model = jh.Hawkes(12.0, jh.PiecewiseConstant([0.4, 0.5], [8.0]))
    past = jh.Events([0.9], end=1.0, gaps=[(2.0, 3.0), (4.0, 4.2)])
    trees = jh.simulate_trees(KEY, model, end=8.0, history=past)
    times, parents = trees.events.times, trees.parent
    lags = (times - times[parents])[parents >= 0]
    assert len(lags) > 10
    assert ((lags >= 0.4) & (lags <= 0.5)).all()


@pytest.mark.slow
def test_a_forecast_keeps_the_gaps_ahead(trades):
    model, seen = jh.Poisson(10.0), trades.window(end=24.0)
    assert_mean(jh.forecast(KEY, model, seen, until=48.0, paths=400).counts, 65)
    assert_mean(jh.forecast(KEY, model, seen, until=48.0, paths=400, gaps=[(0, 36)]).counts, 40)
