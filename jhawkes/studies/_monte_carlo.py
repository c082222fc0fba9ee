"""`monte_carlo`: a pure function over many keys."""

import contextlib
import os
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from jhawkes._util._arrays import checked_key
from jhawkes._util._errors import (
    ConvergenceWarning,
    InputError,
    warn,
    whole_number,
)
from jhawkes._util._progress import progress_bar
from jhawkes._util._tracing import under_transformation
from jhawkes.events._capacity import aligned_empty
from jhawkes.studies._checkpoint import Checkpoint
from jhawkes.studies._program import Leaves, Program
from jhawkes.studies._workers import Span, run_chunks

_MOST_REPLICATES = 2**32


class Outcome(NamedTuple):
    results: Any
    truncated: np.ndarray  # for each replicate
    unconverged: np.ndarray

    def warn_of_unconverged(self, consequence: str) -> None:
        if self.unconverged.any():
            found = _among_the_replicates(self.unconverged, "an unconverged fit")
            warn(f"{found}. {consequence} Try longer paths.", ConvergenceWarning)


def _among_the_replicates(flags: np.ndarray, what: str) -> str:
    first = flags.argmax()
    return f"{flags.sum():,} of {flags.size:,} replicates have {what} (the first is number {first})"


def monte_carlo(
    key: Array,
    replicate: Callable[[Array], Any],
    n: int,
    *,
    chunk: int | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    executor: Any = None,
    progress: bool | None = None,
    keep_truncated: bool = False,
) -> Any:
    """Run a Monte Carlo study: call a function with `n` keys, on all cores or devices.

    Replicate i gets the key `jax.random.fold_in(key, i)`, whatever the chunks and the workers.

    A truncated path is an error, and unconverged fits are counted in a warning. Inside a jit, vmap
    or loop of your own they are seen only if you return the `Events` or the `Fit`.

    Args:
        key: a JAX random key, such as `jax.random.key(0)`. The same key gives the same result.
        replicate: a pure function of one key that returns a pytree of arrays. It is traced for each
            study. A `jax.tree_util.Partial` whose arguments alone differ is compiled once.
        n: the number of replicates.
        chunk: the number of replicates that run side by side. By default it is as many as stay
            small in memory. The limits are 2**24 replicates and 8 GiB.
        checkpoint: a folder that keeps every finished chunk. The same call resumes from it, also
            with another `n`, `chunk` or `executor`.
        executor: a Dask `Client`, or any `concurrent.futures` executor. Its workers get JAX's
            settings, and one whose program differs from the caller's is refused.
        progress: whether to show a progress bar. By default one appears in a terminal or a notebook
            if the work is slow.
        keep_truncated: whether to accept replicates with a truncated path among the results.

    Returns:
        The pytree that `replicate` returns, with a leading axis of length `n` on every array.

    Raises:
        InputError: if a path is truncated, the checkpoint is of another study, or a chunk would not
            fit in memory.

    Examples:
        >>> import jax, jhawkes as jh
        >>> def count(key):
        ...     return jh.simulate(key, jh.Poisson(2.0), end=5.0, max_events=60).count
        >>> round(float(jh.monte_carlo(jax.random.key(0), count, 10_000).mean()))
        10
    """
    outcome = run(
        key, replicate, n, chunk=chunk, checkpoint=checkpoint, executor=executor, progress=progress
    )
    if outcome.truncated.any() and not keep_truncated:
        raise InputError(
            f"replicate: {_among_the_replicates(outcome.truncated, 'a truncated path')}, which "
            "would bias the results. Raise max_events, and check that the parameters are valid. To "
            "accept them, pass keep_truncated=True."
        )
    outcome.warn_of_unconverged("They are among the results: return .converged to leave them out.")
    return jax.device_put(outcome.results)


def run(
    key: Array,
    replicate: Callable[[Array], Any],
    n: int,
    *,
    chunk: int | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    executor: Any = None,
    progress: bool | None = None,
) -> Outcome:
    key, n = checked_key(key), whole_number("n", n)
    if under_transformation(key):
        raise InputError("monte_carlo: it sizes its own batches. Call it outside jit and vmap.")
    if executor is not None and not hasattr(executor, "submit"):
        raise InputError(
            f"executor: got {executor!r:.60}. Give a Dask Client or a concurrent.futures executor."
        )
    program = Program(replicate, key)
    if chunk is None:
        width = program.default_width(n)
    else:
        width = program.checked_width(min(whole_number("chunk", chunk), n))
    results, done = _room_for(program, n), np.zeros(n, bool)
    saved = None if checkpoint is None else Checkpoint(checkpoint, program)

    with progress_bar("Replicates", n, progress) as advance:

        def keep(first: int, leaves: Leaves) -> None:
            rows = slice(first, first + len(leaves[0]))
            for result, leaf in zip(results, leaves, strict=True):
                result[rows] = leaf
            done[rows] = True
            advance(len(leaves[0]))

        for position, (first, leaves) in enumerate(saved.finished(n) if saved else ()):
            if saved and saved.needs_proof and position == 0:
                size = min(len(leaves[0]), width)
                [(_, again)] = run_chunks(program, [(first, size)], width, executor)
                saved.prove([leaf[:size] for leaf in leaves], again)
            keep(first, leaves)
        running = run_chunks(program, list(_missing(done, width)), width, executor)
        with contextlib.closing(running):  # type: ignore[type-var]
            for first, leaves in running:
                if saved:
                    saved.write(first, leaves)
                keep(first, leaves)
    stacked, flags = jax.tree.unflatten(program.structure, results)
    return Outcome(stacked, *flags)


def _room_for(program: Program, n: int) -> Leaves:
    try:
        if n > _MOST_REPLICATES:
            raise MemoryError
        return [aligned_empty((n, *leaf.shape), leaf.dtype) for leaf in program.leaves]
    except MemoryError:
        size = n * sum(leaf.size * leaf.dtype.itemsize for leaf in program.leaves)
        raise InputError(
            f"n: {n:,} replicates are too many (their results take {size / 1e9:.3g} GB, and the "
            "limit is 2**32 of them). Return summaries rather than paths, or lower n."
        ) from None


def _missing(done: np.ndarray, width: int) -> Iterator[Span]:
    edges = np.flatnonzero(np.diff(done, prepend=True, append=True)).tolist()
    for start, stop in zip(edges[::2], edges[1::2], strict=True):
        yield from ((first, min(width, stop - first)) for first in range(start, stop, width))
