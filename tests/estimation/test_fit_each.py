import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jhawkes as jh
from tests.helpers import KEY, hawkes

pytestmark = pytest.mark.slow

MODEL = hawkes(1.0, 1.0, 2.0)


def test_intervals_cover_the_truth():
    fits = jh.fit_each(jh.simulate(KEY, MODEL, end=1000.0, paths=2000))
    assert (fits.status == "ok").all()
    for (low, high), truth in zip(fits.interval(0.95).values(), (1, 1, 2, 0.5), strict=True):
        assert 0.93 <= np.mean((low <= truth) & (truth <= high)) <= 0.97  # 4 standard errors


def test_poisson_data_give_no_confident_kernel():
    fits = jh.fit_each(jh.simulate(KEY, jh.Poisson(1.0), end=200.0, paths=500))
    assert fits.converged.all()
    assert fits.unidentified.mean() > 0.99 - 4 * np.sqrt(0.01 / 500)
    for name in ("kernel.jump", "kernel.decay", "branching_ratio"):
        assert np.isnan(fits.stderr[name][fits.unidentified]).all()
    assert "Poisson" in fits[0].status


def test_members_are_fitted_as_if_alone():
    times = jh.simulate(KEY, MODEL, count=250).times
    members = [jh.Events(times[:size], start=3, end=times[size]) for size in (249, 200, 150)]
    batch = jh.Events.stack([*members, jh.Events([1.0], end=2), jh.Events([], end=2)])
    with pytest.warns(jh.ConvergenceWarning, match="2 of 5"):
        fits = jh.fit_each(batch)
    assert_array_equal(fits.converged, [True, True, True, False, False])
    assert "fewer events" in fits.status[3]
    assert "2 not converged" in str(fits)
    assert_allclose(fits.model.branching_ratio[:3], fits.params["branching_ratio"][:3])
    mapped = jax.vmap(lambda member: jh.fit(member, MODEL))(batch)
    assert_array_equal(mapped.converged, fits.converged)
    for index, member in enumerate(members):
        assert str(fits[index]) == str(jh.fit(member)) == str(mapped[index])
