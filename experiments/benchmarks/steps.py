"""Counting the sequential steps of a computation, which is what an accelerator pays for."""

import contextlib
import math
from unittest import mock

import jax
import jax.numpy as jnp
from jax import lax


@contextlib.contextmanager
def counted():
    """Gives a list, to which each loop that is traced inside adds its steps whenever it runs."""
    steps, (scan, loop, search) = [], (lax.scan, lax.while_loop, jnp.searchsorted)
    fori, mapped = lax.fori_loop, lax.map

    def add(number):
        jax.debug.callback(lambda: steps.append(number))

    def length(tree):
        return len(jax.tree.leaves(tree)[0])

    def counting(body):
        return lambda *arguments: (add(1), body(*arguments))[1]

    def counted_scan(step, start, xs=None, **options):
        add(options.get("length") or length(xs))
        return scan(step, start, xs, **options)

    def counted_map(function, xs, batch_size=None):
        add(math.ceil(length(xs) / (batch_size or 1)))
        return mapped(function, xs, batch_size=batch_size)

    def counted_search(values, *arguments, **options):
        add(len(values).bit_length())
        return search(values, *arguments, **options)

    loops = {
        "scan": counted_scan,
        "map": counted_map,
        "while_loop": lambda going, step, start: loop(going, counting(step), start),
        "fori_loop": lambda low, high, step, start: fori(low, high, counting(step), start),
    }
    jax.clear_caches()
    try:
        with (
            mock.patch.multiple(lax, **loops),
            mock.patch.object(jnp, "searchsorted", counted_search),
        ):
            yield steps
    finally:
        jax.clear_caches()


def steps_of(work):
    with counted() as steps:
        jax.block_until_ready(work())
        jax.effects_barrier()
        return sum(steps)
