"""Published results, and results of other software, from default settings."""

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import jhawkes as jh


def test_retweets_match_the_r_package_stelfi(data_file):
    events = jh.read_events(
        data_file("retweets_niwa.csv"), time="unix_s", unit="minutes", ties="drop"
    )
    fit = jh.fit(events)
    assert (fit.n_events, fit.status) == (4772, "ok")
    assert_allclose(list(fit.params.values())[:3], [0.06328099, 0.07596531, 0.07911346], rtol=3e-4)
    assert_allclose(
        list(fit.stderr.values())[:3], [0.017783908, 0.007777899, 0.008109789], rtol=1e-3
    )
    published = jh.Hawkes(0.06328099, jh.Exponential(jump=0.07596531, decay=0.07911346))
    assert_allclose(jh.log_likelihood(published, events), -1114.364127, atol=1e-6, rtol=0)
    assert fit.log_likelihood >= -1114.364127


def test_fiji_and_vanuatu_match_hawkes_rs(data_file):
    table = pd.read_csv(data_file("fiji_vanuatu_usgs.csv"))
    times = {
        name: table.time[table.place.str.contains(name, na=False)] for name in ("Fiji", "Vanuatu")
    }
    fit = jh.fit(jh.Events.from_types(times, start="1991-01-01", end="2016-01-01", unit="days"))
    assert_allclose(fit.params["baseline"], [0.066528, 0.038709], atol=1e-6)
    assert_allclose(fit.model.branching_matrix, [[0.062558, 0], [0.001990, 0.171166]], atol=1e-6)
    assert_allclose(fit.params["kernel.decay"], 7.705369, rtol=1e-5)
    assert_allclose(fit.log_likelihood, -3908.245901, atol=1e-6, rtol=0)
    assert fit.status.startswith("boundary: the maximum is at 0 for kernel.jump[Fiji, Vanuatu]")


@pytest.mark.parametrize(
    ("fixed", "expected", "log_likelihood"),
    [
        ({"baseline": 0}, [0, 69.845, 0.040761, 1.0024, 2.8263], 1806.1607072),
        (None, [1.180320, 68.416174, 0.04902759, 1.051735, 2.819600], 1806.3088015),
    ],
    ids=["SASeis2006", "SAPP"],
)
def test_miyagi_matches_ogatas_programs(data_file, fixed, expected, log_likelihood):
    events = jh.read_events(data_file("miyagi2003.csv"), min_mark=2.5, start=0.01, end=18.68)
    fit = jh.fit(events, jh.initial_model(events, "etas", reference=6.2), fixed=fixed)
    assert (fit.n_events, len(events.times), fit.unidentified) == (536, 553, False)
    assert_allclose(fit.log_likelihood, log_likelihood, atol=1e-5, rtol=0)
    assert_allclose(list(fit.params.values())[:5], expected, rtol=1e-4)


def test_japan_etas_matches_a_direct_sum(data_file):
    window = {"start": "2015-01-01", "end": "2026-01-01", "unit": "days"}
    path = data_file("usgs_japan_2015_2025.csv")
    assert jh.read_events(path, min_mark=4.5, **window).count == 6353
    events = jh.read_events(
        path, where={"type": ["earthquake", "nuclear explosion"]}, min_mark=4.5, **window
    )
    fit = jh.fit(events, "etas")
    assert (fit.status, fit.n_parameters) == ("ok", 5)
    assert_allclose(fit.log_likelihood, -2054.338242, atol=1e-5, rtol=0)
    expected = [0.694609, 0.032095, 0.010906, 1.086791, 1.223395, 1 / (events.marks.mean() - 4.45)]
    assert_allclose(list(fit.params.values())[:6], expected, rtol=1e-4)
