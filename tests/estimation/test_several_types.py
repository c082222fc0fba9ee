import jax
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree
from numpy.testing import assert_allclose

import jhawkes as jh
from tests.helpers import KEY, hawkes

pytestmark = pytest.mark.slow

DECAYS = {
    "shared": 3.0,
    "target": [[0.2], [40.0]],
    "source": [[0.2, 40.0]],
    "pair": [[0.3, 50.0], [9.0, 1.0]],
}


def simulated(sharing):
    model = hawkes(
        [0.4, 0.2], np.array([[0.3, 0.2], [0.5, 0.3]]) * DECAYS[sharing], DECAYS[sharing]
    )
    return model, jh.simulate(KEY, model, count=5000)


@pytest.mark.parametrize("sharing", DECAYS)
def test_each_way_of_sharing_the_decay(sharing):
    model, events = simulated(sharing)
    fit = jh.fit(events, jh.initial_model(events, decay=sharing))
    assert fit.status == "ok"
    assert fit.model.kernel.decay.shape == np.shape(DECAYS[sharing])
    assert fit.log_likelihood >= jh.log_likelihood(model, events)
    point, unravel = ravel_pytree(fit.model)
    assert np.all(np.abs(point - ravel_pytree(model)[0]) < 4 * np.sqrt(np.diag(fit.covariance)))
    hessian = jax.hessian(lambda point: jh.log_likelihood(unravel(point), events))(point)
    assert_allclose(fit.covariance, np.linalg.inv(-hessian), rtol=1e-4, atol=1e-9)


def test_nan_leaves_an_entry_free():
    _, events = simulated("shared")
    fit = jh.fit(events, fixed={"kernel.jump": [[np.nan, 0.0], [np.nan, np.nan]]})
    assert fit.status == "ok"
    assert (fit.params["kernel.jump"][0, 1], fit.n_parameters) == (0, 6)
    assert (fit.stderr["kernel.jump"] > 0).tolist() == [[True, False], [True, True]]


def test_an_empty_type_leaves_its_children_unidentified():
    alone = jh.simulate(KEY, hawkes(1, 1, 2), count=5000)
    fit = jh.fit(jh.Events.from_types({"busy": alone.times, "idle": []}, end=alone.end))
    assert fit.converged
    assert "unidentified: the data do not determine kernel.jump[busy, idle]" in fit.status
    assert np.isfinite(fit.stderr["kernel.jump"]).tolist() == [[True, False], [False, False]]
    single = jh.fit(alone)
    assert_allclose(fit.log_likelihood, single.log_likelihood)
    assert_allclose(fit.stderr["branching_ratio"], single.stderr["branching_ratio"], rtol=1e-5)
