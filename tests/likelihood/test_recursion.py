"""The blocked recursion against direct sums."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from jax.flatten_util import ravel_pytree
from numpy.testing import assert_allclose

import jhawkes as jh
from jhawkes._backend._shapes import ACCELERATOR, CPU, shaped
from tests import reference
from tests.helpers import hawkes
from tests.tiers import slow_but

pytestmark = pytest.mark.filterwarnings("ignore::jhawkes.TiesWarning")

SEEDS = st.integers(0, 2**32 - 1)
SHARING = {"one type": None, "shared": (), "target": (3, 1), "source": (1, 3), "pair": (3, 3)}
value_and_grad = jax.jit(jax.value_and_grad(jh.log_likelihood))


def random_events(rng, size, n_types, ties="strict", history=False, longest_tie=40):
    """Unit-rate times with runs of ties, the longest of which span whole lanes."""
    gaps = rng.exponential(size=size) * (rng.random(size) < 0.7)
    for first in rng.integers(size, size=3):
        gaps[first : first + rng.integers(longest_tie)] = 0
    times = np.cumsum(gaps)
    start = times[size // 3] if history else 0.0
    end = times[-1] + rng.choice([0, 0.5, 100])
    types = rng.integers(n_types, size=size)
    return jh.Events(times, start=start, end=end, types=types, n_types=n_types, ties=ties)


def random_parameters(rng, sharing, log_decay=(-2, 2)):
    shape = () if sharing is None else (3,)
    decay = 10 ** rng.uniform(*log_decay, sharing or ())
    return rng.uniform(0.1, 2, shape), rng.uniform(0, 1, shape * 2) * decay, decay


def assert_matches_direct_sum(parameters, events, ordered=False, memory=np.inf):
    def direct(*values):
        model = reference.exponential(*values, began=events.start)
        return model.log_likelihood(events, ordered, memory)

    model = hawkes(*parameters)
    value, gradient = value_and_grad(model, events)
    assert_allclose([value, jh.log_likelihood(model, events)], direct(*parameters), rtol=1e-11)
    expected = reference.gradient(direct, *parameters)
    for ours, theirs in zip(jax.tree.leaves(gradient), expected, strict=True):
        assert_allclose(ours, theirs, rtol=1e-8, atol=1e-8)


@pytest.mark.parametrize(
    ("sharing", "ties", "initial"),
    slow_but(
        [
            *((sharing, "strict", False) for sharing in SHARING),
            ("one type", "ordered", False),
            ("pair", "ordered", True),
            ("one type", "strict", True),
            ("shared", "strict", True),
        ],
        ("one type", "strict", False),
        ("shared", "strict", False),
        ("pair", "ordered", True),
    ),
)
@settings(max_examples=10)
@given(seed=SEEDS, size=st.integers(129, 256), history=st.booleans())
def test_value_and_gradient(sharing, ties, initial, seed, size, history):
    rng = np.random.default_rng(seed)
    parameters = random_parameters(rng, SHARING[sharing], log_decay=(-4, 2))
    events = random_events(rng, size, np.size(parameters[0]), ties, history)
    if initial:
        parameters += (parameters[0] * rng.uniform(0.1, 3),)
    assert_matches_direct_sum(parameters, events, ordered=ties == "ordered")


def test_value_and_gradient_of_types_that_are_too_many_for_a_product():
    rng = np.random.default_rng(0)
    parameters = rng.uniform(0.1, 2, 17), rng.random((17, 17)), np.array(0.7)
    assert_matches_direct_sum(parameters, random_events(rng, 320, 17, history=True, longest_tie=4))


@pytest.mark.slow
@pytest.mark.parametrize("initial", [(), (3.0,)])
@settings(max_examples=3)
@given(seed=SEEDS, size=st.integers(41_000, 49_000), history=st.booleans())
def test_value_and_gradient_of_a_long_sequence(initial, seed, size, history):
    rng = np.random.default_rng(seed)
    parameters = random_parameters(rng, None, log_decay=(-0.7, 1)) + initial
    events = random_events(rng, size, 1, history=history, longest_tie=600)
    assert_matches_direct_sum(parameters, events, memory=45 / parameters[2])


@pytest.mark.parametrize(("size", "ties"), [(32_768, "strict"), (32_700, "ordered")])
def test_lanes_that_forget_give_what_one_event_after_another_does(size, ties):
    """Also where nothing is forgotten, which is too slow for the direct sum."""
    events = random_events(np.random.default_rng(0), size, 1, ties, longest_tie=2000)
    plain = functools.partial(reference.exponential_by_recursion, events, ties == "ordered")
    for decay in (1e-5, 0.02, 3.0):
        parameters = 0.5, decay / 2, decay
        found = ravel_pytree(value_and_grad(hawkes(*parameters), events))[0]
        expected = [plain(*parameters), *reference.gradient(plain, *parameters)]
        assert_allclose(found, expected, rtol=1e-9)


@pytest.mark.slow
def test_reverse_mode_recomputes_a_state_that_is_too_large_to_keep_for_every_event():
    rng, n_types, size = np.random.default_rng(0), 20, 12_000
    events = random_events(rng, size, n_types)
    jump, decay = rng.uniform((0, 0.1), (0.05, 2), (n_types, n_types, 2)).T

    def ours(scale):
        model = hawkes(np.ones(n_types), jump, scale * decay)
        return jh.residuals(model, events).sum()

    def direct(scale):
        model = reference.exponential(np.ones(n_types), jump, scale * decay)
        lasts = (events.times[events.types == target][-1] for target in range(n_types))
        return sum(model.compensator(events, last, target) for target, last in enumerate(lasts))

    # An accelerator's few steps leave less to save. All kept would be 20 times the state.
    for device, states in [(CPU, 1), (ACCELERATOR, 4)]:
        with shaped(device):
            kept = jax.tree.leaves(jax.eval_shape(lambda scale: jax.vjp(ours, scale)[1], 1.0))
        assert sum(array.size for array in kept) < states * size * n_types**2
    expected = direct(1.0), *reference.gradient(direct, 1.0)
    assert_allclose(jax.jit(jax.value_and_grad(ours))(1.0), expected, rtol=1e-9)


@pytest.mark.parametrize("sharing", slow_but(SHARING, "pair"))
@settings(max_examples=5)
@given(seed=SEEDS, history=st.booleans())
def test_intensity_compensator_and_residuals(sharing, seed, history):
    rng = np.random.default_rng(seed)
    parameters = random_parameters(rng, SHARING[sharing])
    parameters += (parameters[0] * rng.uniform(0.1, 3),)
    events = random_events(rng, 100, np.size(parameters[0]), history=history)
    model, direct = hawkes(*parameters), reference.exponential(*parameters, began=events.start)
    grid = [
        events.start,
        events.end,
        *events.times[-9:],
        *rng.uniform(events.start, events.end + 5, 9),
    ]
    for ours, theirs in ((jh.intensity, direct.intensity), (jh.compensator, direct.compensator)):
        assert_allclose(ours(model, events, grid), direct.on_grid(theirs, events, grid), atol=1e-10)
    assert_allclose(jh.residuals(model, events), direct.residuals(events), atol=1e-10)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("sharing", "history"), [("one type", False), ("shared", True), ("pair", False)]
)
def test_hessian_is_the_derivative_of_the_gradient(sharing, history):
    rng = np.random.default_rng(1)
    parameters = random_parameters(rng, SHARING[sharing], log_decay=(-1, 1))
    events = random_events(rng, 200, np.size(parameters[0]), history=history)
    point, unravel = ravel_pytree(hawkes(*parameters))

    def slope(point):
        return ravel_pytree(value_and_grad(unravel(point), events)[1])[0]

    differences = [(slope(point + h) - slope(point - h)) / 2e-6 for h in 1e-6 * np.eye(len(point))]
    hessian = jax.hessian(lambda point: jh.log_likelihood(unravel(point), events))(point)
    assert_allclose(hessian, differences, rtol=1e-5, atol=1e-5)


@pytest.mark.slow
def test_third_derivatives_and_derivatives_in_the_times():
    times = np.array([1.0, 2.0, 4.0])

    def ours(decay, times):
        return jh.log_likelihood(hawkes(0.5, 0.5, decay), jh.Events(times, end=5.0))

    def direct(decay, times):
        lags = times[:, None] - times
        rates = 0.5 + 0.5 * jnp.where(lags > 0, jnp.exp(-decay * lags), 0).sum(axis=1)
        return jnp.log(rates).sum() - 2.5 + 0.5 * jnp.expm1(-decay * (5 - times)).sum() / decay

    for derive in (lambda f: jax.grad(jax.grad(jax.grad(f))), lambda f: jax.grad(f, 1)):
        assert_allclose(jax.jit(derive(ours))(1.3, times), jax.jit(derive(direct))(1.3, times))


@pytest.mark.slow
def test_the_compiled_loop_may_be_checkpointed_and_mapped_over_shards():
    events = random_events(np.random.default_rng(0), 50, 1)
    model, mesh = hawkes(0.5, 0.5, 1.0), jax.sharding.Mesh(jax.devices()[:1], "paths")
    expected = ravel_pytree(value_and_grad(model, events))[0]
    recomputed = jax.jit(jax.value_and_grad(jax.checkpoint(jh.log_likelihood)))(model, events)
    assert_allclose(ravel_pytree(recomputed)[0], expected)
    specs = {"in_specs": (jax.P(), jax.P("paths")), "out_specs": jax.P("paths")}
    mapped = jax.shard_map(jh.log_likelihood, mesh=mesh, check_vma=False, **specs)
    assert_allclose(jax.jit(mapped)(model, jh.Events.stack([events] * 2)), expected[0])


@pytest.mark.slow
def test_a_forgotten_event_still_counts_without_a_baseline():
    times, types = np.arange(200.0), (np.arange(200) % 199 == 0).astype(int)
    events = jh.Events(times, start=0.5, end=200, types=types)
    assert_matches_direct_sum(
        ([1.0, 0.0], [[0.1, 0.1], [0.0, 20.0]], 1.0), events.window(end=198.5)
    )
    model, direct = (f([1, 0], [[0, 0], [0, 20]], 2.0) for f in (hawkes, reference.exponential))
    assert_allclose(jh.log_likelihood(model, events), direct.log_likelihood(events))
