"""Timing one call, as a user makes it."""

import resource
import sys
import time
from collections.abc import Callable
from typing import Any

import jax

SETTLE = 0.2  # seconds; threads of the call before go on spinning, and would take a core


def timed(
    function: Callable[..., Any], *arguments: Any, **options: Any
) -> tuple[float, float, Any]:
    """The seconds on the clock, those of the processor, and the result."""
    time.sleep(SETTLE)
    wall, cpu = time.perf_counter(), time.process_time()
    result = jax.block_until_ready(function(*arguments, **options))
    return time.perf_counter() - wall, time.process_time() - cpu, result


def verdict(target: float, met: bool) -> str:
    return f"the target of {target:.3g} is {'met' if met else 'MISSED'}"


def peak_gigabytes() -> float:
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / (1e9 if sys.platform == "darwin" else 1e9 / 1024)
