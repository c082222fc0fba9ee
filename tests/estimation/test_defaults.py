"""A fit asks for what was left to a default, where that changes its answer, and only there."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jhawkes as jh
from jhawkes.estimation.starts._families import rough_model
from tests import reference
from tests.helpers import KEY

pytestmark = pytest.mark.filterwarnings("ignore::jhawkes.TiesWarning")


def times_of(ratio=0.5, end=2000.0, seed=0):
    rng = np.random.default_rng(seed)
    roots = reference.uniform_times(rng, 1.0, 0, end)
    return np.sort(reference.clusters(rng, roots, ratio, 2.0, end)[0])


def assert_near(fit, name, truth):
    assert abs(fit.params[name] - truth) < 3 * fit.stderr[name]


TIMES = times_of()
ROUNDED = np.floor(TIMES / 0.5) * 0.5


def test_a_tick_that_changes_the_fit_must_be_explained():
    with pytest.raises(jh.InputError, match=r"resolution=0.5 .*ties='strict'"):
        jh.fit(jh.Events(ROUNDED, end=2000.0))
    assert jh.fit(jh.Events(ROUNDED, end=2000.0, ties="strict")).params["branching_ratio"] < 0.3
    with pytest.raises(jh.InputError, match="one of them"):
        jh.Events(ROUNDED, end=2000.0, ties="strict", resolution=0.5)


def test_a_tick_that_changes_nothing_is_not_asked_about():
    exact, fine = jh.fit(jh.Events(TIMES, end=2000.0)), np.floor(TIMES / 0.01) * 0.01
    for stated in ({}, {"resolution": 0.01}):
        fit = jh.fit(jh.Events(fine, end=2000.0, **stated))
        assert fit.method == "mle"
        assert_allclose(fit.params["branching_ratio"], exact.params["branching_ratio"], atol=0.01)
    independent = np.floor(times_of(0.0))
    assert jh.fit(jh.Events(independent, end=2000.0)).unidentified


@pytest.mark.slow
def test_a_coarse_tick_is_fitted_by_its_counts():
    events = jh.Events(ROUNDED, end=2000.0, resolution=0.5)
    fit = jh.fit(events)
    assert (fit.method, fit.width) == ("mle", 0.5)
    assert_near(fit, "branching_ratio", 0.5)
    assert_near(fit, "kernel.decay", 2.0)
    fits = jh.fit_each(jh.Events.stack([events] * 2))
    assert_allclose(fits.params["kernel.decay"], fit.params["kernel.decay"], rtol=1e-4)
    with pytest.raises(jh.InputError, match="resolution=0.5"):
        jh.fit_each(jh.Events.stack([jh.Events(ROUNDED, end=2000.0)] * 2))
    with pytest.raises(jh.InputError, match=r"as coarse as the kernel.*gaps.*jitter"):
        jh.fit(jh.Events(ROUNDED, end=2100.0, resolution=0.5, gaps=[(2000, 2100)]))


def test_each_time_stays_in_its_own_tick(tmp_path):
    dates = pd.DataFrame({"date": np.repeat(pd.date_range("2024-01-01", periods=9), 5)})
    read, days = jh.read_events(dates, unit="days", resolution=1), np.repeat(np.arange(9), 5)
    jh.save(read, tmp_path / "events.json")
    for events in (read, jh.load(tmp_path / "events.json"), jh.Events(days, end=8).jitter(KEY, 1)):
        assert_array_equal(np.floor(events.times), days)
        assert (len(np.unique(events.times)), events.end) == (45, 9)
    assert jh.load(tmp_path / "events.json").resolution == 1
    assert_array_equal(read.times, jh.read_events(dates, unit="days", resolution=1).times)


def test_a_default_start_long_before_the_events_is_asked_for(tmp_path):
    unix, end = 1.7e9 + TIMES, 1.7e9 + 2000
    jh.save(events := jh.Events(unix, end=end), tmp_path / "events.json")
    for unsaid in (events, jh.load(tmp_path / "events.json"), jh.Events.stack([events] * 2)):
        with pytest.raises(jh.InputError, match=r"start: .*'first'"):
            jh.fit(unsaid)
    for said in (events.window(1.7e9), jh.Events(unix, start="first", end="last")):
        assert_near(jh.fit(said), "branching_ratio", 0.5)
    assert jh.fit(jh.Events(unix, start=0, end=end), "poisson").params["rate"] < 1e-5
    for seed in range(200):
        few = np.random.default_rng(seed).uniform(0, 10, 1 + seed % 30)
        assert not jh.Events(few, end=10)._stated.assumed_start


def test_first_and_last_bound_numbers_and_dates():
    events = jh.Events([3.0, 1.0, 2.0], start="first", end="last")
    assert (events.start, events.end, events.count) == (1, 3, 3)
    dated = jh.Events(["2024-01-03", "2024-01-01"], start="first", end="last", unit="days")
    assert (dated.start, dated.end, dated.origin) == (0, 2, np.datetime64("2024-01-01"))
    with pytest.raises(jh.InputError, match="no event"):
        jh.Events([], end="last")


def test_short_sequences_are_not_cut_at_their_own_events_unasked():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"user": np.repeat(np.arange(30), 4), "time": rng.uniform(0, 10, 120)})

    def rate(table=table, **edges):
        return jh.fit(jh.read_events(table, sequence="user", **edges), "poisson").params["rate"]

    for edges, asked in (({}, "start and end"), ({"start": 0}, "end"), ({"end": "last"}, "start")):
        with pytest.raises(jh.InputError, match=f"^{asked}: by default each of 30"):
            rate(**edges)
    assert_allclose(rate(start=0, end=10), 0.4)
    spans = table.groupby("user").time.agg(np.ptp).sum()
    assert_allclose(rate(start="first", end="last"), 120 / spans)
    long = pd.DataFrame({"user": np.arange(len(TIMES)) % 3, "time": TIMES})
    assert_allclose(rate(long), len(TIMES) / 6000, rtol=0.01)


def test_an_incomplete_catalogue_needs_a_threshold():
    rng = np.random.default_rng(0)
    marks = 4.5 + rng.exponential(1 / 2.3, len(TIMES))
    seen = rng.random(len(TIMES)) < (marks - 4.5) / 0.6
    events = jh.Events(TIMES[seen], marks=marks[seen], end=2000.0)
    with pytest.raises(jh.InputError, match=r"complete only from (4\.9|5\.[012])"):
        jh.fit(events, "etas")
    read = jh.read_events(events.to_frame(), mark="mark", min_mark=4.5)
    for told, options in [
        (jh.Events(TIMES, marks=marks, end=2000.0), {}),
        (events.complete_above(4.5), {}),
        (read, {}),
        (events, {"reference": 4.5}),
        (events, {"minimum": 4.5}),
    ]:
        assert rough_model(told, "etas", **options).marks.minimum < 4.6


def test_shocks_are_not_ignored_unasked():
    events = jh.Events(TIMES, end=2000.0).with_shocks([1.0])
    with pytest.raises(jh.InputError, match="the family 'contagion'"):
        jh.fit(events)
    assert jh.fit(events, jh.Poisson(1.0)).converged
