import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jhawkes as jh
from jhawkes.diagnostics import _null_tails
from tests.helpers import KEY, hawkes
from tests.zoo import ZOO

MODEL = hawkes(1, 1, 2)


def direct(times, length):
    """Each test's statistic and p-value from its definition, by SciPy where it has the test."""
    n, gaps = len(times), np.diff(times, prepend=0)
    spacings = np.sort(gaps / times[-1])
    durbin = np.cumsum((n + 1 - np.arange(1, n + 1)) * np.diff(spacings, prepend=0))[:-1]
    centred = -np.expm1(-gaps) - np.mean(-np.expm1(-gaps))
    lags = np.arange(1, 11)
    correlations = np.array([centred[k:] @ centred[:-k] for k in lags]) / (centred @ centred)
    ljung_box = n * (n + 2) * np.sum(correlations**2 / (n - lags))
    band = stats.kstest(times / length, "uniform").statistic * np.sqrt(length)
    peak = np.append(0, times)[np.argmax(np.arange(n + 1) - np.append(0, times))] / length
    known = {"known_params": {"loc": 0, "scale": 1}, "statistic": "ad", "n_mc_samples": 1}
    return {
        "count": (n, 2 * min(stats.poisson.cdf(n, length), stats.poisson.sf(n - 1, length), 0.5)),
        "ks": stats.kstest(gaps, "expon")[:2],
        "anderson-darling": (stats.goodness_of_fit(stats.expon, gaps, **known).statistic, None),
        "autocorrelation": (ljung_box, stats.chi2.sf(ljung_box, 10)),
        "uniformity": stats.kstest(times[:-1] / times[-1], "uniform")[:2],
        "lewis": stats.kstest(durbin, "uniform")[:2],
        "band": (band, stats.kstwobign.sf(band)),
        "arcsine": (peak, 2 * min(stats.arcsine.cdf(peak), stats.arcsine.sf(peak))),
        "endpoint": ((n - length) / length**0.5, 2 * stats.norm.sf(abs(n - length) / length**0.5)),
    }


@pytest.mark.parametrize("type", [None, 0, 1])
def test_statistics_match_scipy(type):
    model = ZOO["asymmetric types"].model
    events = jh.simulate(KEY, model, count=256)
    events = events.window(20.0, events.end)
    times, types = events.times[-events.count :], events.types[-events.count :]
    values = np.asarray(jh.compensator(model, events, np.append(times, events.end)))
    values = values.sum(axis=1) if type is None else values[np.append(types == type, True), type]
    tests = jh.residual_tests(model, events)
    tests = tests if type is None else tests.of_type(type)
    expected = direct(values[:-1], values[-1])
    assert list(tests) == list(expected)
    for name, (statistic, pvalue) in expected.items():
        assert_allclose(tests[name].statistic, statistic, rtol=1e-9)
        if pvalue is not None:
            assert_allclose(tests[name].pvalue, pvalue, atol=1e-3)


def test_null_tails():
    distances = np.linspace(0.06, 0.9, 200)
    assert_allclose(
        _null_tails.kolmogorov_smirnov(distances, 10), stats.kstwo.sf(distances, 10), atol=3e-3
    )
    critical = np.array([1.933, 2.492, 3.878])  # Anderson and Darling's law at 10%, 5% and 1%
    assert_allclose(_null_tails.anderson_darling(critical), [0.1, 0.05, 0.01], rtol=2e-3)
    assert_allclose(*_null_tails.anderson_darling(np.array([6 - 1e-9, 6])), rtol=0.02)


def test_too_few_events_give_no_verdict():
    tests = jh.residual_tests(MODEL, jh.Events([], end=5))
    assert_allclose(tests["count"].pvalue, 2 * np.exp(-5))
    assert [name for name in tests if not np.isnan(tests[name].pvalue)] == ["count", "endpoint"]
    assert "n/a" in str(tests)
