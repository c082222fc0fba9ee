import json
import multiprocessing
import os
import shutil
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.tree_util import Partial
from numpy.testing import assert_allclose, assert_array_equal

import jhawkes as jh
from jhawkes.studies._identity import same_results
from tests.helpers import KEY, hawkes

SAVED = Path(__file__).parents[1] / "saved"


def uniform(key):
    return {"x": jax.random.uniform(key, (2,)), "n": jax.random.randint(key, (), 0, 99)}


def one_by_one(n):
    keys = jax.vmap(jax.random.fold_in, (None, 0))(KEY, jnp.arange(n))
    return jax.vmap(uniform)(keys)


def assert_same(results, n):
    jax.tree.map(assert_array_equal, results, one_by_one(n))


def chunk_files(folder):
    return sorted(folder.glob("[0-9]*.npz"))


def wait_for(condition):
    deadline = time.monotonic() + 300
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


@pytest.mark.parametrize("chunk", [None, 1, 7, 1000])
def test_results_do_not_depend_on_the_chunks(chunk):
    assert_same(jh.monte_carlo(KEY, uniform, 50, chunk=chunk), 50)


@pytest.mark.slow
def test_paths_come_back_as_a_batch_and_dropped_flags_are_counted():
    model = hawkes(1, 1, 2)

    def path(key):
        return jh.simulate(key, model, end=10.0, max_events=25)

    paths = jh.monte_carlo(KEY, lambda key: jax.jit(path)(key), 64, keep_truncated=True)
    assert 0 < paths.truncated.sum() < 64
    for replicate in (lambda key: jax.jit(path)(key), jax.jit(lambda key: path(key).count)):
        with pytest.raises(jh.InputError, match=f"{paths.truncated.sum()} of 64.*keep_truncated"):
            jh.monte_carlo(KEY, replicate, 64)


@pytest.mark.parametrize(
    ("saved", "again", "same"),
    [
        ([[0.0, 0.0]], [[1e-13, 0.0]], True),
        ([[3e-14], [-500.0]], [[-1e-13], [-500.0]], True),
        ([[np.inf, np.nan, 1.0]], [[np.inf, np.nan, 1 + 1e-9]], True),
        ([[1e-13]], [[2e-13]], False),
        ([[0.0]], [[1e-6]], False),
        ([[np.inf, 1.0]], [[np.inf, 1.001]], False),
        ([[10**7]], [[10**7 + 1]], False),
    ],
)
def test_results_that_differ_by_rounding_alone_are_of_one_study(saved, again, same):
    assert same_results(list(map(np.array, saved)), list(map(np.array, again))) == same


@pytest.mark.slow
def test_unconverged_fits_are_counted_again_on_resuming(tmp_path):
    def rate(key):
        events = jh.simulate(key, jh.Poisson(1.0), end=1.0, max_events=20)
        return jh.fit(events, jh.Poisson(1.0)).params["rate"], events.count

    for _ in range(2):
        with pytest.warns(jh.ConvergenceWarning) as caught:
            _, counts = jh.monte_carlo(KEY, rate, 32, checkpoint=tmp_path)
        assert f"{(counts == 0).sum()} of 32" in str(caught[0].message)


def test_a_changed_global_is_seen_and_a_partial_is_compiled_once(compilations):
    scale = 1.0

    def scaled(key):
        return scale * jax.random.uniform(key)

    first = np.asarray(jh.monte_carlo(KEY, scaled, 8))
    scale = 2.0
    assert_allclose(jh.monte_carlo(KEY, scaled, 8), 2 * first)

    def times(factor, key):
        return factor * jax.random.uniform(key)

    jh.monte_carlo(KEY, Partial(times, 1.0), 8)
    compilations.clear()
    assert_allclose(jh.monte_carlo(KEY, Partial(times, 3.0), 8), 3 * first)
    assert not compilations


def test_a_checkpoint_resumes_with_any_n_and_chunk(tmp_path):
    jh.monte_carlo(KEY, uniform, 30, chunk=4, checkpoint=tmp_path)
    chunk_files(tmp_path)[2].unlink()
    kept = {path: path.stat().st_mtime_ns for path in chunk_files(tmp_path)}
    for n in (50, 10):
        assert_same(jh.monte_carlo(KEY, uniform, n, chunk=7, checkpoint=tmp_path), n)
    assert all(path.stat().st_mtime_ns == written for path, written in kept.items())


def test_a_foreign_or_damaged_checkpoint_is_refused(tmp_path):
    def rare(level):
        return lambda key: (jax.random.uniform(key, (999,)) < level).all()

    folder, levels = tmp_path / "study", np.full(999, 0.5)
    jh.monte_carlo(KEY, rare(levels), 8, checkpoint=folder)
    for key, replicate, cause in [
        (jax.random.key(1), rare(levels), "another key"),
        (KEY, uniform, "other results"),
        (KEY, rare(np.where(np.arange(999) == 500, 0.4, 0.5)), "another study"),
    ]:
        with pytest.raises(jh.InputError, match=cause):
            jh.monte_carlo(key, replicate, 8, checkpoint=folder)
    with pytest.raises(jh.InputError, match="something else"):
        jh.monte_carlo(KEY, uniform, 8, checkpoint=tmp_path)
    damaged = chunk_files(folder)[0]
    damaged.write_bytes(damaged.read_bytes()[:100])
    with pytest.raises(jh.InputError, match=f"{damaged.name} is damaged"):
        jh.monte_carlo(KEY, rare(levels), 8, checkpoint=folder)
    record = json.loads((folder / "study.json").read_text())
    (folder / "study.json").write_text(json.dumps(record | {"version": 99}))
    with pytest.raises(jh.InputError, match="Upgrade"):
        jh.monte_carlo(KEY, rare(levels), 8, checkpoint=folder)


def test_a_checkpoint_of_version_1_resumes_and_is_still_told_from_others(tmp_path):
    folder = shutil.copytree(SAVED / "checkpoint-1", tmp_path / "study")
    with pytest.raises(jh.InputError, match="another study"):
        jh.monte_carlo(KEY, lambda key: uniform(jax.random.split(key)[0]), 12, checkpoint=folder)
    assert_same(jh.monte_carlo(KEY, uniform, 12, chunk=4, checkpoint=folder), 12)
    assert len(chunk_files(folder)) == 3


def slowly(key):
    def pause(x):
        time.sleep(float(os.environ.get("PAUSE", 0)))
        return x

    result = uniform(key)
    return result | {
        "x": jax.pure_callback(pause, result["x"], result["x"], vmap_method="expand_dims")
    }


@pytest.mark.slow
def test_a_killed_study_on_three_devices_resumes_to_the_same_result(tmp_path):
    code = (
        "import sys, jax; jax.config.update('jax_num_cpu_devices', 3); import jhawkes as jh;"
        "from tests.studies.test_monte_carlo import KEY, slowly;"
        "jh.monte_carlo(KEY, slowly, 1000, chunk=4, checkpoint=sys.argv[1])"
    )
    environment = os.environ | {"PAUSE": "0.5", "PYTHONPATH": str(SAVED.parents[1])}
    with subprocess.Popen([sys.executable, "-c", code, tmp_path], env=environment) as study:
        try:
            wait_for(lambda: len(chunk_files(tmp_path)) >= 3 or study.poll() is not None)
        finally:
            study.kill()
    assert 3 <= len(chunk_files(tmp_path)) < 250
    assert_same(jh.monte_carlo(KEY, slowly, 1000, checkpoint=tmp_path), 1000)


@pytest.mark.slow
def test_a_dask_study_outlives_one_of_two_workers(tmp_path):
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    options["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(n_workers=2, env={"PAUSE": "0.1"}, **options) as cluster,
        distributed.Client(cluster) as client,
    ):
        victim, finished_before = next(iter(client.run(os.getpid).values())), []

        def kill():
            wait_for(lambda: len(chunk_files(tmp_path)) >= 4)
            os.kill(victim, signal.SIGKILL)
            finished_before.append(len(chunk_files(tmp_path)))

        killer = threading.Thread(target=kill, daemon=True)
        killer.start()
        results = jh.monte_carlo(KEY, slowly, 120, chunk=4, executor=client, checkpoint=tmp_path)
        killer.join()
    assert finished_before[0] < 30
    assert_same(results, 120)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:os.fork", "ignore:This process")
@pytest.mark.parametrize("kind", ["thread", "fork"])
def test_any_executor_takes_a_closure(kind):
    if kind == "thread":
        pool = ThreadPoolExecutor(2)
    else:
        pool = ProcessPoolExecutor(1, multiprocessing.get_context(kind))
    with pool:
        assert_same(jh.monte_carlo(KEY, lambda key: uniform(key), 20, executor=pool), 20)


def median_of_many(key):
    return jnp.median(jax.random.uniform(key, (10**6,)))


def test_an_array_that_the_replicates_share_does_not_count_against_the_chunk():
    def pick(key):
        return jnp.sqrt(jnp.arange(10**5))[jax.random.randint(key, (), 0, 10**5)]

    assert len(jh.monte_carlo(KEY, pick, 10**5, chunk=10**9)) == 10**5


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"n": 0}, "n: got 0"),
        ({"n": 2**40}, "too many"),
        ({"chunk": 0.5}, "chunk"),
        ({"n": 2**32, "chunk": 2**32}, r"chunk: .* limit is 2\*\*24"),
        ({"n": 10**6, "chunk": 10**6, "replicate": median_of_many}, "chunk: .* limit is 8 GiB"),
        ({"replicate": 3}, "function of one key"),
        ({"replicate": lambda key: key}, "returns a key"),
        ({"replicate": lambda key: jh.simulate(key, jh.Poisson(1.0), end=1.0)}, "max_events"),
        ({"executor": "dask"}, "executor"),
        ({"checkpoint": __file__}, "cannot be used as a folder"),
    ],
)
def test_bad_input(arguments, cause):
    with pytest.raises(jh.InputError, match=cause):
        jh.monte_carlo(**{"key": KEY, "replicate": uniform, "n": 4} | arguments)
