"""A study gives the same on every thread and worker, or refuses the worker."""

import contextlib
import functools
import multiprocessing
import os
import signal
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.tree_util import Partial
from numpy.testing import assert_allclose, assert_array_equal

import jhawkes as jh
from jhawkes._backend._parallel import map_threads
from tests.helpers import KEY, hawkes
from tests.studies import adjustable

pytestmark = pytest.mark.slow

SPAWN = multiprocessing.get_context("spawn")


@pytest.fixture(scope="module")
def pool():
    """One worker that lives on from study to study."""
    with ProcessPoolExecutor(1, SPAWN) as executor:
        yield executor


@pytest.fixture(params=["own threads", "thread pool", "process pool"])
def executor(request):
    if request.param == "thread pool":
        with ThreadPoolExecutor(1) as threads:
            yield threads
    else:
        yield request.getfixturevalue("pool") if request.param == "process pool" else None


@contextlib.contextmanager
def for_the_process(name, value):
    former = getattr(jax.config, name)
    jax.config.update(name, value)
    try:
        yield
    finally:
        jax.config.update(name, former)


def one_by_one(replicate, n):
    return np.array([replicate(jax.random.fold_in(KEY, i)) for i in range(n)])


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("check_tracer_leaks", True),
        ("debug_infs", True),
        ("debug_key_reuse", True),
        ("debug_nans", True),
        ("default_matmul_precision", "highest"),
        ("default_prng_impl", "rbg"),
        ("disable_jit", True),
        ("enable_x64", False),
        ("numpy_dtype_promotion", "strict"),
        ("numpy_rank_promotion", "raise"),
        ("threefry_partitionable", False),
        ("transfer_guard_host_to_device", "disallow"),
    ],
)
def test_threads_take_the_settings_of_their_caller(name, value):
    with getattr(jax, name)(value):
        assert map_threads(lambda _: getattr(jax.config, f"jax_{name}"), [0, 1]) == [value] * 2


def test_a_path_drawn_on_a_thread_is_the_one_drawn_alone():
    with jax.threefry_partitionable(False):
        alone, among_others = (jh.simulate(KEY, hawkes(1, 1, 2), end=5.0, paths=n) for n in (1, 2))
    assert_allclose(among_others[0].times, alone[0].times)


def reseeded(key):
    return jax.random.uniform(jax.random.key(jax.random.bits(key)), (3,))


@pytest.mark.parametrize(
    "setting",
    [
        lambda: jax.threefry_partitionable(False),
        lambda: jax.default_prng_impl("rbg"),
        lambda: for_the_process("jax_random_seed_offset", 7),
    ],
    ids=["partitionable", "prng", "seed offset"],
)
def test_a_study_runs_under_the_settings_of_its_caller(executor, setting):
    with setting():
        results = jh.monte_carlo(KEY, reseeded, 2, executor=executor)
        assert_array_equal(results, one_by_one(reseeded, 2))
    assert_array_equal(jh.monte_carlo(KEY, reseeded, 2, executor=executor), one_by_one(reseeded, 2))


def test_debug_nans_stops_a_study(executor):
    with jax.debug_nans(True), pytest.raises(FloatingPointError):
        jh.monte_carlo(KEY, lambda key: jnp.log(-jax.random.uniform(key)), 2, executor=executor)


def test_disable_jit_runs_a_study_on_plain_values():
    seen = []

    def replicate(key):
        seen.append(jax.random.key_data(key))
        return seen[-1]

    with jax.disable_jit():
        results = jh.monte_carlo(KEY, replicate, 1)
    assert_array_equal(results[0], seen[-1])


def test_arrays_are_unpickled_under_the_settings(pool):
    """A worker in 32-bit mode would round them."""
    replicate = Partial(lambda x, key: x, jnp.array(1 + 1e-12))
    pool.submit(switch_to_64_bits, False).result()
    try:
        assert jh.monte_carlo(KEY, replicate, 1, executor=pool) == 1 + 1e-12
    finally:
        pool.submit(switch_to_64_bits, True).result()


def switch_to_64_bits(on):
    jax.config.update("jax_enable_x64", on)


def test_a_worker_with_the_same_program_is_accepted_and_counts_its_flags(pool):
    class Study:
        model = hawkes(1, 1, 2)

        @functools.partial(jax.jit, static_argnums=0)
        def count(self, key):
            return jh.simulate(key, self.model, end=50.0, max_events=5).count

    with pytest.raises(jh.InputError, match="1 of 1"):
        jh.monte_carlo(KEY, Study().count, 1, executor=pool)


@pytest.mark.filterwarnings("ignore:Explicitly requested dtype")
@pytest.mark.parametrize("cause", ["committed", "32 bits", "mesh"])
def test_a_worker_is_not_refused_for_what_cannot_be_sent(pool, cause):
    weights = jnp.linspace(0, 1, 500)
    context = {
        "committed": contextlib.nullcontext,
        "32 bits": lambda: jax.enable_x64(False),
        "mesh": lambda: jax.set_mesh(jax.sharding.Mesh(jax.devices()[:1], "x")),
    }[cause]
    if cause == "committed":
        weights = jax.device_put(weights, jax.NamedSharding(jax.make_mesh((1,), ("x",)), jax.P()))
    study = KEY, Partial(lambda weights, key: weights * jax.random.uniform(key), weights), 1
    with context():
        results = jh.monte_carlo(*study, executor=pool)
        assert_allclose(results, jh.monte_carlo(*study), rtol=1e-6)


@pytest.mark.parametrize("name", ["scaled", "rarely_different", "scaled_on_the_host"])
def test_a_worker_is_refused_while_its_module_differs(pool, name, monkeypatch, tmp_path):
    replicate = getattr(adjustable, name)
    study = functools.partial(jh.monte_carlo, KEY, replicate, 2, executor=pool)
    pool.submit(adjustable.set_scale, 1.0).result()
    assert_array_equal(study(), one_by_one(replicate, 2))
    monkeypatch.setattr(adjustable, "scale", 2.0)
    with pytest.raises(jh.InputError, match="a worker has another program"):
        study(checkpoint=tmp_path)
    assert not list(tmp_path.glob("*.npz"))
    pool.submit(adjustable.set_scale, 2.0).result()
    assert_array_equal(study(checkpoint=tmp_path), one_by_one(replicate, 2))


def test_a_worker_that_writes_programs_differently_is_judged_by_its_results(monkeypatch):
    other = not jax.config.jax_use_simplified_jaxpr_constants
    monkeypatch.setenv("JAX_USE_SIMPLIFIED_JAXPR_CONSTANTS", str(int(other)))
    table = np.arange(500.0)

    def replicate(key):
        return table * adjustable.scaled(key)

    with ProcessPoolExecutor(1, SPAWN) as pool:
        results = jh.monte_carlo(KEY, replicate, 2, executor=pool)
        assert_allclose(results, one_by_one(replicate, 2))
        monkeypatch.setattr(adjustable, "scale", 2.0)
        with pytest.raises(jh.InputError, match="first chunk came out differently"):
            jh.monte_carlo(KEY, replicate, 2, executor=pool)


def test_dask_workers_get_the_settings_and_are_refused_if_they_differ(monkeypatch):
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 2}
    options["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(n_workers=1, **options) as cluster,
        distributed.Client(cluster) as client,
        jax.threefry_partitionable(False),
    ):
        results = jh.monte_carlo(KEY, adjustable.scaled, 4, executor=client)
        assert_array_equal(results, one_by_one(adjustable.scaled, 4))
        monkeypatch.setattr(adjustable, "scale", 2.0)
        with pytest.raises(jh.InputError, match="a worker has another program"):
            jh.monte_carlo(KEY, adjustable.scaled, 4, executor=client)


def test_a_pool_that_was_forked_before_jhawkes_was_imported_does_not_hang():
    code = """
import concurrent.futures, multiprocessing, jax
jax.random.uniform(jax.random.key(0), (9,)).block_until_ready()
with concurrent.futures.ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as pool:
    pool.submit(int).result()
    import jhawkes as jh
    study = jax.random.key(0), lambda key: jax.random.normal(key, (999,)), 2
    print((jh.monte_carlo(*study, executor=pool) == jh.monte_carlo(*study)).all())
"""
    command = [sys.executable, "-W", "ignore", "-c", code]
    with subprocess.Popen(command, stdout=subprocess.PIPE, start_new_session=True) as process:
        try:
            said = process.communicate(timeout=120)[0]
        except subprocess.TimeoutExpired:
            os.killpg(process.pid, signal.SIGKILL)  # with its hanging worker
            raise
    assert said.split() == [b"True"]
