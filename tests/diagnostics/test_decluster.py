import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jhawkes as jh
from tests.helpers import KEY, hawkes
from tests.tiers import slow_but
from tests.zoo import ZOO

DRAWS = 4000


@pytest.mark.filterwarnings("ignore::jhawkes.TiesWarning")
@pytest.mark.parametrize(
    "name", slow_but(["asymmetric types", "etas", "steps, two types"], "asymmetric types")
)
def test_parents_are_drawn_in_proportion_to_what_they_add(name):
    model, direct, *_ = ZOO[name]
    times, marks = np.array([0.2, 0.9, 1.0, 1.5, 1.5, 1.6, 2.2]), np.linspace(7, 4, 7)
    types = np.array([0, 1, 0, 0, 1, 1, 0]) % model.n_types
    events = jh.Events(times, start=0.5, end=3, types=types, marks=marks)
    odds = np.zeros((7, 8))  # the last column is for no parent
    for k, (t, target) in enumerate(zip(times, types, strict=True)):
        past = times < t
        odds[k, :7][past] = direct.weight(marks)[past] * direct.kernel(
            t - times[past], target, types[past]
        )
        odds[k, 7] = direct.background(t, target)
    chances = (odds / odds.sum(axis=1, keepdims=True))[1:]

    result = jh.decluster(model, events)
    assert_allclose(result.background, chances[:, 7])
    parents = jax.vmap(lambda key: result.sample(key).parent)(jax.random.split(KEY, DRAWS))
    shares = (np.asarray(parents)[:, 1:7, None] % 8 == np.arange(8)).mean(axis=0)
    assert np.all(np.abs(shares - chances) <= 4.5 * np.sqrt(chances * (1 - chances) / DRAWS) + 1e-9)


def test_an_event_that_both_sides_hold_impossible_gives_no_gain():
    events = jh.Events([1, 4], types=[0, 1], end=5)
    score = jh.held_out_score(jh.Poisson([1.0, 0.0]), jh.Events.stack([events] * 2), after=3)
    assert np.isneginf(score.log_likelihood).all()
    assert np.isnan(score[2]).all()


def test_held_out_score():
    score = jh.held_out_score(hawkes(0.5, 0.5, 1), jh.Events([1, 2, 4], end=5), after=3)
    poisson = np.log(2 / 3) - 2 * 2 / 3
    assert_allclose(jax.tree.leaves(score), [-2.056917, 1, -2.056917 - poisson], atol=1e-6)
    none = jh.held_out_score(hawkes(0.5, 0.5, 1), jh.Events([1, 2, 4], end=5), after=4.5)
    assert (none.n_events, none.temporal) == (0, -np.inf)
    with pytest.raises(jh.InputError, match="not inside"):
        jh.held_out_score(hawkes(0.5, 0.5, 1), jh.Events([1], end=5), after=5)
