"""Inside `jit`, a JAX operation makes even concrete data abstract, which host code must not read.

Tracing shows that, so these cover many verbs and options without compiling any.
"""

import jax
import numpy as np
import optax
import pytest

import jhawkes as jh
from jhawkes.estimation.starts._families import FAMILIES
from jhawkes.estimation.starts._in_space import FAMILIES_IN_SPACE
from tests.calls.table import events_of
from tests.helpers import KEY, hawkes
from tests.space.reference import FIJI, etas
from tests.zoo import ZOO

EVENTS, MODEL = events_of(200), hawkes(1, 1, 2)
LOCATED = jh.Events(
    EVENTS.times,
    end=EVENTS.end,
    marks=3 + EVENTS.marks,
    locations=np.random.default_rng(0).uniform((178, -19), (181, -16), (len(EVENTS.times), 2)),
    region=FIJI,
)
COUNTS = jh.Counts.from_events(EVENTS, 0.5)
PRICE = jh.finance.JumpDiffusion(MODEL, volatility=0.1, jump_mean=0.0, jump_std=1.0)


def traces(call):
    return jax.tree.leaves(jax.eval_shape(call))


@pytest.mark.slow
@pytest.mark.parametrize("name", ZOO)
def test_every_model(name):
    model = ZOO[name].model
    events = events_of(40, model.n_types).with_shocks([1.0], marks=[1.0])
    assert traces(lambda: jh.residual_tests(model, events))
    assert traces(lambda: jh.compensator(model, events, [1.0, 99.0]))
    assert traces(lambda: jh.forecast(KEY, model, events, until=99.0, paths=2, max_events=30).mean)


@pytest.mark.slow
@pytest.mark.parametrize("family", FAMILIES)
def test_every_family(family):
    if family == "piecewise-constant":
        with pytest.raises(jh.InputError, match="give a model"):
            traces(lambda: jh.fit(EVENTS, family))
    else:
        events = LOCATED if family in FAMILIES_IN_SPACE else EVENTS
        events = jh.Counts([3, 0, 1, 4] * 5, 1.0) if family == "discrete" else events
        assert traces(lambda: jh.fit(events, family).interval())


CALLS = {
    "tests in space": lambda: jh.residual_tests(etas(), LOCATED),
    "score in space": lambda: jh.held_out_score(etas(), LOCATED, after=50.0).spatial,
    "parents in space": lambda: jh.decluster(etas(), LOCATED).sample(KEY).parent,
    "forecast in space": lambda: (
        jh.forecast(KEY, etas(), LOCATED, until=999.0, paths=2, max_events=30).mean
    ),
    "intensity at places": lambda: jh.intensity(etas(), LOCATED, 1.0, locations=[(179, -18)]),
    "threshold": lambda: jh.fit(LOCATED.complete_above(jh.Completeness([3.5, 3], [9])), "etas"),
    "other region": lambda: jh.fit(LOCATED.in_region(jh.Region.box(179, 180, -19, -17, True))),
    "em": lambda: jh.fit(EVENTS, method="em"),
    "least squares": lambda: jh.fit(EVENTS, method="least-squares"),
    "whittle": lambda: jh.fit(EVENTS, method="whittle"),
    "whittle, width given": lambda: jh.fit(EVENTS, method="whittle", width=0.5),
    "whittle of counts": lambda: jh.fit(COUNTS, method="whittle").aic,
    "penalty": lambda: jh.fit(EVENTS, penalty=jh.L1(1.0)).n_parameters,
    "stationary": lambda: jh.fit(EVENTS, stationary=True),
    "optimizer": lambda: jh.fit(EVENTS, optimizer=optax.adam(0.1)),
    "initial model": lambda: jh.initial_model(EVENTS, "etas"),
    "held out": lambda: jh.held_out_score(MODEL, EVENTS, after=50.0).gain_per_event,
    "decluster": lambda: jh.decluster(MODEL, EVENTS).sample(KEY).parent,
    "stationary start": lambda: jh.simulate(KEY, MODEL, end=5.0, stationary=True, max_events=99),
    "count": lambda: jh.simulate(KEY, MODEL, count=5),
    "trees": lambda: jh.simulate_trees(KEY, MODEL, end=5.0, max_events=99).generation,
    "thinning": lambda: jh.simulate_thinning(KEY, MODEL, end=5.0, max_events=99),
    "windows": lambda: jh.Events.stack([EVENTS.window(5.0), EVENTS.jitter(KEY, 0.1)])[1].count,
    "counts": lambda: jh.Counts.from_events(EVENTS, 0.5),
    "prices": lambda: jh.finance.simulate(KEY, PRICE, end=1.0, max_events=30).returns,
    "theory": lambda: [
        jh.theory.moments(MODEL, 1.0, stationary=True),
        jh.theory.log_mgf(MODEL, 1.0, count=-0.1),
        jh.theory.binned_moments(MODEL, 1.0),
        jh.theory.mean_count(MODEL, np.ones(2)),
    ],
}


@pytest.mark.parametrize("name", CALLS)
def test_other_verbs_and_options(name):
    assert traces(CALLS[name])


TIMES = np.arange(1.0, 40.0)
PATHS = jh.Events.stack([EVENTS, EVENTS.window(5.0)])
DATED = np.datetime64("2024-03-09T07") + (5 * TIMES).astype("m8[h]")
DESIGNS = {
    "gaps": (MODEL, jh.Events(TIMES, end=45.0, gaps=[(3.2, 3.8), (46.0, 47.0)])),
    "calendar": (
        jh.Poisson(jh.PiecewiseBaseline([0, 12, 24], [2.0, 1.0], period=24)),
        jh.Events(DATED, start=DATED[0], end=DATED[-1], unit="hours"),
    ),
    "covariates": (
        jh.Poisson(jh.CovariateBaseline([0, 20, 999], [0.0, 1.0])),
        jh.Events(TIMES, end=45.0),
    ),
    "cascade": (jh.Cascade(MODEL.kernel), jh.Events(TIMES, end=45.0)),
    "cascades": (jh.Cascade(MODEL.kernel), PATHS),
    "sizes": (
        jh.initial_model(
            sized := jh.Events(TIMES, marks=TIMES, end=45.0), "exponential", impact="power"
        ),
        sized,
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", DESIGNS)
def test_every_design(name):
    model, events = DESIGNS[name]
    assert traces(lambda: jh.log_likelihood(model, events))
    assert traces(lambda: jh.residual_tests(model, events))
    assert traces(lambda: jh.fit(events, model).interval())
    assert traces(lambda: jh.next_event(model, events).mean_wait)

    def forecast():
        fitted = jh.fit(events, model).model
        return jh.forecast(KEY, fitted, events, until=300.0, paths=2, max_events=30).mean

    if events is PATHS:
        with pytest.raises(jh.InputError, match="over the batch with jax.vmap"):
            traces(forecast)
    else:
        assert traces(forecast)


@pytest.mark.slow
def test_shared_parameters():
    assert traces(lambda: jh.fit(PATHS, per_path=["baseline"]).interval())
    sides = jh.Events(TIMES, types=np.arange(len(TIMES)) % 2, end=45.0)
    assert traces(lambda: jh.fit(sides, tied={"baseline": [0, 0]}).interval())
