"""Cascades, and sizes as marks."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jhawkes as jh
from tests import reference
from tests.helpers import KEY, assert_mean
from tests.reference import Direct
from tests.tiers import slow_but
from tests.zoo import power_law, steady

MODEL = jh.Cascade(jh.Exponential(jump=0.7, decay=1.0))


@pytest.fixture(scope="module")
def cascades():
    rng = np.random.default_rng(0)
    paths = (reference.clusters(rng, [0.0], 0.7, 1.0, 10.0)[0] for _ in range(300))
    return jh.Events.stack(jh.Events(times, end=10.0) for times in paths)


@pytest.fixture(scope="module")
def volumes():
    rng = np.random.default_rng(0)
    roots = reference.uniform_times(rng, 0.4, 0, 3000)
    marking = {"mark": lambda n: rng.lognormal(4, 1, n), "impact": lambda v: (v / np.exp(4)) ** 0.5}
    times, sizes = reference.clusters(rng, roots, 0.5 * np.exp(-1 / 8), 2.0, 3000, **marking)
    return jh.Events(times, marks=sizes, end=3000.0)


@pytest.mark.filterwarnings("ignore::jhawkes.TiesWarning")
def test_the_first_event_and_its_ties_are_history():
    events = jh.Events([2.0, 2.0, 2.5, 4.0, 4.1], marks=[900, 0, 30, 0, 7], end=9.0)
    model = jh.Cascade(jh.PowerLaw(0.1, 0.05, 1.3, direct=True), jh.PowerMarks(0.4, 50))
    direct = Direct(*steady(0.0), *power_law(0.1, 0.05, 1.3), lambda m: (m / 50) ** 0.4)
    expected = direct.log_likelihood(events.window(2.0, include_start=False))
    assert_allclose(jh.log_likelihood(model, events), expected, rtol=1e-12)


@pytest.mark.slow
def test_the_family_recovers_the_ratio_and_the_default_says_why_it_does_not(cascades, tmp_path):
    fit = jh.fit(cascades, "cascade")
    assert (fit.status, fit.n_parameters, fit.n_events) == ("ok", 2, cascades.count.sum() - 300)
    assert abs(fit.params["branching_ratio"] - 0.7) < 3 * fit.stderr["branching_ratio"] < 0.1
    assert_allclose(jh.log_likelihood(fit.model, cascades).sum(), fit.log_likelihood)
    jh.save(fit, tmp_path / "fit.json")
    assert_allclose(
        jh.log_likelihood(jh.load(tmp_path / "fit.json").model, cascades).sum(), fit.log_likelihood
    )
    with pytest.raises(jh.InputError, match="family 'cascade'"):
        jh.fit(cascades)
    with pytest.raises(jh.InputError, match=r"first event of path 0, at 0\..*'cascade'"):
        jh.fit(cascades.window(start=0.0), fixed={"baseline": 0.0})


def test_simulated_sizes_are_borel():
    sizes = 1 + jh.simulate(KEY, MODEL, end=1e3, paths=4000).count
    for k in (1, 2, 3):
        assert_mean(sizes == k, math.exp(-0.7 * k) * (0.7 * k) ** (k - 1) / math.factorial(k))


@pytest.mark.parametrize(
    "kernel", slow_but([MODEL.kernel, jh.PowerLaw(0.07, 1.0, 1.1)], MODEL.kernel)
)
def test_the_final_size(kernel):
    model, events = jh.Cascade(kernel), jh.Events([0.0, 0.5, 1.8], end=2.0)
    left = (0.7 - kernel.integral(2.0 - events.times)).sum()
    final = jh.forecast(KEY, model, events, until=math.inf, paths=4000)
    assert_mean(final.sizes, 3 + left / 0.3)
    assert_mean(final.counts == 0, np.exp(-left))
    assert_allclose(jh.next_event(model, events).probability_of_none, np.exp(-left), rtol=1e-8)
    assert "final size" in repr(final)


def test_a_batch_has_a_forecast_for_each_member():
    members = [jh.Events([0.0, 0.5, 1.8], end=2.0), jh.Events([0.0], end=1.0)]
    both = jh.forecast(KEY, MODEL, jh.Events.stack(members), until=math.inf, paths=4000)
    left = [0.7 * np.exp(member.times - member.end).sum() for member in members]
    assert_mean(both.sizes.T, np.array([3, 1]) + np.array(left) / 0.3)
    assert_array_equal(both[1].sizes, both.sizes[1])
    assert "Final sizes of 2 paths" in repr(both)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (jh.Hawkes(0.1, MODEL.kernel), "never ends"),
        (jh.Cascade(jh.Exponential(jump=1.1, decay=1.0)), "may never end"),
    ],
)
def test_what_has_no_final_size_is_refused(model, message):
    with pytest.raises(jh.InputError, match=message):
        jh.forecast(KEY, model, jh.Events([0.0], end=1.0), until=math.inf)


@pytest.mark.parametrize(("marks", "message"), [([0, 5], "mark of 0"), ([5, -1], "sizes of 0 or")])
def test_sizes_that_cannot_be_are_refused(marks, message):
    model = jh.Cascade(MODEL.kernel, jh.PowerMarks(0.5))
    with pytest.raises(jh.InputError, match=message):
        jh.log_likelihood(model, jh.Events([0.0, 1.0], marks=marks, end=2.0))


@pytest.mark.slow
def test_power_marks_give_the_ratio_and_the_forecast_of_the_observed_sizes(volumes):
    fit = jh.fit(volumes, jh.initial_model(volumes, impact="power"))
    for name in ("marks.exponent", "branching_ratio"):
        assert abs(fit.params[name] - 0.5) < 3 * fit.stderr[name] < 0.2
    future = jh.forecast(KEY, fit.model, volumes, until=3100.0, paths=1000)
    assert abs(future.mean - 100 * volumes.count / 3000) < 3
    assert np.isin(np.concatenate(future.paths.marks), volumes.marks).all()


@pytest.mark.slow
def test_an_assumed_distribution_is_checked_and_the_observed_one_is_offered(volumes, tmp_path):
    logs = jh.Events(volumes.times, marks=np.log(volumes.marks), end=3000.0)
    with pytest.raises(jh.InputError, match="complete only from.*observed_marks=True"):
        jh.fit(logs, "etas-exponential")
    with pytest.warns(jh.DataWarning, match="do not follow.*observed_marks=True"):
        assumed = jh.fit(logs.complete_above(0.62), "etas-exponential")
    assert assumed.params["branching_ratio"] == np.inf
    fit = jh.fit(logs, jh.initial_model(logs, "etas-exponential", observed_marks=True))
    impacts = np.exp(fit.params["marks.sensitivity"] * (logs.marks - logs.marks.min()))
    ratio = fit.params["kernel.jump"] / fit.params["kernel.decay"] * impacts.mean()
    assert_allclose(fit.params["branching_ratio"], ratio)
    jh.save(fit.model, tmp_path / "model.npz")
    assert_allclose(jh.load(tmp_path / "model.npz").branching_ratio, ratio)
    tests = jh.goodness_of_fit(KEY, assumed, draws=19)
    assert tests.draws == 19
    assert "resample the observed marks" in repr(tests)


@pytest.mark.slow
def test_a_cascade_is_compared_with_a_hawkes_fit_to_its_own_events():
    events = jh.Events(np.sort(np.random.default_rng(0).gamma(2.0, size=60)), end=20.0)
    cascade = jh.fit(events, "cascade")
    with pytest.raises(jh.InputError, match="first event as history.*fit.events"):
        jh.compare({"cascade": cascade, "hawkes": jh.fit(events)}, held_out=None)
    hawkes = jh.fit(cascade.events)
    assert jh.compare({"cascade": cascade, "hawkes": hawkes}, held_out=None).best == "cascade"
