"""Fits under every call, and a user's own optax loop."""

import jax
import jax.numpy as jnp
import optax
import pytest
from numpy.testing import assert_allclose

import jhawkes as jh
from tests.calls.table import CALLS, Row, cells, events_of, model_of
from tests.helpers import hawkes

pytestmark = pytest.mark.filterwarnings("ignore::jhawkes.DataWarning")


def fitting(inputs, fit=jh.fit, **options):
    def verb(model, events):
        result = fit(events, model, **options)
        estimates = [*jax.tree.leaves(result.model), result.log_likelihood / 1e4]
        return jnp.where(jnp.all(result.converged), jnp.hstack(list(map(jnp.ravel, estimates))), 0)

    return Row(verb, inputs, has_derivative=False, rtol=1e-4, rtol_32=1e-2)


def batch():
    return jh.Events.stack([events_of(1500, seed=seed) for seed in range(4)])


ROWS = {
    # From Python a sequence of this length starts from a fit to a sample.
    "exponential": fitting(lambda: (hawkes(1, 1, 2), events_of(70_000))),
    "each": fitting(lambda: (hawkes(1, 1, 2), batch()), jh.fit_each),
    "decay given": fitting(
        lambda: (hawkes([1, 1], [[0.3, 0.3]] * 2, 2), events_of(3000, 2)),
        fixed={"kernel.decay": 4.0},
    ),
    "moments": fitting(lambda: (hawkes(1, 1, 2), events_of(3000)), method="moments", width=0.25),
    "marks": fitting(lambda: (model_of("exponential etas"), events_of(2000))),
}


@pytest.mark.parametrize(("name", "call"), cells(ROWS, ["exponential"]))
def test_a_call_gives_what_the_plain_one_does(name, call):
    CALLS[call](ROWS[name])


def own_loop(events, start, steps):
    """The loop of docs/how-to/jax.md, in the logs of the parameters."""
    optimizer = optax.lbfgs()

    def loss(logs):
        return -jh.log_likelihood(jax.tree.map(jnp.exp, logs), events) / events.count

    @jax.jit
    def step(logs, state):
        value, gradient = jax.value_and_grad(loss)(logs)
        updates, state = optimizer.update(
            gradient, state, logs, value=value, grad=gradient, value_fn=loss
        )
        return optax.apply_updates(logs, updates), state

    logs = jax.tree.map(jnp.log, start)
    state = optimizer.init(logs)
    for _ in range(steps):
        logs, state = step(logs, state)
    return jax.tree.map(jnp.exp, logs)


@pytest.mark.parametrize(
    ("family", "start"),
    [
        ("exponential", hawkes(1, 1, 2)),
        ("etas", jh.Hawkes(1.0, jh.PowerLaw(0.1, 0.1, 1.5), jh.Magnitudes(1.0, reference=4.5))),
    ],
    ids=["exponential", "etas"],
)
def test_an_own_loop_reaches_the_fit_of_japan(data_file, family, start):
    window = {"start": "2015-01-01", "end": "2026-01-01", "unit": "days"}
    path, where = data_file("usgs_japan_2015_2025.csv"), {"type": "earthquake"}
    events = jh.read_events(path, min_mark=4.5, where=where, **window)
    reached = jh.log_likelihood(own_loop(events, start, 60), events)
    assert_allclose(reached, jh.fit(events, family).log_likelihood, atol=1e-3, rtol=0)
