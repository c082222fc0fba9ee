"""Requests that no machine could meet are refused, in a process whose memory is capped."""

import subprocess
import sys

import pytest

PRELUDE = """
import resource
resource.setrlimit(resource.RLIMIT_DATA, (4 * 10**9, 4 * 10**9))
import jax, jax.numpy as jnp, numpy as np, jhawkes as jh
key, huge = jax.random.key(0), 10**9
model = jh.Hawkes(1.0, jh.Exponential(jump=1.0, decay=2.0))
events = jh.Events(np.arange(1.0, 50), end=50.0)
fit = jh.fit(events, "poisson")
critical = jh.Hawkes(1e-3, jh.Exponential(jump=0.99999, decay=1.0))
explosive = jh.NonlinearHawkes(1.0, jh.Exponential(jump=3.0, decay=2.0))
stepwise = jh.NonlinearHawkes(1.0, jh.PiecewiseConstant([0, 1], [2.0]), "softplus")
def attempt(call):
    try:
        eval(call)
    except jh.InputError as error:
        print(error, flush=True)
    else:
        print("accepted", flush=True)
"""
REQUESTS = {
    "jh.simulate(key, explosive, end=100.0)": "explodes",
    "jh.simulate(key, stepwise, end=100.0)": "explodes",
    "jh.forecast(key, explosive, events, until=150.0)": "explodes",
    "jh.simulate(key, model, end=1e-9, paths=10**8)": "limit",
    "jax.jit(lambda k: jh.simulate(k, model, end=1e-9, paths=10**8, max_events=2))(key)": "limit",
    "jh.simulate(key, critical, end=1.0, stationary=True)": "lead-in",
    "jh.goodness_of_fit(key, fit, draws=huge)": "limit",
    "jh.bootstrap(key, fit, draws=huge)": "limit",
    "jh.posterior(key, events, draws=huge)": "limit",
    "jh.posterior(key, events, warmup=huge)": "limit",
    "jh.posterior(key, events, draws=10**6, chains=1000)": "limit",
    "jh.initial_model(events, 'sum-exponential', components=huge)": "limit",
    "jh.theory.covariance_estimate(events, 5.0, bins=huge)": "limit",
    "jh.theory.binned_moments(model, 1.0, lags=huge)": "limit",
    "jh.theory.binned_estimate(events, 1e-6, lags=10**7)": "limit",
    "jh.theory.mean_count(model, 1.0, cells=huge)": "limit",
    "jh.theory.log_mgf(model, 1.0, steps=10**12)": "limit",
    "jh.theory.generation_pgf(0.5, 10**12, 0.0)": "limit",
    "jh.BaselineFunction(jnp.exp, panels=huge)": "limit",
    "jh.Events([1, 2], types=[7, huge], end=3)": "ids",
    "jh.Events(np.arange(10**5), types=np.arange(10**5).astype(str), end=1e5)": "ids",
    "jh.Events([1], types=[0], n_types=huge, end=3)": "limit",
    "jh.fit(events, max_steps=10**12)": "limit",
}


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="the cap on memory is Linux's")
def test_each_is_refused_with_its_limit():
    pytest.importorskip("blackjax")
    code = PRELUDE + "".join(f"attempt({request!r})\n" for request in REQUESTS)
    answers = subprocess.check_output([sys.executable, "-c", code], text=True, timeout=600)
    for (request, word), answer in zip(REQUESTS.items(), answers.splitlines(), strict=True):
        assert word in answer, request
