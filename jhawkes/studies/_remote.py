"""Sending a study to other processes, and making sure that they run the same program."""

import functools
import os
import pickle
import platform
import threading
import uuid
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import jax

from jhawkes._backend._jax_settings import Settings, applied, portable_settings
from jhawkes._backend._parallel import as_caller
from jhawkes._util._errors import InputError
from jhawkes.studies._forked import in_fresh_interpreter, is_forked
from jhawkes.studies._identity import same_results, software
from jhawkes.studies._pickling import pickled, unpickled
from jhawkes.studies._program import Leaves, Program

# Some settings hold for a whole process, so a worker's threads take turns to prepare a study.
_preparing = threading.Lock()


class Answer(NamedTuple):
    leaves: Leaves
    proof: Leaves | None  # the study's first chunk, where the fingerprints cannot tell


class _Study(NamedTuple):
    name: str  # never used twice, since a worker's modules may change between equal studies
    settings: Settings
    function_and_key: bytes  # pickled apart, since they must be unpickled under the settings
    width: int
    fingerprint: str
    environment: dict[str, Any] | None  # in which a worker must find the same fingerprint


class RemoteStudy:
    """Workers call `work(first, size)`, and the caller takes each answer through `accepted`."""

    def __init__(self, program: Program, width: int) -> None:
        self._program, self._width = program, width
        function_and_key, placed = pickled(program.function, program.key)
        # A choice of devices shows in the fingerprint, and workers have their own.
        placed |= jax.default_device.value is not None or not jax.sharding.get_abstract_mesh().empty
        study = _Study(
            name=uuid.uuid4().hex,
            settings=portable_settings(),
            function_and_key=function_and_key,
            width=width,
            fingerprint=program.fingerprint()[0],
            environment=None if placed else _environment(),
        )
        self.work = functools.partial(_work, _process(), pickle.dumps(study))

    def accepted(self, answer: Answer) -> Leaves:
        if answer.proof is not None and not same_results(self._first_chunk, answer.proof):
            raise _another_program("its first chunk came out differently")
        return answer.leaves

    @functools.cached_property
    def _first_chunk(self) -> Leaves:
        # As in a study without an executor, it runs on a thread that is outside any mesh.
        with ThreadPoolExecutor(1) as thread:
            run = as_caller(self._program.run)
            return thread.submit(run, 0, self._width, self._width).result()


def _work(caller: tuple[str, int], packed: bytes, first: int, size: int) -> Answer:
    # Or the first worker on a machine would take three quarters of its GPU.
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
    if is_forked() and _process() != caller:
        return in_fresh_interpreter(_answer, packed, first, size)
    return _answer(packed, first, size)


def _answer(packed: bytes, first: int, size: int) -> Answer:
    with _preparing:
        run, proof = _prepared(packed)
    return Answer(run(first, size), proof)


@functools.lru_cache(maxsize=4)
def _prepared(packed: bytes) -> tuple[Callable[[int, int], Leaves], Leaves | None]:
    """Kept, so that a worker traces, checks and compiles a study once."""
    study: _Study = pickle.loads(packed)
    with applied(study.settings):
        try:
            program = Program(*unpickled(study.function_and_key))
        except Exception as error:  # the caller has traced this very function
            raise _another_program(f"there it raises {error!r:.200}") from error
        fingerprint, complete = program.fingerprint()
        same = fingerprint == study.fingerprint
        if not same and _environment() == study.environment:
            raise _another_program("its computation or its constants differ")
        run = functools.partial(program.run, width=study.width)
        if same and complete:
            program.compile(study.width)
            return as_caller(run), None
        return as_caller(run), run(0, study.width)


def _environment() -> dict[str, Any]:
    """Fingerprints of one program are equal only where this is. None of it can be sent."""
    constants = getattr(jax.config, "jax_use_simplified_jaxpr_constants", None)
    return software() | {"simplified constants": constants}


def _process() -> tuple[str, int]:
    return platform.node(), os.getpid()


def _another_program(sign: str) -> InputError:
    return InputError(
        f"executor: a worker has another program than this process ({sign}), so none of its "
        "results are kept. Workers import modules for themselves, and miss what was changed in "
        "them here. Pass such values as arguments, with functools.partial, and give the workers "
        "the same code."
    )
