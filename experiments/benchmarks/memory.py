"""Time and peak memory of large fits to simulated events, each in a process of its own."""

import resource
import subprocess
import sys
import time

CASES = [("exponential", 10**6), ("exponential", 10**7), ("power-law", 10**5), ("power-law", 10**6)]


def measure(family: str, events: int) -> None:
    import jax

    import jhawkes as jh

    kernels = {
        "exponential": jh.Exponential(jump=1.0, decay=2.0),
        "power-law": jh.PowerLaw(scale=0.05, offset=0.1, power=2.0),
    }
    data = jh.simulate(jax.random.key(0), jh.Hawkes(1.0, kernels[family]), end=events / 2)
    began = time.perf_counter()
    status = jh.fit(data, family).status
    seconds = time.perf_counter() - began
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    gigabytes = peak / (1e9 if sys.platform == "darwin" else 1e9 / 1024)
    print(f"{family:12}{data.count:12,} events {seconds:6.1f} s cold {gigabytes:5.2f} GB  {status}")


if __name__ == "__main__":
    if len(sys.argv) > 1:
        measure(sys.argv[1], int(sys.argv[2]))
    else:
        for family, events in CASES:
            subprocess.run([sys.executable, __file__, family, str(events)], check=True)
