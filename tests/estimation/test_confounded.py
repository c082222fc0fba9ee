"""Drift that passes for triggering, and triggering that must not be taken for drift."""

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import jhawkes as jh
from jhawkes.estimation.drift import _stand_in
from jhawkes.estimation.drift._rival import confounder
from tests import reference
from tests.helpers import KEY, hawkes
from tests.tiers import slow_but

END = 2000.0
SHAPES = {
    "step": (lambda x: (1 + (x > 0.5)) / 2, "steps"),
    "trend": (lambda x: (3 - 2 * x) / 3, "a trend"),
    "rhythm": (lambda x: (1 + 0.8 * np.sin(40 * np.pi * x)) / 1.8, "a period of 100 "),
    "closed": (lambda x: (20 * x % 1 < 0.3) & (20 * x // 1 % 7 < 5), "a closure about every 100 "),
}


def path(seed, shape=np.ones_like, ratio=0.0, rate=2.0, decay=4.0):
    rng = np.random.default_rng(seed)
    roots = reference.uniform_times(rng, rate, 0, END)
    roots = roots[rng.random(len(roots)) < shape(roots / END)]
    return np.sort(reference.clusters(rng, roots, ratio, decay, END)[0])


def rivals_ratio(fit):
    return float(fit.status.partition("of only ")[2][:4])


@pytest.mark.parametrize("name", SHAPES)
def test_a_drift_alone_is_named_and_its_ratio_has_no_interval(name):
    shape, words = SHAPES[name]
    fit = jh.fit(jh.Events(path(0, shape), end=END))
    assert fit.confounded is True
    assert fit.status.startswith(f"confounded: a baseline with {words}")
    assert fit.params["branching_ratio"] > 0.5
    assert rivals_ratio(fit) < 0.05
    ends = *fit.interval()["branching_ratio"], *fit.profile_interval()
    assert np.isnan([fit.stderr["branching_ratio"], *ends]).all()


@pytest.mark.parametrize("name", ["step", "rhythm"])
def test_the_rival_has_the_true_ratio(name):
    fit = jh.fit(jh.Events(path(1, SHAPES[name][0], 0.3, rate=4.0), end=END))
    assert fit.params["branching_ratio"] > 0.35
    assert abs(rivals_ratio(fit) - 0.3) < 0.05


@pytest.mark.parametrize("ratio", [0.2, 0.5, 0.9])
def test_true_triggering_is_not_confounded(ratio):
    model = hawkes(1 - ratio, ratio, 1.0)
    paths = (path(seed, ratio=ratio, rate=1 - ratio, decay=1.0) for seed in range(50))
    assert sum(bool(confounder(model, jh.Events(times, end=END))) for times in paths) <= 1


@pytest.mark.slow
def test_the_remedy_ends_it():
    events = jh.Events(path(1, SHAPES["step"][0], 0.3, rate=4.0), end=END)
    steps = jh.PiecewiseBaseline([0, END / 2, END], [1.0, 1.0])
    assert jh.fit(events, jh.initial_model(events, baseline=steps)).status == "ok"
    nights = [(100 * day + 30, 100 * day + 100) for day in range(20)]
    times = path(1, lambda x: 20 * x % 1 < 0.3, 0.3, rate=4.0)
    assert jh.fit(jh.Events(times[times % 100 < 30], end=END, gaps=nights)).status == "ok"


@pytest.mark.slow
def test_a_drift_beside_the_baseline_that_was_fitted():
    events = jh.Events(path(2, lambda x: SHAPES["step"][0](x) * SHAPES["rhythm"][0](x)), end=END)
    waves = jh.FourierBaseline(1.0, [0.0, 0.0], [0.0, 0.0], period=100.0)
    fit = jh.fit(events, jh.initial_model(events, baseline=waves))
    assert fit.confounded
    assert "steps explains" in fit.status


@pytest.mark.parametrize("tick", [0.05, 0.25, 1.0])
def test_the_ticks_of_a_clock_are_no_rhythm(tick):
    events = jh.Events(path(5, ratio=0.5, decay=1.0) // tick * tick, end=END, ties="strict")
    assert confounder(hawkes(2.0, 0.5, 1.0), events) == ""


@pytest.mark.slow
def test_the_type_that_drifts_is_named():
    columns = {"steady": path(3, ratio=0.3), "daily": path(4, SHAPES["rhythm"][0])}
    events = jh.Events.from_types(columns, end=END)
    assert "for type daily" in jh.fit(events, jh.initial_model(events, decay="target")).status


def test_dated_paths_with_their_own_origins_show_a_rhythm_of_the_calendar():
    times, members = path(5, SHAPES["rhythm"][0], rate=4.0), []
    for start in np.arange(0, 1900, 137.0):
        own = times[(times >= start) & (times < start + 137)]
        dates = pd.Timestamp("2024-01-01") + pd.to_timedelta([start, start + 137, *own], "h")
        members.append(jh.Events(dates[2:], start=dates[0], end=dates[1], unit="hours"))
    assert "a period of 100 hours" in jh.fit(jh.Events.stack(members)).status


@pytest.mark.slow
def test_each_fit_is_checked_also_once_it_leaves_jit_or_a_file(tmp_path):
    members = [
        jh.Events(t, end=END) for t in (path(0, SHAPES["step"][0]), path(0, ratio=0.3, rate=1))
    ]
    fits = jh.fit_each(jh.Events.stack(members))
    assert fits.confounded.tolist() == [True, False]
    assert np.isnan(fits.interval()["branching_ratio"][0]).tolist() == [True, False]
    jh.save(fits[0], tmp_path / "fit.json")
    assert jh.load(tmp_path / "fit.json").status == fits.status[0]
    assert jax.jit(lambda fit: fit)(fits[0]).confounded
    closed_over = fits[0]
    assert np.isnan(jax.jit(lambda: closed_over.interval()["branching_ratio"][0])())


DAYS = np.arange(364)
COUNTS = {
    "a trend": lambda rng: rng.poisson(10 * np.exp(DAYS / 364 - 0.5)),
    "a period of 7 ": lambda rng: rng.poisson(np.array([60, 20, 20, 20, 20, 0, 0])[DAYS % 7]),
    "far below a bin": lambda rng: rng.negative_binomial(2, 0.1, 364),
}


@pytest.mark.parametrize("words", slow_but(COUNTS))
def test_counts_are_checked(words):
    fit = jh.fit(jh.Counts(COUNTS[words](np.random.default_rng(0)), 1.0), method="whittle")
    assert fit.confounded
    assert words in fit.status


def test_counts_of_a_true_process_are_not_confounded_unless_the_mean_is_missed():
    model = hawkes(1.0, 0.5, 1.0)
    paths = (path(seed, ratio=0.5, rate=1.0, decay=1.0) for seed in range(50))
    every = [jh.Counts(np.histogram(times, 1000, (0, END))[0], 2.0) for times in paths]
    assert sum(bool(confounder(model, counts, by_spectrum=True)) for counts in every) <= 1
    assert "mean rate is 3," in confounder(hawkes(1.5, 0.5, 1.0), every[0], by_spectrum=True)


def test_the_stand_in_has_the_likelihood_of_its_mixture():
    """With history, ties, gaps and marks, over a batch."""
    rng, members = np.random.default_rng(0), []
    for start in (0.0, 10.0):
        times = np.round(reference.clusters(rng, rng.uniform(0, 40, 30), 0.5, 2.0, 40.0)[0], 1)
        times = times[(times < 20) | (times > 25)]
        options = {"start": start, "end": 40.0, "gaps": [(20, 25)], "ties": "strict"}
        members.append(jh.Events(times, marks=rng.uniform(0.5, 2, len(times)), **options))
    batch = jh.Events.stack(members)
    regression = _stand_in.of_times(batch._data, None, np.concatenate(batch.marks))[0]
    for decay, feature in zip(regression.decays, regression.features, strict=True):
        direct = reference.exponential(0.0, 1.0, decay)
        direct.weight = lambda marks: marks
        rates = [direct.intensity(m, t, 0) for m in members for t in m.times[-m.count :]]
        integral = sum(direct.compensator(member, 40.0, 0) for member in members)
        assert_allclose(feature, np.array(rates) / integral, rtol=1e-9, atol=1e-14)
    with_baseline = regression.with_baseline(regression.counts / batch.duration.sum())
    found = with_baseline.maximum()
    slopes = with_baseline.features @ (1 / (found.events @ with_baseline.features)) - 1
    assert (slopes < 0.02).all()
    assert abs(slopes @ found.events) < 0.1


@pytest.mark.slow
def test_the_shape_free_grid_reaches_every_time_scale():
    truth = jh.Hawkes(0.02, jh.SumExponential([4.0, 0.02], [10.0, 0.05]))
    fit = jh.fit(jh.simulate(KEY, truth, end=50_000.0), "piecewise-constant")
    assert abs(fit.params["branching_ratio"] - 0.8) < 3 * fit.stderr["branching_ratio"]
