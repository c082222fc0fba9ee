import os
import subprocess
import sys

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

from jhawkes._backend import _log


def run_python(code, **environment):
    clean = {name: value for name, value in os.environ.items() if name != "JAX_ENABLE_X64"}
    command = [sys.executable, "-c", code]
    return subprocess.check_output(command, env=clean | environment, text=True).split()


def test_import_is_light_and_turns_on_64_bit_mode():
    code = (
        "import sys, jhawkes, jax.numpy as jnp; print(jnp.zeros(1).dtype,"
        "*{'matplotlib', 'optax', 'pandas', 'typer', 'scipy.stats'} & set(sys.modules))"
    )
    assert run_python(code) == ["float64"]


@pytest.mark.slow
def test_the_main_job_runs_in_32_bit_mode_when_asked():
    code = (
        "import jax, jhawkes as jh;"
        "model = jh.Hawkes(1.0, jh.Exponential(jump=1.0, decay=2.0));"
        "fit = jh.fit(jh.simulate(jax.random.key(0), model, end=300.0));"
        "print(fit.model.baseline.dtype, fit.status, fit.params['branching_ratio'])"
    )
    dtype, status, ratio = run_python(code, JAX_ENABLE_X64="0")
    assert (dtype, status) == ("float32", "ok")
    assert abs(float(ratio) - 0.5) < 4 * 0.06


@pytest.mark.parametrize(
    ("ours", "numpys", "shift"), [(_log.log, np.log, 0), (_log.log1p, np.log1p, 1)]
)
def test_vectorised_logs_match_numpy(ours, numpys, shift):
    x = np.concatenate([np.geomspace(1e-300, 1e300, 9999), np.linspace(0.001, 3, 9999) - shift])
    x = np.concatenate([x, [-shift, -2, np.inf, np.nan, -1e-20]])
    with np.errstate(all="ignore"):
        assert_allclose(jax.jit(ours)(x), numpys(x), rtol=1e-15)


@pytest.mark.slow
def test_a_batch_that_is_sharded_over_devices_gives_the_same_results():
    code = """
import jax; jax.config.update("jax_num_cpu_devices", 4)
import jhawkes as jh, numpy as np
model = jh.Hawkes(1.0, jh.Exponential(jump=1.0, decay=2.0))
def study(key):
    events = jh.simulate(key, model, end=40.0, max_events=255)
    fit = jh.fit(events, model, search=False)
    return jax.numpy.stack([jh.log_likelihood(model, events), fit.log_likelihood])
keys = jax.random.split(jax.random.key(0), 8)
mesh = jax.sharding.Mesh(jax.devices(), "paths")
sharded = jax.jit(jax.vmap(study))(jax.device_put(keys, jax.NamedSharding(mesh, jax.P("paths"))))
print(len(sharded.sharding.device_set), sharded.is_fully_replicated)
print(np.abs(sharded - jax.jit(jax.vmap(study))(keys)).max())
"""
    devices, replicated, difference = run_python(code)
    assert (devices, replicated) == ("4", "False")
    assert float(difference) < 1e-8
