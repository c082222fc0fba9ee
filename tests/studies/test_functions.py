"""Every kind of function that a study takes gives what it gives when called now."""

import functools
import os
import subprocess
import sys

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from jax.tree_util import Partial
from numpy.testing import assert_allclose, assert_array_equal

import jhawkes as jh
from tests.helpers import KEY


def one_by_one(replicate, n, key=KEY):
    return np.array([replicate(jax.random.fold_in(key, i)) for i in range(n)])


def jitted_forms(draw):
    """`draw(key)`, behind each way to jit a function and to bind its arguments."""

    def with_arguments(size, negate, table, key):
        # This needs `size` as a Python number, and the others as JAX arrays.
        return jnp.ones(size).mean() * ~negate * table[jax.random.bits(key) % 2] * draw(key)

    class Plain:
        @functools.partial(jax.jit, static_argnums=0)
        def method(self, key):
            return draw(key)

        __call__ = method

    class Module(eqx.Module):
        factor: float = 1.0

        @jax.jit
        def method(self, key):
            return self.factor * draw(key)

        @eqx.filter_jit
        def filtered(self, key):
            return self.factor * draw(key)

    static = jax.jit(with_arguments, static_argnums=0)
    named = jax.jit(lambda key, size: jnp.ones(size).mean() * draw(key), static_argnames="size")
    return {
        "method": Plain().method,
        "callable object": Plain(),
        "method of a module": Module().method,
        "filter_jit": eqx.filter_jit(draw),
        "filter_jit method": Module().filtered,
        "partial": functools.partial(static, 3, False, np.ones(2)),
        "partial by name": functools.partial(named, size=3),
        "Partial": Partial(jax.jit(lambda factor, key: factor * draw(key)), 1.0),
    }


@pytest.mark.slow
@pytest.mark.parametrize("form", jitted_forms(jax.random.uniform))
def test_a_jitted_function_keeps_its_arguments_and_its_flags_are_counted(form):
    def count(key):
        return jh.simulate(key, jh.Poisson(1.0), end=50.0, max_events=5).count

    with pytest.raises(jh.InputError, match="1 of 1"):
        jh.monte_carlo(KEY, jitted_forms(count)[form], 1)


def test_a_wrapper_around_a_jitted_function_is_not_taken_off():
    class Doubled:
        def __init__(self, function):
            functools.update_wrapper(self, function)
            self.lower, self.trace = function.lower, function.trace

        def __call__(self, key):
            return 2 * self.__wrapped__(key)

    replicate = Doubled(jax.jit(jax.random.uniform))
    assert_array_equal(jh.monte_carlo(KEY, replicate, 2), one_by_one(replicate, 2))


@pytest.mark.parametrize("form", ["Partial", "filter_jit", "inner jit", "loop"])
@pytest.mark.parametrize("in_place", [False, True])
def test_a_changed_value_is_seen_whatever_jax_has_cached(form, in_place):
    table = np.ones(500)

    def draw(key):
        return jax.random.choice(key, table)

    def step(key, _):
        return key, draw(key)

    inner = jax.jit(draw)
    replicate = {
        "Partial": Partial(draw),
        "filter_jit": eqx.filter_jit(draw),
        "inner jit": Partial(lambda key: inner(key)),
        "loop": lambda key: lax.scan(step, key, length=1)[1],
    }[form]
    assert jh.monte_carlo(KEY, replicate, 1) == 1
    if in_place:
        table *= 2
    else:
        table = 2 * table
    assert jh.monte_carlo(KEY, replicate, 1) == 2


def test_shared_code_does_not_read_an_array_that_has_since_been_overwritten():
    def drawing_from(table):
        return Partial(lambda key: jax.random.choice(key, table))

    earlier = np.full(500, 3.0)
    later = earlier.copy()
    jh.monte_carlo(KEY, drawing_from(earlier), 1)
    earlier[:] = 0
    assert_array_equal(jh.monte_carlo(KEY, drawing_from(later), 8), 3.0)


def test_a_change_in_which_argument_is_read_is_seen(tmp_path):
    which = 0
    replicate = Partial(lambda pair, key: pair[which] + jax.random.uniform(key), (10.0, 20.0))
    first = jh.monte_carlo(KEY, replicate, 1, checkpoint=tmp_path)
    which = 1
    assert_allclose(jh.monte_carlo(KEY, replicate, 1), first + 10)
    with pytest.raises(jh.InputError, match="another study"):
        jh.monte_carlo(KEY, replicate, 1, checkpoint=tmp_path)


def test_studies_that_differ_in_a_callback_alone_share_no_code():
    def returning(value):
        shape = jax.ShapeDtypeStruct((), float)
        return Partial(lambda key: jax.pure_callback(lambda: np.float64(value), shape))

    assert [jh.monte_carlo(KEY, returning(value), 1) for value in (1, 2)] == [1, 2]


def test_a_study_of_another_model_compiles_nothing(compilations):
    def count(model, key):
        return jh.simulate(key, model, end=50.0, max_events=400).count

    slow, fast = jh.Poisson(1.0), jh.Poisson(4.0)
    few = jh.monte_carlo(KEY, Partial(count, slow), 1)
    compilations.clear()
    many = jh.monte_carlo(KEY, Partial(count, fast), 1)
    assert not compilations
    assert many > 2 * few


@pytest.mark.parametrize("impl", ["rbg", "unsafe_rbg"])
@pytest.mark.parametrize("made_inside", [False, True])
def test_rbg_keys_give_the_same_in_any_chunk(impl, made_inside):
    @jax.jit
    def reseeded(key):
        return jax.random.uniform(jax.random.key(jax.random.bits(key), impl=impl))

    key = KEY if made_inside else jax.random.key(0, impl=impl)
    replicate = (lambda key: reseeded(key)) if made_inside else jax.random.uniform
    assert_array_equal(jh.monte_carlo(key, replicate, 6, chunk=4), one_by_one(replicate, 6, key))


@pytest.mark.slow
def test_a_checkpoint_knows_its_arrays_when_jax_simplifies_constants(tmp_path):
    code = """
import sys, jax, numpy as np, jhawkes as jh
def outer(levels):
    return lambda key: (jax.random.uniform(key, (999,)) < levels).all()
def inner(levels):
    return lambda key: jax.lax.map(outer(jax.numpy.asarray(levels)), jax.random.split(key))
for study in (outer, inner):
    folder = f"{sys.argv[1]}/{study.__name__}"
    for level in (0.5, 0.5, 0.4):
        levels = np.where(np.arange(999) == 500, level, 0.5)
        try:
            jh.monte_carlo(jax.random.key(0), study(levels), 1, checkpoint=folder)
            print("accepted")
        except jh.InputError:
            print("refused")
"""
    environment = os.environ | {"JAX_USE_SIMPLIFIED_JAXPR_CONSTANTS": "1"}
    said = subprocess.check_output([sys.executable, "-c", code, tmp_path], env=environment)
    assert said.split() == 2 * [b"accepted", b"accepted", b"refused"]
