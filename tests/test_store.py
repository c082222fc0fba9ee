"""Compiled programs kept between runs. Whatever happens to the store, the answer is the same."""

import contextlib
import errno
import gc
import json
import os
import pty
import shutil
import subprocess
import sys
import textwrap
import weakref
from pathlib import Path

import jax
import numpy as np
import pytest

import jhawkes as jh
from jhawkes._backend import _fingerprint, _jit, _parallel, _store
from tests.helpers import hawkes
from tests.reference import exponential

pytestmark = pytest.mark.usefixtures("no_cache")

TIMES = [1.0, 2.0, 4.0]
VALUE = exponential(0.5, 0.5, 1.0).log_likelihood(jh.Events(TIMES, end=5))
SCRIPT = """
import json, sys, jax, jax.numpy as jnp, numpy as np, jhawkes as jh
compiled, before = [], dict(jax.config.values)
jax.monitoring.register_event_duration_secs_listener(
    lambda event, _, **of: "backend_compile" in event and compiled.append(of["fun_name"]))
events, kernel = jh.Events([1, 2, 4], end=5), jh.Exponential(jump=0.5, decay=1.0)
{}
answer = globals().get("answer") or float(jh.log_likelihood(jh.Hawkes(0.5, kernel), events))
assert before == jax.config.values
print(json.dumps([answer, compiled]))
"""


def started(store, code="", **environment):
    command = [sys.executable, "-c", SCRIPT.format(textwrap.dedent(code))]
    environment = os.environ | {"JHAWKES_CACHE": str(store)} | environment
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    return subprocess.Popen(command, env=environment, cwd=store.parent, text=True, **pipes)


def finished(process):
    output, errors = process.communicate()
    assert (process.returncode, errors) == (0, "")
    return json.loads(output)


def run(store, code="", **environment):
    return finished(started(store, code, **environment))


def has_a_likelihood(compiled):
    return any("log_likelihood" in name for name in compiled)


@pytest.fixture
def store(no_cache, tmp_path, monkeypatch):
    monkeypatch.setenv("JHAWKES_CACHE", str(tmp_path / "store"))
    return tmp_path / "store"


@pytest.fixture
def compiles(compilations, store):
    """Whether a likelihood is compiled again once this process has forgotten it."""

    def call():
        jax.clear_caches()
        compilations.clear()
        value = jh.log_likelihood(hawkes(0.5, 0.5, 1.0), jh.Events(TIMES, end=5))
        assert value == pytest.approx(VALUE, rel=1e-12)
        return has_a_likelihood(compilations)

    return call


def entries(store):
    return sorted((store / "programs").iterdir())


@pytest.mark.slow
def test_two_processes_fill_one_store_and_a_third_only_loads(store):
    code = """
    events = jh.simulate(jax.random.key(0), jh.Hawkes(0.5, kernel), end=300.0)
    answer = repr(jh.fit(events)), "optax" in sys.modules
    """
    (first, compiled), (second, _) = map(finished, [started(store, code) for _ in range(2)])
    third, compiled_again = run(store, code)
    assert first[0] == second[0] == third[0]
    assert len(compiled_again) <= 5 < len(compiled)  # those of the key, and two that are empty
    assert not third[1]
    assert all(path.stat().st_mode & 0o077 == 0 for path in [store / "programs", *entries(store)])


@pytest.mark.slow
def test_special_functions_are_stored_too(store):
    """From jax 0.12 on they are calls into jaxlib."""
    code = """
    model = jh.Hawkes(0.5, jh.PowerLaw(0.05, 0.1, 2.0))
    answer = float(jh.residual_tests(model, events)["count"].pvalue)
    """
    (first, compiled), (second, compiled_again) = run(store, code), run(store, code)
    assert first == second
    assert len(compiled_again) < len(compiled)


@pytest.mark.slow
def test_a_loaded_program_leaves_the_users_keys_alone(store):
    code = """
    key, model = jax.random.key(0), jh.DiscreteHawkes(1.0, kernel)
    drawn = jh.simulate(key, model, end=20).count, jh.simulate(key, jh.Poisson(1.0), end=20).count
    own = jax.jit(lambda key: jax.random.poisson(jax.random.split(key)[0], 3.0))(key)
    answer = [*map(int, drawn), int(own), int(jax.random.poisson(jax.random.key(1), 3.0))]
    """
    (first, compiled), (second, compiled_again) = run(store, code), run(store, code)
    assert first == second
    assert len(compiled_again) < len(compiled)


@pytest.mark.slow
def test_an_edited_class_of_the_users_is_compiled_again(store):
    code = """
    class Own(jh.Kernel):
        jump: float = jh.parameter("amplitude")
        def __call__(self, t):
            return self.jump * jnp.exp(-{0} * t)
        def mixture(self, horizon):
            return jh.Mixture(self.jump, {0})
    kernel = Own(0.5)
    """
    for decay, is_new in [(1.0, True), (3.0, True), (1.0, False)]:
        value, compiled = run(store, code.format(decay))
        expected = exponential(0.5, 0.5, decay).log_likelihood(jh.Events(TIMES, end=5))
        assert value == pytest.approx(expected, rel=1e-12)
        assert has_a_likelihood(compiled) == is_new


@pytest.mark.slow
def test_a_class_of_ours_that_a_script_alters_is_compiled_again(store):
    run(store)
    code = """
    own = jh.Exponential.mixture
    jh.Exponential.mixture = lambda self, t: own(self, t)._replace(jumps=2 * self.jump[..., None])
    """
    expected = exponential(0.5, 1.0, 1.0).log_likelihood(jh.Events(TIMES, end=5))
    assert run(store, code)[0] == pytest.approx(expected, rel=1e-12)


@pytest.mark.slow
def test_another_release_of_the_library_does_not_use_the_entries(store, tmp_path):
    package = shutil.copytree(Path(jh.__file__).parent, tmp_path / "jhawkes")
    assert run(store)[0] == pytest.approx(VALUE)
    with open(package / "likelihood" / "_core.py", "a") as file:
        file.write("\nold = log_likelihood\nlog_likelihood = lambda *both: old(*both) + 1\n")
    assert run(store)[0] == pytest.approx(VALUE + 1)


@pytest.mark.slow
@pytest.mark.parametrize(
    "change",
    [
        lambda patch: patch.setattr("jax.__version__", "9.9"),
        lambda patch: patch.setattr("jaxlib.__version__", "9.9"),
        lambda patch: patch.setattr(_fingerprint, "_processor", lambda: ["another"]),
        lambda patch: patch.setenv("XLA_FLAGS", "--xla_cpu_enable_fast_min_max=true"),
    ],
    ids=["jax", "jaxlib", "processor", "flags"],
)
def test_other_surroundings_do_not_use_the_entries(compiles, monkeypatch, change):
    assert [compiles(), compiles()] == [True, False]
    change(monkeypatch)
    assert compiles()


@pytest.mark.slow
def test_each_precision_has_its_own_entries(store):
    run(store)
    value, compiled = run(store, JAX_ENABLE_X64="0")
    assert has_a_likelihood(compiled)
    assert value == np.float32(value) == pytest.approx(VALUE, rel=1e-6)


@pytest.mark.parametrize(
    "damage",
    [
        lambda path: path.write_bytes(path.read_bytes()[:-100]),
        lambda path: path.write_bytes(b""),
        lambda path: path.write_bytes(path.read_bytes()[:-50] + bytes(50)),
        lambda path: path.chmod(0o666),
    ],
    ids=["cut off", "empty", "overwritten", "open to others"],
)
def test_a_damaged_entry_is_replaced(compiles, store, damage):
    compiles()
    for path in entries(store):
        damage(path)
    assert [compiles(), compiles()] == [True, False]


@pytest.mark.slow
def test_a_full_disk_leaves_nothing_behind(store):
    code = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (1000, 1000))"
    # For a GPU, XLA itself has to write files.
    assert run(store, code, JAX_PLATFORMS="cpu")[0] == pytest.approx(VALUE)
    assert entries(store) == []


@pytest.mark.parametrize("home", ["writable", "read-only", "a file"])
def test_it_is_in_the_home_folder_if_that_can_be_written_to(compiles, tmp_path, monkeypatch, home):
    def refuse(*_):
        raise OSError(errno.EROFS, "Read-only file system")

    path = tmp_path / "home"
    path.touch() if home == "a file" else path.mkdir()
    if home == "read-only":  # No mode would keep root out.
        monkeypatch.setattr(os, "mkdir", refuse)
    monkeypatch.setenv("HOME", str(path))
    monkeypatch.delenv("JHAWKES_CACHE")
    monkeypatch.delenv("XDG_CACHE_HOME", raising=False)
    assert [compiles(), compiles()] == [True, home != "writable"]
    assert (path / ".cache" / "jhawkes").exists() == (home == "writable")


def test_it_is_off_if_unnamed_or_if_others_could_write_to_it(compiles, store, monkeypatch):
    compiles()
    (store / "programs").chmod(0o777)
    assert compiles()
    (store / "programs").chmod(0o700)
    assert not compiles()
    monkeypatch.setenv("JHAWKES_CACHE", "")
    assert compiles()


def test_those_unused_for_longest_make_room(store, monkeypatch):
    monkeypatch.setattr(_store, "MOST_BYTES", 4500)
    folder = _store.folder()
    for age, name in enumerate("abcd"):
        _store.write(folder, name, bytes(1000))
        os.utime(folder / f"{name}.program", (age, age))
    assert _store.read(folder, "a") == bytes(1000)
    _store.write(folder, "e", bytes(1000))
    assert [path.stem for path in entries(store)] == ["a", "c", "d", "e"]


@pytest.mark.slow
def test_users_programs_that_differ_only_in_what_they_read_stay_apart(store):
    code = """
    class Own(jh.Kernel):
        a: float
        b: float
        def __call__(self, t):
            return self.{0} * jnp.exp(-t)
        def mixture(self, horizon):
            return jh.Mixture(self.{0}, 1.0)
    kernel = Own(0.5, 0.25)
    """
    assert run(store, code.format("a"))[0] == pytest.approx(VALUE)
    assert run(store, code.format("b"))[0] != pytest.approx(VALUE)


@pytest.mark.slow
def test_a_long_wait_on_a_terminal_says_what_is_happening():
    code = """
    import time, jhawkes as jh
    class Slow(jh.Exponential):
        def mixture(self, horizon):
            time.sleep(pauses.pop() if pauses and "Tracer" in type(self.jump).__name__ else 0)
            return super().mixture(horizon)
    pauses = [0.5] * 12
    print(jh.fit(jh.Events([1, 2, 2.1, 4, 4.1, 7], end=9), jh.Hawkes(1.0, Slow(jump=1, decay=2))))
    """
    screen, terminal = pty.openpty()
    command, environment = [sys.executable, "-c", textwrap.dedent(code)], {"TERM": "xterm"}
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=terminal, env=os.environ | environment
    ) as process:
        os.close(terminal)
        shown = b""
        with open(screen, "rb", buffering=0) as file, contextlib.suppress(OSError):  # at its end
            while more := file.read(4096):
                shown += more
        assert b"compiling" not in process.stdout.read()
    assert process.returncode == 0
    assert b"fitting" in shown
    assert b"compiling" in shown


@pytest.mark.parametrize("limit", ["MOST_PROGRAMS", "FEWEST_PROGRAMS"])
def test_only_so_many_programs_are_kept(compilations, monkeypatch, tmp_path, limit):
    monkeypatch.setattr(_jit, limit, 2)
    if limit == "FEWEST_PROGRAMS":  # as when large ones have used up the memory mappings
        if sys.platform != "linux":
            pytest.skip("only Linux limits them")
        monkeypatch.setattr(_jit, "_MAPPINGS_ALLOWED", tmp_path / "limit")
        (tmp_path / "limit").write_text("100\n")
    jax.clear_caches()
    gc.collect()
    _jit._programs.clear()
    for size in (10, 40, 10, 100):
        jh.log_likelihood(jh.Poisson(1.0), jh.Events(np.arange(size), end=size))
    kept = [weakref.ref(program._compiled) for program in _jit._programs.values()]
    assert len(kept) == 2
    compilations.clear()
    jh.log_likelihood(jh.Poisson(1.0), jh.Events(np.arange(10), end=10))
    assert not compilations
    jh.log_likelihood(jh.Poisson(1.0), jh.Events(np.arange(40), end=40))
    gc.collect()
    assert [program() is None for program in kept] == [False, True]


def test_a_compiler_option_that_is_refused_is_left_out(no_cache):
    doubled = _jit.jit_with({"xla_no_such_option": 1})(lambda x: 2 * x)
    assert doubled(np.float64(2)) == 4


def test_where_no_owner_is_known_only_the_home_folder_is_trusted(tmp_path, monkeypatch):
    monkeypatch.delattr(os, "geteuid", raising=False)
    monkeypatch.setattr("pathlib.Path.home", lambda: tmp_path / "home")
    for place, is_trusted in (("home/cache", True), ("shared", False), ("home/../other", False)):
        monkeypatch.setenv("JHAWKES_CACHE", str(tmp_path / place))
        assert (_store.folder() is not None) == is_trusted


@pytest.mark.parametrize(
    ("files", "most"),
    [
        ({"cpu.max": "250000 100000"}, 3),
        ({"cpu.max": "max 100000"}, 64),
        ({"cpu/cpu.cfs_quota_us": "50000", "cpu/cpu.cfs_period_us": "100000"}, 1),
        ({"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, 64),
    ],
)
def test_a_containers_quota_limits_the_cores(files, most, tmp_path, monkeypatch):
    (tmp_path / "cpu").mkdir()
    for name, text in files.items():
        (tmp_path / name).write_text(f"{text}\n")
    monkeypatch.setattr(_parallel, "_CGROUP", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    assert _parallel.cores() == most
