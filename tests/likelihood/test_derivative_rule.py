"""The recursion's own derivatives, for any mixture, baseline and marks, against all pairs."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree
from numpy.testing import assert_allclose

import jhawkes as jh
from tests.likelihood.test_recursion import random_events
from tests.tiers import slow_but

pytestmark = pytest.mark.filterwarnings("ignore::jhawkes.TiesWarning")


def over_pairs(model, events, ordered):
    """For a sum of exponentials, in JAX so that its derivatives are exact."""
    times, types, start, end = events.times, events.types, events.start, events.end
    shape = (events.n_types, events.n_types, model.kernel.decays.shape[-1])
    jumps, decays = (jnp.broadcast_to(x, shape) for x in (model.kernel.jumps, model.kernel.decays))
    weights = jnp.exp(model.marks.sensitivity * events.marks) if model.marks else 1 + 0 * times
    lags, rows = times[:, None] - times, np.arange(len(times))
    excites = rows[:, None] > rows if ordered else lags > 0
    pairs = types[:, None], types
    terms = jumps[pairs] * jnp.exp(-decays[pairs] * np.maximum(lags, 0)[..., None])
    if isinstance(model.baseline, jh.Baseline):
        rates = jnp.atleast_2d(model.baseline.rates)
        background = rates[types, (times >= 100).astype(int)]
        spent = rates.sum(axis=0) @ np.array([100 - start, end - 100])
    else:
        background, spent = (
            jnp.atleast_1d(model.baseline)[types],
            model.baseline.sum() * (end - start),
        )
    intensities = background + (excites * terms.sum(axis=-1)) @ weights
    left = [jnp.exp(-decays[:, types] * np.maximum(t - times, 0)[:, None]) for t in (start, end)]
    spent += ((jumps / decays)[:, types] * (left[0] - left[1])).sum(axis=(0, 2)) @ weights
    return jnp.log(intensities)[len(times) - events.count :].sum() - spent


@pytest.mark.parametrize(
    ("n_types", "decays", "varying", "marked", "ties"),
    slow_but(
        [
            (1, (2,), False, False, "strict"),
            (1, (5,), False, False, "ordered"),
            (1, (2,), True, True, "strict"),
            (2, (2,), False, False, "ordered"),
            (2, (2, 2, 2), False, False, "strict"),
            (2, (2, 1, 2), True, True, "ordered"),
        ],
        (1, (2,), False, False, "strict"),
        (2, (2, 1, 2), True, True, "ordered"),
    ),
)
def test_value_gradient_and_hessian(n_types, decays, varying, marked, ties):
    rng, types = np.random.default_rng(0), (n_types,) * (n_types > 1)
    plain = random_events(rng, 250, n_types, ties, history=varying)
    columns = {"types": plain.types, "marks": rng.normal(size=250), "ties": ties}
    events = jh.Events(plain.times, start=plain.start, end=plain.end + 100, **columns)
    rates = rng.uniform(0.5, 2, (*types, 2))
    model = jh.Hawkes(
        jh.PiecewiseBaseline([0, 100, 200], rates) if varying else rates[..., 0],
        jh.SumExponential(
            rng.random((*types, *types, decays[-1])), 10 ** rng.uniform(-1, 1, decays)
        ),
        jh.Magnitudes(0.5, 0.0) if marked else None,
    )
    point, unravel = ravel_pytree(model)

    def expansion(function):
        def slope(point):
            value, gradient = jax.value_and_grad(lambda point: function(unravel(point)))(point)
            return gradient, (value, gradient)

        return jax.jit(jax.jacfwd(slope, has_aux=True))(point)

    ours = expansion(lambda model: jh.log_likelihood(model, events))
    theirs = expansion(lambda model: over_pairs(model, events, ties == "ordered"))
    jax.tree.map(lambda a, b: assert_allclose(a, b, rtol=1e-8, atol=1e-8), ours, theirs)


@pytest.mark.slow
def test_a_hessian_with_the_decays_held_and_a_mixed_derivative():
    events = random_events(np.random.default_rng(0), 100, 1)

    def of(function):
        def value(jumps, decays):
            return function(jh.Hawkes(0.5, jh.SumExponential(jumps, decays)), events)

        given = jnp.array([0.2, 1.0]), jnp.array([0.5, 4.0])
        held = jax.hessian(value)
        return jax.jit(lambda *x: (held(*x), jax.jacrev(jax.grad(value), 1)(*x)))(*given)

    assert_allclose(of(jh.log_likelihood), of(lambda *x: over_pairs(*x, False)), rtol=1e-9)
