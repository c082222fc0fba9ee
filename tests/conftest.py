import gc
import os
from pathlib import Path

import jax
import pytest
from hypothesis import settings

import jhawkes  # noqa: F401  (turns on 64-bit mode before any array is made)

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


def pytest_collection_modifyitems(items):
    """The longest files first, so that the workers finish together."""
    longest = ("test_every_model.py", "test_experiments.py", "test_docs.py", "test_variants.py")
    items.sort(key=lambda item: item.path.name not in longest and item.path.parent.name != "calls")


def pytest_configure(config):
    """Tests of many small models spend much of their time tracing, and so collecting garbage."""
    gc.freeze()
    gc.set_threshold(100_000, 10, 10)


@pytest.fixture(scope="session")
def data_file():
    """The path of a third-party data set. These are not distributed with the project."""
    folder = Path(os.environ.get("JHAWKES_DATA", Path(__file__).parents[2] / "shared" / "data"))

    def find(name):
        if not (folder / name).exists():
            pytest.skip(f"{name} is third-party data; set JHAWKES_DATA to the folder that holds it")
        return folder / name

    return find


@pytest.fixture(scope="session", autouse=True)
def _store_of_this_run(tmp_path_factory):
    """It starts empty, and the workers share it as a user's scripts would."""
    folder = tmp_path_factory.getbasetemp()
    folder = folder.parent if "PYTEST_XDIST_WORKER" in os.environ else folder
    os.environ["JHAWKES_CACHE"] = str(folder / "store")


@pytest.fixture
def no_store(monkeypatch):
    """For a test that changes a constant of the library, which a stored program would not see."""
    monkeypatch.setenv("JHAWKES_CACHE", "")


@pytest.fixture
def compilations(no_store):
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
