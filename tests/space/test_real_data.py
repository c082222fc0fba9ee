"""Published results for catalogues with places."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jhawkes as jh

KM = 6378.1 * np.pi / 180


def read(data_file, name, **options):
    region = data_file(f"space/{name}_region.csv")
    return jh.read_events(data_file(f"space/{name}.csv"), region=region, unit="days", **options)


@pytest.mark.filterwarnings("ignore::jhawkes.DataWarning")  # of thresholds
@pytest.mark.parametrize(
    ("name", "window", "count", "published", "log_likelihood"),
    [
        (
            "iran",
            ("1991-01-01", "2011-01-01"),
            695,
            [0.5484, 0.1862, 0.0471, 2.7071, 1.1548, 0.0160, 2.3234, 0.0238],
            -3888.709,
        ),
        (
            "japan",
            ("1953-05-26", "1990-01-08"),
            4656,
            [0.55061, 0.16576, 0.029615, 1.6579, 1.1534, 0.0018338, 1.9505, 1.0670],
            -15310.9519,
        ),
    ],
    ids=["iran", "japan"],
)
def test_zhuangs_etas_matches_the_r_package(
    data_file, name, window, count, published, log_likelihood
):
    """Jalilian (2019), whose lengths are degrees."""
    events = read(data_file, name, min_mark=4.5, start=window[0], end=window[1])
    fit = jh.fit(events, "zhuang-etas")
    model, kernel, spread = fit.model, fit.model.kernel, fit.model.spread
    mu = model.baseline * events.duration / model.background.total
    in_time = kernel.branching_ratio, kernel.offset, model.marks.sensitivity, kernel.power
    in_space = (spread.width / KM) ** 2, 1 + spread.tail, spread.widening
    assert (fit.n_events, fit.status) == (count, "ok")
    assert_allclose([mu, *in_time, *in_space], published, rtol=2e-3)
    assert_allclose(fit.log_likelihood + 2 * count * np.log(KM), log_likelihood, atol=0.01, rtol=0)


def test_san_jacinto_scores_as_in_the_benchmark_at_its_parameters(data_file):
    """EarthquakeNPP, with its own area and its own limits of the integrals."""
    every = read(data_file, "sanjac", start="2016-01-01", end="2018-01-01")
    # It drops the few events that its jitter moved over the boundary, and rounds magnitudes.
    times, marks, locations = (x[every.inside] for x in (every.times, every.marks, every.locations))
    marks = np.floor(marks / 0.1 + 0.5) * 0.1
    events = jh.Events(times, end=every.end, marks=marks, locations=locations, region=every.region)
    mu, k, c, tau, d = 10 ** np.array(
        [-4.12667795, -3.47864031, -4.38861945, 3.00962778, -2.49389938]
    )
    a, omega, gamma, rho = 1.25612849, -0.18133781, 0.83351678, 0.47007465
    model = jh.SpaceTimeHawkes(
        mu * events.region.area,
        jh.TaperedPowerLaw(k * np.pi / rho * d**-rho, c, 1 + omega, tau),
        jh.PowerLawSpread(d**0.5, rho, gamma, reference=1.0),
        jh.Magnitudes(a - rho * gamma, reference=1.0),
        edges="plane",
    )
    tested = events.times >= 0
    t, points, rate = events.times[tested], events.locations[tested], mu * 10306.063186
    at_points = jh.intensity(model, events, t, locations=points)
    overall = jh.intensity(model, events, t) - model.baseline + rate
    triggered = np.ptp(jh.compensator(model, events, t[[0, -1]])) - model.baseline * np.ptp(t)
    temporal = np.log(overall).mean() - (rate * t[-1] + triggered) / len(t)
    spatial = np.log(at_points / overall).mean()
    assert len(t) == 4399
    assert_allclose([temporal, spatial], [1.1325267, -5.3981182], atol=1e-7, rtol=0)
    whole_window = jh.held_out_score(model, events.window(-1.0), after=0.0)
    assert_allclose(
        [whole_window.temporal, whole_window.spatial], [temporal - 0.001, spatial], atol=1e-3
    )
