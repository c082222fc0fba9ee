import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate

import jhawkes as jh
from tests.space.reference import FIJI, NOTCHED, Direct, assert_expands, catalogue, crime, etas
from tests.tiers import slow_but

MODELS = {"crime": crime, "etas": etas}
COUNT = 600  # several tiles each way


@functools.cache
def direct(name, edges="region"):
    return Direct(name, catalogue(name, COUNT), float(MODELS[name]().baseline), edges)


@pytest.mark.parametrize("name", slow_but(MODELS, "crime"))
def test_the_likelihood_matches_the_sum_over_all_pairs(name):
    """The exponential kernel's reach is a quarter of the window, so there tiles are left out."""
    events = catalogue(name, COUNT)
    assert 0 < events._outside < events.count < len(events.times) - events._outside
    plane = jh.log_likelihood(MODELS[name](edges="plane"), events)
    assert_allclose(plane, direct(name, "plane").log_likelihood(), rtol=1e-10)
    within = jh.log_likelihood(MODELS[name](), events)
    assert_allclose(within, direct(name).log_likelihood(), atol=1e-4)
    assert within > plane + 1


def test_events_outside_the_region_do_not_end_a_rescaled_gap():
    events, sums = catalogue("crime", COUNT), direct("crime")
    last = events.times[sums.scored[-1]]
    assert_allclose(jh.residuals(crime(), events).sum(), sums.compensator(last), rtol=1e-5)


def test_the_pairs_that_a_short_taper_leaves_out_do_not_count():
    events, model = catalogue("etas", COUNT), etas(edges="plane")
    model = model._with(kernel=jh.TaperedPowerLaw(0.04, 0.01, 1.0, 0.5))
    assert model.kernel._reach(events.end) < events.end / 10
    sums = Direct("etas", events, 0.5, "plane")
    sums.formulas = sums.formulas._replace(kernel=lambda s: 0.04 / (s + 0.01) * np.exp(-2 * s))
    assert_allclose(jh.log_likelihood(model, events), sums.log_likelihood(), rtol=1e-10)


@pytest.mark.slow
def test_the_intensity_its_integral_and_the_split_score_match_direct_sums():
    model, events, expected = etas(), catalogue("etas", COUNT), direct("etas")
    rows = expected.scored[-3:]
    t, points = events.times[rows] + [0, 1e-3, 1e-4], events.locations[rows] + 0.01
    at_points = [expected.intensity(*both) for both in zip(t, points, strict=True)]
    assert_allclose(jh.intensity(model, events, t, locations=points), at_points, rtol=1e-9)
    assert_allclose(jh.intensity(model, events, t), list(map(expected.intensity, t)), rtol=1e-4)
    reached = [expected.compensator(time) for time in events.times[rows]]
    assert_allclose(jh.compensator(model, events, events.times[rows]), reached, rtol=1e-5)
    assert_allclose(jh.residuals(model, events)[-2:], np.diff(reached), rtol=1e-4)

    after = events.end * 0.7
    score, later = (
        jh.held_out_score(model, events, after=after),
        events.times[expected.scored] > after,
    )
    in_time = np.log([expected.intensity(time) for time in events.times[expected.scored][later]])
    integral = expected.compensator(events.end) - expected.compensator(after)
    assert_allclose(score.temporal, in_time.mean() - integral / later.sum(), atol=1e-4)
    assert_allclose(
        score.spatial, (np.log(expected.at_events()[later]) - in_time).mean(), atol=1e-4
    )
    total, count, gain = score.log_likelihood, score.n_events, score.gain
    rate = (~later).sum() / (after - events.start)
    poisson = count * np.log(rate / FIJI.area) - rate * (events.end - after)
    assert_allclose([total / count, gain], [score.temporal + score.spatial, total - poisson])


@pytest.mark.slow
def test_the_expansion_has_the_derivatives_of_the_likelihood():
    """With a threshold, which brings in the b-value."""
    events = catalogue("etas", 200).complete_above(jh.Completeness([3.3, 3.0], [100.0]))
    assert_expands(etas(), events)


def test_a_batch_under_jit_with_ties_gaps_and_a_given_map():
    heights = np.array([[1.0, 3.0], [0.5, 2.0]])
    model = crime(background=jh.GridBackground([0, 5, 10], [0, 4, 8], heights))
    times, points = [1.0, 2.0, 2.0, 6.0], np.array([(1, 1), (1.5, 1), (1.5, 1.2), (9, 6)])
    with pytest.warns(jh.TiesWarning):
        events = jh.Events(times, end=8, locations=points, region=NOTCHED, gaps=[(3, 5)])

    def density(point):
        return heights[int(point[1] > 4), int(point[0] > 5)] / (20 * 4 + 10 * 2.5)

    sums = Direct("crime", events, 1.0, density=density)
    expected = sums.log_likelihood() + sums.compensator(5.0) - sums.compensator(3.0)
    empty = jh.Events([], end=2.0, locations=[], region=NOTCHED)
    found = jax.jit(jh.log_likelihood)(model, jh.Events.stack([events, empty]))
    assert_allclose(found, [expected, -2.0], atol=1e-6)


class Laplace(jh.Spread):
    width: float

    def __call__(self, distance, mark):
        return jnp.exp(-distance / self.width) / (2 * jnp.pi * self.width**2)


class OwnGaussian(jh.Spread):
    deviation: float

    def __call__(self, distance, mark):
        return jax.scipy.stats.norm.pdf(distance, 0, self.deviation) / (
            self.deviation * (2 * jnp.pi) ** 0.5
        )


class OwnExponential(jh.Kernel):
    mass: float = jh.parameter("amplitude")

    def __call__(self, t):
        return self.mass * 0.5 * jnp.exp(-0.5 * t)


@pytest.mark.slow
def test_a_spread_and_a_kernel_of_ones_own_give_what_the_built_in_ones_do():
    own, events = (
        jh.SpaceTimeHawkes(1.0, OwnExponential(0.5), OwnGaussian(0.5)),
        catalogue("crime", 60),
    )
    assert_allclose(jh.log_likelihood(own, events), jh.log_likelihood(crime(), events), rtol=1e-8)
    u = np.array([1e-6, 0.3, 0.999])
    assert_allclose(own.spread.quantile(u, 0.0), crime().spread.quantile(u, 0.0), rtol=1e-7)
    for spread in (own.spread, Laplace(3.0), etas().spread, crime().spread):
        jh.check_part(spread, mark=4.0)


def test_a_spread_that_is_no_density_is_refused():
    class Unscaled(Laplace):
        def __call__(self, distance, mark):
            return jnp.exp(-distance / self.width)

    class WrongMass(Laplace):
        def integral(self, distance, mark):
            return 1 - jnp.exp(-distance / self.width)

    with pytest.raises(jh.InputError, match=r"integrates to 6\.283"):
        jh.log_likelihood(crime()._with(spread=Unscaled(1.0)), catalogue("crime", 60))
    with pytest.raises(jh.InputError, match=r"WrongMass\.integral"):
        jh.check_part(WrongMass(1.0))


@pytest.mark.parametrize("power", [0.3, 1.0, 1.2, 6.0])
@pytest.mark.parametrize(("offset", "cutoff"), [(1e-5, 1e4), (0.1, 10.0), (5.0, 0.1)])
def test_the_tapered_power_law_has_its_integral_and_its_mixture(power, offset, cutoff):
    kernel, lags = (
        jh.TaperedPowerLaw(0.3, offset, power, cutoff),
        cutoff * np.array([1e-6, 0.1, 3, 1e3]),
    )

    def in_logs(u):
        return 0.3 * (offset + np.exp(u)) ** -power * np.exp(u - np.exp(u) / cutoff)

    exact = [
        integrate.quad(in_logs, -50, np.log(t), epsabs=0, epsrel=1e-11, limit=300)[0] for t in lags
    ]
    assert_allclose(kernel.integral(lags), exact, rtol=1e-8)
    assert_allclose(kernel.branching_ratio, exact[-1], rtol=1e-8)
    jumps, decays = (np.ravel(x) for x in kernel.mixture(jnp.asarray(lags[2])))
    mixed = np.exp(-np.outer(lags[:3], decays)) @ jumps
    assert_allclose(mixed, kernel(lags[:3]), rtol=1e-6, atol=1e-29 * kernel(0.0))


PLAIN, EXPONENTIAL = jh.Events([1.0], end=2.0), jh.Exponential(jump=1.0, decay=2.0)
LOCATED = jh.Events([1.0], end=2.0, locations=[(1, 1)], region=NOTCHED)
REFUSED = {
    "have no locations": lambda: jh.log_likelihood(crime(), PLAIN),
    "needs the region": lambda: jh.fit(
        jh.Events([1, 2], end=3, locations=[(0, 0)] * 2), "space-time"
    ),
    "in_region": lambda: jh.log_likelihood(crime(), LOCATED.in_region(jh.Region.box(0, 2, 0, 2))),
    "no map until it is fitted": lambda: jh.residuals(
        crime(background=jh.SmoothedBackground()), LOCATED
    ),
    "do not cover": lambda: jh.residuals(
        crime(background=jh.GridBackground([0, 9], [0, 9], [[1]])), LOCATED
    ),
    "0 all over": lambda: jh.residuals(
        crime(background=jh.GridBackground([0, 11], [0, 9], [[0]])), LOCATED
    ),
    "has no marks": lambda: jh.SpaceTimeHawkes(1.0, EXPONENTIAL, jh.GaussianSpread(1.0, 0.5)),
    "the model has no space": lambda: jh.intensity(jh.Poisson(1.0), LOCATED, 1.0, locations=(1, 1)),
    "Give pairs": lambda: jh.intensity(crime(), LOCATED, [1.0, 2.0], locations=np.ones((3, 2))),
    "model.temporal": lambda: jh.theory.mean_count(crime(), 1.0),
    "events yet to come outside": lambda: jh.next_event(crime(), LOCATED),
    "leaves out the events beyond": lambda: jh.expectation(
        jax.random.key(0), len, crime(), end=1, paths=9
    ),
    "thinning draws no locations": lambda: jh.simulate_thinning(
        jax.random.key(0), crime(), end=1.0
    ),
    "it draws no locations": lambda: jh.simulate(
        jax.random.key(0), crime(), end=1.0, method="exact"
    ),
    "give end rather than count": lambda: jh.simulate(jax.random.key(0), crime(), count=5),
    "needs one. Give region": lambda: jh.simulate(jax.random.key(0), crime(region=None), end=1.0),
    "no formula for places": lambda: jh.fit(LOCATED, crime(), method="em"),
    "has no posterior": lambda: jh.posterior(
        jax.random.key(0), LOCATED, crime(background=jh.SmoothedBackground())
    ),
    "smooths no background": lambda: jh.initial_model(LOCATED, "space-time", min_bandwidth=1.0),
}


@pytest.mark.parametrize("message", REFUSED)
def test_what_has_no_meaning_is_refused_with_the_reason(message):
    with pytest.raises(jh.InputError, match=message):
        REFUSED[message]()
