"""A fit is simulated where, and in the terms in which, it was fitted."""

import numpy as np
import pytest

import jhawkes as jh

TIMES = np.linspace(1001, 1299, 60)


@pytest.fixture
def simulated(run, tmp_path):
    def from_a_fit_of(events, *options):
        jh.save(jh.fit(events, "poisson"), tmp_path / "fit.json")
        status, _, err = run("simulate", tmp_path / "fit.json", "-o", tmp_path / "a.npz", *options)
        assert status == 0
        return jh.load(tmp_path / "a.npz"), err

    return from_a_fit_of


@pytest.mark.parametrize(
    ("options", "start", "end"),
    [([], 1000, 1300), (["--end", 1500], 0, 1500), (["--start", 900], 900, 1300)],
)
def test_the_window_is_the_fits(simulated, options, start, end):
    events, err = simulated(jh.Events(TIMES, start=1000, end=1300), *options)
    assert (events.start, events.end) == (start, end)
    assert events.times.min() > start
    assert f"from {start} to {end}," in err


def test_a_pooled_fit_takes_its_longest_window(simulated):
    paths = jh.Events([1.0], end=10), jh.Events(TIMES, start=1000, end=1300)
    events, _ = simulated(jh.Events.stack(paths))
    assert (events.start, events.end) == (1000, 1300)


def test_the_unit_origin_and_labels_are_kept(simulated):
    dates = np.arange("2024-01-01", "2024-02-10", dtype="M8[D]")
    events, err = simulated(jh.Events(dates, end="2024-03-01", unit="days", types=["a", "b"] * 20))
    assert (events.unit, events.origin, events.labels) == ("days", dates[0], ("a", "b"))
    assert "from 0 to 60 days after 2024-01-01" in err


def test_counts_in_discrete_time_take_no_start(run, tmp_path):
    jh.save(jh.DiscreteHawkes(1.0, jh.Lags(0.5, [0.5, 0.5])), tmp_path / "model.json")
    status, _, err = run("simulate", tmp_path / "model.json", "--start", 5, "--end", 20)
    assert (status, "--start: counts in discrete time start at 0" in err) == (2, True)
