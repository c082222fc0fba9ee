"""The ways in which users call a verb. Each must give what the plain call gives."""

import functools
import itertools
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from numpy.testing import assert_allclose

import jhawkes as jh
from tests.tiers import slow_but
from tests.zoo import ZOO

ONES = np.ones(2)
SCALES = np.array([ONES, [0.95, 1.02]])


class Row(NamedTuple):
    """`verb(model, data)` returns one array, and `inputs()` makes the two in either precision."""

    verb: Callable[[Any, Any], Any]
    inputs: Callable[[], tuple[Any, Any]]
    has_derivative: bool = True  # paths and estimates are constants
    rtol: float = 1e-9
    rtol_32: float = 2e-3


def model_of(name):
    return jax.tree.map(lambda leaf: jnp.asarray(np.asarray(leaf), float), ZOO[name].model)


def events_of(size, n_types=1, history=False, seed=0):
    """Clustered times on a grid that 32-bit floats hold, with marks and a few ties."""
    rng = np.random.default_rng(seed)
    gaps = rng.exponential(rng.choice([0.15, 1.0], size))
    times = np.cumsum(np.ceil(64 * gaps) * (rng.random(size) > 0.003)) / 64
    return jh.Events(
        times,
        start=times[size // 10] if history else 0.0,
        end=times[-1] + 1,
        types=rng.integers(n_types, size=size),
        n_types=n_types,
        marks=np.minimum(4 + rng.exponential(0.4, size), 6.9),
    )


def scaled(model, scale):
    """Two directions, between which the parameters alternate."""
    leaves, form = jax.tree.flatten(model)
    return jax.tree.unflatten(form, [leaf * scale[at % 2] for at, leaf in enumerate(leaves)])


def plain(row, scale=ONES):
    model, data = row.inputs()
    return np.asarray(row.verb(scaled(model, scale), data), float)


def assert_close(found, expected, rtol):
    assert np.isfinite(expected).all()
    assert np.any(expected)
    assert_allclose(found, expected, rtol=rtol, atol=rtol * np.abs(expected).mean())


def once(call):
    def check(row):
        assert_close(call(row.verb, *row.inputs()), plain(row), row.rtol)

    return check


def over_models(call):
    """`call(function, models)` applies a function of one model to two."""

    def check(row):
        model, data = row.inputs()
        models = jax.tree.map(lambda *x: jnp.stack(x), *(scaled(model, s) for s in SCALES))
        found = call(lambda model: row.verb(model, data), models)
        assert_close(found, [plain(row, scale) for scale in SCALES], row.rtol)

    return check


def over_data(row):
    model, data = row.inputs()
    twice = jax.tree.map(lambda leaf: jnp.stack([leaf, leaf]), data)
    found = jax.jit(jax.vmap(row.verb, (None, 0)))(model, twice)
    assert_close(found, [plain(row)] * 2, row.rtol)


def summary(values, scale):
    """One number that depends on every value, and on `scale` even where the values do not."""
    weights = 1 + np.cos(np.arange(values.size)) / 2
    return (values.ravel() * weights).sum() * (scale**3).sum()


def assert_constant(row, call):
    """Under `jit`, so that what a derivative of 0 does not need is traced but not compiled."""
    model, data = row.inputs()
    found = jax.jit(call(lambda scale: 1.0 * row.verb(scaled(model, scale), data).sum()))(ONES)
    assert not np.any(found)


def derivative(order, call, runs_a_constant=False):
    """Against central differences of the plain call."""

    def check(row):
        if not (row.has_derivative or runs_a_constant):
            assert_constant(row, call)
            return
        model, data = row.inputs()
        at_one, step = plain(row), (1e-6, 1e-4)[order - 1]

        def reference(scale):
            return summary(plain(row, scale) if row.has_derivative else at_one, scale)

        expected = np.zeros((2,) * order)
        for index in np.ndindex(expected.shape):
            for signs in itertools.product((1, -1), repeat=order):
                moved = ONES + step * np.array(signs) @ np.eye(2)[list(index)]
                expected[index] += np.prod(signs) * reference(moved) / (2 * step) ** order
        found = call(lambda scale: summary(row.verb(scaled(model, scale), data), scale))(ONES)
        assert_close(found, expected, max(row.rtol, (1e-6, 1e-4)[order - 1]))

    return check


def in_32_bits(call):
    def check(row):
        with jax.enable_x64(False):
            model, data = row.inputs()
            assert all(leaf.dtype == np.float32 for leaf in jax.tree.leaves(model))
            found = np.asarray(call(row.verb, model, data))
        assert_close(found, plain(row), row.rtol_32)

    return check


def strictly(row):
    """The verb's own code is compiled inside the strict rules, and differentiated outside it."""
    model, data = row.inputs()
    with jax.numpy_rank_promotion("raise"), jax.numpy_dtype_promotion("strict"):
        verb = jax.jit(lambda model: row.verb(model, data))
        found = jax.jvp(verb, (model,), (model,))[0] if row.has_derivative else verb(model)
    assert_close(found, plain(row), row.rtol)


def closed_over(verb, model, data):
    return jax.jit(lambda model: verb(model, data))(model)


def in_scan(function, models):
    return jax.lax.scan(lambda _, model: (None, function(model)), None, models)[1]


CALLS = {
    "jit, data as an argument": once(lambda verb, *inputs: jax.jit(verb)(*inputs)),
    "jit, data closed over": once(closed_over),
    "jit, all closed over": once(lambda verb, *inputs: jax.jit(functools.partial(verb, *inputs))()),
    "filter_jit": once(lambda verb, *inputs: eqx.filter_jit(verb)(*inputs)),
    "scan": over_models(in_scan),
    "vmap of jit": over_models(lambda function, models: jax.vmap(jax.jit(function))(models)),
    "vmap": over_models(lambda function, models: jax.vmap(function)(models)),
    "jit of vmap, over data": over_data,
    "grad": derivative(1, jax.grad, runs_a_constant=True),
    "jit of grad": derivative(1, lambda f: jax.jit(jax.grad(f))),
    "grad of jit": derivative(1, lambda f: jax.grad(jax.jit(f))),
    "hessian": derivative(2, jax.hessian),
    "jit of hessian": derivative(2, lambda f: jax.jit(jax.hessian(f))),
    "hessian of jit": derivative(2, lambda f: jax.hessian(jax.jit(f))),
    "32 bits": in_32_bits(lambda verb, *inputs: verb(*inputs)),
    "32 bits, closed over": in_32_bits(closed_over),
    "strict promotion": strictly,
}


def cells(rows, in_full, *quick):
    """Every call for the rows named `in_full`, and a call of each kind for the further paths."""
    kinds = "jit, data closed over", "vmap", "jit of grad", "32 bits, closed over"
    every = [(name, call) for name in rows for call in (CALLS if name in in_full else kinds)]
    return slow_but(every, *quick)
