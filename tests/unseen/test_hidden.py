"""Hidden shocks and hidden states."""

import jax
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import stats

import jhawkes as jh
from experiments import unseen_samplers
from jhawkes.diagnostics._likelihood_ratio import _poisson_like
from tests.helpers import KEY, assert_mean, assert_unit_poisson_after_rescaling
from tests.unseen import reference

KERNEL = jh.Exponential(jump=0.5, decay=1.0)
SWITCHING = jh.SwitchingHawkes([0.2, 1.5], [[0, 0.1], [0.3, 0]], KERNEL)
THREE = jh.SwitchingHawkes([0.1, 1, 4], [[0, 0.1, 0.5], [0.3, 0, 0], [0.02, 0.2, 0]], KERNEL)
SHOCKS = jh.DynamicContagion(0.4, kernel=KERNEL, shock_rate=0.2, shock_jump=6.0, shock_decay=2.0)
TIMES = np.sort(np.random.default_rng(0).uniform(0, 100, 200))
GAPS = [(20.0, 20.4), (61.0, 70.0)]
slow = pytest.mark.slow


def observed(gaps):
    times = TIMES[[not any(low < t < high for low, high in gaps) for t in TIMES]]
    return jh.Events(times, end=100.0, gaps=gaps), times


def simulated(design, ratio=0.3, seed=1):
    times = unseen_samplers.events(np.random.default_rng(seed), design, ratio)
    return jh.Events(times, end=1000.0)


def test_the_small_likelihoods():
    assert_allclose(jh.log_likelihood(SWITCHING, jh.Events([1, 2, 4], end=5)), -6.819715, atol=1e-6)
    alike = jh.SwitchingHawkes([0.5, 0.5], SWITCHING.switching, KERNEL)
    assert_allclose(jh.log_likelihood(alike, jh.Events([1, 2, 4], end=5)), -5.378343, atol=1e-6)
    model = jh.DynamicContagion(1, decay=7, self_jump=5, shock_rate=0.5, shock_jump=25)
    events = jh.Events([1.1, 1.2, 1.25, 2.5, 4.0, 4.1], end=5)
    assert_allclose(jh.log_likelihood(model, events), -6.895207, atol=1e-6)


@slow
@pytest.mark.parametrize("gaps", [[], GAPS])
def test_states_against_matrix_exponentials(gaps):
    events, times = observed(gaps)
    rests = reference.excitation(times, lambda lag: 0.5 * np.exp(-lag))
    expected = reference.switching(THREE.rates, THREE.switching, times, rests, 100.0, gaps)
    expected -= jh.compensator(jh.Hawkes(0.0, KERNEL), events, 100.0)
    assert_allclose(jh.log_likelihood(THREE, events), expected, atol=1e-8)


@slow
@pytest.mark.parametrize(
    ("jump", "sizes", "gaps"),
    [
        (6.0, stats.poisson(3), []),
        (6.0, stats.poisson(3), GAPS),
        (jh.GammaJumps(3.0, 2.0), stats.nbinom(2, 2 / 3.5), []),
    ],
)
def test_shocks_against_the_whole_chain(jump, sizes, gaps):
    events, times = observed(gaps)
    kernel, baseline = jh.PowerLaw(0.05, 0.1, 1.5), jh.PiecewiseBaseline([0, 50, 100], [0.3, 0.9])
    shocks = {"shock_rate": 0.2, "shock_jump": jump, "shock_decay": 2.0}
    model = jh.DynamicContagion(baseline, kernel=kernel, **shocks)
    rests = reference.excitation(times, lambda lag: 0.05 / (0.1 + lag) ** 1.5)
    rests += np.where(times < 50, 0.3, 0.9)
    expected = reference.shocks(0.2, sizes, 2.0, np.ones(len(times)), times, rests, 100.0, gaps)
    expected -= jh.compensator(jh.Hawkes(baseline, kernel), events, 100.0)
    assert_allclose(jh.log_likelihood(model, events), expected, atol=1e-5)


@slow
def test_shocks_that_excite_two_types():
    types, rates = np.arange(200) % 3 // 2, np.array([0.5, 0.2])
    model = jh.DynamicContagion(rates, shock_rate=0.2, shock_jump=[1.5, 4.5], shock_decay=2.0)
    shares = np.array([0.25, 0.75])[types]
    expected = reference.shocks(0.2, stats.poisson(3), 2.0, shares, TIMES, rates[types], 100.0)
    found = jh.log_likelihood(model, jh.Events(TIMES, types=types, end=100.0))
    assert_allclose(found, expected - 70, atol=1e-7)
    paths = jh.simulate(KEY, model, end=30.0, paths=256)
    assert_unit_poisson_after_rescaling(
        model, paths._replace(_data=paths._data.replace(shocks=None))
    )


@slow
@pytest.mark.parametrize("model", [THREE, SHOCKS], ids=["states", "shocks"])
def test_derivatives_windows_and_batches(model):
    events, _ = observed([])
    values, rebuilt = ravel_pytree(model)
    value = jax.jit(lambda values: jh.log_likelihood(rebuilt(values), events))
    step = 1e-6 * np.random.default_rng(0).normal(size=len(values)) * (values != 0)
    slope = jax.grad(value)(values) @ step
    assert_allclose(slope, (value(values + step) - value(values - step)) / 2, rtol=1e-5)
    parts = jh.Events.stack([events.window(end=40.0), events.window(40.0)])
    assert_allclose(jh.log_likelihood(model, parts).sum(), value(values), atol=1e-9)
    logs = np.log(jh.intensity(model, events, TIMES)).sum()
    assert_allclose(logs - jh.compensator(model, events, 100.0), value(values), atol=1e-9)


@slow
@pytest.mark.parametrize("gaps", [None, [(5.0, 9.0)]])
@pytest.mark.parametrize(
    "model",
    [
        THREE,
        jh.DynamicContagion(
            jh.PiecewiseBaseline([0, 10, 30], [0.2, 0.8]),
            kernel=jh.PowerLaw(0.05, 0.1, 1.5),
            shock_rate=0.2,
            shock_jump=6.0,
            shock_decay=2.0,
        ),
    ],
    ids=["states", "shocks"],
)
def test_the_filter_rescales_simulated_paths(model, gaps):
    paths = jh.simulate(KEY, model, end=30.0, paths=512, gaps=gaps)
    assert_unit_poisson_after_rescaling(
        model, paths._replace(_data=paths._data.replace(shocks=None))
    )


@slow
@pytest.mark.parametrize("model", [SWITCHING, SHOCKS], ids=["states", "shocks"])
def test_futures_go_on_from_the_filter(model):
    """After a burst, their count has the mean of their own compensator, and is often 0."""
    past = jh.Events([2.0, 9.5, 9.7, 9.8, 9.95], end=10.0)
    futures = jh.simulate(KEY, model, end=11.0, history=past, paths=4096)
    assert futures.shocks is None
    assert_mean(futures.count - jh.compensator(model, futures, 11.0), 0)
    none = np.exp(-np.diff(jh.compensator(model, past, [10.0, 11.0]))[0])
    assert_mean(jh.forecast(KEY, model, past, until=11.0, paths=4096).counts == 0, none)


@slow
def test_what_was_hidden_is_unbiased():
    paths = jh.simulate(KEY, SHOCKS, end=30.0, paths=512)
    came = np.array([(times <= 20).sum() for times in paths.shocks.times])
    hidden = paths._replace(_data=paths._data.replace(shocks=None))
    expected = np.asarray(jh.expected_shocks(SHOCKS, hidden, 20.0))
    assert_mean(came - expected, 0)
    assert_mean((came - expected) * (expected - 4), 0)
    assert np.corrcoef(came, expected)[0, 1] > 0.6
    paths = jh.simulate(KEY, SWITCHING, end=30.0, paths=512)
    chances = jh.state_probabilities(SWITCHING, paths, [0.0, 12.0, 30.0])
    assert_allclose(chances.sum(axis=-1), 1)
    assert_mean(chances[..., 0], 0.25)
    background = jh.decluster(SWITCHING, paths).background
    assert_mean([shares.sum() for shares in background], 30 * (0.25 * 0.2 + 0.75 * 1.5))


@slow
@pytest.mark.parametrize(("design", "family"), [("switching",) * 2, ("shocks", "contagion")])
def test_a_fit_tells_the_hidden_cause_from_triggering(design, family, tmp_path):
    events = simulated(design, seed=3)
    fit, plain = jh.fit(events, family), jh.fit(events)
    low, high = fit.interval()["branching_ratio"]
    assert (fit.status, fit.n_parameters) == ("ok", 6)
    assert low < 0.3 < high < plain.interval()["branching_ratio"][0]
    jh.save(fit, tmp_path / "fit.json")
    assert repr(jh.load(tmp_path / "fit.json")) == repr(fit)
    assert jh.likelihood_ratio_test(KEY, fit, plain, draws=9).pvalue <= 0.125
    untriggered = _poisson_like(fit)
    assert (type(untriggered.model), untriggered.model.branching_ratio) == (type(fit.model), 0)
    ahead = jh.forecast(KEY, fit, until=1100.0, paths=256)
    assert abs(ahead.mean / 150 - 1) < 0.2
    assert jh.plot.hidden(fit, ax=Figure().add_subplot()).has_data()


@slow
def test_the_higher_of_two_peaks_is_found():
    """The other has quick shocks and a ratio of 0.52, and lies nearer to the best start."""
    times = simulated("shocks", seed=[20034, 4, 3]).times[:1530]
    fit = jh.fit(jh.Events(times, end=times[-1]), "contagion")
    assert_allclose([fit.log_likelihood, fit.params["branching_ratio"]], [-386.27, 0.19], atol=0.03)


@slow
def test_states_come_out_in_rising_order_with_their_errors():
    events = simulated("switching", seed=3)
    fit = jh.fit(events, "switching")
    start = jh.SwitchingHawkes([1.6, 0.4], [[0, 0.1], [0.1, 0]], KERNEL)
    again = jh.fit(events, start, search=False)
    assert fit.params["rates"][0] < fit.params["rates"][1]
    for name in ("rates", "switching"):
        assert_allclose(again.params[name], fit.params[name], rtol=1e-3)
        assert_allclose(again.stderr[name], fit.stderr[name], rtol=1e-2)


@slow
def test_small_frequent_shocks_are_unidentified():
    model = jh.DynamicContagion(0.3, 2.0, 0.6, shock_rate=30.0, shock_jump=0.05)
    events = jh.Events(jh.simulate(KEY, model, end=1000.0).times, end=1000.0)
    assert jh.fit(events, "contagion").unidentified
    known = {"kernel.jump": 0.6, "kernel.decay": 2.0}
    assert "pass for a steady baseline" in jh.fit(events, "contagion", fixed=known).status


@slow
def test_a_degree_that_does_not_suffice_is_refused_and_a_fit_raises_it():
    model = jh.DynamicContagion(0.3, shock_rate=0.02, shock_jump=24.0, shock_decay=2.0, degree=8)
    events = jh.Events(jh.simulate(KEY, model, end=400.0).times, end=400.0)
    with pytest.raises(jh.InputError, match="degree=16"):
        jh.log_likelihood(model, events)
    assert np.isnan(jax.jit(jh.log_likelihood)(model, events))
    fit = jh.fit(events, model)
    assert fit.converged
    assert fit.model.degree >= 16
    assert_allclose(jh.log_likelihood(fit.model, fit.events), fit.log_likelihood)


@slow
def test_fits_under_vmap_are_those_of_python():
    paths = jh.simulate(KEY, SWITCHING, end=150.0, paths=2)
    options = {"fixed": {"kernel.decay": 1.0}, "search": False}
    each = jax.vmap(lambda path: jh.fit(path, SWITCHING, **options).log_likelihood)(paths)
    assert_allclose(each[1], jh.fit(paths[1], SWITCHING, **options).log_likelihood, atol=1e-6)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: jh.SwitchingHawkes([1, 2], [[1, 1], [1, 0]], KERNEL), "diagonal"),
        (lambda: jh.SwitchingHawkes([1, 2], np.zeros((2, 2)), KERNEL), "can be reached"),
        (lambda: jh.SwitchingHawkes([1, 2, 3], [[0, 1], [1, 0]], KERNEL), "3 states"),
        (lambda: jh.DynamicContagion(1, 2, 1, 1, 1, kernel=KERNEL), "Give one"),
        (lambda: jh.DynamicContagion(1, shock_rate=1, shock_jump=1), "shock_decay"),
        (lambda: jh.theory.mean_count(SWITCHING, 1.0), "switches at random"),
        (lambda: jh.next_event(SWITCHING, observed([])[0]), "jh.forecast"),
        (lambda: jh.state_probabilities(SWITCHING, observed([])[0], 101.0), "within the window"),
        (lambda: jh.expected_shocks(SWITCHING, observed([])[0], 1.0), "DynamicContagion"),
        (lambda: jh.initial_model(observed([])[0], "switching", trend=True), "are the baseline"),
        (lambda: jh.fit(jh.Counts([1, 2, 3, 4, 5], 1.0), SWITCHING), "hidden states"),
    ],
)
def test_what_is_refused(call, cause):
    with pytest.raises(jh.InputError, match=cause):
        call()
