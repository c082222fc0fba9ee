"""Overrides, integrals that disagree, step functions, and functions that change."""

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from jax.scipy.stats import norm
from numpy.testing import assert_allclose

import jhawkes as jh
from tests import reference
from tests.helpers import KEY, assert_mean, assert_unit_poisson_after_rescaling, hawkes

TIMES = np.random.default_rng(0).uniform(0, 30, 90)
EVENTS = jh.Events(TIMES, start=2.0, end=30.0)
GRID = np.array([2.5, 11.0, 30.0])


def evaluated(model, events=EVENTS):
    return np.hstack(
        [
            jh.log_likelihood(model, events),
            jh.intensity(model, events, GRID).ravel(),
            jh.compensator(model, events, GRID).ravel(),
        ]
    )


def doubling(parent, with_integral):
    class Doubled(parent):
        def __call__(self, t):
            return 2 * super().__call__(t)

    class WithIntegral(parent):
        def __call__(self, t):
            return 2 * super().__call__(t)

        def integral(self, *limits):
            return 2 * super().integral(*limits)

    return WithIntegral if with_integral else Doubled


KERNELS = {
    jh.Exponential: lambda kind, k: kind(jump=0.3 * k, decay=2.0),
    jh.SumExponential: lambda kind, k: kind([0.1 * k, k], [1.0, 9.0]),
    jh.PowerLaw: lambda kind, k: kind(0.02 * k, 0.1, 2.0),
    jh.PiecewiseConstant: lambda kind, k: kind([0.1, 0.7, 1.9], [0.2 * k, 0.1 * k]),
}
BASELINES = {
    jh.PiecewiseBaseline: lambda kind, k: kind([0, 1.1, 5], [0.3 * k, k], period=5),
    jh.FourierBaseline: lambda kind, k: kind(k, [0.5], [0.2], period=7),
    jh.BaselineFunction: lambda kind, k: kind(lambda t: k * (2 + jnp.sin(t)), bound=3.0 * k),
}


@pytest.mark.slow
@pytest.mark.parametrize("with_integral", [False, True])
@pytest.mark.parametrize("parent", KERNELS)
def test_a_kernels_override_wins(parent, with_integral):
    ours = jh.Hawkes(1.0, KERNELS[parent](doubling(parent, with_integral), 1))
    same = jh.Hawkes(1.0, KERNELS[parent](parent, 2))
    assert_allclose(evaluated(ours), evaluated(same), rtol=1e-7)
    assert_allclose(ours.branching_ratio, same.branching_ratio, rtol=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("with_integral", [False, True])
@pytest.mark.parametrize("parent", BASELINES)
def test_a_baselines_override_wins(parent, with_integral):
    ours = jh.Poisson(BASELINES[parent](doubling(parent, with_integral), 1))
    assert_allclose(evaluated(ours), evaluated(jh.Poisson(BASELINES[parent](parent, 2))), rtol=1e-9)


class Cut:
    @property
    def support(self):
        return 0.5


class CutExponential(Cut, jh.Exponential):
    pass


def test_a_support_from_a_mixin_wins_with_several_types():
    jump = np.array([[0.3, 0.1], [0.9, 0.2]])
    direct = reference.exponential([1.0, 0.5], jump, 1.0)
    whole, mass = direct.kernel, direct.kernel_integral
    direct.kernel = lambda lag, i, j: whole(lag, i, j) * (lag < 0.5)
    direct.kernel_integral = lambda lag, i, j: mass(np.minimum(lag, 0.5), i, j)
    model = jh.Hawkes([1.0, 0.5], CutExponential(jump=jump, decay=1.0))
    events = jh.Events(TIMES, types=np.arange(90) % 2, end=30.0)
    assert_allclose(jh.log_likelihood(model, events), direct.log_likelihood(events))
    assert_allclose(model.branching_matrix, jump * -np.expm1(-0.5))


@pytest.mark.slow
def test_overrides_win_in_simulation_theory_and_fits():
    kernel = KERNELS[jh.Exponential](doubling(jh.Exponential, False), 1)
    baseline = BASELINES[jh.PiecewiseBaseline](doubling(jh.PiecewiseBaseline, False), 1)
    steps = BASELINES[jh.PiecewiseBaseline](jh.PiecewiseBaseline, 2)
    same = jh.Hawkes(steps, jh.Exponential(jump=0.6, decay=2.0))
    for model in (jh.Hawkes(steps, kernel), jh.Hawkes(baseline, same.kernel)):
        paths = jh.simulate(KEY, model, end=20.0, paths=256)
        assert_unit_poisson_after_rescaling(same, paths)
        assert_mean(paths.count, jh.theory.mean_count(model, 20.0))
        with pytest.raises(jh.InputError, match="closed M-step"):
            jh.fit(paths, model, method="em")
    events = jh.simulate(KEY, hawkes(1, 1, 2), end=200.0)
    ours, theirs = jh.fit(events, jh.Hawkes(1.0, kernel)), jh.fit(events)
    assert_allclose(ours.log_likelihood, theirs.log_likelihood)
    assert_allclose(2 * ours.params["kernel.jump"], theirs.params["kernel.jump"], rtol=1e-5)
    with pytest.raises(jh.InputError, match="kernel of one exponential"):
        jh.Hawkes(1.0, kernel, initial_intensity=2.0)


def test_an_override_that_jumps_needs_its_own_integral():
    class Dead(jh.Exponential):
        def __call__(self, t):
            return super().__call__(t) * (t > 0.3)

    with pytest.raises(jh.InputError, match="Give it an integral"):
        jh.log_likelihood(jh.Hawkes(1.0, Dead(jump=1.0, decay=2.0)), EVENTS)


class Forgetful(jh.Kernel):
    """Its integral lacks a division by the rate, which goes unseen while that is 1."""

    jump: float
    rate: float

    def __call__(self, t):
        return self.jump * jnp.exp(-self.rate * t)

    def integral(self, t):
        return self.jump * -jnp.expm1(-self.rate * t)


@pytest.mark.parametrize(
    "verb",
    [
        lambda model: jh.log_likelihood(model, EVENTS),
        lambda model: jh.fit(EVENTS, model),
        lambda model: jh.simulate(KEY, model, end=30.0),
        lambda model: jh.theory.mean_count(model, 30.0),
    ],
)
def test_an_integral_that_disagrees_is_named(verb):
    with pytest.raises(jh.InputError, match=r"Forgetful.integral: .* 0\.[45].* 0\.2.* too high"):
        verb(jh.Hawkes(1.0, Forgetful(0.5, 2.0)))


@pytest.mark.slow
def test_an_integral_that_agrees_only_at_the_start_is_named():
    class Nearly(Forgetful):
        def integral(self, t):
            return super().integral(t) / self.rate**0.9

    events = jh.simulate(KEY, hawkes(1, 2, 4), end=200.0)
    with pytest.raises(jh.InputError, match=r"Nearly.integral: .* at the estimate"):
        jh.fit(events, jh.Hawkes(1.0, Nearly(0.5, 1.0)))
    with pytest.warns(jh.ConvergenceWarning) as caught:
        jh.fit(events, jh.Hawkes(1.0, Forgetful(0.5, 1.0)))
    assert "Forgetful.integral" in str(caught[0].message)


def test_an_antiderivative_that_does_not_start_at_0_and_a_baselines_integral_are_named():
    class Indefinite(Forgetful):
        def integral(self, t):
            return -self.jump / self.rate * jnp.exp(-self.rate * t)

    class Flat(jh.FourierBaseline):
        def integral(self, start, t):
            return self.level * (t - start)

    with pytest.raises(jh.InputError, match="lower limit"):
        jh.log_likelihood(jh.Hawkes(1.0, Indefinite(0.5, 2.0)), EVENTS)
    with pytest.raises(jh.InputError, match=r"Flat.integral: .* too low"):
        jh.log_likelihood(jh.Poisson(Flat(1.0, [1.0], [0.0], period=7)), EVENTS)


class Awkward(jh.Kernel):
    """A pole at 0, a box and a spike: right, and hard for quadrature."""

    mass: float

    def __call__(self, t):
        pole = 0.05 * t**-0.95 * jnp.exp(-(t**0.05))
        return self.mass * (pole + ((t > 0.31) & (t < 0.77)) + norm.pdf(t, 3.3, 1e-3))

    def integral(self, t):
        box = jnp.clip(t - 0.31, 0, 0.46)
        return self.mass * (-jnp.expm1(-(t**0.05)) + box + norm.cdf(t, 3.3, 1e-3))


@pytest.mark.slow
@pytest.mark.parametrize("x64", [True, False])
def test_a_right_integral_passes_however_awkward(x64):
    with jax.enable_x64(x64):
        for end in (3.5, 30.0, 1e4, 1e9):
            events = jh.Events([1.0, 1.5], end=end)
            assert np.isfinite(jh.log_likelihood(jh.Hawkes(1.0, Awkward(0.1)), events))


DAYS = np.random.default_rng(0).normal(size=365)
DAILY = jh.Events(
    np.repeat(np.arange(365) + 0.5, np.random.default_rng(1).poisson(np.exp(0.5 + 0.6 * DAYS))),
    end=365.0,
    ties="ordered",
)


def by_day(t, level, effect):
    return jnp.exp(level + effect * jnp.asarray(DAYS)[jnp.clip(t.astype(int), 0, 364)])


def daily(level, effect, **options):
    parameters = {"level": level, "effect": effect}
    return jh.Poisson(jh.BaselineFunction(by_day, parameters=parameters, **options))


def exact(level, effect):
    rates = np.exp(level + effect * DAYS)
    return np.log(rates[DAILY.times.astype(int)]).sum() - rates.sum()


@pytest.mark.slow
@pytest.mark.parametrize("options", [{"panels": 365}, {"breaks": np.arange(1, 365)}])
def test_a_step_function_is_exact_on_its_panels_or_breaks(options):
    model = daily(0.5, 0.6, **options)
    assert_allclose(jh.log_likelihood(model, DAILY), exact(0.5, 0.6), rtol=1e-12)
    rates = np.exp(0.5 + 0.6 * DAYS)
    expected = rates[:100].sum() + 0.3 * rates[100]
    assert_allclose(jh.compensator(model, DAILY, 100.3), expected, rtol=1e-12)


@pytest.mark.slow
def test_a_step_function_is_checked_at_the_estimate_and_on_every_window():
    with pytest.raises(jh.InputError, match=r"breaks=.* at the estimate"):
        jh.fit(DAILY, daily(0.0, 0.0))
    with pytest.raises(jh.InputError, match=r"breaks=.* at the estimate"):
        jh.fit_each(jh.Events.stack([DAILY]), daily(0.0, 0.0))
    fit = jh.fit(DAILY, daily(0.0, 0.0, breaks=np.arange(366)))
    assert fit.status == "ok"
    assert_allclose(fit.log_likelihood, exact(fit.params["rate.level"], fit.params["rate.effect"]))
    with pytest.raises(jh.InputError, match="breaks="):
        jh.log_likelihood(
            daily(0.5, 0.6, panels=365), jh.Events.stack([DAILY, DAILY.window(end=200.0)])
        )


@pytest.mark.slow
def test_a_value_that_a_models_function_reads_may_change(compilations):
    state = {"factor": 1.0, "table": np.ones(50)}

    class Reading(jh.Kernel):
        jump: float

        def __call__(self, t):
            return state["factor"] * self.jump * jnp.exp(-t)

        def integral(self, t):
            return state["factor"] * self.jump * -jnp.expm1(-t)

    baseline = jh.BaselineFunction(lambda t: jnp.asarray(state["table"])[25] + 0 * t)
    linked = jh.NonlinearHawkes(1.0, jh.Exponential(jump=0, decay=1), lambda x: state["factor"] * x)
    models = jh.Poisson(baseline), linked, jh.Hawkes(1.0, Reading(0.25))
    traces = []
    (own := jax.jit(lambda: traces.append(1)))()
    for model in models:
        for factor in (1.0, 1 + 1e-7):
            state["factor"] = state["table"][25] = factor
            same = hawkes(1, factor / 4, 1) if model is models[2] else jh.Poisson(factor)
            found = jh.log_likelihood(model, EVENTS)
            assert_allclose(found, jh.log_likelihood(same, EVENTS), rtol=1e-11)
    own()
    assert len(traces) == 1  # the user's own compiled code is left alone
    compilations.clear()
    jh.log_likelihood(models[2], EVENTS)
    assert not compilations
    state["factor"] = 2.0
    found = jax.jit(lambda model: jh.log_likelihood(model, EVENTS))(models[2])
    assert_allclose(found, jh.log_likelihood(hawkes(1, 0.5, 1), EVENTS))


@pytest.mark.slow
def test_a_value_that_a_prior_reads_may_change():
    pytest.importorskip("blackjax")
    centre = None

    def prior(rate):
        return norm.logpdf(rate, centre, 0.01)

    for centre in (2.5, 3.5):
        found = jh.posterior(KEY, EVENTS, "poisson", prior={"rate": prior}, chains=2)
        assert abs(found.mean["rate"] - centre) < 0.01


@pytest.mark.slow
def test_a_value_that_an_optimizer_reads_may_change():
    rate = 0.0
    optimizer = optax.adam(lambda _: rate)
    with pytest.warns(jh.ConvergenceWarning):
        jh.fit(EVENTS, jh.Poisson(1.0), optimizer=optimizer, max_steps=500)
    rate = 0.05
    assert jh.fit(EVENTS, jh.Poisson(1.0), optimizer=optimizer, max_steps=500).converged


@pytest.mark.slow
def test_changes_are_seen_in_two_functions_and_beside_other_shapes():
    state = {"kernel": 1.0, "baseline": 1.0, "terms": 2}

    class Reading(jh.Exponential):
        def __call__(self, t):
            return state["kernel"] * super().__call__(t)

        def integral(self, t):
            return state["kernel"] * super().integral(t)

    def rate(t, weights):
        return state["baseline"] * weights @ jnp.ones(state["terms"]) / state["terms"] + 0 * t

    for change in ({}, {"baseline": 2.0}, {"kernel": 0.5}, {"terms": 3}):
        state.update(change)
        # Only thinning needs the bound, so it need not be one that JAX can trace.
        baseline = jh.BaselineFunction(rate, bound, parameters={"weights": np.ones(state["terms"])})
        found = jh.log_likelihood(jh.Hawkes(baseline, Reading(jump=1.0, decay=2.0)), EVENTS)
        same = hawkes(state["baseline"], state["kernel"], 2)
        assert_allclose(found, jh.log_likelihood(same, EVENTS))


def bound(weights):
    return max(weights)


def test_an_integral_needs_no_forward_derivative():
    rising = jax.custom_vjp(lambda t: -jnp.expm1(-t))
    rising.defvjp(lambda t: (rising(t), t), lambda t, change: (change * jnp.exp(-t),))

    class Reversed(Forgetful):
        def integral(self, t):
            return self.jump * rising(self.rate * t)

    found = jh.log_likelihood(jh.Hawkes(1.0, Reversed(0.5, 1.0)), EVENTS)
    assert_allclose(found, jh.log_likelihood(hawkes(1, 0.5, 1), EVENTS))
    with pytest.raises(jh.InputError, match="too high"):
        jh.log_likelihood(jh.Hawkes(1.0, Reversed(0.5, 2.0)), EVENTS)
