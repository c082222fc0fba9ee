"""Past 100 types a penalised fit goes by working sets."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import jhawkes as jh
from tests.helpers import KEY, assert_mean, hawkes
from tests.tiers import slow_but

SIZE, END, STRENGTH = 101, 1500.0, 150.0
RATIOS = 0.3 * (np.roll(np.eye(SIZE), 1, axis=0) + np.roll(np.eye(SIZE), 7, axis=0))
TRUTH = hawkes(np.full(SIZE, 0.03), 2 * RATIOS, 2.0)


@pytest.fixture(scope="module")
def events():
    return jh.simulate(KEY, TRUTH, end=END)


@pytest.fixture(scope="module")
def fit(events):
    return jh.fit(events, penalty="l1")


def direct(members, baseline, children, decay, ordered):
    """The log-likelihood, and its slopes in the baselines and in the children per event."""
    duration = np.mean([member.end - member.start for member in members])
    unit = decay / -np.expm1(-decay * duration)
    total, by_baseline, by_children = 0, np.zeros(SIZE), np.zeros((SIZE, SIZE))
    for member in members:
        times, types = member.times, member.types
        for row in range(len(times) - member.count, len(times)):
            past = slice(row if ordered else np.searchsorted(times, times[row]))
            sums = unit * np.bincount(
                types[past], np.exp(-decay * (times[row] - times[past])), SIZE
            )
            rate = baseline[types[row]] + children[types[row]] @ sums
            total += np.log(rate)
            by_baseline[types[row]] += 1 / rate
            by_children[types[row]] += sums / rate
        edges = [np.exp(-decay * np.maximum(t - times, 0)) for t in (member.start, member.end)]
        masses = unit / decay * np.bincount(types, edges[0] - edges[1], SIZE)
        total -= baseline.sum() * (member.end - member.start) + (children @ masses).sum()
        by_baseline -= member.end - member.start
        by_children -= masses
    return total, by_baseline, by_children


def children_of(fit, members):
    decay, duration = fit.params["kernel.decay"], np.mean([m.end - m.start for m in members])
    return fit.params["kernel.jump"] * -np.expm1(-decay * duration) / decay


@pytest.mark.filterwarnings("ignore::jhawkes.TiesWarning", "ignore::jhawkes.DataWarning")
@pytest.mark.parametrize(
    ("ties", "share"), slow_but([("strict", 1.0), ("ordered", 0.7)], ("ordered", 0.7))
)
def test_it_is_the_optimum_over_all_edges_with_ties_history_a_batch_and_an_empty_type(
    events, ties, share
):
    kept = events.types != 5
    times, types = np.round(events.times[kept], 2), events.types[kept]
    whole = jh.Events(times, types=types, n_types=SIZE, end=END, ties=ties)
    members = [whole.window(20.0, 300.0), whole.window(end=150.0)]
    strength, penalty = 40.0, jh.ElasticNet(40.0, share)
    fit = jh.fit(jh.Events.stack(members), penalty=penalty)
    baseline, decay = fit.params["baseline"], fit.params["kernel.decay"]
    children = children_of(fit, members)
    value, by_baseline, slopes = direct(members, baseline, children, decay, ties == "ordered")
    slopes -= strength * (share + (1 - share) * children)
    assert fit.converged
    assert_allclose(fit.log_likelihood, value, rtol=1e-10)
    assert 100 < np.count_nonzero(children) < 2000
    assert_allclose(slopes[children > 0], 0, atol=0.02)
    assert slopes[children == 0].max() < 0.5
    assert_allclose(by_baseline[baseline > 0], 0, atol=0.1)
    assert baseline[5] == 0
    for factor in (0.999, 1.001):
        assert direct(members, baseline, children, factor * decay, ties == "ordered")[0] < value


@pytest.mark.slow
def test_it_finds_the_edges_with_a_strength_of_its_own_choice(fit, events):
    found, true = fit.params["kernel.jump"] > 0, RATIOS > 0
    assert fit.status == "ok"
    assert 2 * (found & true).sum() / (found.sum() + true.sum()) > 0.9
    assert fit.n_parameters == SIZE + found.sum() + 1
    assert_allclose(fit.log_likelihood, jh.log_likelihood(fit.model, events), rtol=1e-10)


@pytest.mark.slow
def test_a_refit_of_the_chosen_edges_undoes_the_shrinkage(fit, events):
    fixed = {"kernel.jump": np.where(fit.params["kernel.jump"] > 0, np.nan, 0)}
    refit = jh.fit(events, penalty=jh.L1(0.0), fixed=fixed)
    assert_mean(refit.model.branching_matrix[RATIOS > 0], 0.3)


@pytest.mark.slow
def test_fixed_values_are_kept(events):
    jumps = np.full((SIZE, SIZE), np.nan)
    jumps[1, 0], jumps[3, 50] = 0, 0.25
    fixed = {"kernel.jump": jumps, "kernel.decay": 2.0, "baseline": 0.03}
    fit = jh.fit(events, penalty=jh.L1(STRENGTH), fixed=fixed)
    found = fit.params["kernel.jump"]
    assert (found[1, 0], found[3, 50], fit.params["kernel.decay"]) == (0, 0.25, 2.0)
    assert (fit.params["baseline"] == 0.03).all()
    assert found[2, 1] > 0
    assert_allclose(fit.log_likelihood, jh.log_likelihood(fit.model, events), rtol=1e-10)


def with_gaps():
    whole = jh.simulate(KEY, TRUTH, end=END, gaps=[(0, 30), (90, 91), (91.5, 92), (600, 660)])
    return jh.Events.stack([whole.window(10.0, 620.0), whole.window(630.0)]), "exponential", None


def with_marks():
    truth = jh.Hawkes(
        TRUTH.baseline, jh.Exponential(jump=RATIOS, decay=2.0), jh.Magnitudes(1.0, 3.0, 2.3)
    )
    whole = jh.simulate(KEY, truth, end=END)
    # The penalty takes the mean impact from a histogram, which is exact for a few distinct marks.
    rounded = jh.Events(whole.times, types=whole.types, marks=whole.marks // 0.25 / 4, end=END)
    return rounded.window(20.0), "etas-exponential", None


def with_ties():
    """Each baseline is tied to all, and half of the edges to those as far along the ring."""
    steps = np.subtract.outer(np.arange(SIZE), np.arange(SIZE)) % SIZE
    numbers = np.where(np.arange(SIZE) % 2, steps, SIZE + np.arange(SIZE**2).reshape(SIZE, SIZE))
    tied = {"baseline": 0, "kernel.jump": numbers}
    return jh.simulate(KEY, TRUTH, end=END), "exponential", tied


@pytest.mark.slow
@pytest.mark.parametrize("design", [with_gaps, with_marks, with_ties])
def test_with_other_designs_no_move_gains_on_the_penalised_likelihood(design, tmp_path):
    (events, family, tied), strength = design(), STRENGTH
    fit = jh.fit(events, family, penalty=jh.L1(strength), tied=tied)
    marked, duration = fit.model.marks is not None, np.mean(events.duration)

    def of_children(model):
        decay, impact = model.kernel.decay, model.marks.impact(events.marks).mean() if marked else 1
        jumps = model.kernel.jump * decay / -jnp.expm1(-decay * duration) / impact
        return eqx.tree_at(lambda own: own.kernel.jump, model, jumps)

    def penalised(model):
        reached = jh.log_likelihood(of_children(model), events, include_marks=marked).sum()
        return reached - strength * model.kernel.jump.sum()

    children = fit.model.kernel.jump**2 / of_children(fit.model).kernel.jump
    children = np.nan_to_num(children)
    slopes = jax.grad(penalised)(eqx.tree_at(lambda own: own.kernel.jump, fit.model, children))
    by_edge, by_baseline = np.array(slopes.kernel.jump), np.array(slopes.baseline)
    if tied:
        numbers = tied["kernel.jump"]
        by_edge = np.bincount(numbers.ravel(), by_edge.ravel())[numbers]
        by_baseline = np.full(SIZE, by_baseline.mean())
        assert np.ptp(fit.params["baseline"]) == np.ptp(children[numbers == 7]) == 0
        assert children[numbers == 7].min() > 0
    assert fit.converged
    assert_allclose(fit.log_likelihood, jh.log_likelihood(fit.model, events).sum(), rtol=1e-10)
    assert 50 < np.count_nonzero(children) < 2000
    assert_allclose(by_edge[children > 0], 0, atol=0.2)
    assert by_edge[children == 0].max() < 0.5
    assert_allclose(by_baseline[fit.params["baseline"] > 0], 0, atol=0.1)
    assert_allclose(jax.tree.leaves((slopes.kernel.decay, slopes.marks)), 0, atol=0.2)

    jh.save(fit := jh.fit(events, family, penalty="l1", tied=tied), tmp_path / "fit.json")
    assert repr(jh.load(tmp_path / "fit.json")) == repr(fit)
    chosen = fit.params["kernel.jump"] > 0
    assert chosen[RATIOS > 0].mean() > 0.95
    assert chosen[RATIOS == 0].mean() < 0.02


@pytest.mark.slow
def test_each_member_of_a_batch_is_fitted_as_it_would_be_alone(events):
    marks = np.random.default_rng(0).exponential(0.4, events.count)
    events = jh.Events(events.times, types=events.types, marks=marks, end=END)
    start = jh.Hawkes(TRUTH.baseline, TRUTH.kernel, jh.Magnitudes(0.1, 0.0, 2.3))
    members = [events.window(end=400.0), events.window(900.0), events.window(end=1e-9)]
    options = {"model": start, "penalty": jh.L1(60.0), "fixed": {"kernel.decay": 2.0}}
    with pytest.warns(jh.ConvergenceWarning, match="1 of 3"):
        each = jh.fit_each(jh.Events.stack(members), **options)
    for number, member in enumerate(members[:2]):
        alone = jh.fit(member, **options)
        assert_allclose(each.params["kernel.jump"][number], alone.params["kernel.jump"], atol=1e-9)
        assert repr(each[number]) == repr(alone)
    assert "3" in repr(each)
    assert list(each.converged) == [True, True, False]


def test_a_penalty_that_leaves_no_edge_leaves_the_decay_open(events):
    fit = jh.fit(events, penalty=jh.L1(1e9), search=False)
    assert_allclose(fit.params["baseline"], events.count_by_type / END)
    assert "unidentified: the data do not determine kernel.decay" in fit.status


def test_too_few_steps_are_reported(events):
    with pytest.warns(jh.ConvergenceWarning, match="not converged"):
        jh.fit(events, penalty=jh.L1(STRENGTH), max_steps=1, search=False)


@pytest.mark.slow
def test_the_summary_is_short_and_the_fit_is_saved_drawn_and_scored(fit, events, tmp_path):
    assert len(repr(fit).splitlines()) < 35
    assert "20 strongest of" in repr(fit)
    jh.save(fit, tmp_path / "fit.json")
    assert repr(jh.load(tmp_path / "fit.json")) == repr(fit)
    [image] = jh.plot.branching_matrix(fit, ax=Figure().subplots()).images
    assert_allclose(image.get_array(), fit.model.branching_matrix)
    assert np.isfinite(jh.compare({"sparse": fit}).rows["sparse"]["held_out"])


def test_each_edge_of_a_network_with_more_types_than_pixels_gets_a_dot():
    ring = hawkes(np.ones(300), np.roll(np.eye(300), 1, axis=0), 2.0)
    [dots] = jh.plot.branching_matrix(ring, ax=Figure().subplots()).collections
    assert {*map(tuple, dots.get_offsets().tolist())} == {(j, (j + 1) % 300) for j in range(300)}


def many(size):
    return jh.Events(np.arange(3.0 * size), types=np.arange(3 * size) % size, end=3.0 * size)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: jh.fit(many(2001), penalty="l1"), "at most 2,000"),
        (lambda: jh.fit(many(300)), "penalty='l1'"),
        (lambda: jh.fit(many(300), penalty="l2"), "sparse network"),
        (lambda: jh.fit(many(300), "power-law", penalty="l1"), "one exponential"),
        (lambda: jh.fit(many(300), penalty="l1", stationary=True), "stationary=True"),
        (lambda: jh.initial_model(many(101)), "sparse network"),
        (lambda: jh.fit(many(300), hawkes(np.ones(300), np.eye(300), 2.0)), "sparse network"),
        (lambda: jh.fit(many(300).window(0.5), penalty="l1", fixed={"baseline": 0}), "fixed at 0"),
        (lambda: jax.jit(lambda e: jh.fit(e, penalty=jh.L1(1.0)))(many(300)), "nor jit or vmap"),
        (
            lambda: jh.bootstrap(KEY, jh.fit(many(300), penalty=jh.L1(1e9), search=False)),
            "again and again",
        ),
    ],
)
def test_what_would_not_fit_in_memory_is_refused_with_the_reason(call, message):
    with pytest.raises(jh.InputError, match=message):
        call()
