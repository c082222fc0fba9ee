"""Times that carry a unit are converted, or refused."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jhawkes as jh


@pytest.fixture(params=["neo", "pint", "astropy.units"])
def quantity(request):
    library = pytest.importorskip(request.param)
    if request.param != "neo":
        return library.Quantity

    def of_neo(values, unit):
        if np.ndim(values) == 1 and unit != "m":
            return library.SpikeTrain(values, units=unit, t_stop=1e9)
        return pytest.importorskip("quantities").Quantity(values, unit)

    return of_neo


def test_times_keep_their_unit_and_the_window_is_converted(quantity):
    gaps = [(quantity(3, "s"), quantity(3.5, "s"))]
    events = jh.Events(quantity([1000, 2500], "ms"), end=quantity(4, "s"), gaps=gaps)
    assert (events.unit, list(events.times), events.duration) == (
        "milliseconds",
        [1000, 2500],
        3500,
    )
    assert events.window(quantity(2, "s")).count == 1
    assert_allclose(jh.Events(quantity([1000, 2500], "ms"), end=4, unit="seconds").times, [1, 2.5])


def test_types_in_different_units_need_one_to_be_named(quantity):
    trains = [quantity([1000, 2500], "ms"), quantity([1.5, 3], "s")]
    with pytest.raises(jh.InputError, match="units differ.*unit="):
        jh.Events.from_types(trains, end=4000)
    events = jh.Events.from_types(trains, end=4, unit="seconds")
    assert_array_equal([events.times, events.types], [[1, 1.5, 2.5, 3], [0, 1, 0, 1]])


def test_a_unit_is_never_dropped(quantity):
    with pytest.raises(jh.InputError, match="cannot be converted to seconds"):
        jh.Events(quantity([1, 2], "m"), end=4)
    with pytest.raises(jh.InputError, match="end: .*carries a unit"):
        jh.Events([1, 2], end=quantity(4, "s"))
    with pytest.raises(jh.InputError, match="carries a unit"):
        jh.Exponential(jump=1.0, decay=quantity(2.0, "1/s"))
