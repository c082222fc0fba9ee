import gc
import os
from pathlib import Path

import jax
import pytest
from hypothesis import settings

from jhawkes._backend._shapes import ACCELERATOR, shaped
from tests import caches

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--accelerator", action="store_true", help="give the CPU its shapes")


def pytest_configure(config):
    """Tests of many small models spend much of their time tracing, and so collecting garbage."""
    caches.turn_on()
    gc.freeze()
    gc.set_threshold(100_000, 10, 10)


def pytest_unconfigure(config):
    if not hasattr(config, "workerinput"):
        caches.prune()


@pytest.fixture(scope="session")
def data_file():
    """The path of a third-party data set. These are not distributed with the project."""
    folder = Path(os.environ.get("JHAWKES_DATA", Path(__file__).parents[2] / "shared" / "data"))

    def find(name):
        if not (folder / name).exists():
            pytest.skip(f"{name} is third-party data; set JHAWKES_DATA to the folder that holds it")
        return folder / name

    return find


@pytest.fixture(autouse=True)
def _in_the_chosen_shapes(request):
    with shaped(ACCELERATOR if request.config.getoption("accelerator") else None):
        yield


@pytest.fixture
def on_the_cpu():
    """For what rests on its shapes, or on every last digit. A GPU adds up in any order."""
    with jax.default_device(jax.devices("cpu")[0]), shaped(None):
        yield


@pytest.fixture
def no_cache(monkeypatch):
    """For tests of the library's store, and counts of compilations."""
    monkeypatch.setenv("JHAWKES_CACHE", "")
    with caches.without_jax_cache():
        yield


@pytest.fixture
def compilations(no_cache):
    """The names of what XLA compiles while the test runs."""
    names = []

    def listen(event, duration, **details):
        if event.endswith("backend_compile_duration"):
            names.append(details.get("fun_name"))

    jax.monitoring.register_event_duration_secs_listener(listen)
    yield names
    jax.monitoring.unregister_event_duration_listener(listen)


@pytest.fixture(autouse=True)
def _release_compiled_code():
    """Linux lets a process map 65,530 pieces of memory, and compiled code takes many."""
    yield
    maps = Path("/proc/self/maps")
    if maps.exists() and maps.read_bytes().count(b"\n") > 30_000:
        jax.clear_caches()
        gc.collect()
