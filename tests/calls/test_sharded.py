"""Under `jax.shard_map`, in a process of its own, since the devices are set before JAX starts."""

import subprocess
import sys

import pytest

SCRIPT = """
import jax, numpy as np, jhawkes as jh

jax.config.update("jax_num_cpu_devices", 2)
rng, paths = np.random.default_rng(0), jax.sharding.PartitionSpec("paths")
places = dict(locations=rng.random((400, 2)), region=jh.Region.box(0, 1, 0, 1))
batch = jh.Events.stack(jh.Events(rng.uniform(0, 100, 400), end=100.0, **places) for _ in range(2))
model = jh.Hawkes(0.5, jh.Exponential(jump=0.5, decay=1.0))
pieces = jh.Hawkes(0.5, jh.PiecewiseConstant([0, 1, 2], [0.3, 0.1]))
in_space = jh.SpaceTimeHawkes(0.5, model.kernel, jh.GaussianSpread(0.1))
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
        "jh.log_likelihood(pieces, events) + jh.residuals(pieces, events)[:, 7]",
        "jh.intensity(pieces, events, 50.0)",
        "jh.log_likelihood(in_space, events)",
        "jh.fit_each(events).log_likelihood",
    ],
)
def test_each_device_gives_what_one_does(call):
    done = subprocess.run(
        [sys.executable, "-c", SCRIPT.format(call)], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr[-2000:]


BATCHES = """
import jax, numpy as np, jhawkes as jh
from jhawkes._backend import _jit

jax.config.update("jax_num_cpu_devices", 3)
key, model = jax.random.key(0), jh.Hawkes(1.0, jh.Exponential(jump=1.0, decay=2.0))
with jax.default_device(jax.devices()[0]):
    paths = jh.simulate(key, model, end=100.0, paths=7)
    fit = jh.fit(paths[0])
    expected = {0}
key, model = jax.device_put((key, model), jax.devices()[1])  # which must not pin the work
spread, call = set(), _jit.Jitted.__call__

def watched(self, *arguments):
    result = call(self, *arguments)
    leaf = jax.tree.leaves(result)[0]
    if not isinstance(leaf, jax.core.Tracer) and not leaf.sharding.is_fully_replicated:
        spread.add((self.__name__, len(leaf.devices())))
    return result

_jit.Jitted.__call__ = watched
jax.tree.map(lambda *both: np.testing.assert_allclose(*both, rtol=1e-6), {0}, expected)
assert spread >= {{(name, 3) for name in {1}}}, spread
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    ("call", "programs"),
    [
        ("jh.simulate(key, model, end=100.0, paths=50).times", ["_draw_paths"]),
        ("jh.fit_each(paths, model).params", ["side_by_side"]),
        ("jh.forecast(key, fit, until=110.0, paths=700).paths.count", ["_draw_paths"]),
        ("jh.goodness_of_fit(key, fit, 19)", ["_draw_paths", "side_by_side", "_of_each_draw"]),
    ],
)
def test_a_batch_is_split_between_all_devices(call, programs):
    script = BATCHES.format(call, programs)
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr[-2000:]
