"""Bulletins, which ObsPy reads. All values are invented."""

import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jhawkes as jh
from tests.io.files import read

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning:obspy")
QUAKES = [("2019/07/01 01:02:03.0", 12.5, 5.1), ("2019/07/01 02:02:04.5", 13.5, 6.2)]


def ndk():
    return "".join(
        f"PDEW {time}  {latitude:5.2f}  -20.25  10.0 {size} 0.0 SOMEWHERE\n"
        "C201907010102A   B: 11   21  40 S: 31   41  50 M:  0    0   0 CMT: 1 TRIHD:  1.0\n"
        "CENTROID:      7.0 0.1  11.00 0.01  -21.00 0.01  15.0  0.5 FREE S-20191001000000\n"
        f"{22 + int(size):2}  2.000 0.010 -1.000 0.010 -1.000 0.010"
        "  0.200 0.010  0.200 0.010  0.200 0.010\n"
        "V10   2.000 80  10   0.000  5 100  -2.000  5 200   2.000 100 45   90 280 45   90\n"
        for time, latitude, size in QUAKES
    )


def ims():
    events = (
        f"EVENT {at}  SOMEWHERE\n\n"
        "   Date       Time        Err   RMS Latitude Longitude  Smaj  Smin  Az Depth\n"
        f"{time}0   0.30  0.40  {latitude:7.4f}  -20.2500   2.0   2.0  20   9.0\n\n"
        f"Magnitude  Err Nsta Author      OrigID\nML     {size} 0.2    5 ABC         {at}\n\n"
        for at, (time, latitude, size) in enumerate(QUAKES, start=1)
    )
    return f"DATA_TYPE BULLETIN IMS1.0:short\nA title\n\n{''.join(events)}STOP\n"


def nordic():
    from obspy import UTCDateTime
    from obspy.core.event import Catalog, Event, Magnitude, Origin

    events = [
        Event(
            origins=[Origin(time=UTCDateTime(time), latitude=y, longitude=-20.25, depth=9e3)],
            magnitudes=[Magnitude(mag=size, magnitude_type="ML")],
        )
        for time, y, size in QUAKES
    ]
    return Catalog(events)


@pytest.mark.parametrize("kind", [ndk, ims, nordic])
def test_a_bulletin_gives_its_hypocentres_and_magnitudes(kind, tmp_path):
    pytest.importorskip("obspy")
    if kind is nordic:
        nordic().write(str(tmp_path / "select.out"), format="NORDIC")
    text = (tmp_path / "select.out").read_text() if kind is nordic else kind()
    for ending in ("\n", "\r\n"):
        events = read(text.replace("\n", ending))
        assert events.origin == np.datetime64("2019-07-01T01:02:03")
        assert_allclose(events.times, [0, 3601.5])
        assert_allclose(events.locations, [(-20.25, 12.5), (-20.25, 13.5)])
        moments = 2 / 3 * (np.log10([2e27, 2e28]) - 16.1)
        assert_allclose(events.marks, moments if kind is ndk else [5.1, 6.2], atol=0.005)
    assert_allclose(read(text, mark="mb" if kind is ndk else "ML").marks, [5.1, 6.2])


def test_a_damaged_event_is_not_skipped():
    pytest.importorskip("obspy")
    with pytest.raises(jh.InputError, match="cannot read it as NDK"):
        read(ndk().replace("13.50", "1x.50"))


def test_without_obspy_the_format_and_the_extra_are_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "obspy", None)
    with pytest.raises(jh.InputError, match=r"NDK.*jhawkes\[obspy\]"):
        read(ndk())
