import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jhawkes as jh
from tests.helpers import hawkes


def test_the_two_forms_of_the_kernel_agree():
    kernel = jh.Exponential.from_branching(ratio=0.8, decay=2.5)
    assert_allclose([kernel.jump, kernel(1.0), kernel.branching_ratio], [2, 2 * np.exp(-2.5), 0.8])
    assert_allclose(kernel.integral([0.0, 1.0]), [0, 0.8 * (1 - np.exp(-2.5))])
    with pytest.raises(TypeError):
        jh.Exponential(2.0, 2.5)


def test_a_model_is_an_immutable_pytree_of_its_parameters():
    model = hawkes(1, 2, 3)
    assert jax.tree.leaves(model) == [1.0, 2.0, 3.0]
    assert repr(model) == "Hawkes(baseline=1, kernel=Exponential(jump=2, decay=3))"
    with pytest.raises(AttributeError):
        model.baseline = 2.0


@pytest.mark.parametrize(
    "matrix",
    [
        [[0.3, 0.1], [0.9, 0.2]],
        [[0, 2], [0.3, 0]],
        [[0.5, 1], [0, 0.5]],
        [[0, 1], [0, 0]],
        np.zeros((2, 2)),
    ],
)
def test_branching_ratio_is_the_spectral_radius(matrix):
    decay = np.array([[1.0], [4.0]])
    model = hawkes([1, 1], np.array(matrix) * decay, decay)
    assert_allclose(model.branching_matrix, matrix)
    assert_allclose(model.branching_ratio, np.abs(np.linalg.eigvals(matrix)).max(), atol=1e-12)
    assert np.isfinite(jax.grad(lambda m: m.branching_ratio)(model).kernel.jump).all()


def test_a_batch_of_models_has_a_branching_ratio_each():
    models = jax.vmap(lambda jump: hawkes(1.0, jump, 2.0))(np.array([0.5, 1.0]))
    assert_allclose(models.branching_ratio, [0.25, 0.5])
    with pytest.raises(jh.InputError, match="batch of models"):
        jh.log_likelihood(models, jh.Events([1], end=2))


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: hawkes(1, 1, -2), "decay: got -2.0"),
        (lambda: hawkes(1, 1, 0), "decay: got 0.0"),
        (lambda: hawkes(-1, 1, 2), "baseline: got -1.0"),
        (lambda: hawkes(1, -1, 2), "kernel.jump: got -1.0"),
        (lambda: hawkes(1, np.nan, 2), "jump: got nan"),
        (lambda: hawkes(None, 1, 2), "baseline: None is not a number"),
        (lambda: hawkes([1, 1], [[1, 1], [-1, 1]], 2), r"jump\[1, 0\]"),
        (lambda: hawkes([1, 1], np.eye(2), [1, 2]), "ambiguous"),
        (lambda: hawkes([1, 1], np.eye(2), np.ones((3, 1))), "do not match"),
        (lambda: hawkes([1, 1, 1], np.eye(2), 1), "does not match the baseline"),
        (lambda: hawkes([1, 1], 1, 1), "does not match the baseline"),
        (lambda: hawkes(1, 1, 2, initial=[1, 2]), "initial_intensity"),
        (lambda: jh.Hawkes(1, 2), "Give a kernel"),
        (lambda: jh.Poisson("fast"), "not a number"),
        (lambda: jh.Poisson(np.eye(2)), "one per type"),
        (lambda: jax.jit(lambda: hawkes(1, 1, -2))(), "decay"),
    ],
)
def test_bad_input_names_its_cause(build, message):
    with pytest.raises(jh.InputError, match=message):
        build()
