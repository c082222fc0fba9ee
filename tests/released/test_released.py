import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.released import behaviour
from tests.tiers import slow_but

THEN = json.loads(behaviour.RECORD.read_text())


# These defaults became None, which does the same, so that a fit can tell what was said.
UNSAID = [["start", "KEYWORD_ONLY", "0.0"], ["ties", "KEYWORD_ONLY", "'strict'"]]
NOW_OPTIONAL = {
    ".forecast": {"events"},
    ".DynamicContagion": {"decay", "self_jump", "shock_rate", "shock_jump"},
}


def as_released(name, arguments):
    if name in NOW_OPTIONAL:
        return [[*a[:2], None] if a[0] in NOW_OPTIONAL[name] else a for a in arguments]
    former = {a[0]: a for a in UNSAID if a in THEN["signatures"][name]}
    return [former[a[0]] if a[0] in former and a[2] == "None" else a for a in arguments]


def test_every_released_call_still_binds_in_the_same_way():
    now = behaviour.signatures()
    assert not set(THEN["signatures"]) - set(now)
    for name, then in THEN["signatures"].items():
        if then is None:
            continue
        now[name] = as_released(name, now[name])
        by_position = [argument for argument in then if "POSITIONAL" in argument[1]]
        assert now[name][: len(by_position)] == by_position, name
        assert all(argument in now[name] for argument in then), name
        assert all(new[2] is not None for new in now[name] if new not in then), name


@pytest.mark.parametrize("name", THEN["leaves"])
def test_a_model_keeps_the_order_of_its_parameters(name):
    """Saved fits and checkpoints hold them in that order."""
    assert behaviour.leaves(name) == THEN["leaves"][name]


@pytest.mark.parametrize("name", slow_but(THEN["results"], "contagion"))
def test_a_key_gives_the_same_path_and_the_same_fit(name):
    now, then = behaviour.results(name), THEN["results"][name]
    for what in ("count", "names", "n_parameters"):
        assert now[what] == then[what]
    for what in ("times", "log_likelihood", "residuals", "maximum"):
        assert_allclose(now[what], then[what], rtol=1e-8, err_msg=what)
    assert_allclose(now["stderr"], then["stderr"], rtol=1e-3)
    has_error = np.isfinite(then["stderr"])
    moved = np.abs(np.array(now["params"])[has_error] - np.array(then["params"])[has_error])
    assert np.all(moved <= 1e-3 * np.array(then["stderr"])[has_error])
