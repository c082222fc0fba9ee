import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree
from numpy.testing import assert_allclose
from scipy import integrate, optimize

import jhawkes as jh

LINKS = {
    "relu": lambda x: np.maximum(x, 0),
    "softplus": lambda x: np.logaddexp(x, 0),
    "exp": np.exp,
}
KERNELS = {
    "exponential": (jh.Exponential(jump=-6.0, decay=5.0), lambda lag: -6 * np.exp(-5 * lag)),
    "both signs": (
        jh.SumExponential([-8.0, 1.0], [30.0, 1.0]),
        lambda lag: np.exp(-lag) - 8 * np.exp(-30 * lag),
    ),
    "tent": (
        jh.PiecewiseLinear([0, 0.5, 2], [1, -3, 0]),
        lambda lag: np.interp(lag, [0, 0.5, 2], [1, -3, 0]),
    ),
}
TIMES = np.array([0.3, 1.0, 1.05, 1.1, 3.0, 4.2, 60.0, 60.5])


def test_known_value():
    model = jh.NonlinearHawkes(1, jh.Exponential(jump=-2, decay=1), "relu")
    assert_allclose(jh.log_likelihood(model, jh.Events([1], end=3)), -1.577523, atol=5e-7, rtol=0)


@pytest.mark.parametrize(
    ("link", "kernel"),
    [*(("relu", kernel) for kernel in KERNELS), ("softplus", "exponential"), ("exp", "both signs")],
)
def test_the_integral_keeps_its_stated_accuracy(link, kernel):
    def drive(t):
        return 1 + KERNELS[kernel][1](t - TIMES[t > TIMES]).sum()

    def slow(end):
        grid = np.unique(
            [*np.linspace(0.5, end, 3000), *np.add.outer(TIMES, [0, 1e-12, 0.5, 2]).ravel()]
        )
        grid = grid[(grid >= 0.5) & (grid <= end)]
        signs = np.array([drive(t) > 0 for t in grid])
        roots = [optimize.brentq(drive, *grid[i : i + 2]) for i in np.flatnonzero(np.diff(signs))]
        grid = np.unique([*grid, *roots])
        rate = np.vectorize(lambda t: LINKS[link](drive(t)))
        return sum(integrate.fixed_quad(rate, a, b, n=6)[0] for a, b in itertools.pairwise(grid))

    model, events = (
        jh.NonlinearHawkes(1.0, KERNELS[kernel][0], link),
        jh.Events(TIMES, start=0.5, end=70),
    )
    assert_allclose(jh.compensator(model, events, [70.0, 3.5]), [slow(70), slow(3.5)], rtol=1e-7)


@pytest.mark.slow
def test_the_hessian_sees_the_zero_crossing_move():
    events = jh.Events([1], end=3)
    point, unravel = ravel_pytree(jh.NonlinearHawkes(1, jh.Exponential(jump=-2, decay=1), "relu"))

    def closed_form(point):
        baseline, jump, decay = point
        root = jnp.log(-jump / baseline) / decay
        after = baseline * (2 - root) + jump / decay * (
            jnp.exp(-decay * root) - jnp.exp(-2 * decay)
        )
        return jnp.log(baseline) - baseline - after

    ours = jax.hessian(lambda point: jh.log_likelihood(unravel(point), events))(point)
    assert_allclose(ours, jax.hessian(closed_form)(point), rtol=1e-4, atol=1e-5)


@pytest.mark.slow
def test_a_users_link_and_a_stepped_baseline():
    baseline, kernel = (
        jh.PiecewiseBaseline([0, 0.7, 2], [1, 3], period=2),
        KERNELS["exponential"][0],
    )
    kernel, events = jax.tree.map(jnp.abs, kernel), jh.Events(TIMES, end=70)
    ours = jh.log_likelihood(jh.NonlinearHawkes(baseline, kernel, lambda x: x), events)
    assert_allclose(ours, jh.log_likelihood(jh.Hawkes(baseline, kernel), events), rtol=1e-9)


def test_what_has_no_meaning_is_refused():
    model = jh.NonlinearHawkes(1.0, KERNELS["exponential"][0])
    with pytest.raises(jh.InputError, match="do not add up"):
        jh.decluster(model, jh.Events([1], end=2))
    with pytest.raises(jh.InputError, match="no branching ratio"):
        _ = model.branching_ratio
    with pytest.raises(jh.InputError, match="'relu'"):
        jh.NonlinearHawkes(1.0, model.kernel, "tanh")
