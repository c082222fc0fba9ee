"""Under `jax.shard_map`, in a process of its own, since the devices are set before JAX starts."""

import subprocess
import sys

import pytest

SCRIPT = """
import jax, numpy as np, jhawkes as jh

jax.config.update("jax_num_cpu_devices", 2)
rng, paths = np.random.default_rng(0), jax.sharding.PartitionSpec("paths")
batch = jh.Events.stack(jh.Events(rng.uniform(0, 100, 400), end=100.0) for _ in range(2))
model = jh.Hawkes(0.5, jh.Exponential(jump=0.5, decay=1.0))
mesh = jax.sharding.Mesh(np.array(jax.devices()), ("paths",))
work = lambda events: {}
spread = jax.jit(jax.shard_map(work, mesh=mesh, in_specs=paths, out_specs=paths))
np.testing.assert_allclose(spread(batch), jax.jit(work)(batch), rtol=1e-6)
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    "call",
    [
        "jh.log_likelihood(model, events) + jh.residuals(model, events)[:, 7]",
        "jh.fit_each(events).log_likelihood",
    ],
)
def test_each_device_gives_what_one_does(call):
    done = subprocess.run(
        [sys.executable, "-c", SCRIPT.format(call)], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr[-2000:]
