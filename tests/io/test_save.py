import contextlib
import json
import pickle
from pathlib import Path

import jax
import numpy as np
import optax
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal, assert_equal

import jhawkes as jh
from jhawkes.io.saving._save import VERSIONS
from tests import parts
from tests.helpers import KEY, hawkes
from tests.zoo import ZOO

SAVED = Path(__file__).parents[1] / "saved"


@pytest.fixture(scope="module", params=["json", "npz"])
def again(request, tmp_path_factory):
    path = tmp_path_factory.mktemp("saved") / f"saved.{request.param}"

    def saved_and_loaded(obj, **options):
        jh.save(obj, path)
        return jh.load(path, **options)

    return saved_and_loaded


def assert_same(found, expected):
    assert jax.tree.structure(found) == jax.tree.structure(expected)
    jax.tree.map(lambda a, b: assert_array_equal(a, b, strict=True), found, expected)


def own_parts(model):
    """The classes and functions in a model that are not ours."""
    parts = [getattr(model, name, None) for name in ("kernel", "link", "baseline", "rate")]
    parts += [getattr(part, name, None) for part in parts for name in ("function", "bound")]
    named = (part if hasattr(part, "__name__") else type(part) for part in parts)
    return {part.__name__: part for part in named if part.__module__.startswith("tests")}


@pytest.mark.parametrize("name", ZOO)
def test_every_model_is_saved_and_pickled(again, name):
    model = ZOO[name].model
    if "<lambda>" in (custom := own_parts(model)):
        with pytest.raises(jh.InputError, match="write it with def"):
            again(model)
        return
    assert_same(again(model, custom=custom), model)
    assert_same(pickle.loads(pickle.dumps(model)), model)
    if custom:
        with pytest.raises(jh.InputError, match="custom="):
            again(model)


def wave(t, level):
    return level * (2 + jax.numpy.sin(t))


def test_a_function_is_saved_by_name_and_prices_with_their_process(again):
    model = jh.Poisson(jh.BaselineFunction(wave, 9.0, parameters={"level": 2.0}, breaks=[1, 2]))
    assert_same(again(model, custom={"wave": wave}), model)
    price = jh.finance.MidPrice(hawkes(1, 1, 2), tick=0.01)
    assert_same(again(price), price)


@given(
    members=st.lists(
        st.lists(st.tuples(st.floats(-5, 1e6), st.integers(0, 1), st.floats(-9, 9)), max_size=80),
        min_size=1,
        max_size=3,
    ),
    labels=st.lists(st.text(max_size=4), min_size=2, max_size=2, unique=True),
)
def test_events_come_back_bit_for_bit(again, members, labels):
    def built(rows):
        times, types, marks = np.reshape(rows, (-1, 3)).T
        events = jh.Events(times, types=types, marks=marks, n_types=2, end=1e6, ties="ordered")
        return events._replace(_labels=tuple(labels))

    for events in (built(members[0]), jh.Events.stack(map(built, members))):
        assert_same(again(events), events)


def test_clocks_shocks_and_counts_come_back(again):
    dated = jh.Events(
        ["2024-03-02T12:00:00.000000001"], start="2024-03-01", end="2024-03-05", unit="days"
    )
    long = jh.Events([2**60 + 1], end=2**60 + 9).with_shocks([1.0, 2.0], marks=[3.0, 4.0])
    counts = jh.Counts({"a": [1, 2, 0], "b": [0, 0, 9]}, 0.5, unit="days")
    for data in (dated, long, counts, jh.Counts.stack([counts, counts])):
        assert_same(again(data), data)


@pytest.mark.filterwarnings("ignore::jhawkes.ConvergenceWarning")
def test_fits_come_back_with_their_flags(again):
    paths = jh.Events.stack(
        [
            jh.Events([1, 2, 3], types=[0, 0, 0], n_types=2, end=4),
            jh.Events([], n_types=2, types=[], end=1),
        ]
    )
    fits = jh.fit_each(paths, "poisson")
    assert list(fits.converged) == [True, False]
    for fit in (fits, fits[0], fits[1]):
        for found in (again(fit), pickle.loads(pickle.dumps(fit))):
            assert str(found) == str(fit)
            assert_equal(found.stderr, fit.stderr)
            assert_same((found.model, found.events.count), (fit.model, fit.events.count))
    assert_same(again(fits.model), fits.model)


def test_a_fit_by_optax_pickles():
    fit = jh.fit(jh.Events([1, 2, 3], end=4), "poisson", optimizer=optax.adam(0.1))
    assert pickle.loads(pickle.dumps(fit)).params == fit.params


def test_version_1_of_every_format_still_opens():
    assert {path.stem for path in SAVED.glob("*.json")} >= {
        f"{name.removeprefix('jhawkes-')}-{version}"
        for name, newest in VERSIONS.items()
        for version in range(1, newest + 1)
    }
    marks = jh.Magnitudes(1.5, 4.0, rate=2.3, maximum=9.0)
    assert_same(
        jh.load(SAVED / "model-1.json"), jh.Hawkes(0.5, jh.PowerLaw(0.02, 0.01, 1.2), marks)
    )
    events = jh.load(SAVED / "events-1.json")
    assert (list(events.times), list(events.marks), events.count) == ([-1, 1.5], [4, 5], 1)
    assert (events.labels, events.unit, str(events.origin)) == (("a", "b"), "days", "2024-03-01")
    counts = jh.load(SAVED / "counts-1.json")
    assert (list(counts.counts), counts.width) == ([3, 0, 1], 0.5)
    for name in ("fit-1.json", "fit-1.npz"):
        fit = jh.load(SAVED / name)
        assert (fit.status, fit.n_events, fit.n_parameters) == ("ok", 100, 2)
        assert fit.stderr["kernel.decay"] == 0 < fit.stderr["kernel.jump"]
        assert_allclose(fit.log_likelihood, jh.log_likelihood(fit.model, fit.events))
    low, high = fit.profile_interval("baseline")
    assert_allclose([low, high], fit.interval()["baseline"], rtol=0.1)


def test_version_2_of_models_and_fits_still_opens():
    model = jh.load(SAVED / "model-2.json")
    assert (model.labels, model.unit, str(model.origin)) == (("b", "a"), "days", "2024-03-01")
    assert (model.marks.step, model.kernel.jump[1, 0], model.baseline.rates[0, 1]) == (0.1, 0.9, 1)
    fit = jh.load(SAVED / "fit-2.json")
    assert (fit.status, fit.model.unit, fit.model.marks.step) == ("ok", "days", 0.1)
    assert_allclose(fit.log_likelihood, jh.log_likelihood(fit.model, fit.events))


def test_version_3_of_models_and_fits_still_opens():
    model = jh.load(SAVED / "model-3.json", custom=vars(parts))
    assert_allclose([model.baseline(1.0), model.kernel(0.5)], [0.721981160609, 0.272189410844])
    fit = jh.load(SAVED / "fit-3.json", custom=vars(parts))
    assert_allclose(fit.log_likelihood, jh.log_likelihood(fit.model, fit.events))
    drawn = jh.simulate(KEY, fit.model, end=20.0).marks
    assert len(drawn) > 20
    assert set(drawn) <= set(fit.events.marks)


def test_a_daily_baseline_of_version_3_counts_from_the_first_event_as_it_did():
    fit = jh.load(SAVED / "fit-3-daily.json")
    for model in (fit.model, jh.load(SAVED / "model-3-daily.json")):
        assert_allclose(jh.log_likelihood(model, fit.events), fit.log_likelihood)
        assert_allclose(jh.intensity(model, fit.events, [1.0, 9.0]), fit.params["rate.rates"][:2])


def test_version_4_of_models_and_fits_and_2_of_events_still_open():
    events, fit = jh.load(SAVED / "events-2.json"), jh.load(SAVED / "fit-4.json")
    assert (events.ids, events.zone, list(events.duration)) == (("x", "y"), "Europe/Rome", [16, 16])
    assert (fit.n_parameters, fit.params["rate.rates"].shape) == (4, (2, 3))
    assert_allclose(jh.log_likelihood(fit.model, events).sum(), fit.log_likelihood)
    cascade = jh.load(SAVED / "model-4.json")
    assert_same(cascade, jh.Cascade(jh.PowerLaw(0.02, 0.01, 1.2), jh.PowerMarks(0.5, 100)))


def test_version_5_of_models_and_fits_and_3_of_events_still_open():
    events, fit = jh.load(SAVED / "events-3.json"), jh.load(SAVED / "fit-5.json")
    assert (events.count, events.region.geographic, events.completeness.after_shocks) == (
        1,
        True,
        7,
    )
    assert_array_equal(events.locations, [(170, -18), (-179.5, -18)])
    assert_array_equal(events._data.threshold.at(np.array([1.0, 1.001, 3])), [4.5, 4.8, 4])
    assert (fit.converged, fit.model.background.neighbours, fit.model.region.area) == (True, 3, 60)
    assert_allclose(jh.log_likelihood(fit.model, fit.events), fit.log_likelihood)
    model = jh.load(SAVED / "model-5.json")
    assert (model.edges, model.region, model.kernel.cutoff) == ("plane", events.region, 30)
    assert_array_equal(model.background.values, [[1, 8]])


def test_version_6_of_fits_and_4_of_events_still_open():
    events, fit = jh.load(SAVED / "events-4.json"), jh.load(SAVED / "fit-6.json")
    assert (events.resolution, np.floor(events.times).tolist()) == (1, [0, 1, 1])
    assert tuple(events._stated) == (1, True, False, True)
    assert "robust" in repr(fit)
    assert fit.params["kernel.jump"] == 0
    assert_allclose(fit.interval()["kernel.jump"], [0, 0.2813], rtol=1e-3)


@pytest.mark.parametrize("name", ["Exponential", "TaperedPowerLaw", "Cascade"])
def test_a_class_with_the_name_of_one_of_ours_is_not_saved_as_ours(tmp_path, name):
    own = type(name, (jh.Exponential,), {})
    with pytest.raises(jh.InputError, match=f"{name} has the name of one of ours"):
        jh.save(jh.Hawkes(1.0, own(jump=1.0, decay=2.0)), tmp_path / "model.json")


def test_a_file_that_has_such_a_class_opens_with_it():
    own = type("PowerMarks", (jh.PowerMarks,), {})
    assert type(jh.load(SAVED / "model-4.json", custom={"PowerMarks": own}).marks) is own


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('{"baseline": 1, "kernel": {"jump": 1}}', "needs decay"),
        ('{"baseline": 1, "kernel": {"alpha": 1, "decay": 2}}', "no 'alpha'"),
        ('{"baseline": 1, "kernel.jump": 1, "kernel.decay": -2}', "above 0"),
        ('{"baseline": 1, "kernel": {"alpha": 1, "beta": 2}}', "has jump and decay"),
        ('{"type": "os.system"}', "not part of jhawkes"),
        ('{"format": "jhawkes-fit", "version": 99}', "Upgrade"),
        ('{"format": "jhawkes-fit", "version": 1}', "lacks"),
        ('{"format": "other", "version": 1}', "not of this kind"),
        ("[" * 100_000, "damaged"),
        ("", "damaged"),
    ],
    ids=lambda value: value[:40],
)
def test_bad_files_name_their_cause(tmp_path, text, cause):
    (tmp_path / "file").write_text(text)
    with pytest.raises(jh.InputError, match=cause):
        jh.load(tmp_path / "file")


@pytest.mark.parametrize("damage", [{"converged": "x"}, {"log_likelihood": None}])
def test_a_result_of_the_wrong_kind_is_damage(tmp_path, damage):
    record = json.loads((SAVED / "fit-1.json").read_text())
    (tmp_path / "fit.json").write_text(json.dumps(record | damage))
    with pytest.raises(jh.InputError, match=f"damaged.*{min(damage)}"):
        jh.load(tmp_path / "fit.json")


@settings(max_examples=150)
@given(name=st.sampled_from(["fit-1.npz", "fit-1.json", "events-1.json"]), data=st.data())
def test_damage_is_never_a_traceback(tmp_path_factory, name, data):
    path, content = tmp_path_factory.getbasetemp() / "damaged", (SAVED / name).read_bytes()
    path.write_bytes(content[: data.draw(st.integers(0, len(content) - 2))])
    with pytest.raises(jh.InputError):
        jh.load(path)
    if name.endswith("json"):
        record = json.loads(content)
        junk = st.sampled_from([None, -1, "x", [], {}, [[1]], 1e300, True])
        path.write_text(
            json.dumps(record | {data.draw(st.sampled_from(list(record))): data.draw(junk)})
        )
        with contextlib.suppress(jh.InputError):
            assert str(jh.load(path))


def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    jh.save(jh.Poisson(1.0), tmp_path / "model.npz")

    def full(*_, **__):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(np, "savez", full)
    with pytest.raises(jh.InputError, match="No space"):
        jh.save(jh.Poisson(2.0), tmp_path / "model.npz")
    assert [jh.load(path).rate for path in tmp_path.iterdir()] == [1.0]


def test_version_6_of_models_7_of_fits_and_5_of_events_still_open():
    model, fit = jh.load(SAVED / "model-6.json"), jh.load(SAVED / "fit-7.json")
    assert (model.region.area, list(map(len, model.region.polygons))) == (68, [1, 2])
    assert fit.model.region == fit.events.region == model.region
    assert_allclose(jh.log_likelihood(fit.model, fit.events), fit.log_likelihood)
    events = jh.load(SAVED / "events-5.json")
    assert (events.duration, events._clocks[0].hours.closed) == (6, ((1, 0),))


def test_version_9_of_fits_and_6_of_events_still_open():
    events, fit = jh.load(SAVED / "events-6.json"), jh.load(SAVED / "fit-9.json")
    assert_allclose(events._data.threshold.at(np.array([0.5, 1.001, 2.5])), [4.5, 4.8, 4.5])
    assert fit.events.completeness == events.completeness
    assert_allclose(jh.log_likelihood(fit.model, fit.events), fit.log_likelihood)


def test_version_7_of_models_8_of_fits_and_2_of_counts_still_open():
    model, counts = jh.load(SAVED / "model-7.json"), jh.load(SAVED / "counts-2.json")
    assert (model.dispersion, model.kernel.weights[1], model.change.waves[0]) == (0.1, 2, 0.3)
    assert (list(counts.counts), counts.start, str(counts.origin)) == ([3, 0, 1], 1, "2025-03-03")
    assert_allclose(jh.log_likelihood(model, counts), -4.2376826)
    fit = jh.load(SAVED / "fit-8.json")
    assert (fit.comparison.best, len(fit.comparison.rows)) == ("contagion", 6)
    assert_allclose(fit.interval()["branching_ratio"], [0, 0.2708], atol=1e-4)
