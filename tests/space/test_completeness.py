import functools

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate

import jhawkes as jh
from jhawkes.diagnostics._as_observed import simulated
from tests.helpers import KEY, assert_mean
from tests.tiers import slow_but

TRUTH = jh.Hawkes(1.0, jh.PowerLaw(0.0225, 0.01, 1.2), jh.Magnitudes(1.0, 4.5, 2.3))
FALLING = jh.Completeness([5.0, 4.5], [2000.0])


@functools.cache
def complete():
    return jh.simulate(KEY, TRUTH, end=4000.0)


def test_steps_keep_the_events_that_reach_them_in_every_form(tmp_path):
    events, seen = complete(), complete().complete_above(FALLING)
    expected = events.times[events.marks >= np.where(events.times <= 2000, 5.0, 4.5)]
    jh.save(seen, tmp_path / "seen.npz")
    batch = jh.Events.stack([events.window(end=9), events]).complete_above(FALLING)
    traced = jax.jit(lambda events: events.complete_above(FALLING))(events)
    for each in (
        seen,
        jh.load(tmp_path / "seen.npz"),
        batch[1],
        traced,
        jh.Events.stack([seen])[0],
    ):
        assert_array_equal(each.times, expected)
        assert each.completeness == FALLING
        assert_array_equal(each._data.threshold.at(np.array([1.0, 3000])), [5, 4.5])
    assert events.complete_above(5.0).completeness is None
    dated = jh.Events(["2000-01-01", "2000-01-09"], end="2001-01-01", marks=[4.6, 4.6], unit="days")
    assert_array_equal(dated.complete_above(jh.Completeness([5, 4.5], ["2000-01-05"])).times, [8])


def test_the_rule_after_large_shocks_is_helmstetters_in_stairs():
    shocks = {10.0: 7.0, 10.001: 6.2, 10.05: 6.8, 30.0: 5.9}
    events = jh.Events(
        np.array(list(shocks)) * 24, end=1000, marks=list(shocks.values()), unit="hours"
    )
    seen = events.complete_above(jh.Completeness([2.5, 2.0], [241.0], after_shocks=6.0))
    t = 10 + np.geomspace(1e-9, 30, 5000)
    expected = np.where(t <= 241 / 24, 2.5, 2.0)
    for at, size in list(shocks.items())[:3]:
        rule = np.minimum(size, size - 4.5 - 0.75 * np.log10(np.abs(t - at)))
        expected = np.maximum(expected, np.where(t > at, np.ceil(10 * rule - 1e-9) / 10, 0))
    assert_allclose(seen._data.threshold.at(24 * t), expected)
    assert seen.count == 4


@pytest.mark.parametrize("maximum", slow_but([None, 7.0], 7.0))
def test_the_likelihood_allows_for_what_is_missed_as_a_direct_sum_does(maximum):
    times = np.array([-1, 0.5, 2.1, 2.2, 2.3, 4.0, 6.0])
    sizes, edges = np.array([5.5, 5.0, 4.6, 6.0, 5.6, 5.3, 4.5]), [2, 3, 5]
    rule = jh.Completeness([5.0, 4.5, 5.25, 4.5], edges, after_shocks=6.0, offset=1.2)
    events = jh.Events(times, end=7, marks=sizes, gaps=[(2.5, 3.5)]).complete_above(rule)
    marks, threshold = jh.Magnitudes(1.0, 4.5, 2.3, 4.45, maximum, step=0.1), events._data.threshold
    model = jh.Hawkes(0.4, jh.Exponential(jump=0.3, decay=1.5), marks)
    assert_allclose(threshold.at(times), [5, 5, 4.5, 4.5, 5.6, 5.25, 4.5])

    def lasting(t):
        return [4.95, 4.45, 5.25, 4.45][np.searchsorted(edges, t)]

    def least(t):
        return max(lasting(t), threshold.at(t) - 0.05)

    def above(size, rate):
        top = np.exp(-rate * (maximum or np.inf))
        return (np.exp(-rate * size) - top) / (np.exp(-rate * 4.45) - top)

    def share(t, rate):
        return above(least(t), rate)

    impacts = np.exp(sizes - 4.5)
    children = 0.2 * (1 - np.exp(-1.5 * 7)) * marks._weight_moment(1).item()

    def seen(t):
        earlier, through_missed = times < t, children * (1 - share(t, 1.3))
        rate = 0.4 + 0.3 * impacts[earlier] @ np.exp(1.5 * (times[earlier] - t))
        return share(t, 2.3) * rate / (1 - through_missed)

    def integral(a, b):
        steps = np.unique(np.minimum(threshold.edges, 7))
        return integrate.quad(seen, a, b, points=[*times, *steps], epsabs=1e-12, limit=200)[0]

    expected = np.log([seen(t) for t in times[1:]]).sum() - integral(0, 2.5) - integral(3.5, 7)
    assert_allclose(jh.log_likelihood(model, events), expected, rtol=1e-10)
    assert_allclose(jh.intensity(model, events, [1.0, 4.5]), [seen(1.0), seen(4.5)])
    assert_allclose(jh.residuals(model, events)[-1], integral(4, 6))
    of_marks = marks.log_density(sizes[1:]).sum() - np.log([share(t, 2.3) for t in times[1:]]).sum()
    assert_allclose(jh.log_likelihood(model, events, include_marks=True), expected + of_marks)


def test_in_a_history_the_recorded_events_stand_in_for_those_missed():
    model = jh.Hawkes(0.4, jh.Exponential(jump=0.3, decay=1.5), TRUTH.marks)
    times, sizes = np.array([1, 1.011]), np.array([7.0, 6.0])
    rule = jh.Completeness(4.5, after_shocks=7.0, offset=3.0)
    events = jh.Events(times, end=1.1, marks=sizes).complete_above(rule)
    impacts = np.exp(sizes - 4.5 + 1.3 * np.array([0, 5.5 - 4.5]))
    expected = 0.4 + 0.2 * impacts @ np.exp(1.5 * (times - 1.1)) * (1 - np.exp(-1.5))
    assert_allclose(jh.next_event(model, events).probability_within(1), 1 - np.exp(-expected))


@pytest.mark.slow
def test_what_large_shocks_hide_does_not_raise_the_sensitivity():
    truth = jh.Hawkes(1.0, jh.PowerLaw(0.0226, 0.01, 1.5), TRUTH.marks)  # of ratio 0.8
    rule, errors = jh.Completeness(4.5, after_shocks=6.0, offset=2.0), []
    for events in jh.simulate(KEY, truth, end=220.0, paths=30):
        fit = jh.fit(events.complete_above(rule), truth, fixed={"kernel.power": 1.5}, search=False)
        errors.append(fit.params["marks.sensitivity"] - 1)
    assert_mean(np.array(errors), 0)


@pytest.mark.slow
def test_a_falling_threshold_is_refused_found_and_allowed_for():
    seen = complete().complete_above(FALLING)
    raw = jh.Events(seen.times, end=4000.0, marks=seen.marks)
    with pytest.raises(jh.InputError, match="seems complete only from 5.*complete_above"):
        jh.fit(raw, "etas")
    found = jh.estimate_completeness(raw, changes=[2000.0])
    assert_allclose(found.completeness.thresholds, [5.0, 4.5], atol=0.01)
    assert abs(found.b_value - 2.3 / np.log(10)) < 4 * found.b_stderr
    fit = jh.fit(seen, "etas")
    assert fit.status == "ok"
    for name in ("baseline", "kernel.power", "marks.sensitivity", "marks.rate", "branching_ratio"):
        truth = functools.reduce(getattr, name.split("."), TRUTH)
        assert abs(fit.params[name] - truth) < 4 * fit.stderr[name], name


@pytest.mark.slow
def test_draws_are_thinned_as_the_catalogue_was_and_forecasts_are_complete():
    seen = complete().complete_above(FALLING)
    draws = jh.Events._of(simulated(KEY, TRUTH, seen, 2)[0], np.zeros(2, bool))
    for draw in draws:
        early = draw.times <= 2000
        assert_allclose([draw.marks[early].min(), draw.marks[~early].min()], [5, 4.5], atol=0.02)
        assert (draw.marks[early] >= 5).all()
    shock = jh.Events([0.0], end=0.1, marks=[7.0]).complete_above(FALLING)
    futures = jh.forecast(KEY, TRUTH, shock, until=0.4, paths=4096).paths
    assert_mean(futures.count > 0, jh.next_event(TRUTH, shock).probability_within(0.3))
    assert futures.completeness is None
    assert np.concatenate(futures.marks).min() < 4.55


def test_the_estimate_finds_a_gradual_threshold_and_keeps_a_true_one():
    random, found = np.random.default_rng(0), []
    for _ in range(40):
        sizes = (0.95 + random.exponential(1 / 2.3, 30_000)).round(1)
        seen = sizes[random.random(len(sizes)) < (sizes - 1.0) / 0.8]
        both = (jh.Events(np.arange(len(x)), end=1e5, marks=x) for x in (seen, sizes[:2000]))
        found.append(
            [
                (x.threshold, (x.b_value * np.log(10) - 2.3) / (x.b_stderr * np.log(10)))
                for x in map(jh.estimate_completeness, both)
            ]
        )
    (gradual, _), (true, errors) = np.transpose(found, (1, 2, 0))
    assert (np.median(gradual), np.median(true)) == (1.8, 1.0)
    assert abs(errors.mean()) < 4 / np.sqrt(40)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: jh.Completeness([5.0, 4.5]), "one for each change"),
        (lambda: complete().complete_above(jh.Completeness([5, 4, 3], [2, 1])), "rising order"),
        (lambda: jh.Events([1], end=2).complete_above(3.0), "have no marks"),
        (lambda: jh.fit(complete().complete_above(FALLING)), "how many were missed"),
        (lambda: complete().complete_above(FALLING).complete_above(5.0), "Apply one, once"),
        (lambda: complete().complete_above(FALLING).jitter(KEY, 0.1), "Jitter them first"),
        (lambda: jh.estimate_completeness(complete(), changes=[1.0]), "Give a longer period"),
        (
            lambda: jax.jit(lambda e: e.complete_above(jh.Completeness(4.5, after_shocks=7)))(
                complete()
            ),
            "has to see the events",
        ),
    ],
)
def test_what_cannot_be_done_is_refused(call, message):
    with pytest.raises(jh.InputError, match=message):
        call()


def magnitudes(count):
    return 1.5 + np.random.default_rng(0).exponential(1 / np.log(10), count)


def catalogue_of(marks):
    return jh.Events(np.arange(len(marks)), marks=marks, end=len(marks))


@pytest.mark.parametrize(("code", "count"), [(0, 1), (0, 300), (-9.9, 2), (9.99, 1), (99, 5)])
def test_a_code_for_an_unknown_magnitude_is_not_taken_for_one(code, count):
    clean = (magnitudes(3000) + 0.45).round(1)
    events = catalogue_of(np.append(clean, [code] * count))
    assert jh.estimate_completeness(events) == jh.estimate_completeness(catalogue_of(clean))
    with pytest.raises(jh.InputError, match=f"of {code}, far from all others"):
        jh.initial_model(events, "etas", reference=2.0)
    table = events.to_frame().rename(columns={"mark": "mag"})
    if code > 0:
        with pytest.raises(jh.InputError, match="row 3000 .*not a known mark"):
            jh.read_events(table, min_mark=2)
    else:
        assert jh.initial_model(jh.read_events(table, min_mark=2), "etas").marks.minimum == 1.95


def test_a_stray_low_magnitude_sets_no_threshold_and_a_great_one_is_no_code():
    marks = np.append((magnitudes(3000) + 0.45).round(1), [0.7, 9.1])
    found = jh.estimate_completeness(catalogue_of(marks))
    assert (found.threshold, found.counts) == (2.0, (3001,))


@pytest.mark.parametrize("changes", [[], [10_000]])
def test_rounding_that_changes_does_not_bias_the_b_value(changes):
    true = magnitudes(120_000)
    marks = np.where(np.arange(len(true)) < 30_000, true.round(1), true.round(2))
    events = catalogue_of(marks[marks >= 2])
    found = jh.estimate_completeness(events, changes=changes)
    assert abs(found.b_value - 1) < 2.5 * found.b_stderr < 0.015
    start = jh.initial_model(events.complete_above(2), "etas").marks
    assert abs(start.rate / np.log(10) - 1) < 2.5 * found.b_stderr


@pytest.mark.parametrize("change", [0.0, 2.0])
def test_an_event_on_a_change_takes_the_new_threshold(change):
    events = jh.Events(change + np.array([-1, 0, 1]), marks=[4.6] * 3, start=-1, end=4)
    for levels, kept in (([5.0, 4.5], 2), ([4.5, 5.0], 1)):

        def count(events, levels=levels):
            return events.complete_above(jh.Completeness(levels, [change])).count

        assert count(events) == jax.jit(count)(events) == kept
